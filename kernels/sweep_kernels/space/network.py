"""Patches that exchange individuals along weighted links."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import keep
from sweep_kernels.linalg.indexed import rows_of
from sweep_kernels.space.transport import Coefficients, Transport

# Flow round a loop makes eigenvalues complex, and explicit steps bear so much less of those.
_ONE_WAY = 3


@dataclass(frozen=True, eq=False)
class Network(Transport):
    """Along each link, diffusivity × weight × density leaves the source and enters the target."""

    cells: int
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    @property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        return self.targets, self.sources

    @property
    def most_links(self) -> int:
        return len(self.weights)

    def term(self, y: jax.Array, given: Coefficients) -> jax.Array:
        if given.diffusivity.ndim == 1:
            return given.diffusivity * self._exchange(y)
        return self._exchange(keep(given.diffusivity * y))

    def slopes(self, y: jax.Array, given: Coefficients) -> tuple[jax.Array, jax.Array]:
        rate = given.diffusivity
        at_source = rate if rate.ndim == 1 else rows_of(rate, self.sources)
        leaving, weights = (each.astype(y.dtype)[:, None] for each in (self._leaving, self.weights))
        return leaving * rate, weights * at_source

    def fastest(self, given: Coefficients) -> jax.Array:
        return jnp.max(given.diffusivity) * self._fastest

    def _exchange(self, y: jax.Array) -> jax.Array:
        exchange = self._arriving.of_differences(self.weights, y)
        if not self._surplus.any():
            return exchange
        return exchange + self._surplus.astype(y.dtype)[:, None] * y

    @cached_property
    def _leaving(self) -> np.ndarray:
        return np.bincount(self.sources, self.weights, self.cells)

    @cached_property
    def _one_way(self) -> np.ndarray:
        """By how much each link outweighs the one back."""
        keys, back = (
            self.sources * self.cells + self.targets,
            self.targets * self.cells + self.sources,
        )
        order = np.argsort(keys)
        found = order[np.minimum(np.searchsorted(keys, back, sorter=order), len(keys) - 1)]
        return np.maximum(self.weights - np.where(keys[found] == back, self.weights[found], 0), 0)

    @cached_property
    def _surplus(self) -> np.ndarray:
        """The weights into each patch less those out of it: exactly zero if all are mutual."""
        into, out = (np.bincount(each, self._one_way, self.cells) for each in self.links)
        return into - out

    @cached_property
    def _fastest(self) -> float:
        """Any positive vector bounds the spectral radius (Collatz 1942), and powers sharpen it."""
        x = np.ones(self.cells)
        for _ in range(20):
            image = self._leaving * x + np.bincount(
                self.targets, self.weights * x[self.sources], len(x)
            )
            bound, x = (image / x).max(), image / image.max() + 1e-9
        return float(bound + _ONE_WAY * np.bincount(self.sources, self._one_way).max())
