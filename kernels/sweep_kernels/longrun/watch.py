"""The time loops of a long run. A lane steps until it is calm, or has had its share of steps."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.events import jumps
from sweep_kernels.integration import sizes, status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Attempt, Stepper, start
from sweep_kernels.lanes import STATUS, Changes, Lane, Loop, Stage, changed
from sweep_kernels.longrun import extremes
from sweep_kernels.longrun.forcing_periods import Forcing
from sweep_kernels.longrun.poincare_returns import PoincareReturns
from sweep_kernels.longrun.polish import calm_level
from sweep_kernels.switches import periods
from sweep_kernels.tolerances import ROUNDINGS

_CALM_STEPS, _CALM_FORCED_STEPS = 2, 2048
# The first steps are short by design, and move little for that reason alone.
_FIRST_CHECK = 6
_MOST_OF_A_TURN = 0.15  # in one step
_FIRST_PAUSE = 256  # steps, within which most trajectories come to rest


def begin(coords: Coordinates, lane: Lane) -> Changes:
    system, changes = coords.system, start(coords, lane)
    count, u = jnp.zeros((), int), changes["u"]
    changes |= {"calm_steps": count, "next_check": count + _FIRST_CHECK, "low": u, "high": u}
    changes["pause"] = count + _FIRST_PAUSE
    if coords.has_angles:
        args = system.args(lane)
        found = periods.turns(coords.flat, lane["y0"], args, ~system.counters)
        declared = 0 if system.turns is None else system.turns(args)
        turns = jnp.where(declared > 0, declared, found).astype(coords.dtype)
        changes["turns"] = jnp.where(coords.logarithmic, 0, turns)
    if system.forced:
        changes["pause"] *= lane["forcing"] != int(Forcing.PERIODIC)
        return changes | {"t_restless": changes["t"], "earlier_high": u - jnp.inf}
    # A start on an unstable equilibrium is judged before rounding error can grow.
    value = coords.by_kind(lambda: 1, lambda: jnp.abs(u))
    still = jnp.abs(changes["slope"]) * changes["time_scale"] <= coords.eps**0.7 * value
    return changes | {
        STATUS: jnp.where(jnp.all(still | system.counters), status.CALM, changes[STATUS])
    }


def first_loop(stepper: Stepper) -> Loop:
    """As little as a trajectory needs that soon comes to rest."""

    def commit(lane: Lane, attempt: Attempt) -> Changes:
        changes = _commit(stepper, lane, attempt)
        pauses = (changes["steps"] >= lane["pause"]) & (changes[STATUS] == status.RUNNING)
        if stepper.coords.system.forced:
            pauses &= changes["t"] >= lane["t_settled"]
        return changes | {STATUS: jnp.where(pauses, status.PAUSED, changes[STATUS])}

    def attempt(lane: Lane) -> Attempt:
        return _attempt(stepper, lane, lane["t_end"], 1)

    return Loop(attempt, (Stage(commit), *stepper.after_commit(partial(_landed, stepper.coords))))


def later_loop(stepper: Stepper) -> Loop:
    """It also watches for returns, and can measure the orbit."""
    returns = PoincareReturns(stepper)

    def commit(lane: Lane, attempt: Attempt) -> Changes:
        changes = _commit(stepper, lane, attempt)
        return changes | returns.follow(changed(lane, changes), attempt)

    def attempt(lane: Lane) -> Attempt:
        stop = lane["t_end"]
        if stepper.coords.system.forced:
            stop = jnp.minimum(stop, lane["t_strobe"])
        if stepper.coords.sites.has_triggers:
            stop = jnp.minimum(stop, returns.place_to_pause(lane))
        return _attempt(stepper, lane, stop, lane["strictness"], straight=True)

    def landed(old: Lane, new: Lane) -> Changes:
        changes = _landed(stepper.coords, old, new) | returns.landed(new)
        return changes | extremes.landed(stepper.coords, new, ~jumps.is_due(new))

    strobes, stages = returns.strobes(), (*returns.stages(), extremes.stage(stepper))
    stages += stepper.after_commit(landed)
    # A strobe at the time of an event sees the state after it.
    stages = (*stages, *strobes) if stepper.coords.system.events else (*strobes, *stages)
    return Loop(attempt, (Stage(commit), *stages))


def _landed(coords: Coordinates, old: Lane, new: Lane) -> Changes:
    """A jump counts as a step does. A state between two events of one moment is in no range."""
    restless, u, lasts = _is_restless(coords, old, old["u"], new["u"]), new["u"], ~jumps.is_due(new)
    changes = {
        "calm_steps": jnp.where(restless, 0, old["calm_steps"]),
        "low": jnp.where(lasts & (u < old["low"]), u, old["low"]),
        "high": jnp.where(lasts & (u > old["high"]), u, old["high"]),
        STATUS: jnp.where(restless & (new[STATUS] == status.CALM), status.RUNNING, new[STATUS]),
    }
    if coords.system.forced:
        changes["t_restless"] = jnp.where(restless, old["t"], old["t_restless"])
    return changes


def _attempt(
    stepper: Stepper, lane: Lane, stop: jax.Array, strictness: Any, straight: bool = False
) -> Attempt:
    if not stepper.coords.system.nonnegative:
        strictness = jnp.minimum(strictness, jnp.maximum(lane["caution"], lane["fine"]))
    coords, longest = stepper.coords, lane["longest_step"]
    if coords.has_angles:
        # An angle that turns evenly would be followed without error in steps of many turns.
        speed = jnp.abs(coords.field(lane["t"], lane["u"], coords.args(lane)))
        times = jnp.where(lane["turns"] > 0, _MOST_OF_A_TURN * lane["turns"] / speed, jnp.inf)
        longest = jnp.fmin(longest, times.min())
    return stepper.attempt(lane, stop, longest, strictness, straight)


def _commit(stepper: Stepper, lane: Lane, attempt: Attempt) -> Changes:
    coords, changes = stepper.coords, stepper.commit(lane, attempt)
    restless = attempt.accepted & _is_restless(coords, lane, attempt.u0, attempt.verdict.u)
    counted = attempt.accepted
    needed: Any = _CALM_STEPS
    if coords.system.forced:
        # Under forcing with no period, a still state is followed to the end, in ever longer steps.
        # Only if the forcing itself keeps the steps short does it stop sooner.
        ends = lane["forcing"] == int(Forcing.ENDS)
        changes["t_restless"] = jnp.where(restless, attempt.t1, lane["t_restless"])
        counted &= ends | (attempt.t1 - attempt.t0 < 1e-2 * attempt.t0)
        counted &= (attempt.t0 >= lane["t_settled"]) & (lane["forcing"] != int(Forcing.PERIODIC))
        needed = jnp.where(ends, needed, _CALM_FORCED_STEPS)
    calm_steps = jnp.where(restless, 0, lane["calm_steps"] + counted)
    calm = (calm_steps >= needed) & (changes["steps"] >= lane["next_check"])
    u = changes["u"]
    return changes | {
        "calm_steps": calm_steps,
        "low": jnp.where(u < lane["low"], u, lane["low"]),
        "high": jnp.where(u > lane["high"], u, lane["high"]),
        STATUS: jnp.where(calm & (changes[STATUS] == status.RUNNING), status.CALM, changes[STATUS]),
    }


def _is_restless(coords: Coordinates, lane: Lane, u0: jax.Array, u1: jax.Array) -> jax.Array:
    """Whether any species moved noticeably, or grew by a share of itself however rare it is."""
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
