"""Each variable's own size, which stands in for its unit in every tolerance.

An abundance's size is the most that it has been. That of any other variable is the farthest that
it has moved from its start, which does not depend on the origin either. A lane holds it in the
solvers' coordinates, so as a logarithm for a logarithmic species, and once for all cells.

A variable that has yet to move has no size. It gets some `slack` instead, which fades.
"""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.lanes import Changes, Lane, keep
from sweep_kernels.tolerances import uneven

# The share of a variable's own size that is the default `atol`, and that its slack stands for.
OWN_SHARE = {"float64": 1e-9, "float32": 1e-7}

_GUESS_TRUSTED = 1e-3
_FADE = 0.9  # of the slack, in each step
_JITTER = 64  # roundings, to show the noise in the rates


def greater(a: Any, b: Any) -> jax.Array:
    """`jnp.maximum` in a third of the instructions, because a NaN in `a` is passed over."""
    return jnp.where(a > b, a, b)


def lesser(a: Any, b: Any) -> jax.Array:
    return jnp.where(a < b, a, b)


def extent(coords: Coordinates, lane: Lane, u: jax.Array) -> jax.Array:
    """How large `u` is, in the terms of the lane's "size"."""
    return u if coords.system.nonnegative else jnp.abs(u - lane["y0"])


def magnitude(coords: Coordinates, lane: Lane, value: jax.Array) -> jax.Array:
    """What a relative tolerance is a share of, for a linear variable with this absolute value."""
    return value if coords.system.nonnegative else jnp.minimum(value, lane["size"])


def within_a_turn(coords: Coordinates, lane: Lane, value: jax.Array) -> jax.Array:
    """An angle is no larger than a turn, however often it has wound round."""
    if not coords.has_angles:
        return value
    return jnp.where(lane["turns"] > 0, jnp.minimum(value, lane["turns"]), value)


def share_of(coords: Coordinates, lane: Lane, share: Any) -> jax.Array:
    """A share of each variable's size, in the solvers' coordinates."""

    def linear() -> jax.Array:
        return share * (lane["size"] + lane["slack"] * (1 / OWN_SHARE[coords.dtype.name]))

    return coords.by_kind(lambda: lane["size"] + jnp.log(share), linear)


def begin(
    coords: Coordinates, lane: Lane, u: jax.Array, slope: jax.Array, args: Any, time: jax.Array
) -> Changes:
    """The sizes at the start. One that is missing is guessed: how far it is driven in `time`."""
    size = over_cells(extent(coords, lane, u))
    if not coords.any_linear:
        return {"size": size}
    weights = uneven(u.shape).astype(coords.dtype)
    # A general variable under a given `atol` needs no guess.
    wanted = ~coords.logarithmic & (size == 0) & (coords.system.nonnegative | lane["follows_size"])

    def spread(carry: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
        guess = carry[0]
        driven = time * over_cells(jnp.abs(coords.field(time, keep(u + weights * guess), args)))
        new = wanted & (guess == 0) & (driven > 0) & (driven < coords.huge)
        guess = jnp.where(new, driven, guess)
        return guess, jnp.any(new) & jnp.any(wanted & (guess == 0))

    first = jnp.where(wanted, time * over_cells(jnp.abs(slope)), 0)
    unknown = jnp.any(wanted & (first == 0))
    guess, _ = jax.lax.while_loop(lambda carry: carry[1], spread, (first, unknown))
    return {"size": size, "slack": _GUESS_TRUSTED * OWN_SHARE[coords.dtype.name] * guess}


def grow(coords: Coordinates, lane: Lane, u: jax.Array, accepted: Any) -> Changes:
    """The sizes after a step that has left the lane at `u`."""
    size = greater(lane["size"], over_cells(extent(coords, lane, u)))
    changes = {"size": within_a_turn(coords, lane, size)}
    if coords.any_linear:
        changes["slack"] = jnp.where(accepted, _FADE * lane["slack"], lane["slack"])
    return changes


def allow_for_noise(coords: Coordinates, lane: Lane) -> Changes:
    """Give slack to a variable that is nothing but the rounding error of its rate.

    No step is short enough to follow that. Both probes lie to one side, so that a switch at the
    present state is not taken for noise.
    """
    t, u, args = lane["t"], lane["u"], coords.args(lane)
    jitter = _JITTER * coords.eps * uneven(u.shape).astype(coords.dtype)
    jitter = jitter * coords.by_kind(lambda: 1 + jnp.abs(u), lambda: u)
    near, far = (coords.field(t, keep(u + times * jitter), args) for times in (1, 2))
    noise = over_cells(jnp.abs(far - near))
    if len(coords.sites.timed):
        # So is the foot of a pulse, beside the peak that lies ahead.
        ahead = jnp.where(lane["t_switch"] < jnp.inf, lane["t_switch"], t)
        peak = over_cells(jnp.abs(coords.field(ahead, u, args)))
        noise = jnp.fmax(noise, jnp.where(peak < jnp.inf, coords.eps * peak, 0))
    is_noise = over_cells(jnp.abs(u)) <= (t + lane["h"]) * noise
    return {"slack": jnp.maximum(lane["slack"], jnp.where(is_noise, 10 * lane["h"] * noise, 0))}
