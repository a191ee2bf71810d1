"""The time loop of a long run: it steps until the lane is calm, cycling or irregular."""

import jax
import jax.numpy as jnp

from sweep_kernels.integration import sizes, status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Attempt, Stepper, start
from sweep_kernels.lanes import STATUS, Changes, Lane, Loop, Stage
from sweep_kernels.longrun import poincare_returns
from sweep_kernels.longrun.polish import calm_level
from sweep_kernels.tolerances import ROUNDINGS

_CALM_STEPS, _CALM_FORCED_STEPS = 2, 2048
# The first steps are short by design, and move little for that reason alone.
_FIRST_CHECK = 6


def begin(coords: Coordinates, lane: Lane) -> Changes:
    changes = start(coords, lane)
    count = jnp.zeros((), int)
    calm = {"calm_steps": count, "t_restless": changes["t"], "next_check": count + _FIRST_CHECK}
    if not coords.system.forced:
        # A start on an unstable equilibrium is judged before rounding error can grow.
        value = coords.by_kind(lambda: 1, lambda: jnp.abs(changes["u"]))
        still = jnp.abs(changes["slope"]) * changes["time_scale"] <= coords.eps**0.7 * value
        still = jnp.all(still | coords.system.counters)
        calm[STATUS] = jnp.where(still, status.CALM, changes[STATUS])
    return changes | calm | poincare_returns.begin(changes["u"], changes["t"])


def loop(stepper: Stepper) -> Loop:
    coords, watcher = stepper.coords, poincare_returns.PoincareReturns(stepper)

    def attempt(lane: Lane) -> Attempt:
        strictness = lane["strictness"]
        if not coords.system.nonnegative:
            strictness = jnp.minimum(strictness, jnp.maximum(lane["caution"], lane["fine"]))
        return stepper.attempt(lane, lane["t_end"], lane["longest_step"], strictness)

    def commit(lane: Lane, attempt: Attempt) -> Changes:
        changes = stepper.commit(lane, attempt) | watcher.follow(lane, attempt)
        restless = attempt.accepted & _is_restless(coords, lane, attempt)
        counted, needed = attempt.accepted, _CALM_STEPS
        if coords.system.forced:
            # Forcing can change at any time, so a still state is followed to the end, in ever
            # longer steps. Only if the forcing itself keeps the steps short does it stop sooner.
            changes["t_restless"] = jnp.where(restless, attempt.t1, lane["t_restless"])
            counted, needed = counted & (attempt.verdict.error > 1e-4), _CALM_FORCED_STEPS
        calm_steps = jnp.where(restless, 0, lane["calm_steps"] + counted)
        calm = (calm_steps >= needed) & (changes["steps"] >= lane["next_check"])
        calm &= changes[STATUS] == status.RUNNING
        reason = jnp.where(calm, status.CALM, changes[STATUS])
        return changes | {"calm_steps": calm_steps, STATUS: reason}

    return Loop(attempt, (Stage(commit), *stepper.after_commit(), *watcher.stages()))


def _is_restless(coords: Coordinates, lane: Lane, attempt: Attempt) -> jax.Array:
    """Whether any species moved noticeably, or grew by a share of itself however rare it is."""
    u0, u1 = attempt.u0, attempt.verdict.u
    rtol, atol, change = lane["calm_rtol"], calm_level(coords, lane), u1 - u0

    # Under forcing, a dying species still grows in the good season.
    gaining = u1 > lane["earlier_high"] if coords.system.forced else True

    def log() -> jax.Array:
        return jnp.where(u0 > atol, jnp.abs(change) > rtol, (change > rtol) & gaining)

    def linear() -> jax.Array:
        value = jnp.abs(u0)
        allowed = rtol * sizes.magnitude(coords, lane, value) + ROUNDINGS * coords.eps * value
        moved = jnp.abs(change) > atol + allowed
        if coords.system.nonnegative:
            rare = (u0 > 1e10 * lane["floor"]) & (u0 < 1e-3 * atol)
            moved |= rare & (change > 0.01 * u0) & gaining
        return moved

    return jnp.any(coords.by_kind(log, linear) & ~coords.system.counters)
