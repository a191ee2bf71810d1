"""Give each distinct set of attractors a number."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.regions.from_search import listed
from sweep.analysis.regions.from_starts import reached
from sweep.analysis.regions.reading import (
    Found,
    at_a_location,
    check_classifiable,
    grid_of,
    is_search,
    number_rows,
    types_of,
)
from sweep.analysis.regions.region import DOUBTS, KINDS, MOTIONS, Attractor, Region
from sweep.dynamics.presence import Presence, Threshold, describe
from sweep.dynamics.tolerances import ALONG_INTERVAL
from sweep.errors import InputError
from sweep.store.blocks import BLOCK_NUMBERS, blocks_of_chunks


def regions(ds: xr.Dataset, *, local: bool = True, threshold: Threshold = None) -> xr.DataArray:
    """Number each point by its attractors: those of a search, or those that given starts reach.

    An attractor is known by its kind and the species present on it, and two of one kind with the
    same species are told apart by their extremes. A start that ends on an unstable steady state
    or cycle reaches none. A state that is neutral only because a total is conserved counts as
    steady, and counters are no part of a community. A store is read block by block. `region_table`
    says what the numbers mean.

    Args:
        ds: A result of `attractors` or of `run`.
        local: For a dispersing model, classify each location by the species present there.
            If false, classify the whole interval by the species present anywhere in it.
        threshold: As in `sweep.run`, to judge presence anew. By default the result's rule stands.
    """
    catalogue = Catalogue(threshold)
    return catalogue.labelled(catalogue.classify(ds, local=local))


def region_table(codes: xr.DataArray) -> pd.DataFrame:
    """One row for each number in a result of `regions`, with its name and its count of points."""
    known = Catalogue.of(codes).regions
    points = np.zeros(len(known), np.int64)
    flat = codes.values.ravel()
    for start in range(0, flat.size, BLOCK_NUMBERS):
        points += np.bincount(flat[start : start + BLOCK_NUMBERS], minlength=len(known))
    table = pd.DataFrame(
        {
            "name": [region.name() for region in known],
            "category": [region.category for region in known],
            "attractors": [len(region.attractors) for region in known],
            "doubts": [", ".join(region.doubts) for region in known],
            "points": points,
        }
    )
    return table.rename_axis("region")[points > 0]


class Catalogue:
    """The regions met so far. Their numbers hold across calls of `classify`."""

    def __init__(self, threshold: Threshold = None) -> None:
        self.species: list[str] = []
        self.attrs: dict[str, Any] = {}
        self._threshold = threshold
        self._numbers: dict[Region, int] = {}

    @property
    def regions(self) -> list[Region]:
        return list(self._numbers)

    @classmethod
    def of(cls, codes: xr.DataArray) -> "Catalogue":
        """The catalogue that `labelled` attached."""
        if not isinstance(codes, xr.DataArray) or "regions" not in codes.attrs:
            raise InputError("This is not a result of sweep.analysis.regions. Call that first.")
        catalogue = cls()
        catalogue.species, known = json.loads(codes.attrs["regions"])
        for number, (attractors, doubts) in enumerate(known):
            found = tuple(Attractor(tuple(species), *rest) for species, *rest in attractors)
            catalogue._numbers[Region(found, tuple(doubts))] = number
        return catalogue

    def labelled(self, codes: xr.DataArray) -> xr.DataArray:
        """`codes` with their meaning attached, as `region_table` and the summary plot need."""
        known = json.dumps([self.species, self.regions])
        return codes.rename("region").assign_attrs(self.attrs, regions=known)

    def classify(self, ds: xr.Dataset, *, local: bool = True) -> xr.DataArray:
        """The number of each point's region, over the grid's dimensions."""
        check_classifiable(ds)
        self.species = [str(name) for name in np.atleast_1d(ds["species"].values)]
        presence = Presence.of(self._threshold, self.species)
        along = ds.attrs.get("along")
        by_cell = local and along in ds.dims
        self.attrs = self._attrs(ds, presence, local)
        grid = grid_of(ds)
        dims = [*grid, str(along)] if by_cell else grid
        codes = np.empty([ds.sizes[dim] for dim in dims], np.int32)
        find = listed if is_search(ds) else reached
        largest = _largest_read(ds, bool(presence) or at_a_location(ds, by_cell))
        for block in blocks_of_chunks(largest, grid):
            where = tuple(block.values())
            found = find(ds.isel(block), grid, self.species, presence, by_cell)
            codes[where] = self._numbered(found).reshape(codes[where].shape)
        coords = {
            name: coord.variable
            for name, coord in ds.coords.items()
            if set(coord.dims) <= set(dims) and name not in ("species", "region")
        }
        return xr.DataArray(codes, coords, dims)

    def _attrs(self, ds: xr.Dataset, presence: Presence, local: bool) -> dict[str, Any]:
        """What a figure must say of how the regions came about."""
        attrs = (presence or Presence.recorded(ds.attrs, self.species)).attrs(self.species)
        attrs |= {key: ds.attrs[key] for key in {"counter_variables"} & set(ds.attrs)}
        if local and ds.attrs.get("along") and not describe(attrs):
            attrs["detection_of_own_peak"] = ALONG_INTERVAL
        return attrs | {"starts": "search" if is_search(ds) else ds.sizes.get("initial", 1)}

    def _numbered(self, found: Found) -> np.ndarray:
        kind, motion, members, doubts = found
        if len(members) < len(kind):
            slots = ((kind + 1) * len(MOTIONS) + motion).astype(np.uint8)
        else:
            noted = types_of(kind, members) * len(MOTIONS) + motion
            slots = np.sort(np.where(kind >= 0, noted, -1))
        groups, examples = number_rows(np.column_stack([slots, doubts]))
        return np.array([self._number(found, row) for row in examples], np.int32)[groups]

    def _number(self, found: Found, row: int) -> int:
        members = found.members[row % len(found.members)]
        traits = sorted(
            (np.flatnonzero(members[slot]).tolist(), found.kind[row, slot], found.motion[row, slot])
            for slot in np.flatnonzero(found.kind[row] >= 0)
        )
        region = Region(
            tuple(
                Attractor(tuple(self.species[i] for i in held), KINDS[kind], MOTIONS[motion])
                for held, kind, motion in traits
            ),
            tuple(doubt for bit, doubt in enumerate(DOUBTS) if found.doubts[row] >> bit & 1),
        )
        return self._numbers.setdefault(region, len(self._numbers))


def _largest_read(ds: xr.Dataset, densities: bool) -> xr.DataArray:
    """The variable whose size decides that of a block."""
    if not is_search(ds):
        return ds["present"]
    if not ds["exists"].size:
        return ds["outcome" if "outcome" in ds.data_vars else "resolved"]
    return ds["maximum" if densities and "maximum" in ds else "exists"]
