"""Keep frequencies that start on a simplex on it.

The equations do so themselves, but where the mean payoff is negative the simplex repels, and the
least error would grow until the frequencies were none.
"""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Changes, Lane
from sweep_kernels.tolerances import ROUNDINGS, uneven

# A start lies on a simplex if it is this near, as when thirds are written to nine digits.
ON_SIMPLEX = 1e-8


def begin(coords: Coordinates, lane: Lane, t: jax.Array) -> Changes:
    """Each simplex's total at the start, or zero if this trajectory's flow does not keep to it."""
    if not coords.simplices:
        return {}
    y, args, totals = lane["y0"], coords.system.args(lane), []
    mixture = uneven(y.shape).astype(y.dtype)
    for weights in lane["simplices"]:
        total = _total(weights, y)
        inner = jnp.where(weights > 0, mixture / weights, 0)
        inner = jnp.where(weights > 0, inner * total / _total(weights, inner), y)
        rates = coords.overall(t, inner, args)
        allowed = max(ON_SIMPLEX, ROUNDINGS * coords.eps) * _total(weights, jnp.abs(rates))
        totals.append(jnp.where(jnp.all(jnp.abs(_total(weights, rates)) <= 10 * allowed), total, 0))
    return {"totals": jnp.stack(totals)}


def weights_held(lane: Lane) -> list[jax.Array]:
    """The weights of each simplex, or zeros where the lane is not held on it."""
    return [w * (total > 0) for w, total in zip(lane["simplices"], lane["totals"], strict=True)]


def project(coords: Coordinates, lane: Lane, u: jax.Array) -> jax.Array:
    """`u` with the frequencies scaled to their totals."""
    if not coords.simplices:
        return u
    y, factor = coords.leave(u, lane), jnp.ones_like(u)
    for weights, total in zip(weights_held(lane), lane["totals"], strict=True):
        factor = jnp.where(weights > 0, total / _total(weights, y), factor)
    if coords.any_log:
        factor = jnp.where(coords.logarithmic & (lane["alive"] == 0), 1, factor)
    return coords.by_kind(lambda: u + jnp.log(factor), lambda: u * factor)


def _total(weights: jax.Array, y: Any) -> jax.Array:
    return (weights * y).sum(axis=-1, keepdims=True)
