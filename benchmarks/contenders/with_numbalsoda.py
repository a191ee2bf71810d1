"""numbalsoda's LSODA and DOP853 under `prange`, with no Python in the loop."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numbalsoda
import numpy as np

from benchmarks.contenders.contender import MAX_STEPS, Contender, compiled
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload


class Numbalsoda(Contender):
    def __init__(self, workload: Workload, setting: Setting, method: str) -> None:
        self._workload, self._cores = workload, setting.cores
        self._method = getattr(numbalsoda, method)
        self._sweep: Any = None

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        self._y0, self._p = self._workload.inputs(rows)
        self._tolerance = tolerance
        self._sweep = self._sweep or self._compile()

    def solve(self) -> None:
        # Small chunks let a core that draws easy points take more of them.
        with _silenced(), numba.parallel_chunksize(max(len(self._y0) // (64 * self._cores), 1)):
            self._states = self._sweep(self._y0, self._p, *self._tolerance)

    def states(self) -> np.ndarray:
        return self._states

    def _compile(self) -> Any:
        rhs, method = compiled(self._workload.plain_rhs), self._method
        size, count, t_end = self._y0.shape[1], self._p.shape[1], float(self._workload.t_end)

        @numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")
        def callback(t: float, y: Any, dy: Any, p: Any) -> None:
            rhs(numba.carray(y, size), numba.carray(p, count), numba.carray(dy, size))

        self._callback, address = callback, callback.address

        @numba.njit(parallel=True)
        def sweep(y0: np.ndarray, p: np.ndarray, rtol: float, atol: float) -> np.ndarray:
            states, times = np.empty_like(y0), np.array([0.0, t_end])
            for i in numba.prange(len(y0)):
                course, success = method(address, y0[i], times, p[i], rtol, atol, MAX_STEPS)
                for j in range(size):
                    states[i, j] = course[1, j] if success else np.nan
            return states

        return sweep


@contextmanager
def _silenced() -> Iterator[None]:
    """The compiled solvers print a line for each trajectory that they give up."""
    kept = {stream: os.dup(stream) for stream in (1, 2)}
    with open(os.devnull, "w") as nowhere:
        for stream in kept:
            os.dup2(nowhere.fileno(), stream)
    try:
        yield
    finally:
        for stream, copy in kept.items():
            os.dup2(copy, stream)
            os.close(copy)
