"""The region of every point, with the summary plot's colours, letters and names."""

from typing import Any

import xarray as xr

from sweep.analysis.regions import Catalogue
from sweep.plot import unresolved_markers
from sweep.plot.region_key import key
from sweep.plot.selection import titles

_NO_ATTRACTOR = "#FFFFFF"


def legend(codes: xr.DataArray) -> dict[str, Any]:
    """The legend's `entries`, and what each number in `codes` means."""
    catalogue = Catalogue.of(codes)
    entries, places = key(catalogue.regions, catalogue.species, "auto", titles(codes))
    listed = [
        {"letter": each.letter, "name": _plain(each.name), "colour": each.colour, "ink": each.ink}
        for each in entries
    ]
    blanks = {"no attractor found": _NO_ATTRACTOR, "not run": unresolved_markers.NOT_RUN}
    regions = []
    for region, place in zip(catalogue.regions, places, strict=True):
        doubts, name = list(region.doubts), region.name()
        if place is None:
            is_not_run = doubts == ["not run"]
            place, name = len(listed) + is_not_run, list(blanks)[is_not_run]
            doubts = [] if is_not_run else doubts
        regions.append({"name": name, "entry": place, "doubts": doubts})
    listed += [{"letter": "", "name": name, "colour": colour} for name, colour in blanks.items()]
    return {"entries": listed, "regions": regions}


def _plain(name: str) -> str:
    """Without the line breaks and escapes that are for matplotlib."""
    return name.replace("-\n", "-").replace("\n", " ").replace(r"\$", "$").replace("\u200b", "")
