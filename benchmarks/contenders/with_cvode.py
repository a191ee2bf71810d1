"""SUNDIALS' CVODE with its banded linear solver, through scikit-sundae."""

import numpy as np
from sksundae.cvode import CVODE

from benchmarks.contenders.contender import MAX_STEPS, compiled
from benchmarks.contenders.processes import Job
from benchmarks.workloads import Tolerance, Workload


def banded(workload: Workload, y0: np.ndarray, p: np.ndarray, tolerance: Tolerance) -> Job:
    fill, values = compiled(workload.plain_rhs), np.empty(p.shape[1])
    solver = CVODE(
        lambda t, y, dy: fill(y, values, dy),
        linsolver="band",
        lband=workload.band,
        uband=workload.band,
        max_num_steps=MAX_STEPS,
        **tolerance._asdict(),
    )

    def job() -> np.ndarray:
        states = np.empty_like(y0)
        for i in range(len(y0)):
            values[:] = p[i]
            # `solve` would come back to Python to record every step.
            solver.init_step(0.0, y0[i])
            result = solver.step(float(workload.t_end))
            states[i] = result.y if result.success else np.nan
        return states

    return job
