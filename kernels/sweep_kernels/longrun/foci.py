"""Laps that shrink to a point end at the equilibrium within them, if that is stable."""

import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.integration import status
from sweep_kernels.lanes import STATUS
from sweep_kernels.longrun.floquet import by_species
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.shooting import End, Shooting
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Outcome, Stability

_STEADY_COLUMNS = (STATUS, "root", "stability", "zero_modes", "eigenvalues", "counting")


def end_foci(steady: SteadyStates, batch: Batch, rows: np.ndarray, shooting: Shooting) -> None:
    """`shooting` was made on copies of these rows."""
    if not len(own := np.flatnonzero(shooting.end == End.FOCUS)):
        return
    coords, copy, everyone = steady.coords, shooting.trial.copy_of(own), np.arange(len(own))
    table, counters = copy.table, coords.system.counters
    if "slot" in table:
        table["slot"][:] = 0
    if coords.any_log:
        table["alive"][:] = batch.table["alive"][rows[own]]
    for _ in range(2):
        steady.newton(copy, everyone, Polish.EVEN if "laws" in copy.shared else Polish.BY_ROW)
        logarithms = np.maximum(np.log(table["root"]), 2 * coords.log_floor)
        table["u"][:] = np.where(coords.logarithmic, logarithms, table["root"])
    span = table["high"] - table["low"]
    inside = (table["u"] >= table["low"] - span) & (table["u"] <= table["high"] + span)
    inside = by_species(inside | (table["weights"] == 0) | (table["root"] == 0), coords)
    restarts, table[STATUS][:] = table["restarts"].copy(), status.CALM
    steady.examine(copy, everyone)
    growth = table["eigenvalues"].real
    known = counters.sum() + len(copy.shared.get("laws", ())) + table.get("held", 0)
    held = stability.within_totals(
        table["stability"], growth, np.minimum(table["zero_modes"], known)
    )
    invadable = (table["stability"] == Stability.unstable) & shooting.rarity.absent[own].any(axis=1)
    sound = (table[STATUS] == Outcome.steady) & (table["restarts"] == restarts)
    sound &= ((held == Stability.stable) | invadable) & inside.all(axis=(1, 2))
    if counters.any():
        sound &= (table["counting"] | ~counters).all(axis=1)
    for name in _STEADY_COLUMNS:
        if name in table:
            batch.table[name][rows[own[sound]]] = table[name][sound]
