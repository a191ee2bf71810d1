"""Starting a trajectory, attempting a step, and accepting or rejecting it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration import forcing, status
from sweep_kernels.integration.accuracy import Verdict, judge
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import STATUS, Changes, Lane, keep
from sweep_kernels.outcomes import Outcome
from sweep_kernels.solvers.methods import Method

_MOST_REACH = 0.9
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 10.0


class Attempt(NamedTuple):
    t0: jax.Array
    t1: jax.Array
    u0: jax.Array
    verdict: Verdict
    accepted: jax.Array
    dense: dict[str, Any]
    slope: jax.Array | None
    stiffness: Any  # None unless the solver can hand over


class Handover(NamedTuple):
    """When an explicit solver gives way to the stiff one."""

    stiffness: float  # a step with |h λ| above this counts as held back by stability
    patience: int  # the number of such steps to bear
    worth: float  # the number of remaining steps that makes the change pay


def start(coords: Coordinates, lane: Lane) -> Changes:
    """The lane at t = 0, with the first step of Hairer, Nørsett & Wanner (1993, II.4)."""
    y, rtol, atol = lane["y0"], lane["rtol"], lane["atol"]
    t = jnp.zeros((), coords.dtype)
    changes = forcing.begin(coords, t)
    if coords.any_log:
        changes["alive"] = (y > 0).astype(y.dtype)
    if coords.any_fed:
        rarest = jnp.min(jnp.where(y > 0, y, 1))
        least = float(np.finfo(y.dtype).tiny) * 1e3
        changes["floor"] = jnp.clip(1e-20 * rarest, least, coords.linear_floor)
    args = coords.system.args(lane), changes.get("alive")
    u = coords.enter(y)
    slope = keep(coords.field(t, u, args))
    weight = 1 / coords.by_kind(lambda: rtol * (1 + jnp.abs(u)), lambda: atol + rtol * jnp.abs(u))

    def norm(x: jax.Array) -> jax.Array:
        return jnp.max(jnp.abs(x) * weight)

    size, speed = norm(coords.by_kind(lambda: 1 + jnp.abs(u), lambda: u)), norm(slope)
    trial = jnp.minimum(jnp.where(size > 1e-5, 0.01 * size / speed, 1e-6), 1e-2)
    bend = norm(coords.field(trial, keep(u + trial * slope), args) - slope) / trial
    rate = jnp.where(bend > speed, bend, speed)
    h = jnp.minimum(100 * trial, _rough_power(100 * rate + 1e-20, -1 / 5))
    return changes | {
        "t": t,
        "u": u,
        "slope": slope,
        "h": jnp.where(h > 0, h, 1e-6),
        "growth": jnp.full_like(t, _MOST_GROWTH),
        "steps": jnp.zeros((), int),
        "held_back": jnp.zeros((), int),
        STATUS: jnp.where(jnp.sum(jnp.abs(slope)) < jnp.inf, status.RUNNING, int(Outcome.failed)),
    }


@dataclass(frozen=True)
class Stepper:
    coords: Coordinates
    method: Method
    handover: Handover | None = None

    def attempt(self, lane: Lane, stop: Any, longest: Any, rtol: Any, atol: Any) -> Attempt:
        """Try a step that is at most `longest` long and ends no later than `stop`."""
        coords, t0, u0 = self.coords, lane["t"], lane["u"]
        if coords.system.forced:
            longest = jnp.minimum(longest, forcing.longest_step(coords, lane))
        t1 = t0 + jnp.minimum(lane["h"], longest)
        # Leave no sliver before the stop.
        t1 = jnp.where(t1 * (1 + 16 * coords.eps) < stop, t1, stop)
        slope = lane["slope"] if self.method.reuses_slope else None
        step = self.method.step(coords.field, t0, t1, u0, slope, coords.args(lane), (rtol, atol))
        verdict = judge(coords, lane, step, t0, t1, rtol, atol)
        accepted = (verdict.error <= 1) & ~(verdict.overreach > 1)
        stiffness = step.stiffness if self.handover else None
        return Attempt(t0, t1, u0, verdict, accepted, step.dense, step.slope, stiffness)

    def state_at(self, attempt: Attempt, t: Any) -> jax.Array:
        u = self.method.interpolate(attempt.dense, attempt.t0, attempt.t1, t)
        return u.astype(self.coords.dtype)

    def commit(self, lane: Lane, attempt: Attempt) -> Changes:
        """Move on if the step stands, choose the next one, and see whether the lane must stop."""
        coords, verdict, accepted = self.coords, attempt.verdict, attempt.accepted
        taken = attempt.t1 - attempt.t0
        # At a high order the error changes more from step to step, and rejections cost more.
        safety = 0.8 if self.method.order > 5 else 0.9
        growth = safety * _rough_power(verdict.error, -0.5 / self.method.order)
        growth = jnp.minimum(growth, lane["growth"])
        if coords.system.nonnegative:
            reach = verdict.overreach
            growth = jnp.where(growth * reach > _MOST_REACH, _MOST_REACH / reach, growth)
        h = taken * jnp.maximum(growth, _LEAST_GROWTH)
        # A step cut short by a stop says little about the next one.
        h = jnp.where(accepted & (growth > 1) & (taken < 0.5 * lane["h"]), lane["h"], h)
        t = jnp.where(accepted, attempt.t1, attempt.t0)
        steps = lane["steps"] + 1
        changes = {
            "t": t,
            "u": jnp.where(accepted, verdict.u, lane["u"]),
            "h": h,
            "growth": jnp.where(accepted, jnp.full_like(h, _MOST_GROWTH), 1),
            "steps": steps,
            **forcing.note_switch(coords, lane, attempt.t1, accepted),
        }
        if attempt.slope is not None:
            changes["slope"] = jnp.where(accepted, attempt.slope, lane["slope"])

        reason = jnp.zeros((), int) + status.RUNNING
        stalled = h <= 8 * coords.eps * t + coords.linear_floor
        if self.handover is not None:
            tight = attempt.stiffness > self.handover.stiffness**2
            held_back = jnp.maximum(lane["held_back"] + jnp.where(tight, 1, -1), 0)
            pays = lane["t_end"] - t > self.handover.worth * h
            reason = jnp.where((held_back >= self.handover.patience) & pays, status.STIFF, reason)
            changes["held_back"] = held_back
        # The host tells a stalled blow-up from a failure.
        reason = jnp.where(stalled | (accepted & verdict.negative), int(Outcome.failed), reason)
        spent = (t >= lane["t_end"]) | (steps >= lane["max_steps"])
        reason = jnp.where(spent, status.EXHAUSTED, reason)
        u1 = verdict.u
        escaped = coords.by_kind(
            lambda: u1 > float(np.log(coords.huge)), lambda: jnp.abs(u1) > coords.huge
        )
        reason = jnp.where(accepted & jnp.any(escaped), int(Outcome.diverged), reason)
        return changes | {STATUS: reason}


def explain_failure(coords: Coordinates, lane: Lane) -> Changes:
    """Tell a blow-up in finite time from other reasons for the steps to shrink to nothing.

    In a blow-up some variables race outward, and would race faster still if they were larger.
    """
    u, t = lane["u"], lane["t"]

    def growth(u: jax.Array) -> jax.Array:
        slope = coords.field(t, u, coords.args(lane))
        return coords.by_kind(lambda: slope, lambda: slope * jnp.sign(u) / (1 + jnp.abs(u)))

    now = growth(u)
    racing = now * t > coords.eps**-0.6
    larger = keep(jnp.where(racing, coords.by_kind(lambda: u + 1.4, lambda: 4 * u), u))
    blows_up = jnp.any(racing & (growth(larger) > 1.1 * now))
    return {STATUS: jnp.where(blows_up, int(Outcome.diverged), int(Outcome.failed))}


def _rough_power(x: jax.Array, exponent: float) -> jax.Array:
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
