"""Evaluate a user's small JAX function at many points, compiling it once."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from sweep.model.tracing import fingerprint

# Enough work in one call to hide the cost of making it.
_NUMBERS_PER_CALL = 2**16
_MOST_ROWS = 2048
_MOST_CACHED = 256

_compiled: dict[Any, Any] = {}
_compiling = threading.Lock()


class Pointwise:
    """`function(shared, *rows)` mapped over the leading axis of `rows`, in float64 on the host.

    Rows go through in padded blocks of one size, so that no count of rows compiles again and no
    value depends on its neighbours.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        shared: Any,
        row_shapes: Sequence[tuple[int, ...]],
        numbers_per_row: int,
    ) -> None:
        self._arguments = (function, shared, row_shapes, numbers_per_row)
        self._function = function
        self.shared = shared
        self._row_shapes = tuple(row_shapes)
        rows = min(_MOST_ROWS, max(1, _NUMBERS_PER_CALL // numbers_per_row))
        self._block = 1 << (rows.bit_length() - 1)
        with jax.enable_x64(True):
            self.fingerprint = fingerprint(function, shared, *map(np.zeros, row_shapes))
        leaves, structure = jax.tree.flatten(shared)
        shapes = (*map(np.shape, leaves), *self._row_shapes)
        self._key = (self.fingerprint, structure, shapes, self._block)

    def __reduce__(self) -> tuple[Any, ...]:
        # Traced afresh, because another process may import other code under the same name.
        return Pointwise, self._arguments

    def __call__(self, count: int, rows: Sequence[np.ndarray]) -> np.ndarray:
        blocks = []
        with jax.enable_x64(True), jax.default_device(_host()):
            compiled = _compiled.get(self._key) or self._compile()
            for first in range(0, count, self._block):
                padded = [self._pad(each[first : first + self._block]) for each in rows]
                blocks.append(np.asarray(compiled(self.shared, *padded))[: count - first])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _pad(self, rows: np.ndarray) -> np.ndarray:
        padded = np.empty((self._block, *rows.shape[1:]))
        padded[: len(rows)] = rows
        padded[len(rows) :] = rows[-1]
        return padded

    def _compile(self) -> Any:
        with _compiling:
            if self._key not in _compiled:
                axes = (None, *[0] * len(self._row_shapes))
                mapped = jax.vmap(self._function, axes, axis_size=self._block)
                examples = [np.zeros((self._block, *shape)) for shape in self._row_shapes]
                if len(_compiled) >= _MOST_CACHED:
                    del _compiled[next(iter(_compiled))]
                # Compiled now, because what the function closes over may change later.
                _compiled[self._key] = jax.jit(mapped).lower(self.shared, *examples).compile()
            return _compiled[self._key]


def _host() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS names only an accelerator
        return None
