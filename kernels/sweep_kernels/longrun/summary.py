"""The results of a long run, from the lanes' last values."""

import numpy as np

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.outcomes import Outcome


def summarise(coords: Coordinates, table: Table) -> Table:
    outcome = table[STATUS].astype(np.int8)
    state = table["root"]
    minimum, maximum, mean = state.copy(), state.copy(), state.copy()
    period = np.full(len(state), np.nan, state.dtype)
    others = np.flatnonzero(outcome != Outcome.steady)
    for result in (state, minimum, maximum, mean):
        result[others] = np.nan

    def leave(u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        y = np.maximum(u, 0) if coords.system.nonnegative else u
        if coords.any_log:
            log = coords.logarithmic
            y[:, log] = np.exp(u[:, log]) * table["alive"][rows][:, log]
        return y

    for kind, ranges, total, span in (
        (Outcome.cycle, [""], "total", "period"),
        (Outcome.irregular, ["earlier_"], "window_total", "earlier_span"),
        (Outcome.unsettled, ["", "window_", "earlier_"], None, None),
    ):
        rows = others[outcome[others] == kind]
        if not len(rows):
            continue
        state[rows] = leave(table["u"][rows], rows)
        minimum[rows] = leave(np.min([table[f"{of}low"][rows] for of in ranges], axis=0), rows)
        maximum[rows] = leave(np.max([table[f"{of}high"][rows] for of in ranges], axis=0), rows)
        if total and span:
            mean[rows] = (table[total][rows].T / table[span][rows]).T
        if kind == Outcome.cycle:
            period[rows] = table["period"][rows]
    return {
        "state": state,
        "outcome": outcome,
        "stability": table["stability"],
        "eigenvalue_real": table["eigenvalues"].real.astype(state.dtype),
        "eigenvalue_imag": table["eigenvalues"].imag.astype(state.dtype),
        "minimum": minimum,
        "maximum": maximum,
        "mean": mean,
        "period": period,
        "steps": table["steps"],
    }
