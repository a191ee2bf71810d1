"""From a near return to the cycle that the trajectory is heading for, by Newton's method.

The steps must lead where the trajectory would go. So along a slow mode they follow the flow, no
farther than the linearisation holds, and never run back to an unstable cycle (pseudo-transient
continuation: Kelley & Keyes 1998). A mode that flips is made such a mode by doubling the lap.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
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
# The same for a map. Its laps are exact, and the points of a long cycle lie very close together.
_CLOSE_IF_EXACT = {"float64": 1e-8, "float32": _CLOSE}
_NOISY = 1e-3  # a step so short that the errors of the laps may spoil a test of it
_WIDENS = 2.5  # times the first gap, a second one that shows the orbit to repel
# The length of a step, and the most that it grows to while each errs by less than a share.
_TRUSTED, _MOST_TRUSTED, _FORETOLD = 0.25, 16.0, 0.1
_MOST_ITERATIONS, _MOST_RETREATS = 40, 2
_LEAST_LAPS = 3  # that a step must be worth, or else integration is as good
_FLIPS = (-1.15, -0.9)  # the multipliers for which the lap is doubled
_REPELS = 1.2  # a multiplier beyond which no cycle nearby attracts
# The usual tolerance resolves multipliers this far from the unit circle. Nearer ones need less.
_RESOLVED = 0.03
_FINEST = {"float64": 1e-12, "float32": 1.2e-6}
_NEUTRAL = {"float64": 1e-9, "float32": 2e-4}  # the distance of a multiplier that counts as 1
_NEUTRAL_SHIFT = 1e-2
_CLEAR = 100  # times the tolerance, a residual that is no error of the steps
_FAR_DOWN = 10.0  # e-folds, beyond twice its swing, that show a species to be heading for zero
_DEEP = 100.0  # e-folds of a trough, from which a lap's depth is linear in the last one's
_CENTRED = 0.15  # the error, as a share, of a step that aims at the middle of the orbit


class End(IntEnum):
    GOING = 0
    LOST = 1
    CLOSED = 2
    FOCUS = 3  # the laps shrink to a point
    HETEROCLINIC = 4
    SPENT = 5  # it needs more steps


@dataclass
class Closed(Rows):
    """Rows whose last step was short, with what it rested on."""

    rows: np.ndarray
    shift: np.ndarray
    left: np.ndarray  # the length of that step
    margin: np.ndarray  # the least distance of a multiplier from the unit circle


class _Look:
    """What a lap and its linearisation show of some rows. The `open` ones await a decision."""

    def __init__(
        self,
        rows: np.ndarray,
        lap: Table,
        chart: Chart,
        returns: ReturnMap,
        residual: Any,
        pull: Any,
    ) -> None:
        self.rows, self.lap, self.chart, self.returns = rows, lap, chart, returns
        self.residual, self.pull, self.open = residual, pull, np.ones(len(rows), bool)
        values = returns.multipliers
        is_real = abs(values.imag) <= 1e-9 * abs(values)
        real = np.where(is_real, values.real, 0)
        self.slow, self.flip = real.max(axis=1, initial=0), real.min(axis=1)
        self.margin, self.turns = abs(1 - abs(values)).min(axis=1), ~is_real | (real < 0)

    def take(self, chosen: Any) -> np.ndarray:
        taken = np.flatnonzero(self.open & chosen)
        self.open[taken] = False
        return taken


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
        self.repelled, self.slow = np.zeros(count, bool), np.zeros(count)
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
                End.SPENT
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
        self._decide(_Look(rows, lap, chart, returns, residual, pull))
        going = self.end[rows] == End.GOING
        for name in ("velocity", "weights"):
            table[name][rows[going]] = lap[name][going]

    def _decide(self, look: _Look) -> None:
        """Each test takes the rows that it settles. The rest take a step."""
        rows, returns, slow, flip = look.rows, look.returns, look.slow, look.flip
        self.slow[rows] = slow
        self.repelled[rows] |= (flip < -1) & ~self.last[rows].any(axis=1)
        # Even at the finest tolerance the errors of a long lap add up. The derivative across a
        # switch is good only to the root of the tolerance.
        tolerance = look.lap["strictness"] * self.trial.shared["rtol"]
        blur = 3 * look.lap["steps"] * tolerance * (look.lap["strictness"] <= 2 * self.finest)
        look.margin[
            look.margin < blur + 0.2 * tolerance**0.5 * bool(len(self.coords.sites.located))
        ] = 0
        self._retreat(rows[look.take(np.isnan(look.margin) | self._overshot(look))])
        self.end[rows[look.take(self._is_unsure(look))]] = End.LOST
        self.stepped[rows[look.open]] = False

        neutral = self.is_neutral(look.margin) & (look.lap["strictness"] <= 2 * self.finest)
        least = np.where(neutral, _NEUTRAL_SHIFT, self.coords.eps)
        shift = np.maximum(2 * (slow - 1), least)
        newton = returns.step(look.residual, least)
        x, delay = returns.step(look.residual, shift) if (shift > least).any() else newton
        # A species that falls evenly has the multiplier 1 too, and that shift would hide its fall.
        far = np.where(neutral, 100 * _NEUTRAL[self.coords.dtype.name], shift)
        self._remove_dying(look, returns.step(look.residual, far)[0] if neutral.any() else x)
        self._tighten(look)
        self._close(look, *newton, neutral, least)
        self._end_spirals(look, x, (delay > 0) & ~neutral)
        if look.open.any():
            self._leap(look, shift, x, delay)

    def _remove_dying(self, look: _Look, x: np.ndarray) -> None:
        target = x * look.chart.unit + _FAR_DOWN
        dying = self.rarity.is_dying(look.rows, look.lap, look.chart, look.residual, target)
        if len(some := look.take(dying.any(axis=1))):
            self.rarity.remove(look.rows[some], dying[some])
            self.slow[look.rows[some]] = 0
            self._keep_totals(look.rows[some], look.chart[some], some_of(look.pull, some))

    def _tighten(self, look: _Look) -> None:
        """Where the tolerance was far too loose for the multipliers, the lap is run again."""
        usual, used = self.usual[look.rows], look.lap["strictness"]
        # Where the laps still move, the tolerance has only to resolve that.
        residual = look.returns.size(look.residual)
        moves = residual > _CLEAR * used * self.trial.shared["rtol"]
        wanted = np.clip(
            usual * np.fmax(look.margin, residual * moves) / _RESOLVED, self.finest, usual
        )
        self.table["strictness"][look.rows] = np.where(look.open, np.minimum(used, wanted), used)
        look.take(used > np.where(self.is_neutral(look.margin) & ~moves, 2, 30) * wanted)

    def _close(
        self, look: _Look, x: np.ndarray, delay: np.ndarray, neutral: np.ndarray, shift: np.ndarray
    ) -> None:
        """Given Newton's step. A lap is first made as long as its cycle, and no longer."""
        rows, lap, returns, shared = look.rows, look.lap, look.returns, self.trial.shared
        # A multiplier that turns has to be known to a share of its margin.
        margin = np.where(look.turns, abs(1 - abs(returns.multipliers)), 1).min(axis=1)
        close = _CLOSE_IF_EXACT[self.coords.dtype.name] if self.coords.system.discrete else _CLOSE
        enough = close * np.minimum(margin / _RESOLVED, 1)
        left = returns.size(x)
        noise = np.maximum(lap["strictness"] * shared["rtol"], 10 * self.coords.eps)
        is_close = left < np.where(neutral, 0.5 * shared["lap_remainder"], enough)
        is_close &= neutral | (returns.size(look.residual) < _RESOLVED * look.margin)
        is_close |= (returns.size(look.residual) < 3 * noise) & (left < _NOISY)
        shortened = np.isfinite(self.whole[1][rows])
        if len(some := look.take(is_close & shortened & (look.flip < -1))):
            self._restore(rows[some])
        flips = (look.flip > _FLIPS[0]) & (look.flip < _FLIPS[1])
        if len(some := look.take(flips & ~shortened & ~is_close)):
            self._double(rows[some])
        repeats = lap["closest"] < 10 * left + 5 * shared["lap_remainder"]
        if len(some := look.take(is_close & repeats & self.shortens[rows])):
            self._shorten(rows[some], look.chart[some].state(x[some]), lap["t_closest"][some])
        if len(some := look.take(is_close)):
            self.move(rows[some], look.chart[some], x[some], some_of(look.pull, some))
            self.table["period"][rows[some]] += delay[some]
            self.end[rows[some]] = End.CLOSED
            closed = Closed(rows[some], shift[some], left[some], look.margin[some])
            self._closed.append((closed, look.chart[some], returns[some]))

    def _end_spirals(self, look: _Look, x: np.ndarray, lengthens: np.ndarray) -> None:
        """Laps that grow without bound, or shrink to a point."""
        rows, lap = look.rows, look.lap
        free = look.open & ~self.laps.is_strobed(self.table, rows)
        if not free.any():
            return
        deepens = (look.slow > 1) & lengthens & self.rarity.has_troughs(rows, lap, _DEEP)
        middle = look.chart.place(0.5 * (lap["low"] + lap["high"]))
        shrinks = self._aims_at(look, x, middle, free & (look.slow < 1))
        for end, chosen in ((End.HETEROCLINIC, free & deepens), (End.FOCUS, shrinks)):
            if len(some := look.take(chosen)):
                self.end[rows[some]] = end
                for name in ("low", "high"):
                    self.table[name][rows[some]] = lap[name][some]
                self.move(rows[some], look.chart[some], middle[some], some_of(look.pull, some))

    def _leap(self, look: _Look, shift: np.ndarray, x: np.ndarray, delay: np.ndarray) -> None:
        """As many laps ahead as the linearisation is trusted for."""
        returns, trust, damping = look.returns, self.trust[look.rows], 1 - look.slow
        for _ in range(3):
            excess = returns.size(x) / trust
            if not (too_far := look.open & (excess > 1.1)).any():
                break
            shift = np.where(too_far, (shift + damping) * excess - damping, shift)
            x, delay = returns.step(look.residual, shift)
        hopeless = ~(shift < 1 / _LEAST_LAPS) | (abs(returns.multipliers[:, 0]) > _REPELS)
        self.end[look.rows[look.take(hopeless | ~(returns.size(x) < 2 * trust))]] = End.LOST
        some = np.flatnonzero(look.open)
        rows, chart = look.rows[some], look.chart[some]
        self.is_first[rows], self.stepped[rows] = ~self.last[rows].any(axis=1), True
        self.last[rows], self.residual[rows] = (
            x[some] * chart.unit,
            look.residual[some] * chart.unit,
        )
        self.expected[rows] = shift[some, None] * self.last[rows]
        self.last_shift[rows], self.last_delay[rows] = shift[some], delay[some]
        self.by_factor[rows] = chart.by_factor
        self.move(rows, chart, x[some], some_of(look.pull, some))
        self.table["period"][rows] += delay[some]

    def _surprise(self, look: _Look) -> tuple[np.ndarray, np.ndarray]:
        """How the residual differs from what the last step foretold, and that step's length."""
        per_unit = np.where(look.chart.unit > 0, 1 / look.chart.unit, 0)
        surprise = look.residual - self.expected[look.rows] * per_unit
        return surprise, look.returns.size(self.last[look.rows] * per_unit)

    def _overshot(self, look: _Look) -> np.ndarray:
        """The natural monotonicity test (Deuflhard 2004)."""
        if not (stepped := self.stepped[look.rows]).any():
            return stepped
        (surprise, length), returns = self._surprise(look), look.returns
        correction = returns.size(returns.step(surprise, self.last_shift[look.rows])[0])
        foretold = look.rows[stepped & (correction < _FORETOLD * length)]
        self.trust[foretold] = np.minimum(2 * self.trust[foretold], _MOST_TRUSTED)
        # Beside a multiplier of 1, the correction only magnifies what noise is left.
        noise = _CLEAR * look.lap["strictness"] * self.trial.shared["rtol"]
        is_noise = (
            (length < _NOISY) & (returns.size(look.residual) < noise) & self.is_neutral(look.margin)
        )
        return stepped & ~is_noise & (correction > np.maximum(0.75 * length, _NOISY))

    def _is_unsure(self, look: _Look) -> np.ndarray:
        """A mode that turns surely dies away where the map is linear to within its damping.

        If that damping is strong, the trajectory will soon be there. If not, it is tested later.
        """
        unsure = self.stepped[look.rows] & self.is_first[look.rows] & look.turns[:, 0]
        if not unsure.any():
            return unsure
        (surprise, length), damping = self._surprise(look), 1 - abs(look.returns.multipliers[:, 0])
        unsure &= (length > _NOISY) & (look.returns.size(surprise) > 0.5 * damping * length)
        self.unsure[look.rows] |= unsure
        return unsure & (damping > 0.1)

    def _retreat(self, rows: np.ndarray) -> None:
        """Take back three quarters of the last step."""
        if not len(rows):
            return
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

    def _aims_at(self, look: _Look, x: np.ndarray, middle: np.ndarray, among: Any) -> np.ndarray:
        """Twice running, the step aims at the middle of the orbit, as on a linear spiral."""
        rows, size, slope = look.rows, look.returns.size, look.chart.slope(look.chart.u)
        along = np.where(slope != 0, flat(look.lap["velocity"]) / slope, 0)
        normal = flat(look.lap["normal"]) * slope
        share = (normal * middle).sum(axis=1) / (normal * along).sum(axis=1)
        middle = middle - along * share[:, None]
        aims = among & (size(x - middle) < _CENTRED * size(middle))
        self.centred[rows] = np.where(aims, self.centred[rows] + 1, 0)
        return self.centred[rows] >= 2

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
