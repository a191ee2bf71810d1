"""What a run of the suite was asked for, and the machine that it runs on."""

import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import llvmlite.binding as llvm
import psutil

_PACKAGES = (
    *("ode-sweep", "jax", "jaxlib", "diffrax", "llvmlite", "numpy", "scipy", "xarray", "zarr"),
    *("numba", "numbalsoda", "heyoka", "scikit-sundae", "py-pde", "cuda-bindings", "cubie"),
)
_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_NUM_THREADS", "XLA_FLAGS")


@dataclass(frozen=True)
class Setting:
    quick: bool
    device: str
    output: Path
    only: tuple[str, ...] = ()  # parts of the names of the contenders to run; all if empty

    @property
    def cores(self) -> int:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1


def describe_machine(setting: Setting) -> dict[str, Any]:
    return {
        "processor": f"{_processor()} ({llvm.get_host_cpu_name()})",
        "cores": setting.cores,
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "devices": [each.device_kind for each in jax.local_devices(backend=setting.device)],
        "system": f"{platform.system()} {platform.machine()}",
        "busy_percent_at_start": psutil.cpu_percent(interval=0.5),
        "environment": {name: os.environ[name] for name in _VARIABLES if name in os.environ},
        "versions": {"python": platform.python_version()} | _versions(),
    }


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()


def _versions() -> dict[str, str]:
    installed = {each.name: each.version for each in metadata.distributions()}
    return {name: installed[name] for name in _PACKAGES if name in installed}
