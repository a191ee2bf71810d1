"""The time loop of a long run: it steps until the lane is calm, cycling or irregular."""

import jax
import jax.numpy as jnp

from sweep_kernels.integration import status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Attempt, Stepper, start
from sweep_kernels.lanes import STATUS, Changes, Lane, Loop, Stage
from sweep_kernels.longrun import laps

_CALM_STEPS = 2
# The first steps are short by design, and move little for that reason alone.
_FIRST_CHECK = 6


def begin(coords: Coordinates, lane: Lane) -> Changes:
    changes = start(coords, lane)
    count = jnp.zeros((), int)
    calm = {"calm_steps": count, "t_restless": changes["t"], "next_check": count + _FIRST_CHECK}
    return changes | calm | laps.begin(changes["u"], changes["t"])


def loop(stepper: Stepper) -> Loop:
    coords, watcher = stepper.coords, laps.Laps(stepper)

    def attempt(lane: Lane) -> Attempt:
        rtol, atol = (lane[name] * lane["strictness"] for name in ("rtol", "atol"))
        return stepper.attempt(lane, lane["t_end"], lane["longest_step"], rtol, atol)

    def commit(lane: Lane, attempt: Attempt) -> Changes:
        changes = stepper.commit(lane, attempt) | watcher.follow(lane, attempt)
        restless = attempt.accepted & _is_restless(coords, lane, attempt)
        if coords.system.forced:
            # Forcing can change at any time, so only the end of the run can be called steady.
            return changes | {"t_restless": jnp.where(restless, attempt.t1, lane["t_restless"])}
        calm_steps = jnp.where(restless, 0, lane["calm_steps"] + attempt.accepted)
        calm = (calm_steps >= _CALM_STEPS) & (changes["steps"] >= lane["next_check"])
        calm &= changes[STATUS] == status.RUNNING
        reason = jnp.where(calm, status.CALM, changes[STATUS])
        return changes | {"calm_steps": calm_steps, STATUS: reason}

    return Loop(attempt, (Stage(commit), *watcher.stages()))


def _is_restless(coords: Coordinates, lane: Lane, attempt: Attempt) -> jax.Array:
    """Whether any species moved noticeably, or grew by a share of itself however rare it is."""
    u0, u1 = attempt.u0, attempt.verdict.u
    rtol, atol, change = lane["calm_rtol"], lane["calm_atol"], u1 - u0

    # Under forcing, a dying species still grows in the good season.
    gaining = u1 > lane["earlier_high"] if coords.system.forced else True

    def log() -> jax.Array:
        return jnp.where(u0 > jnp.log(atol), jnp.abs(change) > rtol, (change > rtol) & gaining)

    def linear() -> jax.Array:
        moved = jnp.abs(change) > atol + rtol * jnp.abs(u0)
        if coords.system.nonnegative:
            rare = (u0 > 1e10 * lane["floor"]) & (u0 < 1e-3 * atol)
            moved |= rare & (change > 0.01 * u0) & gaining
        return moved

    return jnp.any(coords.by_kind(log, linear))
