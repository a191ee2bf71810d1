"""Recognising cycles and irregular motion by returns to a Poincaré section.

The section passes through an *anchor* on the trajectory, across the flow. A return close to the
anchor ends a *lap* and becomes the new anchor. The motion is a cycle once the gaps between
successive returns, measured at a fine tolerance, shrink so that little of the approach remains.
A weakly damped spiral also returns closely, but its remaining approach is its whole amplitude.

Steps are counted in *windows* that double in length. A window without laps moves the anchor.
Motion that fills the same range at the same pace in two long windows, and is not settling onto
a cycle, is irregular.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.integration import sizes, status
from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.integration.stepping import Attempt, Stepper
from sweep_kernels.lanes import STATUS, Changes, Lane, Stage, keep
from sweep_kernels.longrun.extremes import measure_step
from sweep_kernels.outcomes import Outcome
from sweep_kernels.tolerances import FAINT, ROUNDINGS

_FIRST_WINDOW = 64
_CAREFUL_AFTER = 512  # steps, after which a loose rtol could hide or invent a cycle
_LONG_AFTER = 8192  # steps, after which a window is long enough to call irregular
_NEAR = 3e-3  # the gap, as a share of the orbit's size, that ends a lap
_SECANT_STEPS = 10  # enough for a crossing that is nearly a tangent
_FEWEST_TURNS = 40  # crossings in an irregular window
_STATIONARY = 0.05  # the change in range between two irregular windows
_BLURRED = 1e4  # roundings of a variable far from its origin, within which it has no motion
_AT_FLOOR = 1e10  # within this factor of its floor, a fed species is gone
_COUNTING = 1e-4  # of its swing, that a counter with no bound gains in a lap


def begin(u: jax.Array, t: jax.Array) -> Changes:
    zero, count = jnp.zeros_like(t), jnp.zeros((), int)
    return {
        **dict.fromkeys(("anchor", "origin", "low", "high", "window_low", "window_high"), u),
        **dict.fromkeys(("earlier_low", "earlier_high", "last_high"), u),
        **dict.fromkeys(("normal", "total", "window_total"), jnp.zeros_like(u)),
        **dict.fromkeys(("side", "t_anchor", "t_window", "earlier_span", "period", "t_cut"), zero),
        **dict.fromkeys(("gap", "last_gap", "last_ratio"), zero + jnp.inf),
        **dict.fromkeys(("crossings", "lap_crossings", "fine_laps"), count),
        **dict.fromkeys(("turns", "regular_turns"), count),
        "trend": jnp.zeros(u.shape[-1], u.dtype),
        "drifts": jnp.zeros(u.shape[-1], bool),
        "strictness": zero + 1,
        "window_end": count + _FIRST_WINDOW,
    }


@dataclass(frozen=True)
class PoincareReturns:
    stepper: Stepper

    @property
    def coords(self) -> Coordinates:
        return self.stepper.coords

    def stages(self) -> tuple[Stage, ...]:
        """They follow the stage that commits the step and calls `follow`."""
        return (
            Stage(self._locate, lambda lane, _: lane["gap"] < 0),
            Stage(self._measure, self._is_measuring),
            Stage(self._end_lap, lambda lane, _: lane["gap"] < _NEAR),
            Stage(self._end_window, lambda lane, _: lane["steps"] >= lane["window_end"]),
        )

    def follow(self, lane: Lane, attempt: Attempt) -> Changes:
        """The little that is done on every step. A negative gap asks for a crossing's place."""
        u, accepted = attempt.verdict.u, attempt.accepted
        side = jnp.where(accepted, _side(lane, u), lane["side"])
        crossed = (lane["side"] < 0) & (side >= 0)
        return {
            "side": side,
            "gap": jnp.where(crossed, -1, jnp.full_like(side, jnp.inf)),
            "t_cut": attempt.t1,
            "low": jnp.where(accepted & (u < lane["low"]), u, lane["low"]),
            "high": jnp.where(accepted & (u > lane["high"]), u, lane["high"]),
        }

    def _locate(self, lane: Lane, attempt: Attempt) -> Changes:
        """Find the crossing by the secant method, and its gap to the anchor."""

        def improve(points: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            t_old, side_old, t, side = points
            slope = (side - side_old) / (t - t_old)
            better = jnp.clip(jnp.where(slope > 0, t - side / slope, t), attempt.t0, attempt.t1)
            return (t, side, better, _side(lane, self.stepper.state_at(attempt, better))), None

        ends = (attempt.t0, _side(lane, attempt.u0), attempt.t1, lane["side"])
        (_, _, t, _), _ = jax.lax.scan(improve, ends, length=_SECANT_STEPS)
        u = keep(self.stepper.state_at(attempt, t))
        gap = self._distance(lane, lane["anchor"], u, lane["low"], lane["high"])
        if self.coords.system.forced:
            gap = jnp.maximum(gap, self._phase_gap(lane, t, u))
        gap = jnp.where(gap == gap, gap, jnp.inf)
        return {
            "gap": gap,
            "t_cut": jnp.where(gap < _NEAR, t, attempt.t1),
            "crossings": lane["crossings"] + 1,
            "turns": lane["turns"] + 1,
        }

    def _phase_gap(self, lane: Lane, t: jax.Array, u: jax.Array) -> jax.Array:
        """The same state is no return, unless the forcing to come is the same too."""
        args, lap = self.coords.args(lane), t - lane["t_anchor"]
        weights = self._weights(lane, lane["low"], lane["high"])
        change = size = jnp.zeros_like(t)
        for share in (0, 0.23, 0.61):
            now, then = (self.coords.field(s + share * lap, u, args) for s in (t, t - lap))
            change = jnp.maximum(change, jnp.max(jnp.abs(now - then) * weights))
            size = jnp.maximum(size, jnp.max(jnp.abs(now) * weights))
        return 0.3 * change / size

    def _is_measuring(self, lane: Lane, attempt: Attempt) -> jax.Array:
        return attempt.accepted & ((lane["fine_laps"] > 0) | (lane["steps"] > _LONG_AFTER))

    def _measure(self, lane: Lane, attempt: Attempt) -> Changes:
        low, high, area = measure_step(self.stepper, lane, attempt, lane["t_cut"])
        return {
            "low": jnp.minimum(lane["low"], low),
            "high": jnp.maximum(lane["high"], high),
            "total": lane["total"] + area,
        }

    def _end_lap(self, lane: Lane, attempt: Attempt) -> Changes:
        """Go back to the crossing, and either declare a cycle or start the next lap there."""
        t, gap = lane["t_cut"], lane["gap"]
        u = keep(self.stepper.state_at(attempt, t))
        if self.coords.any_fed:
            u = self.coords.by_kind(lambda: u, lambda: jnp.where(u > 0, u, lane["u"]))
        period = t - lane["t_anchor"]
        ratio = gap / lane["last_gap"]
        # Gaps that shrink by `ratio` each lap add up to gap / (1 - ratio).
        slack = 1 - jnp.maximum(ratio, lane["last_ratio"])
        closing = (lane["fine_laps"] > 2) & (gap < lane["lap_remainder"] * slack)
        closed = (lane["fine_laps"] > 1) & (gap < lane["lap_noise"])
        # Errors of the steps can keep the gaps from closing, but unlike a drift they do not add up.
        laps = lane["regular_turns"] / jnp.maximum(lane["crossings"], 1)
        moved = self._distance(lane, lane["origin"], u, lane["low"], lane["high"])
        jitter = (gap < lane["lap_remainder"]) & (moved < 0.1 * laps * lane["lap_noise"])
        closed |= jitter & (lane["fine_laps"] > laps) & (laps > 8)
        regular = jnp.abs(period - lane["period"]) < 2 * lane["lap_remainder"] * period
        forced: Changes = {}
        if self.coords.system.forced:
            # A drifting orbit can pass the anchor again at a slightly later phase of the forcing.
            low, high = lane["low"], lane["high"]
            drift = self._distance(lane, lane["last_high"], high, low, high)
            regular &= drift < lane["lap_remainder"]
            forced["last_high"] = high
        alike = lane["crossings"] == lane["lap_crossings"]
        trend, drifts, known = self._over_a_lap(lane, u)
        cycle = (closing | closed) & regular & known
        # Fine laps cost four times as much, so wait while the gaps are still shrinking fast.
        ready = (gap < 2 * lane["lap_remainder"]) | ((gap < lane["lap_close"]) & (ratio > 0.8))
        fine = ready | ((lane["fine_laps"] > 0) & (gap < 3 * lane["lap_close"]))
        next_lap = self._merge(lane) | {
            "anchor": u,
            "t_anchor": t,
            # A species that has fallen out of sight must not go on tilting the section.
            "normal": jnp.where(self._is_hidden(lane, lane["high"]), 0, lane["normal"]),
            "low": u,
            "high": u,
            "total": jnp.zeros_like(u),
        }
        changes = {name: jnp.where(cycle, lane[name], new) for name, new in next_lap.items()}
        changes |= forced
        if self.stepper.method.reuses_slope:
            changes["slope"] = self.coords.field(t, u, self.coords.args(lane))
        return changes | {
            "t": t,
            "u": u,
            "side": jnp.zeros_like(t),
            "period": period,
            "last_gap": gap,
            "last_ratio": ratio,
            "trend": trend,
            "drifts": drifts,
            "crossings": jnp.zeros((), int),
            "lap_crossings": lane["crossings"],
            "regular_turns": lane["regular_turns"] + jnp.where(alike, lane["crossings"], 0),
            "fine_laps": jnp.where(fine, lane["fine_laps"] + 1, 0),
            "strictness": jnp.where(fine, lane["fine"], self._usual_strictness(lane)),
            STATUS: jnp.where(cycle, int(Outcome.cycle), lane[STATUS]),
        }

    def _end_window(self, lane: Lane, attempt: Attempt) -> Changes:
        t, u = lane["t"], lane["u"]
        merged = self._merge(lane)
        low, high = merged["window_low"], merged["window_high"]
        lapping = (lane["lap_crossings"] > 0) & (lane["crossings"] <= lane["lap_crossings"])
        # Laps that ended long ago must not hold the anchor for ever.
        lapping &= t - lane["t_anchor"] < 2 * lane["period"]
        irregular = self._is_irregular(lane, low, high)
        slope = self.coords.field(t, u, self.coords.args(lane))
        moved = {
            "anchor": u,
            "t_anchor": t,
            "normal": slope * self._weights(lane, low, high) ** 2,
            "side": jnp.zeros_like(t),
            "low": u,
            "high": u,
            "total": jnp.zeros_like(u),
            "last_gap": jnp.full_like(t, jnp.inf),
            "strictness": self._usual_strictness(lane),
            **dict.fromkeys(("crossings", "lap_crossings", "fine_laps"), jnp.zeros((), int)),
        }
        stopped = lane[STATUS] == int(Outcome.cycle)
        stays = lapping | stopped
        changes = {name: jnp.where(stays, lane[name], new) for name, new in moved.items()}
        irregular &= lane[STATUS] == status.RUNNING
        changes |= {
            "earlier_low": low,
            "earlier_high": high,
            "earlier_span": t - lane["t_window"],
            "origin": changes["anchor"],
            "window_low": u,
            "window_high": u,
            # An unfinished lap will be added whole, so take back the part already counted.
            "window_total": jnp.where(irregular, merged["window_total"], -changes["total"]),
            "t_window": t,
            "drifts": jnp.where(stopped, lane["drifts"], self._over_a_window(lane, low, high)),
            "size": self._forgetting(lane, high),
            **dict.fromkeys(("turns", "regular_turns"), jnp.zeros((), int)),
            "window_end": 2 * lane["window_end"],
            STATUS: jnp.where(irregular, int(Outcome.irregular), lane[STATUS]),
        }
        if not self.coords.system.forced:
            return changes
        # Forced motion can turn on the spot. A section there would be crossed and crossed back
        # within one step, unseen, so wait a little for a straight stretch.
        weights = self._weights(lane, low, high)
        travel = slope * (attempt.t1 - attempt.t0) * weights
        bend = (attempt.verdict.u - attempt.u0) * weights - travel
        turning = ~attempt.accepted | (jnp.abs(bend).max() > 0.15 * jnp.abs(travel).max())
        waits = turning & ~stays & (4 * lane["steps"] < 5 * lane["window_end"])
        return {name: jnp.where(waits, lane[name], new) for name, new in changes.items()}

    def _is_irregular(self, lane: Lane, low: jax.Array, high: jax.Array) -> jax.Array:
        ends = (low, high, lane["earlier_low"], lane["earlier_high"])
        y_low, y_high, earlier_low, earlier_high = (self.coords.leave(u, lane) for u in ends)
        change = jnp.maximum(jnp.abs(y_low - earlier_low), jnp.abs(y_high - earlier_high))
        coords, counters = self.coords, self.coords.system.counters
        level = coords.leave(sizes.share_of(coords, lane, lane["calm_share"]), lane)
        noise = 100 * (level + lane["calm_rtol"] * sizes.magnitude(coords, lane, jnp.abs(y_high)))
        noise += _BLURRED * coords.eps * jnp.abs(y_high) * (not coords.system.nonnegative)
        stationary = jnp.all((change <= _STATIONARY * (y_high - y_low) + 0.1 * noise) | counters)
        wide = jnp.any((y_high - y_low > noise) & ~counters)
        # A heteroclinic cycle keeps its range but slows down. This window had twice the steps.
        pace = (lane["t"] - lane["t_window"]) / (2 * lane["earlier_span"])
        # Chaos comes back near the anchor too, but not lap after lap. A torus does, and drifts on.
        orderly = (2 * lane["regular_turns"] > lane["turns"]) | (lane["fine_laps"] > 0)
        wandered = self._distance(lane, lane["origin"], lane["anchor"], low, high) > 0.2
        invaded = self._is_invaded(lane, lane["origin"], lane["u"], high)
        return (
            (lane["steps"] > 2 * _LONG_AFTER - 1)
            & (lane["turns"] >= _FEWEST_TURNS)
            & (wandered | ~orderly)
            & (stationary & wide & (jnp.abs(pace - 1) < 0.15) & ~invaded)
        )

    def _merge(self, lane: Lane) -> Changes:
        return {
            "window_low": jnp.minimum(lane["window_low"], lane["low"]),
            "window_high": jnp.maximum(lane["window_high"], lane["high"]),
            "window_total": lane["window_total"] + lane["total"],
        }

    def _usual_strictness(self, lane: Lane) -> jax.Array:
        return jnp.where(lane["steps"] >= _CAREFUL_AFTER, lane["careful"], 1)

    def _is_hidden(self, lane: Lane, high: jax.Array) -> jax.Array:
        """Species that stay far below their own size. A cycle need not wait while they die out."""
        if not self.coords.system.nonnegative:
            return jnp.zeros(high.shape, bool)
        own = sizes.share_of(self.coords, lane, lane["hidden_share"])
        given = self.coords.by_kind(lambda: lane["log_atol"], lambda: lane["atol"])
        return high <= jnp.where(lane["follows_size"], own, jnp.minimum(own, given))

    def _gain(self, lane: Lane, before: jax.Array, after: jax.Array) -> tuple[jax.Array, Any]:
        """The e-folds that each species gains between two states, and whether it is gone."""
        before, after = over_cells(before), over_cells(after)
        gain = self.coords.by_kind(lambda: after - before, lambda: jnp.log(after / before))
        gone = self.coords.any_fed and ~self.coords.logarithmic & (
            after < _AT_FLOOR * lane["floor"]
        )
        return gain, gone

    def _over_a_lap(self, lane: Lane, u: jax.Array) -> tuple[jax.Array, jax.Array, Any]:
        """Each species' trend, whether it has no value on the cycle, and whether that is known.

        A species dies out if its loss in a lap does not slow as it gets rarer. One that is on its
        way to a low level of its own is waited for.
        """
        low, high = lane["low"], lane["high"]
        known: Any = True
        change = over_cells(jnp.abs(u - lane["anchor"]))
        if self.coords.system.nonnegative:
            trend, gone = self._gain(lane, lane["anchor"], u)
            slowing = jnp.abs(trend - lane["trend"]) - 0.1 * lane["lap_noise"]
            steady = jnp.abs(trend) < lane["lap_remainder"]
            dying = (trend < 0) & ~steady & (slowing < 0.5 * jnp.minimum(trend**2, -trend))
            hidden = self._is_hidden(lane, over_cells(high)) & ~self.coords.system.counters
            dying, known = hidden & (dying | gone), jnp.all(~hidden | dying | gone | steady)
        else:
            trend, value = change, over_cells(jnp.maximum(-low, high))
            dying = value < sizes.share_of(self.coords, lane, lane["hidden_share"])
            dying |= (value < FAINT * lane["size"]) & (change > _COUNTING * value)
        counting = change > _COUNTING * over_cells(high - low) + lane["lap_noise"] * lane["size"]
        return trend, jnp.where(self.coords.system.counters, counting, dying), known

    def _over_a_window(self, lane: Lane, low: jax.Array, high: jax.Array) -> jax.Array:
        """The dying species, and the counters with no bound, in irregular motion."""
        if self.coords.system.nonnegative:
            gain, gone = self._gain(lane, lane["earlier_high"], high)
            dying = self._is_hidden(lane, over_cells(high)) & ((gain < -1) | gone)
        else:
            least = sizes.share_of(self.coords, lane, lane["hidden_share"])
            dying = over_cells(jnp.maximum(-low, high)) < least
        shift = jnp.abs(low + high - lane["earlier_low"] - lane["earlier_high"])
        counting = over_cells(shift) > over_cells(high - low) + lane["lap_noise"] * lane["size"]
        return jnp.where(self.coords.system.counters, counting, dying)

    def _forgetting(self, lane: Lane, high: jax.Array) -> jax.Array:
        """The sizes. Species that all persist far below their start take theirs from there."""
        if not self.coords.system.nonnegative:
            return lane["size"]
        gain, gone = self._gain(lane, lane["earlier_high"], high)
        high, absent = over_cells(high), lane["alive"] == 0 if self.coords.any_log else False
        blind = jnp.all(self._is_hidden(lane, high) | absent | self.coords.system.counters)
        return jnp.where(
            blind & (jnp.abs(gain) < _STATIONARY) & ~jnp.asarray(gone), high, lane["size"]
        )

    def _is_invaded(self, lane: Lane, before: jax.Array, after: jax.Array, high: Any) -> jax.Array:
        if not self.coords.system.nonnegative:
            return jnp.array(False)
        rising = self.coords.by_kind(
            lambda: after > before + 1e-6,
            lambda: after > 1.0001 * before + _AT_FLOOR * lane["floor"],
        )
        return jnp.any(rising & self._is_hidden(lane, high) & ~self.coords.system.counters)

    def _weights(self, lane: Lane, low: jax.Array, high: jax.Array) -> jax.Array:
        """One over each variable's swing. One that barely swings is judged by its size."""
        coords = self.coords

        def linear() -> jax.Array:
            value = jnp.maximum(-low, high)
            least = sizes.share_of(coords, lane, lane["calm_share"] / lane["calm_rtol"])
            blur = coords.eps / lane["lap_noise"] * value * (not coords.system.nonnegative)
            return sizes.magnitude(coords, lane, value) + least + ROUNDINGS * blur

        size = coords.by_kind(lambda: jnp.ones_like(high), linear)
        hidden = self._is_hidden(lane, high) | coords.system.counters | (size == 0)
        swing = jnp.minimum(jnp.max(jnp.where(hidden, 0, (high - low) / size)), 1)
        return jnp.where(hidden | (swing == 0), 0, 1 / (high - low + 0.1 * swing * size))

    def _distance(self, lane: Lane, a: jax.Array, b: jax.Array, low: Any, high: Any) -> jax.Array:
        weights = self._weights(lane, low, high)
        apart = jnp.max(jnp.abs(b - a) * weights)
        blind = ~jnp.any(weights > 0)
        return jnp.where(blind | self._is_invaded(lane, a, b, high), jnp.inf, apart)


def _side(lane: Lane, u: jax.Array) -> jax.Array:
    return jnp.sum(lane["normal"] * (u - lane["anchor"]))
