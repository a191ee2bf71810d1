"""What runs inside a fresh process. It imports nothing that a user's script would not."""

import json
import re
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import jax
import llvmlite.binding as llvm
import numpy as np

import sweep
from benchmarks.timing import timed
from benchmarks.workloads import communities, competition
from sweep_kernels.outcomes import Outcome


def first_and_second_call(device: str) -> dict[str, Any]:
    compiled = _watch_compilers()
    run = partial(sweep.run, competition.model(), device=device, progress=False)
    run(competition.grid(8, 8))["state"].load()
    first_result_at, first = time.time(), len(compiled)
    over = {"x": np.linspace(0.2, 0.9, 11), "alpha": np.linspace(0.3, 1.7, 13)}
    other = {"params": {"b": [0, 0, 0.6, 0.3]}, "rtol": 1e-7, "atol": 1e-10, "t_max": 1e6}
    seconds = timed(lambda: run(over, **other))
    return {
        "first_result_at": first_result_at,
        "compilations": [first, len(compiled) - first],
        "second_seconds": seconds,
    }


def first_call(device: str) -> dict[str, Any]:
    run = partial(sweep.run, competition.model(), device=device, progress=False)
    seconds = timed(lambda: run(competition.grid(8, 8))["state"].load())
    return {"seconds": seconds, "first_result_at": time.time()}


def compile_community(species: int, device: str) -> dict[str, Any]:
    """Compile time is what the first call takes beyond the second."""
    matrices, t_end = communities.matrices(8, species), 20
    given = {"model": communities.model(species), "over": {"A": matrices}, "device": device}
    run = partial(sweep.run, **given, progress=False)
    simulate = partial(sweep.simulate, **given, times=[t_end], progress=False)
    found: dict[str, Any] = {"run": timed(run)}
    started, settled = time.perf_counter(), run()
    found["run"] -= time.perf_counter() - started
    found["simulate"] = timed(simulate) - timed(simulate)

    from scipy.integrate import odeint

    start = given["model"].initial
    exact = [
        odeint(lambda y, _, A=A: y * (1 - A @ y), start, [0, t_end], rtol=1e-11, atol=1e-14)[1]
        for A in matrices
    ]
    return found | {
        "error": float(np.abs(simulate()["state"].values[:, 0, 0] - exact).max()),
        "failed": int(settled["outcome"].isin([Outcome.failed, Outcome.diverged]).sum()),
        "backend": settled.attrs["backend"],
    }


def fill_store(path: str, side: int, device: str) -> dict[str, Any]:
    run = partial(sweep.run, competition.model(), device=device, progress=False)
    run(competition.grid(64, 64), store=f"{path}.warm")
    seconds = timed(lambda: run(competition.grid(side, side), store=path))
    return {"trajectories": 4 * side**2, "seconds": seconds, "peak_gb": _peak_gb()}


def plot_store(path: str) -> dict[str, Any]:
    summary = sweep.plot.summary
    seconds = timed(lambda: summary(sweep.open(path), path=f"{path}.png"))
    return {"seconds": seconds, "peak_gb": _peak_gb()}


def _watch_compilers() -> list[str]:
    """A list that gains an entry whenever XLA or LLVM compiles something."""
    compiled, create = [], llvm.create_mcjit_compiler

    def on_event(name: str, seconds: float, **_: Any) -> None:
        if name.endswith("backend_compile_duration"):
            compiled.append("xla")

    def counted(*args: Any, **options: Any) -> Any:
        compiled.append("llvm")
        return create(*args, **options)

    jax.monitoring.register_event_duration_secs_listener(on_event)
    llvm.create_mcjit_compiler = counted
    return compiled


def _peak_gb() -> float:
    # On Linux, getrusage would report the parent's peak if that is higher.
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e9
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
