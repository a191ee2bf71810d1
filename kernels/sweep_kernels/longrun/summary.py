"""The results of a long run, from the lanes' last values."""

import numpy as np

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.outcomes import Outcome

# Beside its value, a smaller swing cannot show that laps close, or that they never will.
_LEAST_SWING = {
    Outcome.cycle: {"float64": 2e-10, "float32": 1e-3},
    Outcome.irregular: {"float64": 6e-7, "float32": 3e-2},
}
_MOVING = 0.05  # of its own size, the swing of a variable that takes part


def summarise(coords: Coordinates, table: Table) -> Table:
    outcome = table[STATUS].astype(np.int8)
    if not coords.system.nonnegative:
        for kind, of in ((Outcome.cycle, ""), (Outcome.irregular, "earlier_")):
            outcome[_blurred(coords, table, kind, of)] = Outcome.unsettled
    state = table["root"]
    minimum, maximum, mean = state.copy(), state.copy(), state.copy()
    period = np.full(len(state), np.nan, state.dtype)
    others = np.flatnonzero(outcome != Outcome.steady)
    for result in (state, minimum, maximum, mean):
        result[others] = np.nan

    def leave(u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return coords.leave_on_host(u, table["alive"][rows] if coords.any_log else None)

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
    counters = coords.system.counters
    moving = others[(outcome[others] == Outcome.cycle) | (outcome[others] == Outcome.irregular)]
    lost = [(moving, table["drifts"][moving])]
    if counters.any():
        steady = np.flatnonzero(outcome == Outcome.steady)
        lost.append((steady, table["counting"][steady] & counters))
    # A dying species ends at zero, and a counter that never stops at no value.
    for rows, species in lost:
        species = species.reshape(len(rows), *[1] * (state.ndim - 2), len(counters))
        for result in (state, minimum, maximum, mean):
            result[rows] = np.where(species, np.where(counters, np.nan, 0), result[rows])
    # Only what has not settled needs its size, to tell who is present.
    size = np.zeros_like(table["size"])
    unsettled = others[outcome[others] == Outcome.unsettled]
    size[unsettled] = leave(table["size"][unsettled], unsettled)
    return {
        "size": size,
        "zero_modes": table["zero_modes"],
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


def _blurred(coords: Coordinates, table: Table, kind: Outcome, of: str) -> np.ndarray:
    """The rows of this kind in which a variable swings so far from its origin as to be in doubt."""
    rows = np.flatnonzero(table[STATUS] == kind)
    high = table[f"{of}high"][rows]
    swing, size = high - table[f"{of}low"][rows], table["size"][rows]
    size = size.reshape(len(rows), *[1] * (high.ndim - 2), high.shape[-1])
    blurred = swing < _LEAST_SWING[kind][coords.dtype.name] * abs(high)
    blurred &= (swing > _MOVING * size) & ~coords.system.counters
    return rows[blurred.any(axis=tuple(range(1, high.ndim)))]
