"""DiffEqGPU's kernels, with one trajectory in each thread, in a Julia process that waits on us."""

import shutil
import subprocess
import tempfile
import weakref
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.contenders.contender import Contender
from benchmarks.gpu.formulas import formulas
from benchmarks.workloads import Tolerance, Workload

_JULIA = ("julia", "--startup-file=no")
_PACKAGES = ("CUDA", "DiffEqGPU", "SciMLBase", "StaticArrays")


@cache
def missing() -> list[str]:
    """What Julia's active environment lacks."""
    if not shutil.which("julia"):
        return ["Julia"]
    code = "".join(f'Base.find_package("{p}") === nothing && println("{p}.jl");' for p in _PACKAGES)
    done = subprocess.run([*_JULIA, "-e", code], capture_output=True, text=True)
    return ["a working Julia"] if done.returncode else done.stdout.split()


def model_text(work: Workload, algorithm: str) -> str:
    n, m = (each.shape[1] for each in work.inputs(np.arange(1)))
    y, p = [f"y[{i + 1}]" for i in range(n)], [f"p[{i + 1}]" for i in range(m)]
    return (
        f"const T = {work.dtype.capitalize()}\nconst N = {n}\nconst M = {m}\n"
        f"const T_END = T({work.t_end!r})\nconst ALGORITHM = {algorithm}()\n"
        f"rhs(y, p, t) = SVector({', '.join(formulas(work, y, p, 'T({!r})'))})\n"
    )


class DiffEqGpu(Contender):
    whole_grid_only = True
    note = "inputs already on the GPU"

    def __init__(self, workload: Workload, algorithm: str) -> None:
        self._workload, self._folder = workload, Path(tempfile.mkdtemp())
        self.least_rtol = 1e-8 if workload.dtype == "float32" else self.least_rtol
        (self._folder / "model.jl").write_text(model_text(workload, algorithm))
        command = [*_JULIA, Path(__file__).with_name("diffeqgpu.jl"), self._folder]
        with (self._folder / "errors").open("w") as errors:
            self._julia = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True
            )
        weakref.finalize(self, _close, self._julia, self._folder)

    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        for name, values in zip(("y0", "p"), self._workload.inputs(rows), strict=True):
            values.astype(self._workload.dtype).tofile(self._folder / name)
        self._ask(f"prepare {tolerance.rtol!r} {tolerance.atol!r}")

    def solve(self) -> None:
        self._ask("solve")

    def states(self) -> np.ndarray:
        self._ask("states")
        work = self._workload
        times, states = (np.fromfile(self._folder / n, work.dtype) for n in ("times", "states"))
        reached = times >= work.t_end * (1 - 1e-6)
        return np.where(reached[:, None], states.reshape(len(times), -1), np.nan)

    def _ask(self, request: str) -> None:
        print(request, file=self._julia.stdin, flush=True)
        if "done\n" not in self._julia.stdout:
            said = (self._folder / "errors").read_text(errors="replace")
            raise RuntimeError(f"Julia stopped. {said[max(said.find('ERROR'), 0) :]}")


def _close(julia: subprocess.Popen[str], folder: Path) -> None:
    julia.kill()
    julia.communicate()
    shutil.rmtree(folder)
