"""Sort the points of a sweep into regions: those whose starts reach the same attractors."""

import json
from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.dynamics.matching import Range, first_alike, is_isolated, same_attractor, same_totals
from sweep.dynamics.presence import Presence, Threshold, describe
from sweep.dynamics.results import counters_of, laws_of, name_of, turns_of
from sweep.dynamics.tolerances import ALONG_INTERVAL, SAME_VALUE
from sweep.errors import InputError
from sweep.store.blocks import BLOCK_NUMBERS, blocks_of_chunks
from sweep_kernels.outcomes import Motion, Outcome, Stability
from sweep_kernels.stability import within_totals

KINDS = ("steady", "neutral", "cycle", "irregular", "heteroclinic")
DOUBTS = ("not run", "unsettled", "diverged", "failed", "stability unknown", "only unstable")

# What the summary plot tells apart within a kind. A cycle of one period or one peak has no note.
MOTIONS = ("", "period 2", "period 3", "period 4", "period 5 or more", "quasi-periodic", "chaotic")

_MULTISTABLE = {2: "bistable", 3: "tristable", 4: "tetrastable"}
_ATOLS_APART = 100
_CALM = 0.005  # of each species' density in a cell


class Attractor(NamedTuple):
    species: tuple[str, ...]
    kind: str
    motion: str = ""  # one of `MOTIONS`


class Region(NamedTuple):
    """The distinct attractors reached at a point, and why there may be more."""

    attractors: tuple[Attractor, ...]
    doubts: tuple[str, ...] = ()

    @property
    def category(self) -> str:
        count = len(self.attractors)
        if count != 1:
            return _MULTISTABLE.get(count, "multistable") if count else "no attractor"
        species, kind, _ = self.attractors[0]
        if kind != "steady":
            return kind
        return {0: "none present", 1: "one species"}.get(len(species), "coexistence")

    def name(self, listed: Callable[[tuple[str, ...]], str] = " + ".join) -> str:
        """Like "bistable: N1 or N3". `listed` writes out a community."""
        if self.category in ("no attractor", "none present"):
            return self.category
        if self.category == "one species":
            return f"{listed(self.attractors[0].species)} alone"
        parts = []
        for each in dict.fromkeys(self.attractors):
            notes = [each.kind] if each.kind not in ("steady", self.category) else []
            notes = [each.motion] if each.motion else notes
            if (times := self.attractors.count(each)) > 1:
                notes.append(f"{times} states")
            community = listed(each.species) if each.species else "no species"
            parts.append(f"{community} ({', '.join(notes)})" if notes else community)
        return f"{self.category}: {' or '.join(parts)}"


def regions(ds: xr.Dataset, *, local: bool = True, threshold: Threshold = None) -> xr.DataArray:
    """Number each point of a `run` by the attractors that its starts reach.

    An attractor is known by its kind and the species present on it, and two of one kind with the
    same species are told apart by their extremes. A start that ends on an unstable steady state
    or cycle reaches none. A state that is neutral only because a total is conserved counts as
    steady, and counters are no part of a community. A store is read block by block. `region_table`
    says what the numbers mean.

    Args:
        ds: A result of `run`.
        local: For a dispersing model, classify each location by the species present there.
            If false, classify the whole interval by the species present anywhere in it.
        threshold: As in `sweep.run`, to judge presence anew. By default `ds.present` stands.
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
        catalogue.species, listed = json.loads(codes.attrs["regions"])
        for number, (attractors, doubts) in enumerate(listed):
            found = tuple(Attractor(tuple(species), *rest) for species, *rest in attractors)
            catalogue._numbers[Region(found, tuple(doubts))] = number
        return catalogue

    def labelled(self, codes: xr.DataArray) -> xr.DataArray:
        """`codes` with their meaning attached, as `region_table` and the summary plot need."""
        listed = json.dumps([self.species, self.regions])
        return codes.rename("region").assign_attrs(self.attrs, regions=listed)

    def classify(self, ds: xr.Dataset, *, local: bool = True) -> xr.DataArray:
        """The number of each point's region, over the grid's dimensions."""
        check_long_run(ds)
        self.species = [str(name) for name in np.atleast_1d(ds["species"].values)]
        self._presence = Presence.of(self._threshold, self.species)
        self.attrs = (self._presence or Presence.recorded(ds.attrs, self.species)).attrs(
            self.species
        )
        self.attrs |= {key: ds.attrs[key] for key in {"counter_variables"} & set(ds.attrs)}
        along = ds.attrs.get("along")
        if local and along and not describe(self.attrs):
            self.attrs["detection_of_own_peak"] = ALONG_INTERVAL
        by_cell = local and along in ds["present"].dims
        grid = [str(dim) for dim in ds["outcome"].dims if dim != "initial"]
        dims = [*grid, str(along)] if by_cell else grid
        codes = np.empty([ds.sizes[dim] for dim in dims], np.int32)
        for block in blocks_of_chunks(ds["present"], grid):
            where = tuple(block.values())
            codes[where] = self._classify(ds.isel(block), grid, by_cell).reshape(codes[where].shape)
        coords = {
            name: coord.variable
            for name, coord in ds.coords.items()
            if set(coord.dims) <= set(dims) and name not in ("species", "region")
        }
        return xr.DataArray(codes, coords, dims)

    def _classify(self, ds: xr.Dataset, grid: list[str], by_cell: bool) -> np.ndarray:
        outcome, stability = (_read(ds, name, grid)[..., 0, 0] for name in ("outcome", "stability"))
        zero_modes = np.zeros(outcome.shape, int)
        name = name_of(ds, "zero_modes")
        if name and "mode" in ds.dims and (stability == Stability.neutral).any():
            zero_modes = _read(ds, name, grid)[..., 0, 0] * (stability == Stability.neutral)
            stability = within_totals(
                stability, _read(ds, "eigenvalue_real", grid)[..., 0], zero_modes
            )
        motion, multiple = (
            _read(ds, name, grid)[..., 0, 0] if name else np.zeros(outcome.shape, np.int8)
            for name in (name_of(ds, "motion"), name_of(ds, "period_multiple"))
        )
        kind, doubts = _kinds_and_doubts(outcome, stability, motion)
        notes = np.clip(multiple - 1, 0, MOTIONS.index("period 5 or more")).astype(np.int32)
        notes[motion == Motion.quasi_periodic] = MOTIONS.index("quasi-periodic")
        notes[motion == Motion.chaotic] = MOTIONS.index("chaotic")
        if self._presence:
            present = self._presence(_read(ds, "maximum", grid), None)
        else:
            present = _read(ds, "present", grid).astype(bool)
        present &= ~np.isin(self.species, counters_of(ds))
        if by_cell:
            cells = present.shape[2]
            kind, doubts = kind.repeat(cells, axis=0), doubts.repeat(cells)
            notes = notes.repeat(cells, axis=0)
            members = present.swapaxes(1, 2).reshape(*kind.shape, -1)
        else:
            members = present.max(axis=2)
        at_a_location = by_cell or ("along" in ds.attrs and ds.attrs["along"] not in ds.dims)
        has_extremes = {"minimum", "maximum"} <= set(ds)
        if at_a_location and has_extremes and (moving := kind >= KINDS.index("cycle")).any():
            kind[moving & _is_calm(ds, grid).reshape(kind.shape)] = KINDS.index("steady")
        traits = np.dstack([np.packbits(members, axis=-1), kind.astype(np.uint8)])
        types, _ = _number_rows(traits.reshape(kind.size, -1))
        types = np.where(kind >= 0, types.reshape(kind.shape), -1).astype(np.int32)
        # At one location, the tails of two profiles differ without being two local states.
        compare = kind.shape[1] > 1 and has_extremes and not at_a_location
        same = _Comparison(ds, grid, kind, zero_modes, members, self.species) if compare else None
        distinct = _distinct(types, same)
        notes *= kind >= KINDS.index("cycle")
        noted = types * len(MOTIONS) + notes
        signature = np.column_stack([np.sort(np.where(distinct, noted, -1)), doubts])
        groups, examples = _number_rows(signature.astype(np.int32))
        numbers = [
            self._number(
                members[i, distinct[i]], kind[i, distinct[i]], notes[i, distinct[i]], doubts[i]
            )
            for i in examples
        ]
        return np.array(numbers, np.int32)[groups]

    def _number(
        self, members: np.ndarray, kinds: np.ndarray, notes: np.ndarray, doubts: int
    ) -> int:
        found = sorted(
            zip((np.flatnonzero(row).tolist() for row in members), kinds, notes, strict=True)
        )
        region = Region(
            tuple(
                Attractor(tuple(self.species[i] for i in row), KINDS[k], MOTIONS[note])
                for row, k, note in found
            ),
            tuple(doubt for bit, doubt in enumerate(DOUBTS) if doubts >> bit & 1),
        )
        return self._numbers.setdefault(region, len(self._numbers))


def check_long_run(ds: object) -> None:
    """Refuse anything but a result of `run`."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"This needs the Dataset from sweep.run or sweep.open, not {type(ds).__name__}."
        )
    if "time" in ds.coords and "stability" not in ds:
        raise InputError(
            "This needs long-run behaviour, but the dataset holds trajectories from "
            "sweep.simulate. Use sweep.run."
        )
    missing = [name for name in ("outcome", "stability", "present") if name not in ds]
    if missing:
        raise InputError(f"The dataset has no {missing[0]!r}. Pass a whole result of sweep.run.")
    if not ds["present"].size:
        raise InputError("The dataset holds no points. Select a range that has some.")


def _read(ds: xr.Dataset, name: str, grid: list[str]) -> np.ndarray:
    """A variable as (points, starts, cells, species), whichever of those it has."""
    variable = ds[name].variable
    starts, species = variable.sizes.get("initial", 1), variable.sizes.get("species", 1)
    order = variable.compute().transpose(*grid, "initial", ..., "species", missing_dims="ignore")
    return order.values.reshape(prod(ds.sizes[dim] for dim in grid), starts, -1, species)


def _kinds_and_doubts(
    outcome: np.ndarray, stability: np.ndarray, motion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each start's index in KINDS, or -1, and each point's DOUBTS as bits."""
    steady = outcome == Outcome.steady
    unstable, heteroclinic = stability == Stability.unstable, motion == Motion.heteroclinic
    kind = np.full(outcome.shape, -1, np.int8)
    kind[steady & ~unstable] = KINDS.index("steady")
    kind[steady & (stability == Stability.neutral)] = KINDS.index("neutral")
    kind[(outcome == Outcome.cycle) & ~unstable] = KINDS.index("cycle")
    kind[outcome == Outcome.irregular] = KINDS.index("irregular")
    kind[heteroclinic] = KINDS.index("heteroclinic")
    bits = np.zeros(outcome.shape, np.uint8)
    for each in (Outcome.not_run, Outcome.unsettled, Outcome.diverged, Outcome.failed):
        bits[(outcome == each) & ~heteroclinic] = 1 << DOUBTS.index(each.name.replace("_", " "))
    bits[steady & (stability == Stability.undetermined)] = 1 << DOUBTS.index("stability unknown")
    doubts = np.bitwise_or.reduce(bits, axis=1)
    doubts[unstable.all(axis=1)] = 1 << DOUBTS.index("only unstable")
    return kind, doubts


def _is_calm(ds: xr.Dataset, grid: list[str]) -> np.ndarray:
    """Where an oscillation of the profile is too weak to detect, as (points, cells, starts)."""
    low, high = _read(ds, "minimum", grid), _read(ds, "maximum", grid)
    peak = np.maximum(high, -low).max(axis=2, keepdims=True)
    size = np.maximum(abs(high), ALONG_INTERVAL * peak)
    return (~(high - low > _CALM * size)).all(axis=-1).swapaxes(1, 2)


class _Comparison:
    """Tells whether two starts with one kind and one community reached the same attractor."""

    def __init__(
        self,
        ds: xr.Dataset,
        grid: list[str],
        kind: np.ndarray,
        zero_modes: np.ndarray,
        members: np.ndarray,
        species: list[str],
    ) -> None:
        self.kind, self.laws = kind.ravel(), laws_of(ds, species)
        self.turns = turns_of(ds, species)
        self.members = members.reshape(kind.size, -1)
        counters = np.isin(species, counters_of(ds))
        self.totals = zero_modes.ravel() - counters.sum() * ("along" not in ds.attrs)
        self.nonnegative = bool(ds.attrs.get("nonnegative", 1))
        # Where the user gave an atol, a variable is known no better than that.
        given = "atol_unit" not in ds.attrs and not self.nonnegative
        self.floor = _ATOLS_APART * np.max(ds.attrs.get("atol", 0)) * given

        def read(name: str) -> np.ndarray:
            values = _read(ds, name, grid)
            values = values.reshape(kind.size, *values.shape[2:])
            return np.where(counters, 0, values) if counters.any() else values

        high = read("maximum")
        self.ranges = Range(high, high, high)
        if (kind >= KINDS.index("cycle")).any():
            low = read("minimum")
            self.ranges = Range(low, high, read("mean") if "mean" in ds else (low + high) / 2)

    def __call__(self, first: np.ndarray, other: np.ndarray) -> np.ndarray:
        kind, high = self.kind[first], self.ranges.high
        # Nearly all pairs are one steady state, polished to the same digits. Let those go quickly.
        top = high.take(first, axis=0)
        apart = abs(high.take(other, axis=0) - top) > SAME_VALUE * abs(top)
        doubtful = kind >= KINDS.index("cycle")
        doubtful[apart.nonzero()[0]] = True
        rows = np.flatnonzero(
            doubtful & (kind != KINDS.index("neutral")) & (kind != KINDS.index("heteroclinic"))
        )
        one, two = (
            Range(*(each[chosen[rows]] for each in self.ranges)) for chosen in (first, other)
        )
        close = same_attractor(
            one,
            two,
            self.members[first[rows]],
            kind[rows] == KINDS.index("irregular"),
            self.nonnegative,
            self.floor,
            self.turns,
        )
        # States side by side, on a line or with other totals, count as one attractor.
        means = one.mean.mean(axis=1), two.mean.mean(axis=1)
        close |= ~is_isolated(self.laws, means[0], self.totals[first[rows]], self.nonnegative)
        same = np.ones(len(first), bool)
        same[rows] = close | ~same_totals(self.laws, *means)
        return same


def _distinct(types: np.ndarray, compare: _Comparison | None) -> np.ndarray:
    """Mark the first start to reach each attractor of each point."""
    rows, flat = np.flatnonzero(types >= 0), types.ravel()

    def same(first: np.ndarray, other: np.ndarray) -> np.ndarray:
        alike = flat[rows[first]] == flat[rows[other]]
        if compare is not None:
            alike[alike] = compare(rows[first[alike]], rows[other[alike]])
        return alike

    distinct = np.zeros(types.size, bool)
    distinct[rows[first_alike(rows // types.shape[1], same)]] = True
    return distinct.reshape(types.shape)


def _number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each distinct row, and one example of each. Hashing beats sorting here."""
    raw = np.ascontiguousarray(rows).view(np.uint8)
    words = np.pad(raw, ((0, 0), (0, -raw.shape[1] % 4))).view(np.uint32)
    numbers = np.zeros(len(rows), np.int64)
    for word in words.T:
        numbers, seen = pd.factorize(numbers << 32 | word)
    examples = np.empty(len(seen), np.intp)
    examples[numbers] = np.arange(len(rows))
    return numbers, examples
