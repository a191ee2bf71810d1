"""Laps from a given state back to it, on copies of trajectories."""

from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.events import jumps
from sweep_kernels.integration import modes, status, switching, tangents
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import Integrator, TimeLoop
from sweep_kernels.lanes import STATUS, Changes, Lane, Table, changed
from sweep_kernels.longrun import extremes, poincare_returns, watch
from sweep_kernels.longrun.forcing_periods import Forcing

NEVER = np.iinfo(np.int64).max // 2
# A lap is given up after so many times the steps expected, and this many more.
_PATIENCE, _SPARE_STEPS = 8, 4000
_TANGENT_SLACK = 10  # times the state's tolerance


class Laps:
    """The loops that follow moving trajectories, `plain` and `with_tangent`."""

    def __init__(self, integrator: Integrator) -> None:
        self.coords, self.integrator = integrator.coords, integrator
        state = integrator.columns["y0"]
        more = poincare_returns.columns(state) | extremes.columns(state, integrator.shared)
        self.plain_columns = integrator.columns | more
        self.columns = self.plain_columns | tangents.columns(state, 1)
        self.plain = TimeLoop(integrator, watch.later_loop, self.plain_columns, lasting=True)
        self.with_tangent = TimeLoop(
            integrator, watch.later_loop, self.columns, tangents=1, lasting=True
        )
        self._move = integrator.deferred(partial(_move, self.coords))

    def is_strobed(self, table: Table, rows: Any = slice(None)) -> np.ndarray:
        if not self.coords.system.forced:
            return np.zeros(len(table["t"]), bool)[rows]
        return table["forcing"][rows] == Forcing.PERIODIC

    def drop_anchor(self, table: Table, rows: Any, near: Any) -> None:
        """Watch for returns to where these rows are."""
        strobed, normal = self.is_strobed(table, rows), table["velocity"][rows]
        normal = np.nan_to_num(normal * table["weights"][rows] * table["weights"][rows])
        normal[strobed | (np.asarray(near) <= 0)] = 0
        table["anchor"][rows], table["normal"][rows] = table["u"][rows], normal
        table["near"][rows], table["t_earliest"][rows] = near, table["t"][rows]
        table["side"][rows], table["t_loop"][rows] = 0, table["t"][rows]
        table["closest"][rows] = table["t_latest"][rows] = table["t_strobe"][rows] = np.inf
        if strobed.any():
            period = table["forcing_period"][rows]
            next_strobe = (np.floor(table["t"][rows] / period + 1e-3) + 1) * period
            table["t_strobe"][rows] = np.where(strobed, next_strobe, np.inf)

    def begin_measuring(self, table: Table, rows: Any, measuring: Any) -> None:
        u = table["u"][rows]
        table["low"][rows] = table["high"][rows] = table["farthest"][rows] = u
        table["total"][rows] = table["turnings"][rows] = 0
        table["heading"][rows], table["measuring"][rows] = (
            np.sign(table["velocity"][rows]),
            measuring,
        )

    def moved(self, batch: Batch, rows: np.ndarray, u: np.ndarray | None = None) -> Batch:
        """A copy of these rows, ready to go on from `u`, and never to stop for being calm."""
        copy = batch.copy_of(rows, self.columns)
        if u is not None:
            copy.table["u"][:] = u
        copy.table["steps"][:], copy.table["next_check"][:] = 0, NEVER
        if not self.coords.system.forced:
            copy.table["t"][:] = 0
        copy.table[STATUS][:] = status.RUNNING
        copy.apply(self._move, np.arange(len(rows)))
        return copy

    def run(
        self,
        batch: Batch,
        rows: np.ndarray,
        *,
        tangent: np.ndarray | None = None,
        metric: np.ndarray | None = None,
        measuring: bool = False,
        start: np.ndarray | None = None,
        laps: Any = 1,
    ) -> Table:
        """From each row's state, or from `start`, to a return to that state.

        The rows' "period" and "lap_steps" say what to expect, and their "spent" counts the steps.
        In the result, "period" is the time taken, and NaN where there was no return.
        """
        copy, given, everyone = self.moved(batch, rows, start), batch.table, slice(None)
        table, period, strobed = copy.table, given["period"][rows], self.is_strobed(copy.table)
        self.drop_anchor(table, everyone, np.where(strobed, np.inf, poincare_returns.LOOP))
        self.begin_measuring(table, everyone, measuring)
        table["anchor"][:] = given["u"][rows]
        began, early = table["t"].copy(), 0.4 * np.minimum(period, given["last_loop"][rows])
        if strobed.any():
            early = np.where(strobed, 0.5 * table["forcing_period"], early)
        table["t_earliest"][:] = began + laps * period - early
        table["t_latest"][:] = began + (laps + 1) * period
        finer = (batch.shared["careful"] / table["strictness"]) ** 0.2
        table["pause"][:] = _PATIENCE * laps * given["lap_steps"][rows] * finer + _SPARE_STEPS
        if tangent is not None:
            table["tangent"][:, 0], table["metric"][:] = tangent, metric
            table["stretch"][:], table["within_totals"][:] = 0, False
            table["tangent_rtol"][:] = _TANGENT_SLACK * table["strictness"] * batch.shared["rtol"]
        (self.plain if tangent is None else self.with_tangent)(copy, np.arange(len(rows)))
        np.add.at(given["spent"], rows, table["steps"])
        table["period"] = np.where(table[STATUS] == status.RETURNED, table["t"] - began, np.nan)
        table["t_closest"] -= began
        return table


def _move(coords: Coordinates, lane: Lane) -> Changes:
    t, u = lane["t"], lane["u"]
    y = coords.inside(u, lane["alive"] if coords.any_log else None)
    changes, held = switching.begin(coords, lane, t, y), modes.holding(coords, sliding=False)
    if coords.system.events:
        changes |= jumps.resume(coords, changed(lane, changes))
    return changes | {"slope": held.field(t, u, held.args(changed(lane, changes)))}
