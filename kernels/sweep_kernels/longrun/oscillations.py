"""Follow trajectories that keep moving, in *windows* of steps that grow, until there is a verdict.

Each window begins with a search for a near return, from which a cycle may be closed. If none is,
a tangent is carried along as well, and the window ends with the tests for irregular motion.
"""

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration import status
from sweep_kernels.lanes import STATUS
from sweep_kernels.longrun import exponents, rare, summary
from sweep_kernels.longrun.aperiodic import Aperiodic
from sweep_kernels.longrun.cycles import Cycles
from sweep_kernels.longrun.forcing_periods import Forcing, ForcingPeriods
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Outcome

_FIRST_WINDOW, _LONGER = 256, 1.5  # steps, and the factor from each window to the next
_BLOCK = 512  # the least steps between two looks at the tangent
_NEAR = 0.03  # the gap, as a share of the orbit's size, that is worth an attempt to close it
_GROWS = 3.0  # e-folds of the tangent in a lap, beyond which it is not worth that
_ALLOWANCE = 40_000  # steps for such attempts, beyond as many as the trajectory has taken
_FINE_LAPS = 8  # laps, whose steps are kept back for the last ones at a fine tolerance
_FORCED_SWING = 0.3  # a forced orbit may be a point, so its size is taken to be at least this
# A species that is this far below its own size and has lost this much in a window, in e-folds,
# may be dying. A return need not wait for it.
_FAINT, _LOST = 4.6, 0.7
# Just below 1, so that the troughs of a general model's abundances are followed to their depth.
_CAREFUL = 0.999
# An explicit solver's errors can keep a weakly damped focus swinging by this many calm steps. So a
# slighter swing is followed at the fine tolerance.
_SUSTAINED = 100


class Oscillations:
    def __init__(self, laps: Laps, steady: SteadyStates, forcing: ForcingPeriods) -> None:
        self.laps, self.steady, self.forcing, self.coords = laps, steady, forcing, laps.coords
        self.cycles = Cycles(laps, steady, forcing)

    def follow(self, batch: Batch) -> None:
        """Every row has paused. One that has to start again is left paused."""
        self._prepare(batch)
        table, rows, usual = batch.table, np.arange(batch.size), float(_FIRST_WINDOW)
        aperiodic, restarts = Aperiodic(self.laps, self.forcing, batch), table["restarts"].copy()

        def going(rows: np.ndarray) -> np.ndarray:
            waits = np.isin(table[STATUS][rows], (status.PAUSED, status.RETURNED))
            return rows[waits & (table["restarts"][rows] == restarts[rows])]

        # The first pause gives the flow's direction, or the first strobe.
        self.laps.drop_anchor(table, rows, 0)
        self._run(batch, rows, table["steps"] + 1, aperiodic)
        while len(rows := going(rows)):
            end = table["steps"].copy()
            end[rows] += self._begin_window(batch, rows, int(usual), aperiodic)
            began = table["t"].copy(), table["steps"].copy(), exponents.growth(table, slice(None))
            self._run(batch, rows, end, aperiodic)
            returned = batch.having(status.RETURNED, going(rows))
            table["nearness"][rows] = np.minimum(3 * table["nearness"][rows], _NEAR)
            spent = table["spent"].copy()
            self._try_closing(batch, returned, *(each[returned] for each in began))
            aperiodic.note_returns(returned)
            self.laps.drop_anchor(table, returned := going(returned), 0)
            self._run(batch, returned, end + table["spent"] - spent, aperiodic)
            out_of_time = table[STATUS][rows] == Outcome.unsettled
            aperiodic.judge(np.union1d(going(rows), rows[out_of_time]))
            usual = min(_LONGER * usual, float(batch.shared["max_steps"]))
        table[STATUS][batch.having(status.RETURNED, np.arange(batch.size))] = status.PAUSED

    def _prepare(self, batch: Batch) -> None:
        table, count = batch.table, batch.size
        batch.provide(self.laps.columns | summary.columns(self.coords))
        for name in ("period", "multiplier", "lyapunov", "lyapunov_error", "mean"):
            table.setdefault(name, np.zeros(count))[:] = np.nan
        table["nearness"] = np.full(count, _NEAR)
        table["lap_steps"], table["needs"] = np.zeros((2, count))
        table["approaching"], table["repelled"], table["carries"] = np.zeros((3, count), bool)
        table.setdefault("narrowed", np.zeros(count, bool))
        table["spent"], table["measuring"][:] = np.zeros(count, np.int64), False
        table["strictness"][:] = _CAREFUL * batch.shared["careful"]
        table["held_back"][:] = 0
        table["watched"][:] = ~self.coords.system.counters
        table["least_swing"][:] = _FORCED_SWING * self.laps.is_strobed(table)

    def _begin_window(
        self, batch: Batch, rows: np.ndarray, usual: int, aperiodic: Aperiodic
    ) -> np.ndarray:
        """Gives the steps that each row is to take."""
        coords, table = self.coords, batch.table
        high, near = table["high"][rows], table["nearness"][rows]
        lost = rare.peaks(coords, aperiodic.earlier_high[rows]) - rare.peaks(coords, high)
        fading = (rare.below_size(coords, table, rows, high) > _FAINT) & (lost > _LOST)
        fading |= rare.is_gone(coords, table, rows, high) | rare.is_absent(coords, table, rows)
        watched = ~(fading & rare.abundances(coords, batch.shared)) & ~coords.system.counters
        table["watched"][rows] = watched
        table["weights"][rows] *= watched.reshape(len(rows), *[1] * (high.ndim - 2), -1)
        if coords.system.forced:
            kind = table["forcing"][rows]
            near = np.where(kind <= Forcing.PERIODIC, near, 0)
            ends = (kind == Forcing.ENDS).reshape(-1, *[1] * (high.ndim - 1))
            table["earlier_high"][rows] = np.where(ends, -np.inf, high)
        slight = table["swing"][rows] < _SUSTAINED * batch.shared["calm_rtol"]
        if coords.system.forced:
            slight &= table["forcing"][rows] == Forcing.ENDS
        finer = np.minimum(table["strictness"][rows], batch.shared["fine"])
        table["strictness"][rows[slight]] = finer[slight]
        steps, searches = aperiodic.begin_window(rows, usual)
        self.laps.drop_anchor(table, rows, near * searches)
        return steps

    def _run(self, batch: Batch, rows: np.ndarray, end: np.ndarray, aperiodic: Aperiodic) -> None:
        """Until each row has returned, ended, or paused at its `end`."""
        table = batch.table
        for loop, carries in ((self.laps.plain, False), (self.laps.with_tangent, True)):
            some = rows[table["carries"][rows] == carries]
            while len(some):
                block = np.maximum(_BLOCK, (table["steps"] - table["spent"])[some] // 64)
                limit = table["steps"][some] + block if carries else end[some]
                table["pause"][some], table[STATUS][some] = (
                    np.minimum(limit, end[some]),
                    status.RUNNING,
                )
                before = table["restarts"][some]
                self.steady.advance(loop, batch, some)
                if carries:
                    aperiodic.note_growth(some)
                paused = (table[STATUS][some] == status.PAUSED) & (
                    table["restarts"][some] == before
                )
                some = some[paused & (table["steps"][some] < end[some])]

    def _try_closing(
        self, batch: Batch, rows: np.ndarray, t: np.ndarray, steps: np.ndarray, growth: np.ndarray
    ) -> None:
        table = batch.table
        table["period"][rows], table["lap_steps"][rows] = (
            table["t"][rows] - t,
            table["steps"][rows] - steps,
        )
        # After a failure, only a much nearer return is worth the next attempt.
        table["nearness"][rows] = np.maximum(table["gap"][rows] / 3, batch.shared["lap_close"])
        own = table["steps"][rows] - table["spent"][rows]
        budget = own + _ALLOWANCE - table["spent"][rows]
        left = batch.shared["max_steps"] - table["steps"][rows]
        budget = np.minimum(budget, left - _FINE_LAPS * table["lap_steps"][rows])
        worth = ~(table["carries"][rows] & (exponents.growth(table, rows) - growth > _GROWS))
        worth &= budget > table["needs"][rows]
        if worth.any():
            self.cycles.judge(batch, rows[worth], budget[worth])
        table["period"][rows[table[STATUS][rows] != Outcome.cycle]] = np.nan
