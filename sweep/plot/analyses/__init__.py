"""A figure for each analysis, under the name of the analysis."""

from sweep.plot.analyses.communities import invasion_rates, removals
from sweep.plot.analyses.portrait import phase_portrait
from sweep.plot.analyses.ranges import niches, range_limits
from sweep.plot.analyses.sensitivities import range_limit_sensitivity, sensitivity, sobol
from sweep.plot.analyses.states import attractors, basins, equilibria

__all__ = [
    "attractors",
    "basins",
    "equilibria",
    "invasion_rates",
    "niches",
    "phase_portrait",
    "range_limit_sensitivity",
    "range_limits",
    "removals",
    "sensitivity",
    "sobol",
]
