"""ode-sweep as a user calls it. Checks, grid and dataset are all inside the timing."""

import numpy as np

import sweep
from benchmarks.contenders.contender import Contender
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload


class Sweep(Contender):
    whole_grid_only = True

    def __init__(self, workload: Workload, setting: Setting, backend: str = "auto") -> None:
        self._workload = workload
        self._options = {"backend": backend, "device": setting.device, "progress": False}
        self._options |= {"dtype": workload.dtype, "solver": workload.solver}
        if workload.dtype == "float32":
            self.least_rtol = 1e-6

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        self._options |= tolerance._asdict()

    def solve(self) -> None:
        work = self._workload
        self._result = sweep.simulate(work.model, work.over, times=[work.t_end], **self._options)

    def states(self) -> np.ndarray:
        steps = self._result["steps"].values.mean()
        self.note = f"{self._result.attrs['backend']}, {steps:.0f} steps"
        return self._result["state"].values.reshape(self._workload.size, -1)
