"""heyoka's Taylor method in batch mode. It has one tolerance, which is given `rtol`."""

from functools import partial
from typing import Any

import heyoka
import numpy as np

from benchmarks.contenders.contender import MAX_STEPS
from benchmarks.contenders.processes import InProcesses, Job
from benchmarks.setting import Setting
from benchmarks.timing import best_time
from benchmarks.workloads import Tolerance, Workload

_MOST_TRIAL_ROWS = 1 << 17


class Heyoka(InProcesses):
    """The batch size is the fastest of one to sixteen registers' worth, or four for a large model.

    Beyond that, compiling takes long and Python's share is already small.
    """

    def __init__(self, workload: Workload, setting: Setting) -> None:
        super().__init__(workload, setting, partial(_batches, lanes=1))
        rows, seconds = workload.spread(_MOST_TRIAL_ROWS), {}
        choices: tuple[int, ...] = (
            (1, 2, 4, 8, 16) if workload.inputs(rows[:1])[0].size < 10 else (1, 2, 4)
        )
        if workload.model.space is not None:
            choices = (1,)  # each takes some ten seconds to compile
        for registers in choices[:2] if setting.quick else choices:
            self._use(registers * heyoka.recommended_simd_size())
            self.prepare(rows, workload.tolerance)
            seconds[self.granule] = best_time(self.solve, setting.quick)
        self._use(min(seconds, key=seconds.__getitem__))

    def _use(self, lanes: int) -> None:
        self.granule, self.note = lanes, f"batches of {lanes}"
        self.make_job = partial(_batches, lanes=lanes)


def _batches(
    workload: Workload, y0: np.ndarray, p: np.ndarray, tolerance: Tolerance, lanes: int
) -> Job:
    solver = _compile(workload, y0.shape[1], p.shape[1], tolerance.rtol, lanes)
    starts, values = _in_batches(y0, lanes), _in_batches(p, lanes)
    ends, t_end = np.empty_like(starts), float(workload.t_end)
    state, pars, rewind, propagate = (
        solver.state,
        solver.pars,
        solver.set_time,
        solver.propagate_until,
    )

    def job() -> np.ndarray:
        for start, value, end in zip(starts, values, ends, strict=True):
            state[:] = start
            pars[:] = value
            rewind(0.0)
            propagate(t_end, max_steps=MAX_STEPS)
            end[:] = state
        return ends.transpose(0, 2, 1).reshape(-1, y0.shape[1])[: len(y0)]

    return job


def _compile(workload: Workload, size: int, count: int, tolerance: float, lanes: int) -> Any:
    # Its caches would hide the time that compiling takes.
    heyoka.llvm_state.set_diskcache_enabled(False)
    heyoka.llvm_state.clear_memcache()
    y, dy = [heyoka.expression(f"y{i}") for i in range(size)], [None] * size
    p = [heyoka.par[i] for i in range(count)]
    if workload.summed_rhs:
        dy = workload.summed_rhs(y, p, heyoka.sum)
    else:
        workload.plain_rhs(y, p, dy)
    system = list(zip(y, dy, strict=True))
    return heyoka.taylor_adaptive_batch(
        system, np.zeros((size, lanes)), tol=tolerance, fast_math=True
    )


def _in_batches(rows: np.ndarray, lanes: int) -> np.ndarray:
    padded = np.pad(rows, [(0, -len(rows) % lanes), (0, 0)], "edge")
    return np.ascontiguousarray(padded.reshape(-1, lanes, rows.shape[1]).transpose(0, 2, 1))
