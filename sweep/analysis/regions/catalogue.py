"""Give each distinct set of attractors a number."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.regions.from_search import listed
from sweep.analysis.regions.from_starts import reached
from sweep.analysis.regions.levels import Levels
from sweep.analysis.regions.profiles import at_a_location, located, may_pattern, with_patterns
from sweep.analysis.regions.reading import (
    STOPS,
    Found,
    check_classifiable,
    grid_of,
    is_search,
    number_rows,
    types_of,
)
from sweep.analysis.regions.region import (
    DOUBTS,
    FORMS,
    KINDS,
    MOTIONS,
    OUTSIDE,
    STOPPED,
    Attractor,
    Region,
)
from sweep.dynamics.presence import Presence, Threshold, describe
from sweep.dynamics.tolerances import ALONG_INTERVAL
from sweep.errors import InputError
from sweep.model.places import cell_dims, habitat_of, space_dims
from sweep.spelling import suggest
from sweep.store.blocks import BLOCK_NUMBERS, blocks_of_chunks

Resources = str | Sequence[str] | None

_TO_DRAW_PLACES = ("space", "space_dims", "links", "cells")
_DETAILS = len(MOTIONS) * len(FORMS)


def regions(
    ds: xr.Dataset, *, local: bool = True, threshold: Threshold = None, resources: Resources = None
) -> xr.DataArray:
    """Number each point by its attractors: those of a search, or those that given starts reach.

    An attractor is known by its kind and the species present on it. States with the same species
    are told apart as low and high, or in a uniform habitat as patterned. A start that ends on an
    unstable steady state or cycle reaches none. Points where an event stops some or all starts
    have regions of their own. A state that is neutral only because a total is conserved counts as
    steady, and counters are no part of a community. A store is read block by block. `region_table`
    says what the numbers mean.

    Args:
        ds: A result of `attractors` or of `run`.
        local: For a dispersing model, classify each location by the species present there. If
            false, classify the whole space by the species present anywhere in it.
        threshold: As in `sweep.run`, to judge presence anew. By default the result's rule stands.
        resources: The species that are food or nutrients. They do not count towards coexistence.

    Returns:
        The number of each point's region, over the grid.

    Raises:
        InputError: `ds` is not such a result, or a resource is not one of its species.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> codes = sweep.analysis.regions(sweep.run(model, {"x": [0.1, 0.2, 0.62]})).values
        >>> bool(codes[0] == codes[1] != codes[2])  # N2 alone twice, then both
        True
    """
    check_classifiable(ds)
    _checked_resources(resources, _species_of(ds))
    catalogue = Catalogue(threshold)
    return with_resources(catalogue.labelled(catalogue.classify(ds, local=local)), resources)


def with_resources(codes: xr.DataArray, resources: Resources) -> xr.DataArray:
    """The same regions, named with these species as the resources."""
    if resources is None:
        return codes
    catalogue = Catalogue.of(codes)
    names = _checked_resources(resources, catalogue.species)
    renamed = [region.with_resources(names) for region in catalogue.regions]
    return codes.assign_attrs(regions=json.dumps([catalogue.species, renamed]))


def region_table(codes: xr.DataArray) -> pd.DataFrame:
    """One row for each number in a result of `regions`, with its name and its count of points.

    Args:
        codes: A result of `regions`, or the `region` of a result of `refine`.

    Returns:
        Each region's `name`, `category`, number of `attractors`, any `doubts`, and its number of
        `points`. A region with no points is left out.

    Raises:
        InputError: `codes` is not such a result.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> codes = sweep.analysis.regions(sweep.run(model, {"x": [0.1, 0.2, 0.62]}))
        >>> sorted(sweep.analysis.region_table(codes)[["name", "points"]].values.tolist())
        [['N2 alone', 2], ['coexistence: N1 + N2', 1]]
    """
    known = Catalogue.of(codes).regions
    points = np.zeros(len(known), np.int64)
    flat = codes.values.ravel()
    for start in range(0, flat.size, BLOCK_NUMBERS):
        points += np.bincount(flat[start : start + BLOCK_NUMBERS], minlength=len(known))
    table = pd.DataFrame(
        {
            "name": [region.name() for region in known],
            "category": [region.category for region in known],
            "attractors": [len(region.lasting) for region in known],
            "doubts": [", ".join(region.doubts) for region in known],
            "points": points,
        }
    )
    return table.rename_axis("region")[points > 0]


class Catalogue:
    """The regions met so far. Their numbers hold across calls of `classify`.

    The first call decides what is low and what is high, so it should span the whole sweep.
    """

    def __init__(self, threshold: Threshold = None) -> None:
        self.species: list[str] = []
        self.attrs: dict[str, Any] = {}
        self._threshold = threshold
        self._numbers: dict[Region, int] = {}
        self._levels: Levels | None = None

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
            found = tuple(Attractor(*map(_frozen, each)) for each in attractors)
            catalogue._numbers[Region(found, tuple(doubts))] = number
        return catalogue

    def labelled(self, codes: xr.DataArray) -> xr.DataArray:
        """`codes` with their meaning attached, as `region_table` and the summary plot need."""
        known = json.dumps([self.species, self.regions])
        return codes.rename("region").assign_attrs(self.attrs, regions=known)

    def classify(self, ds: xr.Dataset, *, local: bool = True) -> xr.DataArray:
        """The number of each point's region, over the grid's dimensions."""
        check_classifiable(ds)
        self.species = _species_of(ds)
        presence = Presence.of(self._threshold, self.species)
        by_cell = local and bool(cell_dims(ds))
        dims = [*grid_of(ds), *cell_dims(ds)] if by_cell else grid_of(ds)
        codes = np.empty([ds.sizes[dim] for dim in dims], np.int32)
        if self._levels is None:
            self._levels, known = Levels(ds, self.species), dict(self._numbers)
            self._fill(codes, ds, presence, by_cell)
            self._levels.settle()
            if self._levels.divides:
                self._numbers = known
                self._fill(codes, ds, presence, by_cell)
        else:
            self._fill(codes, ds, presence, by_cell)
        self.attrs = self._attrs(ds, presence, local) | self._levels.attrs()
        coords = {
            name: coord.variable
            for name, coord in ds.coords.items()
            if set(coord.dims) <= set(dims) and name not in ("species", "region")
        }
        return xr.DataArray(codes, coords, dims)

    def _attrs(self, ds: xr.Dataset, presence: Presence, local: bool) -> dict[str, Any]:
        """What a figure must say of how the regions came about."""
        attrs = (presence or Presence.recorded(ds.attrs, self.species)).attrs(self.species)
        attrs |= {
            key: ds.attrs[key] for key in {"counter_variables", "discrete_time"} & set(ds.attrs)
        }
        if "space" in ds.attrs:
            attrs |= {key: ds.attrs[key] for key in _TO_DRAW_PLACES if key in ds.attrs}
        if local and space_dims(ds) and not describe(attrs):
            attrs["detection_of_own_peak"] = ALONG_INTERVAL
        if space_dims(ds) and self._levels and self._levels.divides:
            attrs["levels_of_means"] = 1
        return attrs | {"starts": "search" if is_search(ds) else ds.sizes.get("initial", 1)}

    def _fill(self, codes: np.ndarray, ds: xr.Dataset, presence: Presence, by_cell: bool) -> None:
        grid, find, levels = grid_of(ds), listed if is_search(ds) else reached, self._levels
        assert levels is not None
        is_local, mask = at_a_location(ds, by_cell), habitat_of(ds) if by_cell else None
        for block in blocks_of_chunks(_largest_read(ds, presence), grid):
            found = find(ds.isel(block), grid, self.species, presence, by_cell)
            if may_pattern(ds):
                found = with_patterns(found)
            if may_pattern(ds) or not is_local:
                groups, met = self._grouped(found)
                if not levels.is_settled:
                    levels.observe(found, groups, met)
                elif levels.divides:
                    found = levels.apply(found, groups, met)
                    groups, met = self._grouped(found)
            if is_local:
                groups, met = self._grouped(located(found))
            numbers = [self._numbers.setdefault(region, len(self._numbers)) for region in met]
            # With the dots, even a result with no grid gives a view.
            where: Any = (*block.values(), ...)
            part, own = codes[where], np.array(numbers, np.int32)[groups]
            if mask is None or mask.all():
                part[...] = own.reshape(part.shape)
            else:
                part[...] = self._numbers.setdefault(Region((OUTSIDE,)), len(self._numbers))
                part[..., mask.values] = own.reshape(*part.shape[: len(grid)], -1)

    def _grouped(self, found: Found) -> tuple[np.ndarray, list[Region]]:
        """The regions of these points, and the place of each point's among them."""
        kind, members = found.kind, found.members
        details = (found.motion * len(FORMS) + found.form).astype(np.uint8)
        if len(members) < len(kind):
            slots = (kind + 1).astype(np.uint8) * _DETAILS + details
        else:
            slots = np.sort(np.where(kind >= 0, types_of(kind, members) * _DETAILS + details, -1))
        groups, examples = number_rows(np.column_stack([slots, found.doubts]))
        return groups, [self._region(found, row) for row in examples]

    def _region(self, found: Found, row: int) -> Region:
        assert self._levels is not None
        members = found.members[row % len(found.members)]
        traits: list[Any] = sorted(
            (
                np.flatnonzero(members[slot]).tolist(),
                *(each[row, slot] for each in (found.kind, found.motion, found.form)),
            )
            for slot in np.flatnonzero(found.kind[row] >= 0)
        )
        attractors = (
            Attractor(tuple(self.species[i] for i in held), KINDS[k], MOTIONS[motion], FORMS[form])
            for held, k, motion, form in traits
        )
        return Region(
            (*map(self._levels.gauged, attractors), *[STOPPED] * bool(found.doubts[row] & STOPS)),
            tuple(doubt for bit, doubt in enumerate(DOUBTS) if found.doubts[row] >> bit & 1),
        )


def _species_of(ds: xr.Dataset) -> list[str]:
    return [str(name) for name in np.atleast_1d(ds["species"].values)]


def _checked_resources(resources: Resources, species: list[str]) -> list[str]:
    if isinstance(resources, str) or not isinstance(resources, Iterable):
        resources = [] if resources is None else [resources]
    names = list(resources)
    for name in names:
        if not isinstance(name, str) or name not in species:
            raise InputError(f"Unknown species {name!r:.80} in resources. {suggest(name, species)}")
    return names


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _largest_read(ds: xr.Dataset, presence: Presence) -> xr.DataArray:
    """The variable whose size decides that of a block."""
    if not is_search(ds):
        return ds["present"]
    if not ds["exists"].size:
        return ds["outcome" if "outcome" in ds.data_vars else "resolved"]
    return ds["maximum" if (presence or space_dims(ds)) and "maximum" in ds else "exists"]
