"""Each trajectory's swept values and start, made from its number where the kernels run.

Values that are too many to share, such as a raster's, are picked out on the host instead. So are
starts that our compiler cannot take.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from sweep.grid.grid import Grid, GridArray, locate
from sweep.grid.starts import INITIAL, Starts
from sweep.model.compiled import Cache
from sweep.model.pointwise import Pointwise
from sweep.running.programs import swept_name
from sweep_kernels.batch import Batch, types_of
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.lanes import Backend, Changes, Kernel, Lane, Table
from sweep_kernels.placement import on_host

# A shared array is padded to so many numbers, so that a grid of another size compiles nothing.
_SHARED_NUMBERS = 2**14
# Every trajectory computes all the starts of its point, and picks its own.
_MOST_COMPUTED_STARTS = 32

_kernels = Cache(64)


class _Looked(NamedTuple):
    """A shared array, and the positions among the sweep's dimensions of those it varies along."""

    name: str
    axes: tuple[int, ...]


@dataclass(frozen=True)
class _GridAndStarts:
    """What the kernel does. `starts` is the trace of the function that gives them, if any."""

    looked: tuple[_Looked, ...]
    swept: int
    dtype: np.dtype
    starts: Any
    constants: int

    def __call__(self, lane: Lane) -> Changes:
        sizes, rest, along = lane["sizes"], lane["number"], {}
        for axis in reversed(range(len(sizes))):
            outer = jax.lax.div(rest, sizes[axis]) if axis else 0
            along[axis], rest = rest - outer * sizes[axis], outer
        made = {}
        for name, axes in self.looked:
            row = np.int64(0)
            for axis in axes:
                row = row * sizes[axis] + along[axis]
            made[name] = _entry(lane[f"all:{name}"], row)
        if self.starts is not None:
            names = map(swept_name, range(self.swept))
            values = [made[name] if name in made else lane[f"exact:{name}"] for name in names]
            constants = [lane[f"constant:{i}"] for i in range(self.constants)]
            (starts,) = core.jaxpr_as_fun(self.starts)(*constants, *values)
            made["y0"] = _entry(starts, along[len(sizes) - 1])
        return {name: value.astype(self.dtype) for name, value in made.items()}


def _entry(array: jax.Array, row: Any) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(array, row, 0, False, allow_negative_indices=False)


class Inputs:
    def __init__(self, grid: Grid, starts: Starts, dtype: np.dtype, backend: Backend) -> None:
        self._grid, self._starts, self._dtype = grid, starts, dtype
        self._sizes = {**grid.sizes, INITIAL: len(starts.labels)}
        self._arrays = {swept_name(i): each.array for i, each in enumerate(grid.swept)}
        self._shared: Table = {"sizes": np.array(list(self._sizes.values()), np.int64)}
        source, looked = starts.source, []
        if isinstance(source, GridArray):
            self._arrays["y0"] = source
        for name, array in list(self._arrays.items()):
            if 0 < array.data.size <= _SHARED_NUMBERS:
                self._shared[f"all:{name}"] = _padded(self._arrays.pop(name))
                looked.append(_Looked(name, tuple(map(list(self._sizes).index, array.dims))))
        self._computed = source if isinstance(source, Pointwise) else None
        self._kernel = self._compile(tuple(looked), backend)

    def fill(self, numbers: np.ndarray, new_batch: Callable[[Table], Batch]) -> Batch:
        """A batch whose table has the columns that the engine needs."""
        if self._kernel is None:
            values, y0 = self._starts.inputs(self._grid, numbers)
            columns = {"y0": y0} | {swept_name(i): each for i, each in enumerate(values)}
            return new_batch({name: self._typed(each) for name, each in columns.items()})
        columns = {"number": numbers.astype(np.int64, copy=False)}
        points = locate(numbers, self._sizes) if self._arrays else None
        for name, array in self._arrays.items():
            assert points is not None
            exact = array.at(points)
            columns[name] = self._typed(exact)
            if self._computed is not None:
                columns[f"exact:{name}"] = exact.astype(np.float64, copy=False)
        batch = new_batch(columns)
        making = Batch(batch.table, self._shared, batch.cancel, batch.device)
        making.apply(self._kernel, np.arange(len(numbers)))
        return batch

    def _typed(self, column: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(column, self._dtype)

    def _compile(self, looked: tuple[_Looked, ...], backend: Backend) -> Kernel | None:
        computed, columns = self._computed, {"number": jax.ShapeDtypeStruct((), np.int64)}
        constants = [] if computed is None else jax.tree.leaves(computed.shared)
        if computed is not None:
            if self._sizes[INITIAL] > _MOST_COMPUTED_STARTS:
                return None
            for i, constant in enumerate(constants):
                self._shared[f"constant:{i}"] = np.array(constant, np.float64, order="C")
            for name, array in self._arrays.items():
                columns[f"exact:{name}"] = jax.ShapeDtypeStruct(array.value_shape, np.float64)
        elif not looked:
            return None
        shared, swept = types_of(self._shared), len(self._grid.swept)

        def build() -> Kernel | None:
            with on_host():
                starts = computed and computed.trace()
                making = _GridAndStarts(looked, swept, self._dtype, starts, len(constants))
                try:
                    return backend.map(making, columns, shared)
                except Unsupported:
                    return None

        types = tuple((columns | shared).items())
        return _kernels.get((computed and computed.key, looked, self._dtype, types, backend), build)


def _padded(array: GridArray) -> np.ndarray:
    rows = array.data.reshape(-1, *array.value_shape)
    padded = np.zeros((_SHARED_NUMBERS // math.prod(array.value_shape), *array.value_shape))
    padded[: len(rows)] = rows
    return padded
