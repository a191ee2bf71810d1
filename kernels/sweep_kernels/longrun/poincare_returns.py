"""Returns of a trajectory to its *anchor*: to a Poincaré section there, or after whole periods.

The section lies across the flow. Under periodic forcing there is none, and the state is looked at
once a period instead, at each *strobe*. A lane stops at the first return after "t_earliest" whose
*gap* to the anchor, as a share of the orbit's size, is below "near".
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration import sizes, status, switching
from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.integration.crossings import falls_through_zero
from sweep_kernels.integration.stepping import Attempt, Stepper
from sweep_kernels.lanes import STATUS, Changes, Lane, Stage, Types, changed, keep
from sweep_kernels.longrun import extremes
from sweep_kernels.tolerances import ROUNDINGS

LOOP = 0.4  # the gap below which a return counts as one of an orbit's loops
_CHORD_ERROR = 0.2  # of a step, by which it may stray from a straight line
WIDEST = 30.0  # e-folds of a swing that count in an abundance's scale
_TRIES = 6
_LEAST_SIZE = 1e-3  # of its own size or its peak, that a variable near zero is judged by
_OVERTIME = 32  # steps, for which a pause waits to be clear of switches
_CLEAR = 1e-2  # of the step that found a jump, the way to it that has room for a pause


def columns(state: jax.ShapeDtypeStruct) -> Types:
    """`watched` picks the species that count in a gap. "weights" are one over the orbit's size."""
    number = jax.ShapeDtypeStruct((), state.dtype)
    times = ("t_earliest", "t_latest", "t_strobe", "t_closest", "t_loop", "last_loop")
    return {
        **dict.fromkeys(("anchor", "normal", "velocity", "weights"), state),
        **dict.fromkeys((*times, "side", "side_before", "near", "gap", "closest"), number),
        **dict.fromkeys(("strictness", "swing", "least_swing"), number),
        "crossed": jax.ShapeDtypeStruct((), bool),
        "watched": jax.ShapeDtypeStruct(state.shape[-1:], bool),
    }


@dataclass(frozen=True)
class PoincareReturns:
    stepper: Stepper

    @property
    def coords(self) -> Coordinates:
        return self.stepper.coords

    def follow(self, lane: Lane, attempt: Attempt) -> Changes:
        """The little that is done on every step, once it is committed."""
        side = jnp.sum(lane["normal"] * self._offset(lane, lane["u"]))
        return {"side": side, "crossed": (lane["side"] < 0) & (side >= 0)}

    def stages(self) -> tuple[Stage, ...]:
        return (
            Stage(self._glance, lambda lane, _: lane["crossed"]),
            Stage(self._cross, lambda lane, _: lane["crossed"]),
            Stage(self._pause, self._is_pausing),
        )

    def strobes(self) -> tuple[Stage, ...]:
        early = 1 + switching.NUDGE * self.coords.eps * bool(self.coords.system.events)
        stage = Stage(self._strobe, lambda lane, _: lane["t"] * early >= lane["t_strobe"])
        return (stage,) * self.coords.system.forced

    def landed(self, lane: Lane) -> Changes:
        """A jump over the section is no crossing."""
        return {"side": jnp.sum(lane["normal"] * self._offset(lane, lane["u"]))}

    def place_to_pause(self, lane: Lane) -> jax.Array:
        """Part of the way to the next jump, if a pause is due. Else each step might end on one."""
        left = lane["t_switch"] - lane["t"]
        shortens = (lane["steps"] >= lane["pause"]) & (lane["aim"] >= 0)
        return jnp.where(
            shortens & (left > _CLEAR * lane["span"]), lane["t"] + 0.382 * left, jnp.inf
        )

    def _offset(self, lane: Lane, u: jax.Array) -> jax.Array:
        offset = u - lane["anchor"]
        return unwound(offset, lane["turns"], jnp) if self.coords.has_angles else offset

    def _glance(self, lane: Lane, attempt: Attempt) -> Changes:
        """Most crossings are too far from the anchor to be worth locating."""
        end, move = self._offset(lane, lane["u"]), lane["u"] - attempt.u0
        before = lane["side"] - jnp.sum(lane["normal"] * move)
        weights = self._weights(lane)[0]
        gap = jnp.max(jnp.abs(end - move * (lane["side"] / (lane["side"] - before))) * weights)
        bend = _CHORD_ERROR * jnp.max(jnp.abs(move) * weights)
        is_loop = (before < 0) & (gap < LOOP + 2 * bend)
        return {
            "side_before": before,
            "crossed": is_loop & (gap < lane["near"] + bend),
            "last_loop": jnp.where(is_loop, attempt.t1 - lane["t_loop"], lane["last_loop"]),
            "t_loop": jnp.where(is_loop, attempt.t1, lane["t_loop"]),
        }

    def _cross(self, lane: Lane, attempt: Attempt) -> Changes:
        """Locate the crossing, and go back to it if the lane stops there."""
        stepper, end = self.stepper, lane["u"]

        def behind(t: Any) -> jax.Array:
            return jnp.sum(lane["normal"] * (end - stepper.state_at(attempt, t))) - lane["side"]

        ends = (attempt.t0, -lane["side_before"]), (attempt.t1, -lane["side"])
        t = falls_through_zero(behind, *ends, _TRIES)
        u, velocity = jax.jvp(lambda t: stepper.state_at(attempt, t), (t,), (jnp.ones_like(t),))
        if self.coords.any_fed:
            u = self.coords.by_kind(lambda: u, lambda: jnp.where(u > 0, u, end))
        there = {"t": t, "u": keep(u)}
        changes, stops = self._return(changed(lane, there))
        there |= stepper.fresh_slope(changed(lane, there))
        if self.coords.sites:
            there["t_switch"] = t
        if len(self.coords.sites.located):
            there["aim"] = jnp.array(-1)
        if stepper.tangents:
            there["tangent"] = stepper.tangents_at(attempt, t)
        # In a stiff system, the least error of the state shows in its rates.
        changes["velocity"] = there.get("slope", velocity)
        return changes | {name: jnp.where(stops, new, lane[name]) for name, new in there.items()}

    def _strobe(self, lane: Lane, _: Attempt) -> Changes:
        period, (changes, stops) = lane["forcing_period"], self._return(lane)
        pauses = ~stops & (lane["steps"] >= lane["pause"]) & _goes_on(lane)
        return (
            changes
            | extremes.sample(self.coords, lane, lane["measuring"], lane["u"])
            | {
                "t_strobe": (jnp.round(lane["t"] / period) + 1) * period,
                STATUS: jnp.where(pauses, status.PAUSED, changes[STATUS]),
            }
        )

    def _return(self, lane: Lane) -> tuple[Changes, jax.Array]:
        t, (weights, swing) = lane["t"], self._weights(lane)
        gap = jnp.max(jnp.abs(self._offset(lane, lane["u"])) * weights)
        if self.coords.any_fed and self.coords.system.diffusion is None:
            gap = jnp.maximum(gap, self._gap_in_troughs(lane, swing))
        is_due = t >= lane["t_earliest"]
        stops, closer = (
            is_due & (gap < lane["near"]) & _goes_on(lane),
            ~is_due & (gap < 0.2 * lane["closest"]),
        )
        return {
            "gap": gap,
            "weights": weights,
            "swing": swing,
            "closest": jnp.where(closer, gap, lane["closest"]),
            "t_closest": jnp.where(closer, t, lane["t_closest"]),
            STATUS: jnp.where(stops, status.RETURNED, lane[STATUS]),
        }, stops

    def _gap_in_troughs(self, lane: Lane, swing: jax.Array) -> jax.Array:
        """How deep an abundance is matters as much as how high."""
        u, anchor = lane["u"], lane["anchor"]
        span = jnp.minimum(jnp.log(lane["high"] / lane["low"]), WIDEST)
        gap = jnp.abs(jnp.log(u / anchor)) / (span + 0.1 * jnp.maximum(swing, lane["least_swing"]))
        counts = lane["watched"] & ~self.coords.logarithmic & (u > 0) & (anchor > 0) & (span > 1)
        if self.coords.has_angles:
            counts &= lane["turns"] == 0
        return jnp.where(counts, gap, 0).max()

    def _is_pausing(self, lane: Lane, attempt: Attempt) -> jax.Array:
        late = lane["steps"] - lane["pause"]
        pauses = ((late >= 0) | (lane["t"] > lane["t_latest"])) & attempt.accepted
        if self.coords.sites:
            # A section through a corner of the orbit would be crossed at no clear place.
            pauses &= (lane["t"] < lane["t_switch"]) | (late > _OVERTIME)
        if self.coords.system.forced:
            pauses &= lane["t_strobe"] == jnp.inf
        return pauses & (lane[STATUS] == status.RUNNING)

    def _pause(self, lane: Lane, attempt: Attempt) -> Changes:
        weights, swing = self._weights(lane)
        velocity = (lane["u"] - attempt.u0) / (attempt.t1 - attempt.t0)
        return {"weights": weights, "swing": swing, "velocity": velocity, STATUS: status.PAUSED}

    def _weights(self, lane: Lane) -> tuple[jax.Array, jax.Array]:
        """One over each variable's swing, and the largest swing as a share of a variable's size.

        A variable that barely swings is judged by its size.
        """
        coords, low, high = self.coords, lane["low"], lane["high"]

        def linear() -> jax.Array:
            value = jnp.maximum(-low, high)
            if coords.system.nonnegative:
                return sizes.within_a_turn(coords, lane, value + _LEAST_SIZE * over_cells(value))
            blur = ROUNDINGS * coords.eps / lane["lap_noise"] * value
            least = sizes.share_of(coords, lane, _LEAST_SIZE)
            return sizes.magnitude(coords, lane, value) + least + blur

        size = coords.by_kind(lambda: jnp.ones_like(high), linear)
        span = sizes.within_a_turn(coords, lane, high - low)
        counts = lane["watched"] & (size > 0)
        swing = jnp.minimum(jnp.max(jnp.where(counts, span / size, 0)), 1)
        scale = span + 0.1 * jnp.maximum(swing, lane["least_swing"]) * size
        return jnp.where(counts & (scale > 0), 1 / scale, 0), swing


def unwound(offset: Any, turns: Any, xp: Any = np) -> Any:
    """The difference of two states, with that of each angle within half a turn."""
    return offset - turns * xp.round(offset / xp.where(turns > 0, turns, xp.inf))


def _goes_on(lane: Lane) -> jax.Array:
    return (lane[STATUS] == status.RUNNING) | (lane[STATUS] == status.CHANGES_SOLVER)
