"""The states that trajectories start from, at any points of a grid."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.arguments import by_species
from sweep.errors import InputError
from sweep.grid.grid import Grid, GridArray, Points, locate
from sweep.model.model import Model, state_shape
from sweep.model.params import Params, bind
from sweep.model.pointwise import Pointwise
from sweep.model.tracing import explained

INITIAL = "initial"
_NUMBERS_PER_SCAN = 2**20


@dataclass(frozen=True)
class Starts:
    """One start per label. `source` holds them as numbers, or computes them all from `p`."""

    labels: np.ndarray
    source: GridArray | Pointwise

    def inputs(self, grid: Grid, numbers: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The swept values and the start of each trajectory in the increasing `numbers`.

        Trajectories are numbered in C order over the grid's dimensions and then `initial`.
        """
        count = len(self.labels)
        if isinstance(self.source, Pointwise) and _is_unbroken(numbers):
            first, skipped = divmod(int(numbers[0]), count)
            values = grid.values(grid.locate(np.arange(first, int(numbers[-1]) // count + 1)))
            table = self.source(int(numbers[-1]) // count + 1 - first, values)
            part = slice(skipped, skipped + len(numbers))
            states = table.reshape(-1, *table.shape[2:])[part]
            return tuple(each.repeat(count, axis=0)[part] for each in values), states
        points = locate(numbers, {**grid.sizes, INITIAL: count})
        values = grid.values(points)
        if isinstance(self.source, GridArray):
            return values, self.source.at(points)
        # One evaluation gives every start of a point, so evaluate each point once.
        owners = numbers // count
        is_new = np.ones(len(numbers), bool)
        np.not_equal(owners[1:], owners[:-1], out=is_new[1:])
        firsts = np.flatnonzero(is_new)
        table = self.source(len(firsts), [each.take(firsts, axis=0) for each in values])
        rows = (np.cumsum(is_new) - 1) * count + points.along[INITIAL]
        return values, table.reshape(-1, *table.shape[2:]).take(rows, axis=0)

    def check(self, model: Model, grid: Grid, dtype: np.dtype) -> None:
        """Refuse a start that cannot be integrated, at any point that will be run."""
        source, count = self.source, len(self.labels)
        if isinstance(source, GridArray) and _faults(model, source.data, dtype) is None:
            return
        shape = state_shape(model)
        for points in grid.scan(max(1, _NUMBERS_PER_SCAN // (count * math.prod(shape)))):
            if isinstance(source, GridArray):
                table = GridArray(source.dims[:-1], source.data).at(points)
            else:
                table = source(points.size, grid.values(points))
            if (fault := _faults(model, table, dtype)) is not None:
                raise InputError(self._explain(model, grid, points, table, *fault))

    def _explain(
        self, model: Model, grid: Grid, points: Points, table: np.ndarray, bad: np.ndarray, why: str
    ) -> str:
        where = np.unravel_index(bad.argmax(), bad.shape)
        constant = isinstance(self.source, GridArray) and self.source.dims == (INITIAL,)
        place = "" if constant else grid.describe(points, int(where[0]))
        return (
            f"The start {str(self.labels[where[1]])!r} gives {model.species[where[-1]]} = "
            f"{table[where]:g}{place}, {why}"
        )


def _is_unbroken(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and numbers[-1] - numbers[0] == len(numbers) - 1


def _faults(model: Model, states: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, str] | None:
    limits = np.finfo(dtype)
    if (bad := ~np.isfinite(states)).any():
        return bad, "and a start cannot be NaN or infinite. Give finite numbers."
    if model.nonnegative and (bad := states < 0).any():
        return bad, "which is negative, and the model is nonnegative. Start at zero or above."
    mend = "Use dtype='float64'." if dtype == np.float32 else "Rescale the variable."
    if (bad := (states > 0) & (states < float(limits.tiny))).any():
        return bad, f"which underflows to zero in {dtype}. {mend}"
    if dtype == np.float32 and (bad := np.abs(states) > float(limits.max)).any():
        return bad, f"which overflows in {dtype}. {mend}"
    return None


def computed_starts(
    model: Model, grid: Grid, fixed: dict[str, np.ndarray], starts: Mapping[str, Any]
) -> Pointwise:
    """Every start of a point as one function. Those given as numbers are its arguments."""
    numbers = {label: start for label, start in starts.items() if not callable(start)}
    targets = grid.targets

    def every_start(shared: Any, *values: jax.Array) -> jax.Array:
        p = bind(shared[0], targets, values)
        given = dict(zip(numbers, shared[1], strict=True))
        return jnp.stack(
            [
                given[label] if label in given else _evaluate(model, label, start, p)
                for label, start in starts.items()
            ]
        )

    return Pointwise(
        every_start,
        (fixed, list(numbers.values())),
        [each.array.value_shape for each in grid.swept],
        len(starts) * math.prod(state_shape(model)),
    )


def _evaluate(model: Model, label: str, start: Callable[[Params], Any], p: Params) -> jax.Array:
    what = f"The start {label!r}"

    def call(p: Params) -> jax.Array:
        with explained(what):
            result = start(p)
            if isinstance(result, Mapping):
                result = by_species(result, model.species, what)
            if result is None:
                raise InputError(f"{what} returns nothing. Return one number per species.")
            state = jnp.asarray(result, jnp.float64)
        return jnp.atleast_1d(checked_state(model, state, what))

    space = model.space
    if space is None:
        return call(p)

    def in_cell(cell: jax.Array, place: Any) -> jax.Array:
        state = call(space.at(p, place))
        return state if state.ndim == 1 else state[cell]

    return jax.vmap(in_cell)(jnp.arange(space.cells), space.own(p))


def checked_state(model: Model, state: Any, what: str) -> Any:
    """One start, in which a map has become a row for each cell."""
    count, shape = len(model.species), state.shape
    if model.space is not None and shape == (*model.space.places.shape, count):
        return state if len(shape) == 2 else model.space.places.gather(state)
    if shape in ((count,), state_shape(model)) or (shape == () and count == 1):
        return state
    other = (
        "For several starts, give a mapping from label to start."
        if model.space is None
        else f"A profile has the shape (cells, species) = {(*model.space.places.shape, count)}."
    )
    raise InputError(
        f"{what} has shape {shape}, but needs one number for each of the {count} species "
        f"{list(model.species)!s:.200}. {other}"
    )
