"""Reading and adding at positions that are known while tracing, in the cheapest form for each."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.lanes import keep

_MOST_WRITTEN_OUT = 8  # terms of a sum
_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS


def positions(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def take(array: Any, places: np.ndarray) -> Any:
    """`array.ravel()[places]`, as a broadcast, a slice or a transpose where it is one."""
    core = places = np.asarray(places)
    for axis in range(places.ndim):
        if core.shape[axis] > 1 and not np.diff(core, axis=axis).any():
            core = core.take([0], axis)
    axes = [axis for axis, length in enumerate(core.shape) if length != 1]
    core = core.squeeze()
    if not isinstance(array, jax.core.Tracer):
        taken = np.asarray(array).ravel()[core]
    elif not core.size:
        taken = np.zeros(core.shape, array.dtype)
    elif _is_run(core):
        first = int(core.flat[0])
        if core.size < array.size:
            array = lax.slice(array.ravel(), (first,), (first + core.size,))
        taken = array.reshape(core.shape)
    elif _is_run(core.T):
        taken = take(array, core.T).T
    else:
        dims = lax.GatherDimensionNumbers((), (0,), (0,))
        taken = lax.gather(array.ravel(), _indices(core), dims, (1,), mode=_IN_BOUNDS)
    return taken if core.shape == places.shape else lax.broadcast_in_dim(taken, places.shape, axes)


def add_at(vector: Any, places: np.ndarray, values: Any) -> jax.Array:
    """`vector` with each of the `values` added at its place, in their order."""
    if not places.size:
        return vector
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    return lax.scatter_add(vector, _indices(places), values, dims, mode=_IN_BOUNDS)


def sums(values: Any, places: np.ndarray, count: int) -> Any:
    """For each of `count` places, the sum of the values that belong there."""
    if places.size == count == len(np.unique(places)):
        return take(values, np.argsort(places, axis=None))
    return add_at(jnp.zeros(count, values.dtype), places, values)


def rows_of(array: jax.Array, places: np.ndarray) -> jax.Array:
    """`array[places]`, of a matrix."""
    if _is_run(places) and places.shape == array.shape[:1]:
        return array
    dims = lax.GatherDimensionNumbers((places.ndim,), (0,), (0,))
    return lax.gather(array, _indices(places), dims, (1, array.shape[1]), mode=_IN_BOUNDS)


class RowSums:
    """Sums, into `count` rows, of terms that each have a target and read a source row.

    Where the rows have about as many terms, each gathers its own, which costs least.
    """

    def __init__(self, count: int, targets: np.ndarray, sources: np.ndarray) -> None:
        self.count, self.targets, self.sources = count, targets, sources
        self.most = int(np.bincount(targets, minlength=1).max())

    def of_weighted(self, weights: np.ndarray, x: jax.Array) -> jax.Array:
        return self._sum(lambda terms, sources: rows_of(x, sources), weights, x)

    def of_differences(self, weights: np.ndarray, x: jax.Array) -> jax.Array:
        """Of the source less the target, which is exactly zero where `x` is even."""

        def difference(terms: np.ndarray, sources: np.ndarray) -> jax.Array:
            if not self._gathers:
                return rows_of(x, sources) - rows_of(x, self.targets[terms])
            return rows_of(x, sources) - (x if terms.ndim == 1 else x[:, None])

        return self._sum(difference, weights, x)

    def of_products(self, factors: jax.Array, x: jax.Array) -> jax.Array:
        """`factors` has a row for each term."""

        def product(terms: np.ndarray, sources: np.ndarray) -> jax.Array:
            return rows_of(factors, terms) * rows_of(x, sources)

        return self._sum(product, np.ones(len(self.targets)), x)

    @property
    def _gathers(self) -> bool:
        return self.most * self.count <= 2 * len(self.targets)

    def _sum(self, term: Callable[..., jax.Array], weights: np.ndarray, x: jax.Array) -> jax.Array:
        total = jnp.zeros((self.count, x.shape[1]), x.dtype)
        if not len(self.targets):
            return total

        def weighted(terms: np.ndarray, real: Any) -> jax.Array:
            factors, values = (
                (weights[terms] * real).astype(x.dtype),
                term(terms, self.sources[terms]),
            )
            return values * (factors[..., None] if np.ptp(factors) else factors.flat[0])

        if not self._gathers:
            terms = in_turns(self.targets)
            dims = lax.ScatterDimensionNumbers((1,), (0,), (0,))
            places = _indices(self.targets[terms])
            return lax.scatter_add(total, places, weighted(terms, True), dims, mode=_IN_BOUNDS)
        order = np.argsort(self.targets, kind="stable")
        ends = np.searchsorted(self.targets[order], np.arange(self.count + 1))
        slots = ends[:-1, None] + np.arange(self.most)
        real, terms = slots < ends[1:, None], order[np.minimum(slots, len(order) - 1)]
        if self.most > _MOST_WRITTEN_OUT:
            return keep(weighted(terms, real).sum(axis=1))
        first, *others = (weighted(terms[:, k], real[:, k]) for k in range(self.most))
        return sum(others, first)


def in_turns(groups: np.ndarray) -> np.ndarray:
    """An order that takes the first of each group, then the second, so that no sum waits."""
    order = np.argsort(groups, kind="stable")
    ranks = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return order[np.argsort(ranks, kind="stable")]


def _is_run(places: np.ndarray) -> bool:
    return bool((np.diff(places.ravel()) == 1).all())


def _indices(places: np.ndarray) -> np.ndarray:
    return places[..., None].astype(np.int32)
