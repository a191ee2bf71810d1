"""Tight solutions from SciPy, kept on disk between runs."""

import hashlib
import inspect
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.accuracy import errors, typical
from benchmarks.contenders import with_scipy
from benchmarks.contenders.processes import InProcesses
from benchmarks.setting import Setting
from benchmarks.workloads import Tolerance, Workload

_RTOL = 1e-13


@dataclass(frozen=True)
class Reference:
    """`uncertainty` is the error of the same method at ten times the tolerance."""

    rows: np.ndarray
    states: np.ndarray
    method: str
    uncertainty: float


def reference(workload: Workload, setting: Setting) -> Reference:
    rows = workload.spread(workload.checked)
    # The tiny atol follows a species through the deepest trough of its cycle.
    tolerance = Tolerance(_RTOL, 1e-40 if workload.model.nonnegative else _RTOL * workload.floor)
    path = setting.output / "references" / f"{workload.key}-{_digest(workload, rows)}.npy"
    if not path.exists():
        solver, solutions = InProcesses(workload, setting, with_scipy.lsoda), []
        for decades in (0, 1):
            solver.prepare(rows, tolerance.shifted(decades))
            solver.solve()
            solutions.append(solver.states())
        if not np.isfinite(solutions).all():
            raise RuntimeError(f"SciPy could not compute the reference of workload {workload.key}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(partial := path.with_suffix(".partial.npy"), solutions)
        os.replace(partial, path)
    tight, looser = np.load(path)
    method = f"SciPy LSODA at rtol {_RTOL:g}"
    return Reference(rows, tight, method, typical(errors(looser, tight, workload.floor)))


def _digest(workload: Workload, rows: np.ndarray) -> str:
    digest = hashlib.sha256(repr(workload.t_end).encode())
    for source in (inspect.getfile(workload.plain_rhs), with_scipy.__file__, __file__):
        digest.update(Path(source).read_bytes())
    for array in workload.inputs(rows):
        digest.update(array.tobytes())
    return digest.hexdigest()[:12]
