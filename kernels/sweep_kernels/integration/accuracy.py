"""How good a step was, and how rare species are kept from being lost.

An L-stable method damps growth that lies below `atol`, so a rare invader would vanish. In a
nonnegative system the error of a rare species is therefore judged against its own size, and it
may rise only so far in one step.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration import sizes
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.sizes import greater, lesser
from sweep_kernels.lanes import Lane, is_small
from sweep_kernels.solvers.methods import Step
from sweep_kernels.tolerances import ROUNDINGS

# The e-folds that a species may rise in one step, beyond atol or its own level.
_LEAP = 3.0
# The error allowed in a rare fed species, in units of rtol times its size.
_RARE_SLACK = 30.0
# Within this factor of its floor a fed species has no history worth the steps.
NEAR_FLOOR = 1e8
# Roundings of its own value that a variable may be off by, however little it has moved.
_BLUR = 64
# Across a jump, any error is excused in a change this slight, or in one this many times all that
# went before if the step is brief: in roundings of the clock, and as a share of it.
_SLIGHT, _NEWBORN = 1e-3, 10
_BRIEF_ROUNDINGS, _BRIEF = 1e5, 1e-4


class Verdict(NamedTuple):
    u: jax.Array  # the new state, clipped to where it may be
    error: jax.Array  # the squared error norm: the step stands if this is at most 1
    overreach: jax.Array  # how many times too long the step was for a rare species
    negative: jax.Array  # the model itself drives a species below zero
    escaped: jax.Array  # a variable has grown past all bounds
    stiffness: Any  # an estimate of |h λ|², from an explicit solver


def linear_atol(coords: Coordinates, lane: Lane, strictness: Any) -> jax.Array:
    """The `atol` that was given, or else a share of each variable's own size."""
    share = strictness * sizes.OWN_SHARE[coords.dtype.name]
    if not coords.system.nonnegative:
        # A cycle's period rests on the troughs of its abundances, however deep they are.
        share = jnp.where((strictness < 1) & lane["abundances"], 0, strictness * share)
    own = share * lane["size"] + lane["slack"] + coords.linear_floor
    return jnp.where(lane["follows_size"], own, strictness * lane["atol"])


def weight_at_start(coords: Coordinates, lane: Lane, strictness: Any) -> jax.Array:
    """One over the error that each variable is allowed, before the end of the step is known."""
    u, rtol = lane["u"], strictness * lane["rtol"]
    return coords.by_kind(
        lambda: _log_weight(coords, lane, u, rtol),
        lambda: 1 / (linear_atol(coords, lane, strictness) + _relative(coords, lane, u, rtol)),
    )


def _log_atol(coords: Coordinates, lane: Lane) -> jax.Array:
    own = lane["size"] + math.log(sizes.OWN_SHARE[coords.dtype.name])
    return jnp.where(lane["follows_size"], own, lane["log_atol"])


def _log_weight(coords: Coordinates, lane: Lane, u1: jax.Array, rtol: Any) -> jax.Array:
    # Deep down, an error of rtol times the depth still times the return to within rtol.
    # The first term stands in for the exponential in atol / (rtol * y).
    surface = _log_atol(coords, lane) + (0.5 - lane["log_rtol"])
    depth = lesser(3 * (surface - u1), surface + 7 - lane["u"])
    return 1 / (rtol * (1 + greater(depth, 0)))


def judge(
    coords: Coordinates, lane: Lane, step: Step, t0: Any, t1: Any, strictness: Any
) -> Verdict:
    u0, u1, h, rtol = lane["u"], step.u, t1 - t0, strictness * lane["rtol"]
    clipped, fed_reach = u1, jnp.zeros_like(u0)

    def log_weight() -> jax.Array:
        return _log_weight(coords, lane, u1, rtol)

    def log_reach() -> jax.Array:
        peak = u1 if step.peak is None else step.peak
        return (peak - u0) / (greater(_log_atol(coords, lane) - u0, 0) + _LEAP)

    linear_error = linear_scale = jnp.abs(step.error)
    if coords.any_linear:
        atol = linear_atol(coords, lane, strictness)
        linear_scale = atol + _relative(coords, lane, u1, rtol)
    if coords.any_fed:
        slope, rare_scale, fed_reach = _fed(coords, lane, u1, t0, h, rtol)
        linear_scale = lesser(rare_scale, linear_scale)
        linear_error = greater(-u1, linear_error)
        clipped = greater(jnp.where(u0 > 0, lane["floor"], 0), u1)
        forced_down = (u0 <= lane["floor"]) & (h * slope < -0.1 * atol) & ~coords.logarithmic
    weight = step.weight
    if weight is None:
        weight = coords.by_kind(log_weight, lambda: 1 / linear_scale)

    # An overflow makes the scale infinite and the ratio zero, so test the state itself as well.
    sums = {"bulk": jnp.abs(u1)}
    if step.probe is not None:
        apart, change = (each * weight if coords.any_linear else each for each in step.probe)
        sums |= {"apart": apart * apart, "change": change * change}
    if coords.any_linear and (coords.switched or coords.kinked):
        excused = _is_crossing(coords, lane, u1, t0, h)
        if step.probe is not None:
            excused &= ~(h * h * sums["change"].sum() > sums["apart"].sum())
        linear_error = jnp.where(excused, 0, linear_error)
    ratio = coords.by_kind(lambda: step.error, lambda: linear_error) * weight
    sums["error"] = ratio * ratio
    limit = math.log(coords.huge)
    flags = {"escaped": coords.by_kind(lambda: u1 > limit, lambda: sums["bulk"] > coords.huge)}
    if coords.any_fed:
        flags["negative"] = forced_down
    total, found, reach = _gather(sums, flags, coords.by_kind(log_reach, lambda: fed_reach))

    error = total["error"] * (1 / u0.size)
    return Verdict(
        coords.by_kind(lambda: u1, lambda: clipped),
        jnp.where((error == error) & (total["bulk"] < jnp.inf), error, jnp.inf),
        reach,
        found.get("negative", jnp.array(False)),
        found["escaped"],
        step.stiffness if step.probe is None else h * h * total["change"] / total["apart"],
    )


def _gather(
    sums: dict[str, jax.Array], flags: dict[str, jax.Array], reach: jax.Array
) -> tuple[dict[str, jax.Array], dict[str, jax.Array], jax.Array]:
    """Each sum, whether each flag is set anywhere, and the greatest reach.

    A large state is gone through once for all of them.
    """
    if is_small(reach.shape):
        return jax.tree.map(jnp.sum, sums), jax.tree.map(jnp.any, flags), jnp.max(reach)

    def join(a: Any, b: Any) -> Any:
        added = jax.tree.map(jnp.add, a[0], b[0])
        return added, jax.tree.map(jnp.logical_or, a[1], b[1]), greater(b[2], a[2])

    operands = sums, flags, reach
    zeros = jax.tree.map(lambda each: np.zeros((), each.dtype), operands)
    return jax.lax.reduce(operands, zeros, join, range(reach.ndim))


def _relative(coords: Coordinates, lane: Lane, u1: jax.Array, rtol: Any) -> jax.Array:
    """The error that `rtol` allows. Far from the origin, it goes by how far a variable moves."""
    value = greater(jnp.abs(lane["u"]), jnp.abs(u1))
    counted = sizes.within_a_turn(coords, lane, value)
    if coords.system.nonnegative:
        return rtol * counted
    moved = greater(lane["size"], sizes.extent(coords, lane, u1)) + lane["origin_allowance"]
    return lesser(rtol * moved + _BLUR * coords.eps * value, rtol * counted)


def _is_crossing(coords: Coordinates, lane: Lane, u1: jax.Array, t: Any, h: Any) -> jax.Array:
    """The variables that meet a jump in the rates, in a step as short as the clock allows.

    One that was nearly nothing before the jump could never meet a tolerance of its own size.
    """
    change, before = jnp.abs(u1 - lane["u"]), jnp.maximum(jnp.abs(lane["u"]), lane["size"])
    slight = (change <= _SLIGHT * before) & (h <= ROUNDINGS * coords.eps * t)
    brief = h <= min(_BRIEF_ROUNDINGS * coords.eps, _BRIEF) * t
    newborn = (lane["y0"] == 0) & (change > _NEWBORN * before) & brief
    sound = u1 >= 0 if coords.system.nonnegative else True
    return lane["follows_size"] & sound & (slight | newborn)


def _fed(
    coords: Coordinates, lane: Lane, u1: jax.Array, t: Any, h: Any, rtol: Any
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The slope, error scale and overreach of the species that are not logarithmic.

    A group of rare species that feed one another is a linear system, and remembers how rare it
    is. What it gets from outside (immigration, or rounding error in the rate) has no such memory,
    and may be as wrong as it is large.
    """
    u, args = lane["u"], coords.args(lane)
    rare = u < sizes.share_of(coords, lane, coords.eps / rtol)
    scaling = jnp.where(rare, coords.by_kind(lambda: jnp.ones_like(u), lambda: u), 0)
    slope, inner = jax.jvp(lambda u: coords.field(t, u, args), (u,), (scaling,))
    outer = jnp.where(rare, 10 * h * jnp.abs(slope - inner), 0)
    own = jnp.minimum(_RARE_SLACK * rtol, 1e-2) * greater(u, u1)
    # A step this short is crossing a jump in the rates, and cannot damp anything.
    followed = (u > NEAR_FLOOR * lane["floor"]) & (h > 1e3 * coords.eps * t) & (outer == outer)
    # Where the outside supply has loosened the scale, growth must be resolved all the same.
    # A stiff species that merely tracks its supply has a noisy slope, but hardly moves.
    moved = (u1 > 1.5 * u) | (u1 < 0.1 * u)
    reach = jnp.where(followed & (outer > own) & moved, h * inner / u, 0)
    return slope, jnp.where(followed, own + outer, jnp.inf), reach
