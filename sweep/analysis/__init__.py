"""The ecologist's questions: ranges, niches, alternative states, removals and sensitivity.

Names load on first use, so that plotting a stored result never waits for JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sweep.analysis.regions import region_table, regions

if _TYPE_CHECKING:
    from sweep.analysis.communities.invasion import invasion_rates
    from sweep.analysis.communities.niches import niches
    from sweep.analysis.communities.removals import removals
    from sweep.analysis.limits.table import range_limits
    from sweep.analysis.mesh_check import check_mesh
    from sweep.analysis.refinement import refine
    from sweep.analysis.sensitivities.limits import range_limit_sensitivity
    from sweep.analysis.sensitivities.local import sensitivity
    from sweep.analysis.sensitivities.sobol import sobol
    from sweep.analysis.spatial import ranges
    from sweep.analysis.states.attractors import attractors
    from sweep.analysis.states.basins import basins
    from sweep.analysis.states.equilibria import equilibria
    from sweep.analysis.states.portrait import phase_portrait

__all__ = [
    "attractors",
    "basins",
    "check_mesh",
    "equilibria",
    "invasion_rates",
    "niches",
    "phase_portrait",
    "range_limit_sensitivity",
    "range_limits",
    "ranges",
    "refine",
    "region_table",
    "regions",
    "removals",
    "sensitivity",
    "sobol",
]

_HOMES = {
    "attractors": "states.attractors",
    "basins": "states.basins",
    "check_mesh": "mesh_check",
    "equilibria": "states.equilibria",
    "invasion_rates": "communities.invasion",
    "niches": "communities.niches",
    "phase_portrait": "states.portrait",
    "range_limit_sensitivity": "sensitivities.limits",
    "range_limits": "limits.table",
    "ranges": "spatial",
    "refine": "refinement",
    "removals": "communities.removals",
    "sensitivity": "sensitivities.local",
    "sobol": "sensitivities.sobol",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
