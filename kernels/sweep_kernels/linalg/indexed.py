"""Reading and adding at positions that are known while tracing, in the cheapest form for each."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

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


def in_turns(groups: np.ndarray) -> np.ndarray:
    """An order that takes the first of each group, then the second, so that no sum waits."""
    order = np.argsort(groups, kind="stable")
    ranks = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return order[np.argsort(ranks, kind="stable")]


def _is_run(places: np.ndarray) -> bool:
    return bool((np.diff(places.ravel()) == 1).all())


def _indices(places: np.ndarray) -> np.ndarray:
    return places[..., None].astype(np.int32)
