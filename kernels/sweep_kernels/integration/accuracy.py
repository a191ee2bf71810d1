"""How good a step was, and how rare species are kept from being lost.

An L-stable method damps growth that lies below `atol`, so a rare invader would vanish. In a
nonnegative system the error of a rare species is therefore judged against its own size, and it
may rise only so far in one step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Lane
from sweep_kernels.solvers.methods import Step

# The e-folds that a species may rise in one step, beyond atol or its own level.
_LEAP = 3.0
# The error allowed in a rare fed species, in units of rtol times its size.
_RARE_SLACK = 30.0
# Within this factor of its floor a fed species has no history worth the steps.
_NEAR_FLOOR = 1e8


class Verdict(NamedTuple):
    u: jax.Array  # the new state, clipped to where it may be
    error: jax.Array  # the squared error norm: the step stands if this is at most 1
    overreach: jax.Array  # how many times too long the step was for a rare species
    negative: jax.Array  # the model itself drives a species below zero


def judge(
    coords: Coordinates, lane: Lane, step: Step, t0: Any, t1: Any, rtol: Any, atol: Any
) -> Verdict:
    u0, u1, h = lane["u"], step.u, t1 - t0
    size = jnp.maximum(jnp.abs(u0), jnp.abs(u1))
    linear_error, linear_scale, clipped = jnp.abs(step.error), atol + rtol * size, u1
    fed_reach, negative = jnp.zeros_like(u0), jnp.array(False)
    if coords.any_fed:
        slope, rare_scale, fed_reach = _fed(coords, lane, u1, t0, h, rtol)
        linear_scale = jnp.minimum(linear_scale, rare_scale)
        linear_error = jnp.maximum(linear_error, -u1)
        clipped = jnp.maximum(u1, jnp.where(u0 > 0, lane["floor"], 0))
        forced_down = (u0 <= lane["floor"]) & (h * slope < -0.1 * atol)
        negative = jnp.any(forced_down & ~coords.logarithmic)

    def log_ratio() -> jax.Array:
        # Of the step's two ends, use the one whose exponential the solver has already taken.
        y = coords.density(u0 if step.slope is None else u1)
        # Deep down, an error of rtol times the depth still times the return to within rtol.
        return step.error * y / jnp.minimum(atol + rtol * y, rtol * (1 + jnp.abs(u0)) * y)

    def log_reach() -> jax.Array:
        return (u1 - u0) / (jnp.maximum(lane["log_atol"] - u0, 0) + _LEAP)

    ratio = coords.by_kind(log_ratio, lambda: linear_error / linear_scale)
    error = jnp.sum(ratio * ratio) * (1 / u0.size)
    # An overflow makes the scale infinite and the ratio zero, so test the state itself as well.
    sound = (error == error) & (jnp.sum(jnp.abs(u1)) < jnp.inf)
    return Verdict(
        coords.by_kind(lambda: u1, lambda: clipped),
        jnp.where(sound, error, jnp.inf),
        jnp.max(coords.by_kind(log_reach, lambda: fed_reach)),
        negative,
    )


def _fed(
    coords: Coordinates, lane: Lane, u1: jax.Array, t: Any, h: Any, rtol: Any
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The slope, error scale and overreach of the species that are not logarithmic.

    A group of rare species that feed one another is a linear system, and remembers how rare it
    is. What it gets from outside (immigration, or rounding error in the rate) has no such memory,
    and may be as wrong as it is large.
    """
    u, args = lane["u"], coords.args(lane)
    threshold = coords.eps / rtol
    rare = coords.by_kind(lambda: coords.density(u), lambda: u) < threshold
    scaling = jnp.where(rare, coords.by_kind(lambda: jnp.ones_like(u), lambda: u), 0)
    slope, inner = jax.jvp(lambda u: coords.field(t, u, args), (u,), (scaling,))
    outer = jnp.where(rare, 10 * h * jnp.abs(slope - inner), 0)
    own = jnp.minimum(_RARE_SLACK * rtol, 1e-2) * jnp.maximum(u, u1)
    # A step this short is crossing a jump in the rates, and cannot damp anything.
    followed = (u > _NEAR_FLOOR * lane["floor"]) & (h > 1e3 * coords.eps * t) & (outer == outer)
    # Where the outside supply has loosened the scale, growth must be resolved all the same.
    # A stiff species that merely tracks its supply has a noisy slope, but hardly moves.
    moved = (u1 > 1.5 * u) | (u1 < 0.1 * u)
    reach = jnp.where(followed & (outer > own) & moved, h * inner / u, 0)
    return slope, jnp.where(followed, own + outer, jnp.inf), reach
