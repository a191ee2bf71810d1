"""Run a solver that needs Python in its loop on every core, in processes that stay warm."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.contenders.contender import Contender
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload, build

Job = Callable[[], np.ndarray]
MakeJob = Callable[[Workload, np.ndarray, np.ndarray, Tolerance], Job]

_held: dict[str, Any] = {}  # within a worker


class InProcesses(Contender):
    """Each worker holds its share of the inputs and results, so no transfer is timed.

    `make_job(workload, y0, p, tolerance)` runs in each worker. Rows are dealt in turn, `granule`
    at a time.
    """

    def __init__(self, workload: Workload, setting: Setting, make_job: MakeJob) -> None:
        self._name = (workload.variant_of or workload.key, setting.quick)
        self._inputs, self.make_job = workload.inputs, make_job
        self._workers = _workers(setting.cores)
        _on_each(self._workers, _build, *self._name)

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        owners = np.arange(len(rows)) // self.granule % len(self._workers)
        self._order = np.argsort(owners, kind="stable")
        self._busy = self._workers[: owners.max() + 1]
        pending = [
            worker.submit(
                _prepare, self._name, self.make_job, self._inputs(rows[owners == i]), tolerance
            )
            for i, worker in enumerate(self._busy)
        ]
        for each in pending:
            each.result()

    def solve(self) -> None:
        _on_each(self._busy, _solve)

    def states(self) -> np.ndarray:
        return np.concatenate(_on_each(self._busy, _states))[np.argsort(self._order)]


def _on_each(workers: list[ProcessPoolExecutor], task: Callable[..., Any], *args: Any) -> list[Any]:
    pending = [worker.submit(task, *args) for worker in workers]
    return [each.result() for each in pending]


@cache
def _workers(count: int) -> list[ProcessPoolExecutor]:
    workers = [ProcessPoolExecutor(1, get_context("spawn")) for _ in range(count)]
    # With a process on each core, threads inside them would only compete.
    with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1"):
        _on_each(workers, os.getpid)
    return workers


def _build(key: str, quick: bool) -> None:
    build(key, quick)


def _prepare(name: tuple[str, bool], make: MakeJob, inputs: Any, tolerance: Tolerance) -> None:
    _held["job"] = make(build(*name), *inputs, tolerance)


def _solve() -> None:
    _held["states"] = _held["job"]()


def _states() -> np.ndarray:
    return _held["states"]
