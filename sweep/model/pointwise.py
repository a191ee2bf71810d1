"""Evaluate a user's small JAX function at many points, compiling it once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from sweep.model.compiled import Cache
from sweep.model.tracing import fingerprint as fingerprint_of
from sweep_kernels import jaxprs
from sweep_kernels.cache.executables import executable
from sweep_kernels.placement import on_host
from sweep_kernels.precision import in_full_precision

# Enough work in one call to hide the cost of making it.
NUMBERS_PER_CALL = 2**16
_MOST_ROWS = 2048

_compiled = Cache(256)


class Pointwise:
    """`function(shared, *rows)` mapped over the leading axis of `rows`, in float64 on the host.

    Rows go through in padded blocks of one size, so that no count of rows compiles again and no
    value depends on its neighbours. A `fingerprint` that is known saves tracing the function.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        shared: Any,
        row_shapes: Sequence[tuple[int, ...]],
        numbers_per_row: int,
        fingerprint: str | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._arguments = (function, shared, row_shapes, numbers_per_row)
        self._function = function
        self.shared = shared
        self._row_shapes = tuple(row_shapes)
        rows = min(_MOST_ROWS, max(1, NUMBERS_PER_CALL // numbers_per_row))
        self._block = 1 << (rows.bit_length() - 1)
        self._options = options
        self.fingerprint: Any = fingerprint or fingerprint_of(
            function, shared, *map(np.zeros, row_shapes)
        )
        leaves, structure = jax.tree.flatten(shared)
        shapes = (*map(np.shape, leaves), *self._row_shapes)
        self.key = (self.fingerprint, structure, shapes, self._block)

    def __reduce__(self) -> tuple[Any, ...]:
        # Traced afresh, because another process may import other code under the same name.
        return Pointwise, self._arguments

    def __call__(self, count: int, rows: Sequence[np.ndarray]) -> np.ndarray:
        blocks = []
        with on_host():
            compiled = _compiled.get((self.key, jax.default_device.value), self._compile)
            for first in range(0, count, self._block):
                padded = [self._pad(each[first : first + self._block]) for each in rows]
                blocks.append(np.asarray(compiled(self.shared, *padded))[: count - first])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def trace(self) -> Any:
        """Of one row. It takes the leaves of `shared`, then the row's values."""
        leaves, structure = jax.tree.flatten(self.shared)
        shapes = (*map(np.shape, leaves), *self._row_shapes)

        def flat(*values: jax.Array) -> Any:
            return self._function(
                jax.tree.unflatten(structure, values[: len(leaves)]), *values[len(leaves) :]
            )

        return jaxprs.trace(flat, *(jax.ShapeDtypeStruct(each, np.float64) for each in shapes))

    def _pad(self, rows: np.ndarray) -> np.ndarray:
        padded = np.empty((self._block, *rows.shape[1:]))
        padded[: len(rows)] = rows
        padded[len(rows) :] = rows[-1]
        return padded

    def _compile(self) -> Any:
        mapped = jax.vmap(
            self._function, (None, *[0] * len(self._row_shapes)), axis_size=self._block
        )
        examples = [np.zeros((self._block, *shape)) for shape in self._row_shapes]
        # Compiled now, because what the function closes over may change later.
        lowered = jax.jit(in_full_precision(mapped), keep_unused=True).lower(self.shared, *examples)
        return executable(lowered, self._options)
