"""Starts that are guesses at an equilibrium, such as a neighbouring point's, need no trajectory."""

import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.integration import status
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun import equilibria
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Outcome

_ROUNDS = 2  # of a few iterations each
_FURTHEST = 0.5  # of each value. A root beyond that may belong to another branch.


def solve_guessed(steady: SteadyStates, batch: Batch) -> np.ndarray:
    """End each "guessed" row on the root beside it, stable or not. Gives the rows that are left.

    Whatever is neutral, forced or bound by a total is left to its trajectory.
    """
    table, system = batch.table, steady.system
    if not (system.forced or system.counters.any() or steady.coords.simplices):
        rows = np.flatnonzero(table["guessed"])
        guesses, table["y0"] = table["y0"], table["y0"].copy()
        _judge(steady, batch, _converged(steady, batch, rows, guesses))
        table["y0"] = guesses
        steady.integrator.start(batch, rows[table[STATUS][rows] != Outcome.steady])
    return np.flatnonzero(table[STATUS] != Outcome.steady)


def own_slopes(table: Table, results: Table) -> np.ndarray:
    """The Jacobian's diagonal at a local steady state: for an absent species, its growth rate."""
    slopes = np.full((len(results["state"]), results["state"].shape[-1]), np.nan)
    if results["state"].ndim == 2:
        known = np.isfinite(results["eigenvalue_real"][:, :1])
        np.copyto(slopes, np.diagonal(table["jacobian"], 0, 1, 2), where=known)
    return slopes


def _converged(
    steady: SteadyStates, batch: Batch, rows: np.ndarray, guesses: np.ndarray
) -> np.ndarray:
    table, found = batch.table, []
    for attempt in range(_ROUNDS):
        if attempt:
            table["y0"][rows] = table["root"][rows]
            steady.integrator.start(batch, rows)
        rows = rows[np.isin(table[STATUS][rows], (status.RUNNING, status.CALM))]
        steady.newton(batch, rows, Polish.BY_ROW)
        root, guess = (each.take(rows, axis=0) for each in (table["root"], guesses))
        near = abs(root - guess) <= _FURTHEST * np.maximum(abs(root), abs(guess))
        far = np.zeros(len(rows), bool)
        far[np.flatnonzero(~near) // guesses[0].size] = True
        rows = rows[~far]
        found.append(rows[table["is_root"][rows]])
        rows = rows[~table["is_root"][rows]]
    return np.concatenate(found)


def _judge(steady: SteadyStates, batch: Batch, rows: np.ndarray) -> None:
    table, values = batch.table, steady.spectrum(batch, rows).values
    clear = abs(values[:, 0].real) > 0
    if not steady.system.nonnegative:
        clear &= ~equilibria.is_unresolved(table, rows, values)
    rows, values = rows[clear], values[clear]
    table[STATUS][rows], table["eigenvalues"][rows] = Outcome.steady, values
    table["stability"][rows] = stability.verdict(values[:, 0].real)
