"""Starting a trajectory, attempting a step, and accepting or rejecting it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.events import jumps
from sweep_kernels.integration import forcing, modes, simplices, sizes, status, switching, tangents
from sweep_kernels.integration.accuracy import Verdict, judge, linear_atol
from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.integration.handover import Handback, Handover
from sweep_kernels.lanes import STATUS, Changes, Lane, Stage, changed, keep
from sweep_kernels.outcomes import Outcome
from sweep_kernels.solvers.methods import Method, Step

_MOST_REACH = 0.9
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 10.0
# A straight step bends by less than a share of the orbit's swing, or of a share of its own size.
_MOST_BEND, _LEAST_SWING = 0.02, 0.05
_TRIAL_MOVE = 0.01  # of its own value, that the fastest variable makes to probe the Jacobian
# With no variable that moves by a share of itself, the probe takes the first of these times, and
# the time scale is at most the second.
_BLIND_TRIAL, _BLIND_TIME = 1e-12, 1e-6
# So many of the start's time scales on, steps that shrink to nothing are the clock's fault.
_OLD_CLOCK = 1e9


Landed = Callable[[Lane, Lane], Changes]


class Attempt(NamedTuple):
    t0: jax.Array
    t1: jax.Array
    u0: jax.Array
    verdict: Verdict
    accepted: jax.Array
    dense: dict[str, Any]
    slope: jax.Array | None
    again: jax.Array  # the last attempt was rejected too
    crossing: switching.Crossing | None
    change: Step | None  # the derivative of the step along the tangents


def start(coords: Coordinates, lane: Lane) -> Changes:
    """The lane at t = 0. Its first step follows Hairer, Nørsett & Wanner (1993, II.4)."""
    y, t = lane["y0"], jnp.zeros((), coords.dtype)
    changes = simplices.begin(coords, lane, t)
    if coords.any_log:
        changes["alive"] = (y > 0).astype(y.dtype)
    if coords.any_fed:
        rarest = jnp.min(jnp.where(y > 0, y, 1))
        least = float(np.finfo(y.dtype).tiny) * 1e3
        changes["floor"] = jnp.clip(1e-20 * rarest, least, coords.linear_floor)
    args = coords.system.args(lane), changes.get("alive")
    u = coords.enter(y)
    changes |= switching.begin(coords, lane, t, y)
    held = modes.holding(coords, sliding=False)
    held_args = held.args(changed(lane, changes))
    slope = keep(held.field(t, u, held_args))
    time = t + 1 if coords.system.discrete else _time_scale(held, u, slope, held_args)
    changes |= sizes.begin(coords, lane, u, slope, args, time) | {
        "t": t,
        "u": u,
        "slope": slope,
        "time_scale": time,
        "h": time * (2 if coords.system.discrete else 0.4 * rough_power(lane["rtol"], 1 / 5)),
        "growth": jnp.full_like(t, _MOST_GROWTH),
        "steps": jnp.zeros((), int),
        "held_back": jnp.zeros((), int),
        STATUS: jnp.where(jnp.sum(jnp.abs(slope)) < jnp.inf, status.RUNNING, int(Outcome.failed)),
    }
    if coords.system.events:
        changes |= jumps.begin(coords, changed(lane, changes))
    return changes


def jump_at_start(coords: Coordinates, lane: Lane) -> Changes:
    held = modes.holding(coords, sliding=False)
    changes = jumps.jump(held, lane)
    after = changed(lane, changes)
    return changes | {"slope": held.field(after["t"], after["u"], held.args(after))}


def _time_scale(coords: Coordinates, u: jax.Array, slope: jax.Array, args: Any) -> jax.Array:
    """The time in which the fastest variable, or the fastest slope, changes by its own value."""
    value = coords.by_kind(lambda: jnp.ones_like(u), lambda: jnp.abs(u))
    value, speed = over_cells(value), over_cells(jnp.abs(slope))
    pace = jnp.max(jnp.where(value > 0, speed / value, 0))
    trial = jnp.where(pace > 0, _TRIAL_MOVE / pace, _BLIND_TRIAL)
    change = over_cells(jnp.abs(coords.field(trial, keep(u + trial * slope), args) - slope))
    speed = jnp.maximum(speed, pace * value)
    bend = jnp.max(jnp.where(speed > 0, change / (speed * trial), 0))
    time = 1 / jnp.maximum(jnp.where(pace > 0, pace, 1 / _BLIND_TIME), bend)
    return jnp.where(time > 1e10 * coords.linear_floor, time, _BLIND_TIME)


@dataclass(frozen=True)
class Stepper:
    coords: Coordinates
    method: Method
    handover: Handover | None = None
    handback: Handback | None = None
    tangents: int = 0

    def attempt(
        self, lane: Lane, stop: Any, longest: Any, strictness: Any = 1, straight: bool = False
    ) -> Attempt:
        """Try a step that is at most `longest` long and ends no later than `stop`.

        Between switches an orbit may be a polynomial, which one step follows round any bend. It is
        kept `straight` at its turns where the ends of the steps have to show the orbit's shape.
        """
        coords, t0, u0 = self.coords, lane["t"], lane["u"]
        if coords.reads_time:
            longest = jnp.minimum(longest, forcing.longest_step(coords, lane))
        if self.handover is not None and self.handover.diffusion:
            longest = jnp.minimum(longest, self.handover.longest(coords, lane))
        if coords.sites:
            stop = jnp.minimum(stop, lane["t_switch"])
        t1 = t0 + jnp.minimum(self._proposed(lane), longest)
        # Leave no sliver before the stop.
        t1 = jnp.where(t1 * (1 + 16 * coords.eps) < stop, t1, stop)
        step, change = self._step(lane, t0, t1, strictness)
        t1 = t1 if step.t1 is None else step.t1
        verdict = judge(coords, lane, step, t0, t1, strictness)
        project = partial(simplices.project, coords, lane)
        if change is not None:
            verdict = verdict._replace(
                error=jnp.maximum(verdict.error, tangents.error(lane, change))
            )
            held = jax.vmap(lambda way: jax.jvp(project, (verdict.u,), (way,))[1])(change.u)
            change = change._replace(u=held)
        verdict = verdict._replace(u=project(verdict.u))
        accepted = (verdict.error <= 1) & ~(verdict.overreach > 1)
        again = lane["growth"] == 1
        tried = Attempt(t0, t1, u0, verdict, accepted, step.dense, step.slope, again, None, change)
        if not len(coords.sites.located):
            return tried
        if straight:
            bend = jnp.abs(self.state_at(tried, t0 + 0.5 * (t1 - t0)) - 0.5 * (u0 + verdict.u))
            size = coords.by_kind(lambda: 1, lambda: lane["size"])
            allowed = _MOST_BEND * (lane["high"] - lane["low"] + _LEAST_SWING * size)
            # A variable that has not turned back is between its ends.
            allowed += 0.5 * jnp.abs(verdict.u - u0)
            error = jnp.fmax(
                verdict.error, jnp.where(allowed > 0, jnp.minimum(bend / allowed, 10), 0).max() ** 5
            )
            accepted &= error <= 1
            tried = tried._replace(verdict=verdict._replace(error=error))
        crossing = switching.look(coords, lane, t0, t1, verdict.u, partial(self.state_at, tried))
        crossing = crossing._replace(found=crossing.found & accepted)
        return tried._replace(accepted=accepted & ~crossing.found, crossing=crossing)

    def _proposed(self, lane: Lane) -> jax.Array:
        return lane["h"]

    def _growth(self, error: jax.Array) -> jax.Array:
        # At a high order the error changes more from step to step, and rejections cost more.
        safety = 0.8 if self.method.order > 5 else 0.9
        return safety * rough_power(error, -0.5 / self.method.order)

    def _step(self, lane: Lane, t0: Any, t1: Any, strictness: Any) -> tuple[Step, Step | None]:
        coords, args = self.coords, self.coords.args(lane)
        rtol = strictness * lane["rtol"]
        atol = coords.by_kind(lambda: 1e-3 * rtol, lambda: linear_atol(coords, lane, strictness))

        def step(u: jax.Array) -> Step:
            slope = lane["slope"] if self.method.reuses_slope else None
            if slope is not None and self.tangents:
                slope = keep(coords.field(t0, u, args))
            return self.method.step(coords.field, t0, t1, u, slope, args, (rtol, atol))

        return tangents.carried(step, lane) if self.tangents else (step(lane["u"]), None)

    def after_commit(self, landed: Landed | None = None) -> tuple[Stage, ...]:
        """What is done for a lane whose steps fail again and again, or that meets a switch.

        `landed` is given the lane before and after each jump, and may change it further.
        """
        coords, stages = self.coords, []
        if coords.any_linear:
            stages.append(
                Stage(
                    lambda lane, _: sizes.allow_for_noise(coords, lane),
                    lambda lane, tried: ~tried.accepted & tried.again & lane["follows_size"],
                )
            )
        if len(coords.sites.located):
            stages += [
                Stage(self._aim, lambda _, tried: tried.crossing.found),
                Stage(
                    lambda lane, _: switching.take(coords, lane, self.tangents > 0),
                    lambda lane, _: (lane["aim"] >= 0) & (lane["t"] >= lane["t_switch"]),
                ),
            ]
        if coords.sites:
            stages.append(Stage(self._renew, self._needs_renewing))
        if coords.any_fed and coords.sites.has_triggers:
            stages.append(
                Stage(
                    lambda lane, _: jumps.run_out(coords, lane),
                    lambda _, tried: tried.accepted & tried.verdict.negative,
                )
            )
        if coords.system.events:
            jump = partial(self._jump, landed)
            stages.append(Stage(jump, lambda lane, _: jumps.is_due(lane), repeat=True))
        if self.tangents:
            stages.append(tangents.stage(coords, self.tangents))
        return tuple(stages)

    def _aim(self, lane: Lane, tried: Attempt) -> Changes:
        assert tried.crossing is not None
        state_at = partial(self.state_at, tried)
        return switching.aim(self.coords, lane, tried.crossing, tried.t0, state_at)

    def _overflowed(self, tried: Attempt) -> Any:
        """Held past its switch, a branch may take the root of a negative number."""
        return self.coords.singular and tried.verdict.error == jnp.inf

    def _needs_renewing(self, lane: Lane, tried: Attempt) -> jax.Array:
        at_switch = switching.is_at_switch(self.coords, lane)
        return at_switch | (lane["unheld"] > 0) | self._overflowed(tried)

    def _renew(self, lane: Lane, tried: Attempt) -> Changes:
        changes = switching.renew(self.coords, lane, self._overflowed(tried))
        changes["unheld"] = jnp.maximum(changes["unheld"] - tried.accepted, 0)
        if self.coords.system.events:
            changes |= jumps.notice(self.coords, changed(lane, changes))
        return changes | self.fresh_slope(changed(lane, changes))

    def _jump(self, landed: Landed | None, lane: Lane, _: Attempt) -> Changes:
        changes = jumps.jump(self.coords, lane, self.tangents > 0)
        changes |= self.fresh_slope(changed(lane, changes))
        return changes | (landed(lane, changed(lane, changes)) if landed else {})

    def fresh_slope(self, lane: Lane) -> Changes:
        """For a lane that has been moved, or whose modes have changed."""
        if not self.method.reuses_slope:
            return {}
        return {"slope": self.coords.field(lane["t"], lane["u"], self.coords.args(lane))}

    def tangents_at(self, attempt: Attempt, t: Any) -> jax.Array:
        assert attempt.change is not None
        at = partial(self.method.interpolate, t0=attempt.t0, t1=attempt.t1, t=t)
        return jax.vmap(at)(attempt.change.dense).astype(self.coords.dtype)

    def state_at(self, attempt: Attempt, t: Any) -> jax.Array:
        u = self.method.interpolate(attempt.dense, attempt.t0, attempt.t1, t)
        return u.astype(self.coords.dtype)

    def commit(self, lane: Lane, attempt: Attempt) -> Changes:
        """Move on if the step stands, choose the next one, and see whether the lane must stop."""
        coords, verdict, accepted = self.coords, attempt.verdict, attempt.accepted
        taken = attempt.t1 - attempt.t0
        growth = jnp.minimum(self._growth(verdict.error), lane["growth"])
        if coords.system.nonnegative:
            reach = verdict.overreach
            growth = jnp.where(growth * reach > _MOST_REACH, _MOST_REACH / reach, growth)
        h = taken * jnp.maximum(growth, _LEAST_GROWTH)
        # A step cut short by a stop says little about the next one.
        h = jnp.where(accepted & (growth > 1) & (taken < 0.5 * lane["h"]), lane["h"], h)
        t = jnp.where(accepted, attempt.t1, attempt.t0)
        steps = lane["steps"] + 1
        u = jnp.where(accepted, verdict.u, lane["u"])
        changes = {
            **sizes.grow(coords, lane, u, accepted),
            "t": t,
            "u": u,
            "h": h,
            "growth": jnp.where(accepted, jnp.full_like(h, _MOST_GROWTH), 1),
            "steps": steps,
        }
        if attempt.crossing is not None:
            # A step that only met a switch was of a good length.
            for name in ("h", "growth"):
                changes[name] = jnp.where(attempt.crossing.found, lane[name], changes[name])
            h, advanced = changes["h"], accepted & (taken > coords.eps**0.75 * t)
            changes["margins"] = jnp.where(accepted, attempt.crossing.margins, lane["margins"])
            changes["idle"] = jnp.where(advanced, 0, lane["idle"])
        if attempt.change is not None:
            changes |= tangents.moved(coords, lane, attempt.change, accepted)
        if attempt.slope is not None:
            changes["slope"] = jnp.where(accepted, attempt.slope, lane["slope"])

        reason = jnp.zeros((), int) + status.RUNNING
        stalled = _is_stalled(coords, t, h)
        if self.handback is not None:
            due = self.handback.is_due(coords, lane, steps, t, h)
            reason = jnp.where(due, status.CHANGES_SOLVER, reason)
        if self.handover is not None:
            tight = self.handover.is_tight(coords, lane, verdict, taken, growth)
            changes["held_back"] = held_back = self.handover.tally(lane, tight)
            pays = lane["t_end"] - t > self.handover.worth * h
            # Steps too short for the clock are no failure while the stiff solver is untried.
            due = ((held_back >= self.handover.patience) & pays) | (stalled & tight)
            reason, stalled = jnp.where(due, status.CHANGES_SOLVER, reason), stalled & ~tight
        # The host tells a stalled blow-up from a failure.
        reason = jnp.where(stalled | (accepted & verdict.negative), int(Outcome.failed), reason)
        if attempt.crossing is not None and coords.sites.has_triggers:
            unknown = jnp.any(jnp.isnan(changes["margins"]) & (coords.sites.triggers >= 0))
            reason = jnp.where(unknown, int(Outcome.failed), reason)
        spent = (t >= lane["t_end"]) | (steps >= lane["max_steps"])
        reason = jnp.where(spent, status.EXHAUSTED, reason)
        reason = jnp.where(accepted & verdict.escaped, int(Outcome.diverged), reason)
        return changes | {STATUS: reason}


def explain_failure(coords: Coordinates, lane: Lane) -> Changes:
    """Tell a blow-up in finite time from other reasons for the steps to shrink to nothing.

    In a blow-up some variables race outward, and would race faster still if they were larger. A
    heteroclinic orbit only outlasts the clock, and is out of time.
    """
    u, t, y0 = lane["u"], lane["t"], 0 if coords.system.nonnegative else lane["y0"]

    def growth(u: jax.Array) -> jax.Array:
        slope = coords.field(t, u, coords.args(lane))
        return coords.by_kind(
            lambda: slope,
            lambda: slope * (u - y0) / jnp.maximum(jnp.abs(u - y0), lane["size"]) ** 2,
        )

    now = growth(u)
    racing = now * t > coords.eps**-0.6
    larger = keep(jnp.where(racing, coords.by_kind(lambda: u + 1.4, lambda: 4 * u - 3 * y0), u))
    blows_up = jnp.any(racing & (growth(larger) > 1.1 * now))
    late = (t > _OLD_CLOCK * lane["time_scale"]) & _is_stalled(coords, t, lane["h"])
    other = jnp.where(late & (not coords.system.forced), status.EXHAUSTED, int(Outcome.failed))
    if coords.system.events:
        other = jnp.where(jumps.have_piled_up(coords, lane), int(Outcome.piled_up), other)
    return {STATUS: jnp.where(blows_up, int(Outcome.diverged), other)}


def _is_stalled(coords: Coordinates, t: jax.Array, h: jax.Array) -> jax.Array:
    return h <= 8 * coords.eps * t + coords.linear_floor


def rough_power(x: jax.Array, exponent: float) -> jax.Array:
    """x ** exponent within about 4%, for x >= 0 and a small exponent.

    The bits of a float are nearly its logarithm. An exact power would be the slowest link from
    one step to the next.
    """
    info = np.finfo(x.dtype)
    integer = np.dtype(f"int{info.bits}")
    one = (info.maxexp - 1 - 0.045) * 2.0**info.nmant
    bits = jax.lax.bitcast_convert_type(x, integer).astype(x.dtype)
    scaled = bits * exponent + one * (1 - exponent)
    return jax.lax.bitcast_convert_type(scaled.astype(integer), x.dtype)
