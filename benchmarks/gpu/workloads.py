"""GPUODEBenchmarks' Lorenz set-up, and our workloads on grids that can fill a GPU."""

from dataclasses import replace

import numpy as np

from benchmarks import workloads
from benchmarks.workloads import Tolerance, Workload

# The type, the tolerance, and the log of the size. GPUODEBenchmarks asks 1e-8 of float32, which
# cannot give it, so one of the two must yield.
_LORENZ = {"L32": ("float32", 1e-5, 22), "L64": ("float64", 1e-8, 22), "Ls": ("float32", 1e-5, 10)}
_AXES = {"A": (256, 256), "B": (512, 256)}

KEYS = (*_LORENZ, *"ABCDEF")
# Those whose long run is tried too: steady states, and cycles.
LONG_RUNS = ("A", "B")


def build(key: str, quick: bool) -> Workload:
    if key in _LORENZ:
        dtype, tolerance, power = _LORENZ[key]
        count = 2 ** min(power, 14 if quick else power)
        return replace(
            workloads.build("D", quick),
            key=key,
            variant_of="D",
            title=f"GPUODEBenchmarks' Lorenz, Tsit5, {dtype}",
            over={"rho": np.linspace(0, 21, count)},
            tolerance=Tolerance(tolerance, tolerance),
            dtype=dtype,
            solver="tsit5",
        )
    work = workloads.build(key, quick)
    if quick or key not in _AXES:
        return work
    axes = zip(work.over.items(), _AXES[key], strict=True)
    return replace(work, over={name: np.linspace(*old[[0, -1]], n) for (name, old), n in axes})


def sample(key: str) -> Workload:
    """A small grid that does not fill its last block of threads."""
    work = build(key, quick=True)
    return replace(work, over={name: values[:-1] for name, values in work.over.items()})
