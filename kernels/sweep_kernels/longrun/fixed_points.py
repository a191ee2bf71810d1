"""All multipliers of a map's fixed points. Their logarithms are the eigenvalues."""

import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.lanes import Table
from sweep_kernels.longrun.forcing_periods import Forcing
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.outcomes import Outcome, Stability


def add_multipliers(steady: SteadyStates, batch: Batch, results: Table) -> None:
    """Largest first. They stay NaN where seasons or other events make the generations differ."""
    table, shape = batch.table, results["eigenvalue_real"].shape
    values = np.full(shape, complex(np.nan, np.nan))
    alike = np.where(
        table["forcing"] == Forcing.PERIODIC,
        table["forcing_period"] == 1,
        table["forcing"] == Forcing.ENDS,
    )
    rows = np.flatnonzero((results["outcome"] == Outcome.steady) & alike)
    if len(rows) and all(each.every is None for each in steady.system.events[1:]):
        copy = batch.copy_of(rows)
        copy.table["root"][:] = np.nan_to_num(results["state"][rows])
        steady.newton(copy, np.arange(len(rows)), Polish.NONE)
        jacobian = copy.table["jacobian"].astype(float)
        sound = np.isfinite(jacobian).all(axis=(1, 2))
        found = 1 + stability.eigenvalues(jacobian[sound])
        order = np.argsort(-abs(found), axis=1, kind="stable")
        values[rows[sound]] = np.take_along_axis(found, order, axis=1)
        _mark_totals(steady, batch, results, values)
    for name, column in (("multiplier", values), ("eigenvalue", np.log(values))):
        results[f"{name}_real"], results[f"{name}_imag"] = (
            each.astype(results["state"].dtype) for each in (column.real, column.imag)
        )


def _mark_totals(steady: SteadyStates, batch: Batch, results: Table, values: np.ndarray) -> None:
    """As for a flow, a conserved total makes a state neutral. A counter does not."""
    ones = abs(values - 1) < steady.coords.eps**0.7
    values[ones] = 1
    counters, laws = steady.system.counters.sum(), len(batch.shared.get("laws", ()))
    zeros = np.minimum(ones.sum(axis=1), counters + laws)
    results["zero_modes"][:] = np.where(np.isnan(values[:, 0]), results["zero_modes"], zeros)
    held = (zeros > counters) & (results["stability"] == Stability.stable)
    results["stability"][held] = Stability.neutral
