"""The evidence for motion that never repeats: chaos, a torus, or a heteroclinic cycle."""

from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration.tangents import MOST_RESOLVED
from sweep_kernels.lanes import STATUS
from sweep_kernels.longrun import exponents, rare
from sweep_kernels.longrun.exponents import Estimate, History
from sweep_kernels.longrun.floquet import by_species, flat, per_entry
from sweep_kernels.longrun.forcing_periods import Forcing, ForcingPeriods
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.outcomes import Motion, Outcome

# Chaos is shown by this many e-folds of growth. It may yet be a transient, so it is followed for
# the second number of them, or for `_LONG` steps.
_CHAOTIC, _LASTS = 20.0, 200.0
_LONG = 100_000
_TANGENT_FROM, _TANGENT_WINDOW = 16_000, 6400  # steps
_USUAL_STEPS = 300_000  # a run that is given more follows chaos for longer in proportion
_SECOND_LOOK = 12.0  # the e-folds for which a tangent is carried again, after that
_STILL_CHAOTIC = 0.3  # of the exponent, over the last batches
# On a torus, a tangent gains or loses fewer e-folds than this from one half of so many turnings to
# the other. Shear alone gives about one.
_BOUNDED, _TORUS_TURNINGS = 1.7, 1200
# By how much of itself a range may shift from one window to the next: in chaos, on a torus, and on
# a torus that has been followed for long.
_SHIFT_IN_CHAOS, _SHIFT_ON_TORUS, _SHIFT_AT_LENGTH = 0.3, 0.003, 0.03
_SHIFT_IF_APPROACHING = 1e-4  # and on a torus beside a stable cycle
_FEWEST_TURNINGS = 40  # in a window
_NOT_CLOSED = 3e-5  # a return nearer than this is that of a cycle that could not be closed
_BLURRED = 1e4  # roundings of a variable far from its origin, within which it has no motion
# Troughs that double in depth so many times, to so many e-folds, have no bottom.
_RECORDS, _BOTTOMLESS, _BOTTOMLESS_IF_LINEAR = 3, 1e4, 150.0
_BACK = 20.0  # e-folds below its own size, within which a species has come back


class Aperiodic:
    """For the rows of one batch. The "earlier" values are those of the window before."""

    def __init__(self, laps: Laps, forcing: ForcingPeriods, batch: Batch) -> None:
        self.laps, self.forcing, self.coords = laps, forcing, laps.coords
        self.batch, self.table = batch, batch.table
        table, count = batch.table, batch.size
        self.earlier_low, self.earlier_high = table["low"].copy(), table["high"].copy()
        self.history, self.t_window = History(count), table["t"].copy()
        self.total, self.measured = np.zeros(table["u"].shape), np.zeros(count)
        self.gap = np.full(count, np.inf)
        self.deepest, self.record, self.records = np.zeros((3, *table["size"].shape))
        self.wait, self.look, self.steps_before = np.zeros((3, count), np.int64)
        self.waiting = np.zeros(count, bool)
        self.unseen, self.turnings = np.zeros((2, count))
        self.abundances = rare.abundances(self.coords, batch.shared)

    def begin_window(self, rows: np.ndarray, usual: int) -> tuple[np.ndarray, np.ndarray]:
        """The steps that each row is to take, and whether it is to search for a return.

        Once chaos shows, a row runs as fast as it can for a while, and is then looked at again.
        """
        table = self.table
        waited, waits = self.waiting[rows], self.wait[rows] > 0
        steps = np.where(waits, self.wait[rows], np.where(waited, self.look[rows], usual))
        self.unseen[rows[waited]] += (table["t"] - self.t_window)[rows[waited]]
        self.waiting[rows], self.wait[rows] = waits, 0
        self.earlier_low[rows], self.earlier_high[rows] = table["low"][rows], table["high"][rows]
        self.t_window[rows], self.steps_before[rows] = table["t"][rows], self._steps(rows)
        due = self._steps(rows) >= min(_TANGENT_FROM, self.batch.shared["max_steps"] // 3)
        self._choose_tangents(rows[due])
        sooner = np.maximum(_TANGENT_WINDOW, (self._steps(rows) - _TANGENT_FROM) // 2)
        steps = np.where(due & ~waits & ~waited, np.minimum(steps, sooner), steps)
        table["carries"][rows[waits]] = False
        self.laps.begin_measuring(table, rows, (self.history.count[rows] > 0) & ~waits)
        return steps, ~waits

    def _choose_tangents(self, rows: np.ndarray) -> None:
        """Begin tangents, and go on with those that have not yet shown how fast they fade."""
        table, coords = self.table, self.coords
        if coords.system.forced:
            rows = rows[table["forcing"][rows] != Forcing.UNKNOWN]
        new = rows[self.history.count[rows] == 0]
        exponents.begin(coords, table, new, table["weights"][new])
        self.note_growth(new)
        self.total[new] = self.measured[new] = self.turnings[new] = 0
        # A species that fades takes no part, and one that comes in does.
        metric, weights = table["metric"][rows], table["weights"][rows]
        table["metric"][rows] = np.where((metric > 0) & (weights > 0), metric, weights)
        faded = exponents.growth(table, rows) < -0.5 * MOST_RESOLVED
        table["carries"][rows] = ~(faded & self.history.is_long(rows))

    def note_growth(self, rows: np.ndarray) -> None:
        seen = self.table["t"][rows] - self.unseen[rows]
        self.history.add(rows, seen, exponents.growth(self.table, rows))

    def note_returns(self, rows: np.ndarray) -> None:
        self.gap[rows] = self.table["gap"][rows]

    def _steps(self, rows: np.ndarray) -> np.ndarray:
        return self.table["steps"][rows] - self.table["spent"][rows]

    def judge(self, rows: np.ndarray) -> None:
        """At the end of a window. Those that are out of time are `unsettled` already."""
        table = self.table
        rows = rows[table["motion"][rows] == Motion.undetermined]
        measured = rows[table["measuring"][rows]]
        self.turnings[measured] += np.median(flat(table["turnings"][measured]), axis=1)
        self.total[measured] += table["total"][measured]
        self.measured[measured] += table["t"][measured] - self.t_window[measured]
        if self.coords.system.diffusion is None and self.abundances.sum() > 1:
            rows = self._end_heteroclinic(rows)
        if len(some := rows[self.history.is_long(rows) & ~self.waiting[rows]]):
            self._end_irregular(some)
        ended = rows[
            (table[STATUS][rows] == Outcome.unsettled) | (table[STATUS][rows] == Outcome.irregular)
        ]
        self._widen(ended)

    def _widen(self, rows: np.ndarray) -> None:
        table = self.table
        table["low"][rows] = np.minimum(table["low"][rows], self.earlier_low[rows])
        table["high"][rows] = np.maximum(table["high"][rows], self.earlier_high[rows])

    def _end_heteroclinic(self, rows: np.ndarray) -> np.ndarray:
        """Several species come back from troughs that deepen faster than the steps add up."""
        coords, table = self.coords, self.table
        back = rare.below_size(coords, table, rows, table["high"][rows]) < _BACK
        deeper = back & (self.deepest[rows] > 2 * self.record[rows]) & self.abundances
        self.record[rows] = np.where(deeper, self.deepest[rows], self.record[rows])
        self.records[rows] += deeper
        size = table["size"][rows] if coords.system.nonnegative else table["high"][rows]
        depth = rare.e_folds(coords, size) - rare.e_folds(coords, table["low"][rows])
        self.deepest[rows] = np.fmax(self.deepest[rows], depth)
        least = np.where(coords.logarithmic, _BOTTOMLESS, _BOTTOMLESS_IF_LINEAR)
        records = np.where(coords.logarithmic, _RECORDS, 1)
        bottomless = (self.record[rows] > least) & (self.records[rows] >= records)
        ends = bottomless.sum(axis=1) >= rare.fewest_in_turn(coords)
        table[STATUS][rows[ends]], table["motion"][rows[ends]] = (
            Outcome.unsettled,
            Motion.heteroclinic,
        )
        self._widen(rows[ends])
        return rows[~ends]

    def _end_irregular(self, rows: np.ndarray) -> None:
        coords, table = self.coords, self.table
        found, last = self.history.estimate(rows), table[STATUS][rows] == Outcome.unsettled
        is_long, dying = self._steps(rows) >= _LONG, self._dying(rows)
        shift, change = self._changes_of_range(rows, dying)
        chaotic = self._has_lasted(rows, found, shift < _SHIFT_IN_CHAOS, last)

        half = found.batches.shape[1] // 2
        later = found.batches[:, half:].mean(axis=1) - found.batches[:, :half].mean(axis=1)
        driven = np.zeros(len(rows), bool)
        if coords.system.forced:
            driven = table["forcing"][rows] == Forcing.QUASI_PERIODIC
        # Only under several frequencies can every exponent be negative, and the motion not repeat.
        bounded = (later < _BOUNDED) & (found.rate <= found.error) & (driven | (later > -_BOUNDED))
        torus = bounded & (change < np.where(is_long, _SHIFT_AT_LENGTH, _SHIFT_ON_TORUS))
        # A range that moves as a whole is that of a cycle with a species on its way in or out.
        torus &= shift < np.maximum(0.5 * change, _SHIFT_IF_APPROACHING)
        faded = found.growth < -_CHAOTIC
        torus &= (self.turnings[rows] >= _TORUS_TURNINGS) | is_long | faded
        torus &= (
            ~(table["approaching"][rows] & (change > _SHIFT_IF_APPROACHING))
            & ~table["repelled"][rows]
            & (self.gap[rows] > _NOT_CLOSED)
        )

        ends = (chaotic | torus) & self._keeps_turning(rows, dying)
        # In a plane, only error can keep a flow from repeating (Poincaré & Bendixson).
        free = per_entry(~dying & ~coords.system.counters, coords).sum(axis=1)
        if not (coords.system.forced or coords.has_angles or coords.system.events):
            ends &= free > 2
        if coords.system.forced:
            ends[ends & torus] = ~self.forcing.narrow(
                self.batch, rows[ends & torus], dying[ends & torus]
            )
        rows, chaotic = rows[ends], chaotic[ends]
        table[STATUS][rows], table["drifts"][rows] = (
            Outcome.irregular,
            dying[ends] | self._counting(rows),
        )
        table["motion"][rows] = np.where(chaotic, Motion.chaotic, Motion.quasi_periodic)
        table["lyapunov"][rows], table["lyapunov_error"][rows] = found.rate[ends], found.error[ends]
        table["lyapunov_error"][rows[table["stretch"][rows, 0] < -MOST_RESOLVED]] = np.inf
        table["mean"][rows] = (self.total[rows].T / self.measured[rows]).T
        if coords.has_angles:
            turns = table["turns"][rows]
            table["winds"][rows] = (table["high"][rows] - table["low"][rows] > turns) & (turns > 0)

    def _has_lasted(
        self, rows: np.ndarray, found: Estimate, stationary: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        """Whether chaos has gone on for long enough. If it has only begun, it is set to wait."""
        table = self.table
        lately = (found.batches[:, -1] - found.batches[:, -3]) / (
            found.times[:, -1] - found.times[:, -3]
        )
        grown, goes_on = found.growth > _CHAOTIC, lately > _STILL_CHAOTIC * found.rate
        self.history.count[rows[grown & ~goes_on]] = table["repelled"][rows[grown & ~goes_on]] = 0
        chaotic = grown & goes_on & (found.rate > found.error) & stationary
        steps, span = self._steps(rows), table["t"][rows] - self.t_window[rows]
        per_e_fold = (steps - self.steps_before[rows]) / (found.rate * span)
        look = np.maximum(_SECOND_LOOK * per_e_fold, 1024)
        room = self.batch.shared["max_steps"] - table["steps"][rows] - 2 * look
        longer = max(self.batch.shared["max_steps"] / _USUAL_STEPS, 1)
        wait = longer * np.minimum(_LASTS * per_e_fold, _LONG) - steps
        wait = np.minimum(np.where(table["patient"][rows], np.inf, wait), room)
        waits = chaotic & (wait > look) & ~last
        self.wait[rows[waits]], self.look[rows[waits]] = wait[waits], look[waits]
        return chaotic & ~waits

    def _dying(self, rows: np.ndarray) -> np.ndarray:
        coords, table, shared = self.coords, self.table, self.batch.shared
        high = table["high"][rows]
        if not coords.system.nonnegative:
            value = by_species(np.maximum(high, -table["low"][rows]), coords).max(axis=1)
            return (value <= shared["hidden_share"] * table["size"][rows]) & ~coords.system.counters
        hidden = rare.below_size(coords, table, rows, high) > -np.log(shared["hidden_share"])
        falling = rare.peaks(coords, high) < rare.peaks(coords, self.earlier_high[rows]) - 1
        gone = rare.is_gone(coords, table, rows, high) | rare.is_absent(coords, table, rows)
        return ((hidden & falling) | gone) & self.abundances

    def _counting(self, rows: np.ndarray) -> np.ndarray:
        """The counters whose ranges in the two windows hardly overlap."""
        table, coords = self.table, self.coords
        low, high = table["low"][rows], table["high"][rows]
        shift = abs(low + high - self.earlier_low[rows] - self.earlier_high[rows])
        excess = by_species(shift - (high - low), coords).max(axis=1)
        return (
            excess > self.batch.shared["lap_noise"] * table["size"][rows]
        ) & coords.system.counters

    def _changes_of_range(self, rows: np.ndarray, dying: np.ndarray) -> tuple[Any, Any]:
        """The most that both ends of a range have moved one way, and that either has moved."""
        coords, table = self.coords, self.table
        low, high = flat(table["low"][rows]), flat(table["high"][rows])
        below, above = low - flat(self.earlier_low[rows]), high - flat(self.earlier_high[rows])
        span = high - low + self._noise(rows)
        counts = per_entry(~dying & ~coords.system.counters, coords) & (span > 0)
        if coords.has_angles:
            counts &= ~((high - low > table["turns"][rows]) & (table["turns"][rows] > 0))
        together = np.where(below * above > 0, np.minimum(abs(below), abs(above)), 0)
        if coords.any_fed:
            # A rare species that falls by factors has a low that hardly moves beside its high.
            factors = abs(np.log(high / flat(self.earlier_high[rows]))) > 3
            together = np.where(
                factors & ~np.resize(coords.logarithmic, low.shape[1]), span, together
            )
        either = np.maximum(abs(below), abs(above))
        return tuple(np.where(counts, each / span, 0).max(axis=1) for each in (together, either))  # type: ignore[return-value]

    def _noise(self, rows: np.ndarray) -> np.ndarray:
        """A swing that the errors of the steps could make."""
        coords, table, shared = self.coords, self.table, self.batch.shared
        value = np.maximum(table["high"][rows], -table["low"][rows])
        size = (
            by_species(value, coords).max(axis=1)
            if coords.system.nonnegative
            else table["size"][rows]
        )
        noise = 100 * shared["calm_rtol"] * per_entry(np.where(coords.logarithmic, 1, size), coords)
        if coords.system.nonnegative:
            return noise
        least = 100 * shared["calm_share"] * per_entry(size, coords)
        blur = _BLURRED * coords.eps * flat(value)
        return np.minimum(noise, 100 * shared["calm_rtol"] * flat(value)) + least + blur

    def _keeps_turning(self, rows: np.ndarray, dying: np.ndarray) -> np.ndarray:
        """Whether something swings clear of the noise, again and again, or winds round."""
        coords, table = self.coords, self.table
        span, turnings = (
            flat(table["high"][rows] - table["low"][rows]),
            flat(table["turnings"][rows]),
        )
        if coords.has_angles:
            turns = table["turns"][rows]
            turnings = np.where((span > turns) & (turns > 0), 2 * span / turns, turnings)
        wide = (span > self._noise(rows)) & per_entry(~dying & ~coords.system.counters, coords)
        return (wide & (turnings >= _FEWEST_TURNINGS)).any(axis=1)
