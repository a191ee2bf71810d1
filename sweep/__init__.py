"""Learn what a dynamical model does across its whole parameter space.

Names load on first use, so that `sweep --help` never waits for JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sweep_kernels.garbage import importing as _importing

if _TYPE_CHECKING:
    from sweep import analysis, bifurcation, errors, models, plot
    from sweep.analysis import attractors, range_limits
    from sweep.bifurcation import continuation
    from sweep.forcing.driving import drive
    from sweep.model.dispersal import disperse
    from sweep.model.events import Event
    from sweep.model.loading import load_model
    from sweep.model.model import Model
    from sweep.model.patches import patches
    from sweep.running.api import estimate, rerun, run, simulate
    from sweep.store.export import export
    from sweep.store.reading import open
    from sweep.study import run_study
    from sweep.tables.raster import read_raster
    from sweep.tables.reading import read_table

__version__ = "0.1.0"

__all__ = [
    "Event",
    "Model",
    "analysis",
    "attractors",
    "bifurcation",
    "continuation",
    "disperse",
    "drive",
    "errors",
    "estimate",
    "export",
    "load_model",
    "models",
    "open",
    "patches",
    "plot",
    "range_limits",
    "read_raster",
    "read_table",
    "rerun",
    "run",
    "run_study",
    "simulate",
]

_HOMES = {
    "Event": "model.events",
    "Model": "model.model",
    "attractors": "analysis",
    "continuation": "bifurcation",
    "disperse": "model.dispersal",
    "drive": "forcing.driving",
    "estimate": "running.api",
    "export": "store.export",
    "load_model": "model.loading",
    "open": "store.reading",
    "patches": "model.patches",
    "range_limits": "analysis",
    "read_raster": "tables.raster",
    "read_table": "tables.reading",
    "rerun": "running.api",
    "run": "running.api",
    "run_study": "study",
    "simulate": "running.api",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    with _importing():
        module = _import_module(f"sweep.{_HOMES.get(name, name)}")
        return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
