"""Compare a sample of what a GPU has computed with the CPU, before any of it is kept.

Two right answers differ by as much as the trajectory is sensitive. So the CPU also runs *twins* of
each, from slightly other starts at other tolerances, and only what they agree on counts.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import SweepError
from sweep_kernels.lanes import Table
from sweep_kernels.outcomes import Outcome
from sweep_kernels.tolerances import uneven

Solve = Callable[[Table, Table], Table]  # the results for a table of inputs, and shared values

_SAMPLE = 8  # of each outcome
_ROUNDINGS = 30  # by which a twin's start is moved
# Where the outcome is a matter of chance, the sample holds the rare ones on purpose. So a
# difference counts only if it comes again from this many starts nearby.
_CONFIRMATIONS = 4
# A value may be off by so many times what the twins show, and so many times rtol.
_SPREADS, _TOLERANCES = 20, 100
# Twins this far apart, as a share of the value, show a trajectory too sensitive to compare.
_SENSITIVE = 1e-3
_SHORTER, _MOST_SHORTENINGS = 0.125, 6
_VERDICTS = ("outcome", "stability", "motion")
_VALUES = {
    Outcome.completed: ("state",),
    Outcome.steady: ("state", "eigenvalue_real"),
    Outcome.stopped: ("stop_state", "stop_time"),
    Outcome.cycle: ("minimum", "maximum", "period"),
}


class FirstUse:
    """Each outcome is checked once on each GPU, since each is reached through other kernels."""

    def __init__(self) -> None:
        self._checked: set[tuple[Any, int]] = set()
        self._lock = threading.Lock()

    def check(
        self, rivals: "Rivals", inputs: Callable[[np.ndarray], Table], shared: Table, results: Table
    ) -> None:
        """`inputs` gives the table for some rows of the `results`."""
        outcome = results["outcome"]
        for code in np.flatnonzero(np.bincount(outcome.view(np.uint8))).tolist():
            with self._lock:
                if (rivals.gpu, code) not in self._checked:
                    rows = np.flatnonzero(outcome.view(np.uint8) == code)
                    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
                    if rivals.agree(inputs(rows), shared, _rows(results, rows)):
                        self._checked.add((rivals.gpu, code))


@dataclass(frozen=True)
class Rivals:
    gpu: Any
    on_gpu: Solve
    on_cpu: Solve

    def agree(self, inputs: Table, shared: Table, found: Table) -> bool:
        """Raises if they differ, and is False if there is no telling."""
        again = self.on_gpu(inputs, shared)
        if not all(np.array_equal(again[name], found[name], equal_nan=True) for name in again):
            self._refuse("the same trajectories gave two results")
        for _ in range(_MOST_SHORTENINGS):
            faults = self._faults(inputs, shared, found)
            for row in (row for row, fault in enumerate(faults) if fault):
                nearby = _moved(
                    _rows(inputs, [row] * _CONFIRMATIONS), np.arange(_CONFIRMATIONS) + 2
                )
                if all(self._faults(nearby, shared, self.on_gpu(nearby, shared))):
                    self._refuse(str(faults[row]))
            if "" in faults or "times" not in shared:
                return "" in faults
            # Chaos is compared over a shorter time.
            shared = shared | {
                name: np.array(_SHORTER * shared[name]) for name in ("times", "t_end")
            }
            found = self.on_gpu(inputs, shared)
        return False

    def _faults(self, inputs: Table, shared: Table, found: Table) -> list[str | None]:
        expected, rtol = self.on_cpu(inputs, shared), shared["rtol"]
        twins = [
            self.on_cpu(_moved(inputs, way), shared | {"rtol": np.array(share * rtol)})
            for way, share in ((1, 0.7), (-1, 0.5))
        ]
        return [
            _fault(*(_rows(each, row) for each in (inputs, found, expected, *twins)), rtol=rtol)
            for row in range(len(inputs["y0"]))
        ]

    def _refuse(self, fault: str) -> None:
        raise SweepError(
            f"The cuda backend failed its check against the CPU on {self.gpu!r} "
            f"({self.gpu.device_kind}): {fault}. Nothing unchecked was kept. Use backend='auto', "
            "and please send us the report of `python -m benchmarks gpu`."
        )


def _rows(table: Table, rows: Any) -> Table:
    return {name: column[rows] for name, column in table.items()}


def _moved(inputs: Table, ways: Any) -> Table:
    y0 = inputs["y0"]
    shares = np.multiply.outer(ways, _ROUNDINGS * np.finfo(y0.dtype).eps * uneven(y0.shape[1:]))
    return inputs | {"y0": (y0 * (1 + shares)).astype(y0.dtype)}


def _fault(inputs: Table, found: Table, expected: Table, *twins: Table, rtol: Any) -> str | None:
    """Words for what is wrong with one trajectory, if anything. None if there is no telling."""
    for name in (each for each in _VERDICTS if each in found):
        if any(twin[name] != expected[name] for twin in twins):
            return None
        if found[name] != expected[name]:
            return f"a trajectory's {name} has the code {found[name]}, not {expected[name]}"
    for name in _VALUES.get(Outcome(int(expected["outcome"])), ()):
        right, value = np.atleast_1d(expected[name], found[name])
        known = np.isfinite(right)
        if name in ("eigenvalue_real", "period", "stop_time"):
            scale = abs(right[known]).max(initial=0)
        else:
            parts = (np.where(known, right, 0), inputs["y0"], expected["size"])
            scale = abs(np.vstack([each.reshape(-1, right.shape[-1]) for each in parts])).max(0)
        spread = np.maximum(*(abs(twin[name] - right) for twin in twins))
        share = np.where(known & (spread != 0), spread / scale, 0).max()
        if not share <= max(_SENSITIVE, _TOLERANCES * rtol):
            return None
        allowed = (_SPREADS * share + _TOLERANCES * rtol) * scale
        if (wrong := known & ~(abs(value - right) <= allowed)).any():
            return f"a trajectory's {name} is {value[wrong][0]:.9g}, not {right[wrong][0]:.9g}"
    return ""
