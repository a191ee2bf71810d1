"""SciPy's LSODA. `odeint` spends far less in Python than `solve_ivp`."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from benchmarks.contenders.contender import MAX_STEPS, compiled
from benchmarks.contenders.processes import Job
from benchmarks.workloads import Tolerance, Workload


def lsoda(workload: Workload, y0: np.ndarray, p: np.ndarray, tolerance: Tolerance) -> Job:
    rhs, dy, times = _returning(workload.plain_rhs), np.empty(y0.shape[1]), [0, workload.t_end]
    options = {"ml": workload.band, "mu": workload.band, "mxstep": MAX_STEPS, "tfirst": True}
    options |= tolerance._asdict()

    def job() -> np.ndarray:
        states = np.empty_like(y0)
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            for i in range(len(y0)):
                try:
                    states[i] = odeint(rhs, y0[i], times, (p[i], dy), **options)[1]
                except ODEintWarning:
                    states[i] = np.nan
        return states

    return job


@cache
def _returning(plain_rhs: Callable[..., None]) -> Callable[..., Any]:
    fill = compiled(plain_rhs)

    def rhs(t: float, y: np.ndarray, p: np.ndarray, dy: np.ndarray) -> np.ndarray:
        fill(y, p, dy)
        return dy

    return compiled(rhs)
