"""What a map of regions must say of how they came about."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweep.analysis.regions import Catalogue
from sweep.dynamics.presence import describe
from sweep.dynamics.results import counters_of

_MOST_DIVIDES = 2


def reach(attrs: Mapping[Any, Any], between: str = "\n") -> str:
    """The words for a map that shows only what given starts reach. None for a search."""
    starts = attrs.get("starts")
    if starts == "search":
        return ""
    which = {None: "the given starts", 1: "one given start"}.get(starts, f"{starts} given starts")
    return f"Reached from {which};{between}there may be other attractors"


def notes(codes: xr.DataArray, *, with_levels: bool = True) -> list[str]:
    """The small print, as plain text."""
    known = Catalogue.of(codes).regions
    counters = ", ".join(counters_of(codes))
    several = any(
        each.form == "patterned" and region.attractors.count(each) > 1
        for region in known
        for each in region.attractors
    )
    periods = any(each.motion.startswith("period") for one in known for each in one.attractors)
    words = [
        "periods are in generations" * (periods and "discrete_time" in codes.attrs),
        describe(codes.attrs),
        counters and f"counters left out: {counters}",
        *(_levels(codes.attrs) if with_levels else []),
        "patterns of the same species are drawn as one" * several,
    ]
    return [each for each in words if each]


def _levels(attrs: Mapping[Any, Any]) -> list[str]:
    words = []
    for kind, gauge, borders in json.loads(attrs.get("levels", "[]")):
        what = gauge if kind == "steady" else f"the peak of {gauge}"
        what += ", as a mean over space," * bool(attrs.get("levels_of_means"))
        if borders:
            words.append(f"{what} is low below {borders[0]:.12g} and high above {borders[-1]:.12g}")
        else:
            words.append(f"{what} is low or high by the nearest point that has both")
    words = list(dict.fromkeys(words))
    return words if len(words) <= _MOST_DIVIDES else ["low, high: among states of the same species"]
