"""Sort the points of a sweep into regions: those with the same attractors."""

from sweep.analysis.regions.catalogue import (
    Catalogue,
    Resources,
    region_table,
    regions,
    with_resources,
)
from sweep.analysis.regions.profiles import may_pattern
from sweep.analysis.regions.reading import (
    check_classifiable,
    check_long_run,
    grid_of,
    is_search,
    refuse_search,
)
from sweep.analysis.regions.region import (
    DOUBTS,
    FORMS,
    KINDS,
    LEVELS,
    MOTIONS,
    OUTSIDE,
    Attractor,
    Region,
)

__all__ = [
    "DOUBTS",
    "FORMS",
    "KINDS",
    "LEVELS",
    "MOTIONS",
    "OUTSIDE",
    "Attractor",
    "Catalogue",
    "Region",
    "Resources",
    "check_classifiable",
    "check_long_run",
    "grid_of",
    "is_search",
    "may_pattern",
    "refuse_search",
    "region_table",
    "regions",
    "with_resources",
]
