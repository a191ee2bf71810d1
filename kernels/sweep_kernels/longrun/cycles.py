"""The verdict on a near return: a cycle, a state at rest under forcing, a focus, or none yet."""

from typing import Any

import numpy as np

from sweep_kernels import stability
from sweep_kernels.integration import status
from sweep_kernels.integration.integrator import Batch
from sweep_kernels.integration.tangents import MOST_RESOLVED
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun import floquet
from sweep_kernels.longrun.floquet import Chart, ReturnMap, by_species, flat, picked
from sweep_kernels.longrun.forcing_periods import ForcingPeriods
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.shooting import Closed, End, Shooting
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Motion, Outcome, Stability

# Lengths are shares of the orbit's size.
_ON_IT = 1e-4  # the distance of a trajectory that is on a cycle, as far as its steps can tell
_FINE_LAPS = 10
_ROUGH = 30  # times the tolerance of the others, that of the first fine lap
_STAYS = 40.0  # e-folds of growth, after which rounding error would have left an unstable cycle
_DECAYED = 0.85  # of a mode that turns, in as many steps again as the trajectory has taken
_COUNTING = 1e-4  # of its swing, that a counter with no bound gains in a lap
_MOVING = 1e-3  # of the largest swing, that of a variable whose peaks are counted
# How much a multiplier may change with the tolerance, and with the distance from the cycle.
_BY_TOLERANCE, _BY_DISTANCE = 300.0, 200.0
_FIRST_STEPS = 4000  # in which a trajectory may pass cycles that are no part of its attractor
_STEADY_COLUMNS = (STATUS, "root", "stability", "zero_modes", "eigenvalues", "counting")


class Cycles:
    def __init__(self, laps: Laps, steady: SteadyStates, forcing: ForcingPeriods) -> None:
        self.laps, self.steady, self.forcing, self.coords = laps, steady, forcing, laps.coords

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
        self._judge_foci(batch, rows, shooting, np.flatnonzero(shooting.end == End.FOCUS))
        ends = rows[shooting.end == End.HETEROCLINIC]
        table[STATUS][ends], table["motion"][ends] = Outcome.unsettled, Motion.heteroclinic
        for name in ("low", "high"):
            table[name][ends] = trial.table[name][shooting.end == End.HETEROCLINIC]
        table["repelled"][rows] |= shooting.repelled & (table["steps"][rows] > _FIRST_STEPS)
        table["spent"][rows] += trial.table["spent"]
        table["steps"][rows] += trial.table["spent"]

    def _narrow_forcing(self, batch: Batch, rows: np.ndarray, shooting: Shooting) -> None:
        """A multiplier of 1 may be that along a cycle which the forcing does not reach."""
        trial, rarity = batch.copy_of(rows, ("u", "size", "forcing", "t")).table, shooting.rarity
        lost = rarity.removed & (rarity.hidden | rarity.absent | rarity.vanished)
        if not self.coords.system.nonnegative:
            value = by_species(abs(trial["u"]), self.coords).max(axis=1)
            lost = lost | (value < batch.shared["calm_share"] * trial["size"])
        asks = (abs(shooting.slow - 1) < _ON_IT) & self.laps.is_strobed(trial)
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
            sound[some] = self._stays(shooting, own[some], largest[some], steps[some])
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
        for each in (fall, invasion):
            each[
                table["narrowed"][rows[some]] & ~(dying & ~rarity.hidden[own]).any(axis=1)
            ] = -np.inf
        drifts = self._drifts(batch.shared, lap) | rarity.removed[own]
        # What a counter with a bound comes to depends on the laps that were leapt over.
        leapt = ~is_on[some] | (dying & ~rarity.hidden[own]).any(axis=1)
        bounded = (self.coords.system.counters & ~drifts).any(axis=1)
        sound = (fall < 0) & ~np.isnan(invasion) & ~(leapt & bounded)

        own_growth = np.where(neutral[some] & ~unstable[some], 0, np.log(largest[some]))
        growth = np.maximum(own_growth, np.maximum(fall, invasion))
        error = error[some] * (1 + abs(growth)) + _BY_DISTANCE * closed.left[some]
        growth[abs(growth) < _BY_TOLERANCE * shooting.finest * batch.shared["rtol"]] = 0
        error[growth < -MOST_RESOLVED] = np.inf
        lap |= {"drifts": drifts, "growth": growth, "error": error}
        self._record(batch, rows[some[sound]], picked(lap, sound))

    def _stays(
        self, shooting: Shooting, own: np.ndarray, multiplier: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Whether the trajectory keeps to an unstable cycle for longer than rounding error could.

        That is tried once it would no more than double the `steps`.
        """
        count = np.ceil(_STAYS / np.log(multiplier))
        stays = count * shooting.table["lap_steps"][own] < steps
        own, table = own[stays], shooting.table
        if len(own):
            one = self.laps.run(shooting.trial, own)
            many = self.laps.run(shooting.trial, own, start=shooting.origin[own], laps=count[stays])
            on_time = (
                abs(many["period"] / table["period"][own] - count[stays])
                < 10 * _ON_IT * count[stays]
            )
            wider = flat((many["high"] - many["low"] - one["high"] + one["low"]) * one["weights"])
            stays[stays] = on_time & (many["gap"] < 10 * _ON_IT) & (wider.max(axis=1) < 0.1)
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

    def _drifts(self, shared: Table, lap: Table) -> np.ndarray:
        """The counters with no bound, and the variables of a general model that end at zero."""
        coords = self.coords
        change, span, value = (
            by_species(each, coords).max(axis=1)
            for each in (
                abs(lap["u"] - lap["anchor"]),
                lap["high"] - lap["low"],
                np.maximum(lap["high"], -lap["low"]),
            )
        )
        counting = change > _COUNTING * span + shared["lap_noise"] * lap["size"]
        zero = (value < shared["hidden_share"] * lap["size"]) & (not coords.system.nonnegative)
        return np.where(coords.system.counters, counting, zero)

    def _record(self, batch: Batch, rows: np.ndarray, lap: Table) -> None:
        table, coords, strobed = batch.table, self.coords, self.laps.is_strobed(lap)
        for name in ("u", "low", "high", "mean", "period", "drifts"):
            table[name][rows] = lap[name]
        table[STATUS][rows], table["motion"][rows] = Outcome.cycle, Motion.periodic
        growth, period = lap["growth"], lap["period"]
        table["multiplier"][rows] = np.exp(growth)
        # Along an orbit that nothing drives, a change neither grows nor fades.
        along = ~strobed & (growth <= 0)
        table["lyapunov"][rows] = np.where(along, 0, growth / period)
        table["lyapunov_error"][rows] = np.where(along, 0, lap["error"] / period)
        table["stability"][rows] = np.where(growth > 0, Stability.unstable, Stability.undetermined)
        if coords.has_angles:
            table["winds"][rows] = (abs(lap["u"] - lap["anchor"]) > 0.5 * lap["turns"]) & (
                lap["turns"] > 0
            )
        ignored = lap["drifts"] | coords.system.counters
        swing = by_species((lap["high"] - lap["low"]) * lap["weights"], coords) * ~ignored[:, None]
        counted = (
            (swing > _MOVING)
            & ~table["winds"][rows, None]
            & (by_species(lap["turnings"], coords) > 0)
        )
        turnings = np.where(counted, by_species(lap["turnings"], coords), np.inf).min(axis=(1, 2))
        multiple = np.where(turnings < np.inf, (turnings + 1) // 2, 1)
        if strobed.any():
            multiple = np.where(strobed, np.round(period / lap["forcing_period"]), multiple)
            table["period"][rows] = np.where(strobed, multiple * lap["forcing_period"], period)
            still = strobed & self._is_still(batch.shared, lap, ignored)
            self._record_rest(batch, rows[still], picked(lap, still))
            multiple[still] = 0
        table["period_multiple"][rows] = multiple

    def _is_still(self, shared: Table, lap: Table, ignored: np.ndarray) -> np.ndarray:
        coords = self.coords
        size = np.maximum(lap["high"], -lap["low"])
        size = by_species(size, coords).max(axis=1) if coords.system.nonnegative else lap["size"]
        allowed = 10 * shared["calm_share"] * np.where(coords.logarithmic, 1, size)
        span = by_species(lap["high"] - lap["low"], coords).max(axis=1)
        return ((span <= allowed) | ignored).all(axis=1)

    def _record_rest(self, batch: Batch, rows: np.ndarray, lap: Table) -> None:
        """A state that the forcing does not move has its stability from the multipliers."""
        table, coords, counters = batch.table, self.coords, self.coords.system.counters
        self.steady.newton(batch, rows, Polish.EVEN)
        y = coords.leave_on_host(lap["u"], 1)
        close = table["close"][rows].reshape(-1, *[1] * (y.ndim - 1))
        y = by_species(np.where(close & ~counters, table["root"][rows], y), coords)
        table["root"][rows] = np.where((lap["drifts"] & ~counters)[:, None], 0, y).reshape(
            lap["u"].shape
        )
        table[STATUS][rows], table["motion"][rows] = Outcome.steady, Motion.fixed_point
        table["stability"][rows], table["period"][rows] = stability.verdict(lap["growth"]), np.nan
        if counters.any():
            table["counting"][rows] = lap["drifts"]

    def _judge_foci(
        self, batch: Batch, rows: np.ndarray, shooting: Shooting, own: np.ndarray
    ) -> None:
        """Laps that shrink to a point end at the equilibrium within them, if that is stable."""
        if not len(own):
            return
        coords, copy, everyone = self.coords, shooting.trial.copy_of(own), np.arange(len(own))
        table, counters = copy.table, coords.system.counters
        if "slot" in table:
            table["slot"][:] = 0
        if coords.any_log:
            table["alive"][:] = batch.table["alive"][rows[own]]
        for _ in range(2):
            self.steady.newton(
                copy, everyone, Polish.EVEN if "laws" in copy.shared else Polish.BY_ROW
            )
            logarithms = np.maximum(np.log(table["root"]), 2 * coords.log_floor)
            table["u"][:] = np.where(coords.logarithmic, logarithms, table["root"])
        span = table["high"] - table["low"]
        inside = (table["u"] >= table["low"] - span) & (table["u"] <= table["high"] + span)
        inside = by_species(inside | (table["weights"] == 0) | (table["root"] == 0), coords)
        restarts, table[STATUS][:] = table["restarts"].copy(), status.CALM
        self.steady.examine(copy, everyone)
        growth = table["eigenvalues"].real
        known = counters.sum() + len(copy.shared.get("laws", ())) + table.get("held", 0)
        held = stability.within_totals(
            table["stability"], growth, np.minimum(table["zero_modes"], known)
        )
        invadable = (table["stability"] == Stability.unstable) & shooting.rarity.absent[own].any(
            axis=1
        )
        sound = (table[STATUS] == Outcome.steady) & (table["restarts"] == restarts)
        sound &= ((held == Stability.stable) | invadable) & inside.all(axis=(1, 2))
        if counters.any():
            sound &= (table["counting"] | ~counters).all(axis=1)
        for name in _STEADY_COLUMNS:
            if name in table:
                batch.table[name][rows[own[sound]]] = table[name][sound]
