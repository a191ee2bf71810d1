"""Follow trajectories until their long-run behaviour is known."""

from functools import partial
from typing import Any

import jax
import numpy as np

from sweep_kernels.integration import status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import Batch, Integrator
from sweep_kernels.lanes import STATUS, Backend, Table, Types
from sweep_kernels.longrun import stability, watch
from sweep_kernels.longrun.polish import polish
from sweep_kernels.longrun.summary import summarise
from sweep_kernels.outcomes import Outcome, Stability

# |h λ| for an unstable mode that the steps must not damp.
_RESOLVING_STEP = 0.5


class LongRun:
    def __init__(
        self, backend: Backend, coords: Coordinates, solver: Any, columns: Types, shared: Types
    ) -> None:
        self.coords, self.system = coords, coords.system
        columns = columns | {
            "longest_step": shared["max_step"],
            "even_shift": jax.ShapeDtypeStruct((), bool),
        }
        begin = partial(watch.begin, coords)
        self.integrator = Integrator(backend, coords, solver, columns, shared, begin, watch.loop)
        self._polish = backend.map(partial(polish, coords), self.integrator.columns, shared)
        self.kernels = [*self.integrator.kernels, self._polish]

    def solve(self, batch: Batch) -> Table:
        table, count = batch.table, batch.size
        table["longest_step"] = np.full(count, batch.shared["max_step"])
        table["stability"] = np.zeros(count, np.int8)
        table["retraced"], table["even_shift"] = np.zeros(count, bool), np.zeros(count, bool)
        modes = stability.mode_count(self.system.shape)
        table["eigenvalues"] = np.full((count, modes), complex(np.nan, np.nan))
        rows = np.arange(count)
        self.integrator.start(batch, rows)
        while len(rows):
            self.integrator.advance(batch, rows)
            reasons = table[STATUS][rows]
            self._examine(batch, rows[(reasons == status.CALM) | (reasons == status.EXHAUSTED)])
            reasons = table[STATUS][rows]
            rows = rows[(reasons == status.RUNNING) | (reasons == status.CALM)]
        return summarise(self.coords, table)

    def _examine(self, batch: Batch, rows: np.ndarray) -> None:
        """Call these rows steady where that is proved. The others run on, if they have time."""
        table = batch.table
        self._newton(batch, rows, even_shift=False)
        # That shift can send the iteration far along a line of equilibria.
        self._newton(batch, rows[~table["close"][rows]], even_shift=True)
        last_chance = table[STATUS] == status.EXHAUSTED
        table[STATUS][rows] = np.where(last_chance[rows], Outcome.unsettled, status.RUNNING)
        table["next_check"][rows] = np.maximum(
            table["steps"][rows] * 9 // 8 + 2, table["next_check"][rows]
        )
        if self.coords.has_ratios and self.coords.logarithmic.all():
            self._collapse(table, rows[last_chance[rows] & ~table["close"][rows]])
        rows = rows[table["close"][rows]]
        if self.system.forced:
            rows = self._steady_despite_forcing(batch, rows)

        values = stability.eigenvalues(self.system, table, rows)
        growth, rounding = values[:, 0].real, table["rounding"][rows]
        clear = np.abs(growth) > rounding + table["doubt"][rows]
        verdict = np.where(growth < 0, Stability.stable, Stability.unstable)
        verdict[~clear] = Stability.neutral
        # The even shift cannot finish a slow approach, so it proves only a line of equilibria.
        finished = table["finished"][rows] & ~table["even_shift"][rows]
        steady = (clear & finished) | (np.abs(growth) <= rounding) | last_chance[rows]
        unstable = np.flatnonzero(verdict == Stability.unstable)
        if len(unstable):
            steady[unstable] = self._stays(batch, rows[unstable], values[unstable])

        rows = rows[steady]
        table[STATUS][rows] = Outcome.steady
        table["stability"][rows], table["eigenvalues"][rows] = verdict[steady], values[steady]
        self._polish_neutral(batch, rows[verdict[steady] == Stability.neutral])

    def _collapse(self, table: Table, rows: np.ndarray) -> None:
        """Where rates depend on ratios, all species can fall to an origin that has no Jacobian."""
        u = table["u"][rows]
        falling = (u < self.coords.log_floor) & (u <= table["earlier_low"][rows])
        rows = rows[(falling | (table["alive"][rows] == 0)).all(axis=1)]
        table[STATUS][rows], table["root"][rows] = Outcome.steady, 0

    def _newton(self, batch: Batch, rows: np.ndarray, *, even_shift: bool) -> None:
        batch.table["even_shift"][rows] = even_shift
        batch.apply(self._polish, rows)

    def _polish_neutral(self, batch: Batch, rows: np.ndarray) -> None:
        """Among equilibria side by side, find the one with the trajectory's conserved sums."""
        table = batch.table
        extinct = table["root"][rows] == 0
        self._newton(batch, rows, even_shift=True)
        table["root"][rows] = np.where(extinct, 0, table["root"][rows])

    def _stays(self, batch: Batch, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which of these rows end at their unstable equilibrium, rather than linger near it.

        Long implicit steps damp a small unstable mode. So the others go on with steps that
        resolve it, and one that seems to stay is first traced again from its start with them.
        """
        table, system = batch.table, self.system
        stays = stability.is_stable_without_absent(system, table, rows)
        again = np.zeros(len(rows), bool)
        for i in np.flatnonzero(~stays):
            batch.cancel.check()
            row, fastest = rows[i], np.abs(values[i][values[i].real > 0]).max()
            invaded = system.nonnegative and stability.is_invaded(system, table, row)
            if not invaded and stability.lies_on_stable_manifold(system, table, row):
                stays[i] = table["retraced"][row] or not table["steps"][row] or system.forced
                again[i] = not stays[i]
            longest = table["longest_step"]
            longest[row] = min(longest[row], _RESOLVING_STEP / fastest)
        table["retraced"][rows[again]] = True
        self.integrator.start(batch, rows[again])
        return stays

    def _steady_despite_forcing(self, batch: Batch, rows: np.ndarray) -> np.ndarray:
        """The rows that were calm for the later half of the run, at an equilibrium that holds.

        Where only the Jacobian changes with time, its eigenvalues say nothing about stability.
        Such rows are marked steady here, and left out of those returned.
        """
        table = batch.table
        rows = rows[table["t_restless"][rows] < 0.5 * table["t"][rows]]
        end, jacobian = table["t"][rows], table["jacobian"][rows]
        holds, constant = np.ones(len(rows), bool), np.ones(len(rows), bool)
        # Irrational shares, which no period of forcing divides.
        for share in (0.5**0.5, np.pi / 4, 1.0):
            table["t"][rows] = share * end
            batch.apply(self._polish, rows)
            holds &= table["close"][rows]
            change = np.abs(table["jacobian"][rows] - jacobian)
            constant &= change.max(axis=tuple(range(1, change.ndim))) <= table["rounding"][rows]
        table[STATUS][rows[holds & ~constant]] = Outcome.steady
        return rows[holds & constant]
