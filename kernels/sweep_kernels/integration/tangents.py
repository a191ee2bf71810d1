"""Small changes of the state, carried along a trajectory by the derivative of each step.

A lane's "tangent" has one row for each. They are measured by its "metric", and kept near unit
length: "stretch" sums the logarithms of what they were divided by (Benettin et al. 1980).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Changes, Lane, Stage, Types
from sweep_kernels.solvers.methods import Step

_LONGEST = 1e6  # the square of a length beyond which a tangent is scaled back
# Once it has shrunk by so many e-folds, a tangent no longer holds the steps back.
MOST_RESOLVED = 600.0


def columns(state: jax.ShapeDtypeStruct, count: int) -> Types:
    return {
        "tangent": jax.ShapeDtypeStruct((count, *state.shape), state.dtype),
        "stretch": jax.ShapeDtypeStruct((count,), state.dtype),
        "delay": jax.ShapeDtypeStruct((count,), state.dtype),  # of the switch just taken
        "metric": state,
        "tangent_rtol": jax.ShapeDtypeStruct((), state.dtype),
        "within_totals": jax.ShapeDtypeStruct((), np.bool_),
    }


def carried(step: Callable[[jax.Array], Step], lane: Lane) -> tuple[Step, Step]:
    """The step from the lane's state, and its derivative along each tangent."""
    u, tangents = lane["u"], lane["tangent"]
    if len(tangents) > 1:
        return jax.vmap(lambda way: jax.jvp(step, (u,), (way,)), out_axes=(None, 0))(tangents)
    taken, change = jax.jvp(step, (u,), (tangents[0],))
    return taken, jax.tree.map(lambda each: each[None], change)


def error(lane: Lane, change: Step) -> jax.Array:
    """The squared error norm of the tangents. At rest, they alone show how fast things are."""
    length = jnp.maximum(_squares(lane, change.u), _squares(lane, lane["tangent"]))
    ratio = _squares(lane, change.error) / (length * lane["tangent_rtol"] ** 2)
    return jnp.where((ratio < jnp.inf) & (lane["stretch"] > -MOST_RESOLVED), ratio, 0).max()


def moved(coords: Coordinates, lane: Lane, change: Step, accepted: Any) -> Changes:
    # The slope of a root at zero says nothing of a species that is not there.
    new = jnp.where(jnp.isfinite(change.u), change.u, 0) if coords.singular else change.u
    changes = {"tangent": jnp.where(accepted, new, lane["tangent"])}
    if coords.system.events and len(coords.sites.located):
        changes["delay"] = jnp.zeros_like(lane["delay"])
    return changes


def stage(coords: Coordinates, count: int) -> Stage:
    def is_due(lane: Lane, _: Any) -> jax.Array:
        square = _squares(lane, lane["tangent"])[0]
        return (square > _LONGEST) | ((square < 1 / _LONGEST) & (square > 0))

    return Stage(lambda lane, _: _orthonormal(coords, lane), is_due if count == 1 else None)


def _orthonormal(coords: Coordinates, lane: Lane) -> Changes:
    metric, tangents = lane["metric"], lane["tangent"]
    scaled = (tangents * metric).reshape(len(tangents), -1)
    if "laws" in lane and len(tangents) == 1:
        # Rounding would leave a change of a total, which never fades.
        per_u = coords.by_kind(lambda: coords.leave(lane["u"], lane), lambda: jnp.ones_like(metric))
        for law in lane["laws"]:
            across = jnp.where(
                (metric > 0) & lane["within_totals"], law * per_u / metric, 0
            ).ravel()
            share = (scaled * across).sum() / (across * across).sum()
            scaled -= jnp.where(share == share, share, 0) * across
    order = jnp.arange(len(scaled))

    def clear(rows: jax.Array, i: Any) -> tuple[jax.Array, jax.Array]:
        row = jax.lax.dynamic_index_in_dim(rows, i, 0, False, allow_negative_indices=False)
        length = jnp.sqrt((row * row).sum())
        length = jnp.where(length > 0, length, 1)
        row = row * (1 / length)
        later = rows - (rows * row).sum(axis=1, keepdims=True) * row
        return jnp.where(
            (order == i)[:, None], row, jnp.where((order > i)[:, None], later, rows)
        ), length

    scaled, lengths = jax.lax.scan(clear, scaled, order)
    tangents = jnp.where(metric > 0, scaled.reshape(tangents.shape) / metric, 0)
    return {"tangent": tangents, "stretch": lane["stretch"] + jnp.log(lengths)}


def _squares(lane: Lane, tangents: jax.Array) -> jax.Array:
    scaled = tangents * lane["metric"]
    return (scaled * scaled).reshape(len(tangents), -1).sum(axis=1)
