"""The verdict on a near return: a cycle, a state at rest under forcing, a focus, or none yet."""

from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration.tangents import MOST_RESOLVED
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun import floquet
from sweep_kernels.longrun.cycle_records import CycleRecords
from sweep_kernels.longrun.floquet import Chart, ReturnMap, by_species, flat, picked
from sweep_kernels.longrun.foci import end_foci
from sweep_kernels.longrun.forcing_periods import ForcingPeriods
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.shooting import Closed, End, Shooting
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Motion, Outcome

# Lengths are shares of the orbit's size.
_ON_IT = 1e-4  # the distance of a trajectory that is on a cycle, as far as its steps can tell
_FINE_LAPS = 10
_ROUGH = 30  # times the tolerance of the others, that of the first fine lap
_STAYS = 40.0  # e-folds of growth, after which rounding error would have left an unstable cycle
_LOOKS = 12  # at the trajectory, in that time
_DECAYED = 0.85  # of a mode that turns, in as many steps again as the trajectory has taken
# How much a multiplier may change with the tolerance, and with the distance from the cycle.
_BY_TOLERANCE, _BY_DISTANCE = 300.0, 200.0
_FIRST_STEPS = 4000  # in which a trajectory may pass cycles that are no part of its attractor


class Cycles:
    def __init__(self, laps: Laps, steady: SteadyStates, forcing: ForcingPeriods) -> None:
        self.laps, self.steady, self.forcing, self.coords = laps, steady, forcing, laps.coords
        self.records = CycleRecords(laps, steady)

    def judge(self, batch: Batch, rows: np.ndarray, budget: np.ndarray) -> None:
        """End those of these rows whose return leads to a verdict.

        The others learn whether they may be "approaching" a stable cycle, and whether they were
        "repelled" by one that flips, which no torus holds.
        """
        table, trial = batch.table, batch.copy_of(rows)
        shooting = Shooting(self.laps, trial, budget)
        shooting.run()
        table["needs"][rows] = np.where(shooting.end == End.SPENT, 2 * budget, 0)
        if self.coords.system.forced:
            self._narrow_forcing(batch, rows, shooting)
        if (closed := shooting.closed()) is not None:
            self._judge_closed(batch, rows, shooting, *closed)
        end_foci(self.steady, batch, rows, shooting)
        ends = rows[shooting.end == End.HETEROCLINIC]
        table[STATUS][ends], table["motion"][ends] = Outcome.unsettled, Motion.heteroclinic
        for name in ("low", "high"):
            table[name][ends] = trial.table[name][shooting.end == End.HETEROCLINIC]
        table["repelled"][rows] |= shooting.repelled & (table["steps"][rows] > _FIRST_STEPS)
        table["spent"][rows] += trial.table["spent"]
        table["steps"][rows] += trial.table["spent"]

    def _narrow_forcing(self, batch: Batch, rows: np.ndarray, shooting: Shooting) -> None:
        """A multiplier of 1 may be that along a cycle which the forcing does not reach."""
        table, rarity = batch.table, shooting.rarity
        lost = rarity.removed & (rarity.hidden | rarity.absent | rarity.vanished)
        if not self.coords.system.nonnegative:
            value = by_species(np.maximum(table["high"], -table["low"])[rows], self.coords)
            lost = lost | (value.max(axis=1) < batch.shared["calm_share"] * table["size"][rows])
        asks = (abs(shooting.slow - 1) < _ON_IT) & self.laps.is_strobed(table, rows)
        own = np.flatnonzero(asks & (~lost & ~self.coords.system.counters).any(axis=1))
        shooting.end[own[self.forcing.narrow(batch, rows[own], lost[own])]] = End.LOST

    def _judge_closed(
        self,
        batch: Batch,
        rows: np.ndarray,
        shooting: Shooting,
        closed: Closed,
        chart: Chart,
        returns: ReturnMap,
    ) -> None:
        table, trial, own = batch.table, shooting.table, closed.rows
        rows, largest = rows[own], abs(returns.multipliers[:, 0])
        neutral = shooting.is_neutral(closed.margin)
        unstable = (largest > 1) & ~(neutral & (largest < 1 + _ON_IT))
        distance = returns.size(chart.place(shooting.origin[own]) - chart.place(trial["u"][own]))
        is_on = distance < np.maximum(_ON_IT, batch.shared["lap_remainder"])

        # A trajectory can only stay on a cycle that does not attract it.
        steps = table["steps"][rows] - table["spent"][rows]
        sound = (is_on | ~(neutral | unstable)) & (shooting.end[own] == End.CLOSED)
        if len(some := np.flatnonzero(sound & unstable)):
            stays = self._stays(shooting, own[some], largest[some], steps[some])
            # In a very narrow window, the errors of the steps may be all that unsettles a cycle.
            sound[some] = stays & (table["strictness"][rows[some]] <= batch.shared["fine"])
            table["strictness"][rows[some[stays]]] = batch.shared["fine"]
        table["approaching"][rows] = ~unstable & ~neutral
        if len(some := np.flatnonzero(sound & shooting.unsure[own] & ~is_on)):
            sound[some] = self._decays(shooting, own[some], chart[some], returns[some], steps[some])

        error = _BY_TOLERANCE * trial["strictness"][own] * batch.shared["rtol"]
        fine = batch.shared["fine"] * np.where(neutral, 1, np.minimum(30 * closed.margin, 1))
        trial["strictness"][own] = np.maximum(fine, shooting.finest)
        if not len(some := np.flatnonzero(sound)):
            return
        found, lap = self._run_finely(shooting, closed[some], chart[some], returns[some])
        if not len(some := some[found]):
            return
        rarity, own = shooting.rarity, own[some]
        absent = rarity.absent[own]
        dying = rarity.removed[own] & ~absent
        trial["strictness"][own] = shooting.usual[own]
        fall, invasion = (
            floquet.growth_when_rare(self.laps, shooting.trial, own, lap, each)
            for each in (dying, absent)
        )
        # Where the lost species alone are forced, one lap says little of them.
        dropped = (dying & ~rarity.hidden[own]).any(axis=1)
        for each in (fall, invasion):
            each[table["narrowed"][rows[some]] & ~dropped] = -np.inf
        drifts = self.records.drifts(batch.shared, lap) | rarity.removed[own]
        # What a counter with a bound comes to depends on the laps that were leapt over.
        leapt = ~is_on[some] | dropped
        bounded = (self.coords.system.counters & ~drifts).any(axis=1)
        sound = (fall < 0) & ~np.isnan(invasion) & ~(leapt & bounded)

        own_growth = np.where(neutral[some] & ~unstable[some], 0, np.log(largest[some]))
        growth = np.maximum(own_growth, np.maximum(fall, invasion))
        error = error[some] * (1 + abs(growth)) + _BY_DISTANCE * closed.left[some]
        growth[abs(growth) < _BY_TOLERANCE * shooting.finest * batch.shared["rtol"]] = 0
        error[growth < -MOST_RESOLVED] = np.inf
        lap |= {"drifts": drifts, "growth": growth, "error": error}
        self.records.add(batch, rows[some[sound]], picked(lap, sound))

    def _stays(
        self, shooting: Shooting, own: np.ndarray, multiplier: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Whether the trajectory keeps to an unstable cycle for longer than rounding error could.

        That is tried once it would no more than double the `steps`.
        """
        count = np.ceil(_STAYS / _LOOKS / np.log(multiplier))
        stays = _LOOKS * count * shooting.table["lap_steps"][own] < steps
        u = shooting.origin[own].copy()
        # Chaos in a narrow band comes back to the cycle by chance, but not every time.
        shared = shooting.trial.shared
        shooting.table["strictness"][own] = np.minimum(
            shooting.table["strictness"][own], shared["fine"]
        )
        for look in range(_LOOKS):
            if not stays.any():
                break
            laps = self.laps.run(shooting.trial, own[stays], start=u[stays], laps=count[stays])
            moved = flat(abs(laps["u"] - u[stays]) * laps["weights"]).max(axis=1)
            u[stays], still = laps["u"], (2 * look < _LOOKS) | (moved < 3 * shared["lap_noise"])
            stays[stays] = np.isfinite(laps["period"]) & (laps["gap"] < 2 * _ON_IT) & still
        return stays

    def _decays(
        self, shooting: Shooting, own: np.ndarray, chart: Chart, returns: ReturnMap, steps: Any
    ) -> np.ndarray:
        """Whether the slowest mode has shrunk when the trajectory has gone as far again."""
        trial, cycle = shooting.trial, chart.place(shooting.table["u"][own])
        start = shooting.origin[own].copy()
        if len(turning := np.flatnonzero(~self.laps.is_strobed(trial.table, own))):
            start[turning] = self.laps.run(trial, own[turning], start=start[turning])["u"]
        count = np.ceil(steps / trial.table["lap_steps"][own])
        later = self.laps.run(trial, own, start=start, laps=count)
        values, left = np.linalg.eig(returns.matrix.swapaxes(1, 2))
        slowest = left[np.arange(len(own)), :, abs(values).argmax(axis=1)]
        first, last = (
            abs(
                (slowest * (returns.ways @ (chart.place(u) - cycle)[..., None])[..., 0]).sum(axis=1)
            )
            for u in (start, later["u"])
        )
        return np.isfinite(later["period"]) & (last < _DECAYED * first)

    def _run_finely(
        self, shooting: Shooting, closed: Closed, chart: Chart, returns: ReturnMap
    ) -> tuple[np.ndarray, Table]:
        """Finish Newton's method with its last matrix. Gives those that close, and their laps."""
        trial, table, shared = shooting.trial, shooting.table, shooting.trial.shared
        waiting, found, laps = np.arange(len(closed.rows)), [], []
        fine, rougher = table["strictness"][closed.rows], np.zeros(len(waiting))
        for turn in range(_FINE_LAPS):
            rows, here, known = closed.rows[waiting], chart[waiting], returns[waiting]
            looser = np.minimum(_ROUGH * fine[waiting], shooting.usual[rows])
            table["strictness"][rows] = fine[waiting] if turn else looser
            lap = self.laps.run(trial, rows, measuring=turn > 0)
            start = here.place(lap["anchor"])
            residual = here.place(lap["u"]) - start
            slopes, pull = floquet.conserved(self.coords, shared, lap, here)
            if slopes is not None:
                residual -= (pull @ (slopes @ residual[..., None]))[..., 0]
            x, delay = known.step(np.nan_to_num(residual), closed.shift[waiting])
            # A weakly forced orbit is far smaller than the unit of its chart.
            share = np.clip(lap["swing"] / lap["least_swing"], 0.03, 1)
            noise = 10 * lap["strictness"] * shared["rtol"]
            done = (known.size(x) < np.fmin(share, 1) * shared["lap_remainder"]) | (
                known.size(residual) < noise
            )
            sound = np.isfinite(lap["period"]) & (known.size(x) < 0.1)
            # The lap may turn out to go round twice, once the first matrix has done its work.
            sound &= (
                (turn == 0)
                | ~done
                | (lap["closest"] > 2 * shared["lap_remainder"] * np.fmin(share, 1))
            )
            done &= sound & (turn > 0)
            lap["period"] = lap["period"] + delay
            # A period that still moves with the tolerance rests on something too fine for it.
            moves = done & (
                abs(rougher[waiting] / lap["period"] - 1) > 30 * shared["lap_remainder"]
            )
            sound &= ~moves | (fine[waiting] > 2 * shooting.finest)
            done &= ~moves
            looked = waiting[moves | (turn == 0)]
            rougher[looked] = lap["period"][moves | (turn == 0)]
            fine[waiting[moves]] = np.maximum(fine[waiting[moves]] / _ROUGH, shooting.finest)
            lap["mean"] = (lap["total"].T / (lap["period"] - delay)).T
            found.append(waiting[done])
            laps.append(picked(lap, done))
            going = sound & ~done
            shooting.move(
                rows[going], here[going], (start + x)[going], floquet.some_of(pull, going)
            )
            if not len(waiting := waiting[going]):
                break
        return np.concatenate(found), {k: np.concatenate([e[k] for e in laps]) for k in laps[0]}
