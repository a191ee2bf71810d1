"""CuBIE, which compiles a kernel with one trajectory in each thread."""

from typing import Any

import cubie
import numpy as np
from cubie.cache_root import set_cache_root

from benchmarks.contenders.contender import Contender
from benchmarks.gpu.formulas import formulas
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload


class Cubie(Contender):
    whole_grid_only = True
    note = "with transfers"

    def __init__(self, workload: Workload, setting: Setting, algorithm: str) -> None:
        self._workload, self._algorithm = workload, algorithm
        self._solver: Any = None
        self._dtype = np.dtype(workload.dtype).type
        self.least_rtol = 1e-8 if workload.dtype == "float32" else self.least_rtol
        set_cache_root(setting.output / "cubie")
        y0, p = (each[0] for each in workload.inputs(np.arange(1)))
        # CuBIE orders the rows of its arrays by name.
        states, parameters = (
            [f"{letter}{i:03}" for i in range(len(values))]
            for letter, values in (("y", y0), ("p", p))
        )
        rates = formulas(workload, states, parameters)
        self._system = cubie.create_ODE_system(
            [f"d{name} = {rate}" for name, rate in zip(states, rates, strict=True)],
            precision=self._dtype,
            states=dict(zip(states, y0.tolist(), strict=True)),
            parameters=dict(zip(parameters, p.tolist(), strict=True)),
        )

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        end = float(self._workload.t_end)
        self._inputs = [
            np.array(each.T, self._dtype, order="C") for each in self._workload.inputs(rows)
        ]
        if self._solver is not None:
            self._solver.close()
        self._solver = cubie.Solver(
            self._system,
            algorithm=self._algorithm,
            **tolerance._asdict(),
            dt=1e-3,
            dt_min=1e-12,
            dt_max=end,
            save_every=end,
            output_types=["state"],
            time_logging_level=None,
        )
        self.solve()  # Each tolerance is compiled anew.

    def solve(self) -> None:
        self._result = None  # so that its buffers are used again
        self._result = self._solver.solve(*self._inputs, duration=float(self._workload.t_end))

    def states(self) -> np.ndarray:
        return np.array(self._result.state[-1].T, float)
