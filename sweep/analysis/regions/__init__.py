"""Sort the points of a sweep into regions: those with the same attractors."""

from sweep.analysis.regions.catalogue import Catalogue, region_table, regions
from sweep.analysis.regions.reading import (
    check_classifiable,
    check_long_run,
    grid_of,
    is_search,
    refuse_search,
)
from sweep.analysis.regions.region import DOUBTS, KINDS, MOTIONS, Attractor, Region

__all__ = [
    "DOUBTS",
    "KINDS",
    "MOTIONS",
    "Attractor",
    "Catalogue",
    "Region",
    "check_classifiable",
    "check_long_run",
    "grid_of",
    "is_search",
    "refuse_search",
    "region_table",
    "regions",
]
