"""From a near return to the cycle that the trajectory is heading for, by Newton's method.

The steps must lead where the trajectory would go. So along a slow mode they follow the flow, no
farther than the linearisation holds, and never run back to an unstable cycle (pseudo-transient
continuation: Kelley & Keyes 1998). A mode that flips is made such a mode by doubling the lap.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from sweep_kernels.integration.integrator import Batch
from sweep_kernels.lanes import Table
from sweep_kernels.longrun import floquet
from sweep_kernels.longrun.floquet import (
    Chart,
    ReturnMap,
    Rows,
    by_species,
    flat,
    per_entry,
    picked,
    some_of,
)
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.rare import Rarity

# Lengths are shares of the orbit's size.
_CLOSE = 3e-5  # a step after which the linearisation is that of the cycle
_NOISY = 1e-3  # a step so short that the errors of the laps may spoil a test of it
_WIDENS = 2.5  # times the first gap, a second one that shows the orbit to repel
_TRUSTED = 0.25
_MOST_ITERATIONS, _MOST_RETREATS = 40, 2
_LEAST_LAPS = 3  # that a step must be worth, or else integration is as good
_FLIPS = (-1.15, -0.9)  # the multipliers for which the lap is doubled
_REPELS = 1.2  # a multiplier beyond which no cycle nearby attracts
# The usual tolerance resolves multipliers this far from the unit circle. Nearer ones need less.
_RESOLVED = 0.03
_FINEST = {"float64": 1e-12, "float32": 1.2e-6}
_NEUTRAL = {"float64": 1e-9, "float32": 2e-4}  # the distance of a multiplier that counts as 1
_NEUTRAL_SHIFT = 1e-2
_FAR_DOWN = 10.0  # e-folds, beyond twice its swing, that show a species to be heading for zero
_DEEP = 100.0  # e-folds of a trough, from which a lap's depth is linear in the last one's
_CENTRED = 0.15  # the error, as a share, of a step that aims at the middle of the orbit


class End(IntEnum):
    GOING = 0
    LOST = 1
    CLOSED = 2
    FOCUS = 3  # the laps shrink to a point
    HETEROCLINIC = 4


@dataclass
class Closed(Rows):
    """Rows whose last step was short, with what it rested on."""

    rows: np.ndarray
    shift: np.ndarray
    left: np.ndarray  # the length of that step
    margin: np.ndarray  # the least distance of a multiplier from the unit circle


class Shooting:
    """One attempt, on a copy of trajectories that have just returned. See `end` afterwards."""

    def __init__(self, laps: Laps, trial: Batch, budget: np.ndarray) -> None:
        self.laps, self.coords, self.trial, self.table = laps, laps.coords, trial, trial.table
        table, count, self.budget = trial.table, trial.size, budget
        table["spent"][:] = 0
        self.rarity = Rarity(self.coords, trial)
        self.rarity.remove(np.arange(count), self.rarity.absent | self.rarity.vanished)
        self.origin = table["u"].copy()
        self.totals = self._totals(self.origin)
        self.end = np.zeros(count, int)
        self.finest = min(
            _FINEST[self.coords.dtype.name] / trial.shared["rtol"], trial.shared["fine"]
        )
        self.usual = table["strictness"].copy()
        self.trust, self.retreats = np.full(count, _TRUSTED), np.zeros(count, int)
        self.first_gap = table["gap"].copy()
        self.repelled = np.zeros(count, bool)
        self.centred = np.zeros(count, int)
        # Whether the first step was too long for a mode that turns, which may not be followed.
        self.unsure, self.stepped, self.is_first = np.zeros((3, count), bool)
        self.whole = table["u"].copy(), np.full(count, np.nan)  # before the lap was shortened
        self.shortens = np.ones(count, bool)
        # The last step and the residuals before and, as foretold, after it. None is scaled.
        self.last, self.residual, self.expected = np.zeros((3, *flat(self.origin).shape))
        self.last_shift, self.last_delay = np.zeros((2, count))
        self.by_factor = np.zeros(self.last.shape, bool)
        self._closed: list[tuple[Closed, Chart, ReturnMap]] = []

    def run(self) -> None:
        for _ in range(_MOST_ITERATIONS):
            finer = (self.usual / self.table["strictness"]) ** 0.2
            cost = (1 + floquet.way_count(self.origin[0].size)) * self.table["lap_steps"] * finer
            self.end[(self.end == End.GOING) & (self.table["spent"] + cost > self.budget)] = (
                End.LOST
            )
            if not len(rows := np.flatnonzero(self.end == End.GOING)):
                break
            self._iterate(rows)

    def closed(self) -> tuple[Closed, Chart, ReturnMap] | None:
        if not self._closed:
            return None
        closed, charts, maps = zip(*self._closed, strict=True)
        return Closed.joined(closed), Chart.joined(charts), ReturnMap.joined(maps)

    def is_neutral(self, margin: np.ndarray) -> np.ndarray:
        return margin < _NEUTRAL[self.coords.dtype.name]

    def _iterate(self, rows: np.ndarray) -> None:
        table, lap = self.table, self.laps.run(self.trial, rows)
        returned = np.isfinite(lap["period"]) & ~self.rarity.is_supplied(rows, lap)
        first, self.first_gap[rows] = self.first_gap[rows], np.inf
        returned &= lap["gap"] < np.maximum(_WIDENS * first, _NOISY)
        if not returned.all():
            self._retreat(rows[~returned])
            rows, lap = rows[returned], picked(lap, returned)
            if not len(rows):
                return
        table["period"][rows], table["last_loop"][rows] = lap["period"], lap["last_loop"]
        table["lap_steps"][rows] = lap["steps"] * (lap["strictness"] / self.usual[rows]) ** 0.2
        free = per_entry(~self.rarity.removed[rows] & ~self.coords.system.counters, self.coords)
        chart = Chart.around(self.coords, lap, self.rarity.abundances, free)
        returns = floquet.linearise(self.laps, self.trial, rows, lap, chart)
        residual = chart.place(lap["u"])
        slopes, pull = floquet.conserved(self.coords, self.trial.shared, lap, chart)
        if slopes is not None:
            residual -= (pull @ (slopes @ residual[..., None]))[..., 0]
        self._decide(rows, lap, chart, returns, residual, pull)
        going = self.end[rows] == End.GOING
        for name in ("velocity", "weights"):
            table[name][rows[going]] = lap[name][going]

    def _decide(
        self,
        rows: np.ndarray,
        lap: Table,
        chart: Chart,
        returns: ReturnMap,
        residual: np.ndarray,
        pull: Any,
    ) -> None:
        """Each test takes some of the rows that are `open`, and the rest take a step."""
        table, values = self.table, returns.multipliers
        open_ = np.ones(len(rows), bool)

        def take(chosen: np.ndarray) -> np.ndarray:
            taken = np.flatnonzero(open_ & chosen)
            open_[taken] = False
            return taken

        is_real = abs(values.imag) <= 1e-9 * abs(values)
        slow = np.where(is_real, values.real, 0).max(axis=1, initial=0)
        flip = np.where(is_real, values.real, 0).min(axis=1)
        off_circle = abs(1 - abs(values))
        self.repelled[rows] |= flip < -1
        margin, turns = off_circle.min(axis=1), ~is_real | (values.real < 0)
        neutral = self.is_neutral(margin) & (table["strictness"][rows] <= 2 * self.finest)
        least = np.where(neutral, _NEUTRAL_SHIFT, self.coords.eps)
        shift = np.maximum(2 * (slow - 1), least)
        newton, newton_delay = returns.step(residual, least)
        x, delay = (
            returns.step(residual, shift) if (shift > least).any() else (newton, newton_delay)
        )

        self._retreat(rows[take(np.isnan(margin) | self._overshot(rows, chart, returns, residual))])
        self.end[rows[take(self._is_unsure(rows, chart, returns, residual, turns))]] = End.LOST
        self.stepped[rows[open_]] = False
        dying = self.rarity.is_dying(rows, lap, chart, residual, x * chart.unit + _FAR_DOWN)
        some = take(dying.any(axis=1))
        self.rarity.remove(rows[some], dying[some])
        self._keep_totals(rows[some], chart[some], some_of(pull, some))

        wanted = np.clip(self.usual[rows] * margin / _RESOLVED, self.finest, self.usual[rows])
        blurred = table["strictness"][rows] > np.where(self.is_neutral(margin), 2, 30) * wanted
        table["strictness"][rows] = np.minimum(
            table["strictness"][rows], np.where(open_, wanted, 1)
        )
        take(blurred)

        # A multiplier that turns has to be known to a share of its margin.
        enough = _CLOSE * np.minimum(np.where(turns, off_circle, 1).min(axis=1) / _RESOLVED, 1)
        enough = np.where(neutral, 0.5 * self.trial.shared["lap_remainder"], enough)
        left = returns.size(newton)
        noise = np.maximum(lap["strictness"] * self.trial.shared["rtol"], 10 * self.coords.eps)
        is_close = (left < enough) | ((returns.size(residual) < 3 * noise) & (left < _NOISY))
        shortened = np.isfinite(self.whole[1][rows])
        self._restore(rows[take(is_close & shortened & (flip < -1))])
        flips = (flip > _FLIPS[0]) & (flip < _FLIPS[1]) & ~shortened & ~is_close
        self._double(rows[take(flips)])
        repeats = lap["closest"] < 10 * left + 5 * self.trial.shared["lap_remainder"]
        some = take(is_close & repeats & self.shortens[rows])
        self._shorten(rows[some], chart[some].state(newton[some]), lap["t_closest"][some])
        if len(some := take(is_close)):
            self.move(rows[some], chart[some], newton[some], some_of(pull, some))
            table["period"][rows[some]] += newton_delay[some]
            self.end[rows[some]] = End.CLOSED
            closed = Closed(rows[some], least[some], left[some], margin[some])
            self._closed.append((closed, chart[some], returns[some]))

        deepens = (slow > 1) & ~neutral & (delay > 0) & self.rarity.has_troughs(rows, lap, _DEEP)
        some = take(deepens & ~self.laps.is_strobed(table, rows))
        self.end[rows[some]] = End.HETEROCLINIC
        self._keep_lap(rows[some], lap, some)
        some = take(self._shrinks_to_a_point(rows, lap, chart, returns, x, open_ & (slow < 1)))
        self.end[rows[some]] = End.FOCUS
        self._keep_lap(rows[some], lap, some)
        middle = chart[some].place(0.5 * (lap["low"][some] + lap["high"][some]))
        self.move(rows[some], chart[some], middle, some_of(pull, some))

        for _ in range(3):
            excess = returns.size(x) / self.trust[rows]
            if not (open_ & (excess > 1.1)).any():
                break
            shift = np.maximum(shift, (shift + 1 - slow) * excess - (1 - slow))
            x, delay = returns.step(residual, shift)
        hopeless = ~(shift < 1 / _LEAST_LAPS) | (abs(values[:, 0]) > _REPELS)
        self.end[rows[take(hopeless | ~(returns.size(x) < 2 * self.trust[rows]))]] = End.LOST
        some = take(open_.copy())
        rows, chart, x = rows[some], chart[some], x[some]
        self.is_first[rows] = ~self.last[rows].any(axis=1)
        self.last[rows], self.residual[rows] = x * chart.unit, residual[some] * chart.unit
        self.expected[rows] = shift[some, None] * self.last[rows]
        self.last_shift[rows], self.last_delay[rows] = shift[some], delay[some]
        self.stepped[rows] = True
        self.by_factor[rows] = chart.by_factor
        self.move(rows, chart, x, some_of(pull, some))
        table["period"][rows] += delay[some]

    def _surprise(self, rows: np.ndarray, chart: Chart, residual: np.ndarray) -> tuple[Any, Any]:
        """How the residual differs from what the last step foretold, and that step."""
        per_unit = np.where(chart.unit > 0, 1 / chart.unit, 0)
        return residual - self.expected[rows] * per_unit, self.last[rows] * per_unit

    def _overshot(
        self, rows: np.ndarray, chart: Chart, returns: ReturnMap, residual: np.ndarray
    ) -> np.ndarray:
        """The natural monotonicity test (Deuflhard 2004)."""
        if not self.stepped[rows].any():
            return self.stepped[rows]
        surprise, last = self._surprise(rows, chart, residual)
        correction = returns.size(returns.step(surprise, self.last_shift[rows])[0])
        return self.stepped[rows] & (correction > np.maximum(0.75 * returns.size(last), _NOISY))

    def _is_unsure(
        self, rows: np.ndarray, chart: Chart, returns: ReturnMap, residual: np.ndarray, turns: Any
    ) -> np.ndarray:
        """A mode that turns surely dies away where the map is linear to within its damping.

        If that damping is strong, the trajectory will soon be there. If not, it is tested later.
        """
        surprise, last = self._surprise(rows, chart, residual)
        damping, length = 1 - abs(returns.multipliers[:, 0]), returns.size(last)
        unsure = self.stepped[rows] & self.is_first[rows] & turns[:, 0] & (length > _NOISY)
        unsure &= returns.size(surprise) > 0.5 * damping * length
        self.unsure[rows] |= unsure
        return unsure & (damping > 0.1)

    def _retreat(self, rows: np.ndarray) -> None:
        """Take back three quarters of the last step."""
        self.retreats[rows] += 1
        can = self.stepped[rows] & (self.retreats[rows] <= _MOST_RETREATS)
        self.end[rows[~can]] = End.LOST
        if not len(rows := rows[can]):
            return
        u, back = flat(self.table["u"][rows]), -0.75 * self.last[rows]
        self._set(rows, np.where(self.by_factor[rows], u * np.exp(back), u + back))
        self.table["period"][rows] -= 0.75 * self.last_delay[rows]
        self.expected[rows] = 0.75 * self.residual[rows] + 0.25 * self.expected[rows]
        for quartered in (self.last, self.last_delay):
            quartered[rows] *= 0.25
        self.trust[rows] *= 0.5

    def _double(self, rows: np.ndarray) -> None:
        table = self.table
        table["u"][rows], self.last[rows] = self.origin[rows], 0
        self.rarity.remove(rows, self.rarity.removed[rows])
        self.unsure[rows] = False
        for name in ("period", "lap_steps"):
            table[name][rows] *= 2

    def _shorten(self, rows: np.ndarray, u: np.ndarray, period: np.ndarray) -> None:
        """The lap has gone round its cycle more than once."""
        self._set(rows, u)
        self.whole[0][rows], self.whole[1][rows] = self.table["u"][rows], self.table["period"][rows]
        self.table["period"][rows] = period

    def _restore(self, rows: np.ndarray) -> None:
        """The shorter cycle has lost its stability to the longer one, which is barely apart."""
        table = self.table
        table["u"][rows], table["period"][rows] = self.whole[0][rows], self.whole[1][rows]
        self.shortens[rows], self.whole[1][rows] = False, np.nan

    def _shrinks_to_a_point(
        self, rows: np.ndarray, lap: Table, chart: Chart, returns: ReturnMap, x: Any, among: Any
    ) -> np.ndarray:
        """Twice running, the step aims at the middle of the orbit, as on a linear spiral."""
        among = among & ~self.laps.is_strobed(self.table, rows)
        middle = chart.place(0.5 * (lap["low"] + lap["high"]))
        slope = chart.slope(chart.u)
        along = np.where(slope != 0, flat(lap["velocity"]) / slope, 0)
        normal = flat(lap["normal"]) * slope
        middle -= along * ((normal * middle).sum(axis=1) / (normal * along).sum(axis=1))[:, None]
        aims = among & (returns.size(x - middle) < _CENTRED * returns.size(middle))
        self.centred[rows] = np.where(aims, self.centred[rows] + 1, 0)
        return self.centred[rows] >= 2

    def _keep_lap(self, rows: np.ndarray, lap: Table, some: np.ndarray) -> None:
        self.table["low"][rows], self.table["high"][rows] = lap["low"][some], lap["high"][some]

    def move(self, rows: np.ndarray, chart: Chart, x: np.ndarray, pull: Any) -> None:
        self._set(rows, chart.state(x))
        self._keep_totals(rows, chart, pull)

    def _keep_totals(self, rows: np.ndarray, chart: Chart, pull: Any) -> None:
        for _ in range(3 if pull is not None and len(rows) else 0):
            u = self.table["u"][rows]
            x = (pull @ (self.totals[rows] - self._totals(u))[..., None])[..., 0]
            here = Chart(flat(u), chart.by_factor, chart.unit, chart.turns)
            self._set(rows, here.state(x * ~per_entry(self.rarity.removed[rows], self.coords)))

    def _totals(self, u: np.ndarray) -> Any:
        if "laws" not in self.trial.shared:
            return None
        y = self.coords.leave_on_host(u.astype(float), 1)
        return by_species(y, self.coords).sum(axis=1) @ self.trial.shared["laws"].T

    def _set(self, rows: np.ndarray, u: np.ndarray) -> None:
        u = u.reshape(len(rows), *self.coords.system.shape)
        if self.coords.any_fed:
            u = np.where(self.coords.logarithmic, u, np.maximum(u, 0))
        self.table["u"][rows] = u
