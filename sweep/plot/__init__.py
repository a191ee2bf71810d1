"""Figures of results. Each takes `ax` to draw in and `path` to save to, and returns its Figure."""

from sweep.plot.analyses import (
    attractors,
    basins,
    equilibria,
    invasion_rates,
    niches,
    phase_portrait,
    range_limit_sensitivity,
    range_limits,
    removals,
    sensitivity,
    sobol,
)
from sweep.plot.bifurcation import bifurcation, bifurcation_curves
from sweep.plot.gradient import gradient
from sweep.plot.oscillations import lyapunov, orbit_diagram
from sweep.plot.spatial import profiles, space_time
from sweep.plot.stability import stability
from sweep.plot.stop_time import stop_time
from sweep.plot.summary import summary
from sweep.plot.trajectories import trajectories

__all__ = [
    "attractors",
    "basins",
    "bifurcation",
    "bifurcation_curves",
    "equilibria",
    "gradient",
    "invasion_rates",
    "lyapunov",
    "niches",
    "orbit_diagram",
    "phase_portrait",
    "profiles",
    "range_limit_sensitivity",
    "range_limits",
    "removals",
    "sensitivity",
    "sobol",
    "space_time",
    "stability",
    "stop_time",
    "summary",
    "trajectories",
]
