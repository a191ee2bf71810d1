"""The results of a long run, from the lanes' last values."""

import jax
import numpy as np

from sweep_kernels import stability
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.trajectories import stops
from sweep_kernels.lanes import STATUS, Table, Types
from sweep_kernels.outcomes import Motion, Outcome

# Beside its value, a smaller swing cannot show that laps close, or that they never will.
_LEAST_SWING = {
    Outcome.cycle: {"float64": 2e-10, "float32": 1e-3},
    Outcome.irregular: {"float64": 6e-7, "float32": 3e-2},
}
_MOVING = 0.05  # of its own size, the swing of a variable that takes part
_NUMBERS = ("period", "multiplier", "lyapunov", "lyapunov_error")


def columns(coords: Coordinates) -> Types:
    """What is found of a trajectory that keeps moving.

    A species `drifts` if it is dying or a counter with no bound. An angle `winds` round.
    """
    shape, dtype = coords.system.shape, coords.dtype
    return {
        **dict.fromkeys(_NUMBERS, jax.ShapeDtypeStruct((), np.float64)),
        **dict.fromkeys(("drifts", "winds"), jax.ShapeDtypeStruct(shape[-1:], bool)),
        "mean": jax.ShapeDtypeStruct(shape, dtype),
        "motion": jax.ShapeDtypeStruct((), np.int8),
        "period_multiple": jax.ShapeDtypeStruct((), np.int32),
    }


def summarise(coords: Coordinates, table: Table) -> Table:
    outcome, state = table[STATUS].astype(np.int8), table["root"]
    results = {name: np.full(len(state), np.nan, state.dtype) for name in _NUMBERS}
    results |= {
        "state": state,
        "outcome": outcome,
        "motion": (outcome == Outcome.steady) * np.int8(Motion.fixed_point),
        "period_multiple": np.zeros(len(state), np.int32),
        "eigenvalue_real": table["eigenvalues"].real.astype(state.dtype),
        "eigenvalue_imag": table["eigenvalues"].imag.astype(state.dtype),
        **{name: table[name] for name in ("stability", "zero_modes", "steps")},
    }
    results["lyapunov"][:] = stability.leading(results["eigenvalue_real"], table["zero_modes"])
    results["lyapunov_error"][:] = np.where(np.isnan(results["lyapunov"]), np.nan, 0)
    others = np.flatnonzero(outcome != Outcome.steady)
    state[others] = np.nan
    results |= {name: state.copy() for name in ("minimum", "maximum", "mean")}
    if "motion" in table:
        _add_motion(coords, table, results)
    moving = others[np.isin(outcome[others], (Outcome.cycle, Outcome.irregular, Outcome.unsettled))]
    for result, name in (("state", "u"), ("minimum", "low"), ("maximum", "high")):
        results[result][moving] = _leave(coords, table, name, moving)
    _mark_lost(coords, table, results)
    # Only what has not settled needs its size, to tell who is present.
    results["size"] = np.zeros_like(table["size"])
    unsettled = others[outcome[others] == Outcome.unsettled]
    results["size"][unsettled] = _leave(coords, table, "size", unsettled)
    if coords.system.events:
        results |= stops(coords, table)
    return results


def _leave(coords: Coordinates, table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    return coords.leave_on_host(table[name][rows], table["alive"][rows] if coords.any_log else None)


def _add_motion(coords: Coordinates, table: Table, results: Table) -> None:
    outcome, known = results["outcome"], table["motion"] != Motion.undetermined
    for kind in () if coords.system.nonnegative else _LEAST_SWING:
        blurred = _blurred(coords, table, kind)
        outcome[blurred], known[blurred] = Outcome.unsettled, False
    for name in (*_NUMBERS, "motion", "period_multiple"):
        results[name][known] = table[name][known]
    moving = (outcome == Outcome.cycle) | (outcome == Outcome.irregular)
    results["mean"][moving] = table["mean"][moving]


def _mark_lost(coords: Coordinates, table: Table, results: Table) -> None:
    """A dying species ends at zero, and a counter that never stops at no value.

    An angle that winds takes every value of a turn, and has no mean.
    """
    counters, outcome, lost = coords.system.counters, results["outcome"], []
    if "drifts" in table:
        moving = np.flatnonzero((outcome == Outcome.cycle) | (outcome == Outcome.irregular))
        lost.append((moving, table["drifts"][moving]))
        if coords.has_angles:
            winds, turns = (
                table["winds"] & np.isin(outcome, list(_LEAST_SWING))[:, None],
                table["turns"],
            )
            results["state"][winds] %= turns[winds]
            results["minimum"][winds], results["maximum"][winds] = 0, turns[winds]
            results["mean"][winds] = np.nan
    if counters.any():
        steady = np.flatnonzero(outcome == Outcome.steady)
        lost.append((steady, table["counting"][steady] & counters))
    for rows, species in lost:
        species = species.reshape(len(rows), *[1] * (len(coords.system.shape) - 1), len(counters))
        for name in ("state", "minimum", "maximum", "mean"):
            results[name][rows] = np.where(
                species, np.where(counters, np.nan, 0), results[name][rows]
            )


def _blurred(coords: Coordinates, table: Table, kind: Outcome) -> np.ndarray:
    """The rows of this kind in which a variable swings so far from its origin as to be in doubt."""
    rows = np.flatnonzero(table[STATUS] == kind)
    high = table["high"][rows]
    swing, size = high - table["low"][rows], table["size"][rows]
    size = size.reshape(len(rows), *[1] * (high.ndim - 2), high.shape[-1])
    blurred = swing < _LEAST_SWING[kind][coords.dtype.name] * abs(high)
    blurred &= (swing > _MOVING * size) & ~coords.system.counters
    return rows[blurred.any(axis=tuple(range(1, high.ndim)))]
