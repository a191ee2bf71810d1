"""What the last lap of a closed cycle shows, as columns of its trajectory's row."""

import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun.floquet import by_species, picked
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Motion, Outcome, Stability

_COUNTING = 1e-4  # of its swing, that a counter with no bound gains in a lap
_MOVING = 1e-3  # of the largest swing, that of a variable whose peaks are counted
# The e-folds in a lap, and the gap between its halves, below which it may be two laps of one cycle.
_AT_DOUBLING = {"float64": (1e-6, 1e-2), "float32": (1e-3, 0.3)}


class CycleRecords:
    def __init__(self, laps: Laps, steady: SteadyStates) -> None:
        self.laps, self.steady, self.coords = laps, steady, laps.coords

    def drifts(self, shared: Table, lap: Table) -> np.ndarray:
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

    def add(self, batch: Batch, rows: np.ndarray, lap: Table) -> None:
        table, coords, strobed = batch.table, self.coords, self.laps.is_strobed(lap)
        if coords.system.discrete:
            lap = self._undoubled(lap)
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
            still |= coords.system.discrete & (table["period"][rows] == 1)
            self._add_rest(batch, rows[still], picked(lap, still))
            multiple[still] = 0
        table["period_multiple"][rows] = multiple

    def _undoubled(self, lap: Table) -> Table:
        """Exactly where a map's period doubles, the alternation dies out too slowly to be seen."""
        rate, gap = _AT_DOUBLING[self.coords.dtype.name]
        merges = (abs(lap["growth"]) < rate) & (lap["closest"] < gap)
        merges &= 2 * np.round(lap["t_closest"]) == np.round(lap["period"])
        fixed = (merges & (np.round(lap["t_closest"]) == 1))[:, None]
        return lap | {
            "period": np.where(merges, lap["t_closest"], lap["period"]),
            "growth": np.where(merges, 0, lap["growth"]),
            "u": np.where(fixed, 0.5 * (lap["low"] + lap["high"]), lap["u"]),
        }

    def _is_still(self, shared: Table, lap: Table, ignored: np.ndarray) -> np.ndarray:
        coords = self.coords
        size = np.maximum(lap["high"], -lap["low"])
        size = by_species(size, coords).max(axis=1) if coords.system.nonnegative else lap["size"]
        allowed = 10 * shared["calm_share"] * np.where(coords.logarithmic, 1, size)
        span = by_species(lap["high"] - lap["low"], coords).max(axis=1)
        return ((span <= allowed) | ignored).all(axis=1)

    def _add_rest(self, batch: Batch, rows: np.ndarray, lap: Table) -> None:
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
