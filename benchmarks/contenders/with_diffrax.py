"""Plain `jit(vmap(diffeqsolve))`."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from benchmarks.contenders.contender import MAX_STEPS, Contender
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload

_MOST_LANES_ON_CPU = 256


def chord_kvaerno5() -> diffrax.Kvaerno5:
    """With its default root finder, Kvaerno5 rejects about half of its steps on these problems."""
    return diffrax.Kvaerno5(root_finder=diffrax.with_stepsize_controller_tols(optimistix.Chord)())


class Vmapped(Contender):
    """On a GPU, one call for the whole grid.

    On a CPU one such call leaves cores idle and waits for its slowest lane, so the grid is cut
    into tiles, which a thread on each core takes in turn.
    """

    def __init__(self, workload: Workload, setting: Setting, solver: Any) -> None:
        self._workload, self._cores = workload, setting.cores
        self._device = jax.local_devices(backend=setting.device)[0]
        self.whole_grid_only = setting.device != "cpu"
        lanes = min(_MOST_LANES_ON_CPU, max(workload.checked // (2 * setting.cores), 1))
        self.granule = workload.size if self.whole_grid_only else 1 << lanes.bit_length() - 1
        self.note = f"{self.granule} lanes a call"
        model = workload.model
        if isinstance(solver, diffrax.AbstractImplicitSolver) and len(model.species) > 8:
            # JAX spreads larger LU batches over the cores itself, and deadlocks if called twice.
            self._cores = 1

        def one(y0: Any, swept: Any, tolerance: Tolerance) -> Any:
            p = SimpleNamespace(**{**model.params, **swept})
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, y, _: model.rhs(t, y, p)),
                solver,
                t0=0.0,
                t1=float(workload.t_end),
                dt0=None,
                y0=y0,
                stepsize_controller=diffrax.PIDController(*tolerance),
                adjoint=diffrax.ForwardMode(),
                max_steps=MAX_STEPS // 10,
                throw=False,
            )
            success = solution.result == diffrax.RESULTS.successful
            return jnp.where(success, solution.ys[0], jnp.nan)

        self._sweep = jax.jit(jax.vmap(one, (0, 0, None)))

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        self._count, self._tolerance = len(rows), tolerance
        tiles = np.pad(rows, (0, -len(rows) % self.granule), "edge").reshape(-1, self.granule)
        self._tiles = [(self._workload.inputs(at)[0], self._workload.swept(at)) for at in tiles]

    def solve(self) -> None:
        with ThreadPoolExecutor(self._cores) as threads:
            self._states = list(threads.map(self._solve_tile, self._tiles))

    def states(self) -> np.ndarray:
        return np.concatenate(self._states)[: self._count]

    def _solve_tile(self, tile: Any) -> np.ndarray:
        with jax.enable_x64(self._workload.dtype == "float64"), jax.default_device(self._device):
            return np.asarray(self._sweep(*tile, self._tolerance))
