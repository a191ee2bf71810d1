"""Sort the points of a sweep into regions: those whose starts reach the same attractors."""

import json
from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.store.blocks import BLOCK_NUMBERS, blocks_of_chunks
from sweep_kernels.outcomes import Outcome, Stability

KINDS = ("steady", "neutral", "cycle", "irregular")
DOUBTS = ("not run", "unsettled", "diverged", "failed", "stability unknown", "only unstable")

_MULTISTABLE = {2: "bistable", 3: "tristable", 4: "tetrastable"}
_SAME_STATE = 1e-3
_SAME_CYCLE = 0.05  # of the amplitude
_CALM = 0.005  # of the largest density in a cell


class Attractor(NamedTuple):
    species: tuple[str, ...]
    kind: str


class Region(NamedTuple):
    """The distinct attractors reached at a point, and why there may be more."""

    attractors: tuple[Attractor, ...]
    doubts: tuple[str, ...] = ()

    @property
    def category(self) -> str:
        count = len(self.attractors)
        if count != 1:
            return _MULTISTABLE.get(count, "multistable") if count else "no attractor"
        species, kind = self.attractors[0]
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
            if (times := self.attractors.count(each)) > 1:
                notes.append(f"{times} states")
            community = listed(each.species) if each.species else "no species"
            parts.append(f"{community} ({', '.join(notes)})" if notes else community)
        return f"{self.category}: {' or '.join(parts)}"


def regions(ds: xr.Dataset, *, local: bool = True) -> xr.DataArray:
    """Number each point of a `run` by the attractors that its starts reach.

    An attractor is known by its kind and the species present on it, and two of one kind with the
    same species are told apart by their extremes. A start that ends on an unstable steady state
    reaches none. A store is read block by block. `region_table` says what the numbers mean.

    Args:
        ds: A result of `run`.
        local: For a dispersing model, classify each location by the species present there.
            If false, classify the whole interval by the species present anywhere in it.
    """
    catalogue = Catalogue()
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

    def __init__(self) -> None:
        self.species: list[str] = []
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
            found = tuple(Attractor(tuple(species), kind) for species, kind in attractors)
            catalogue._numbers[Region(found, tuple(doubts))] = number
        return catalogue

    def labelled(self, codes: xr.DataArray) -> xr.DataArray:
        """`codes` with their meaning attached, as `region_table` and the summary plot need."""
        return codes.rename("region").assign_attrs(regions=json.dumps([self.species, self.regions]))

    def classify(self, ds: xr.Dataset, *, local: bool = True) -> xr.DataArray:
        """The number of each point's region, over the grid's dimensions."""
        check_long_run(ds)
        self.species = [str(name) for name in np.atleast_1d(ds["species"].values)]
        along = ds.attrs.get("along")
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
        kind, doubts = _kinds_and_doubts(
            _read(ds, "outcome", grid)[..., 0, 0], _read(ds, "stability", grid)[..., 0, 0]
        )
        present = _read(ds, "present", grid).astype(bool)
        if by_cell:
            cells = present.shape[2]
            kind, doubts = kind.repeat(cells, axis=0), doubts.repeat(cells)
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
        distinct = _distinct(types, _Extremes(ds, grid, kind, present) if compare else None)
        signature = np.column_stack([np.sort(np.where(distinct, types, -1)), doubts])
        groups, examples = _number_rows(signature.astype(np.int32))
        numbers = [
            self._number(members[i, distinct[i]], kind[i, distinct[i]], doubts[i]) for i in examples
        ]
        return np.array(numbers, np.int32)[groups]

    def _number(self, members: np.ndarray, kinds: np.ndarray, doubts: int) -> int:
        found = sorted(zip((np.flatnonzero(row).tolist() for row in members), kinds, strict=True))
        region = Region(
            tuple(Attractor(tuple(self.species[i] for i in row), KINDS[k]) for row, k in found),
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


def _kinds_and_doubts(outcome: np.ndarray, stability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each start's index in KINDS, or -1, and each point's DOUBTS as bits."""
    steady = outcome == Outcome.steady
    unstable = steady & (stability == Stability.unstable)
    kind = np.full(outcome.shape, -1, np.int8)
    kind[steady & ~unstable] = KINDS.index("steady")
    kind[steady & (stability == Stability.neutral)] = KINDS.index("neutral")
    kind[outcome == Outcome.cycle] = KINDS.index("cycle")
    kind[outcome == Outcome.irregular] = KINDS.index("irregular")
    bits = np.zeros(outcome.shape, np.uint8)
    for each in (Outcome.not_run, Outcome.unsettled, Outcome.diverged, Outcome.failed):
        bits[outcome == each] = 1 << DOUBTS.index(each.name.replace("_", " "))
    bits[steady & (stability == Stability.undetermined)] = 1 << DOUBTS.index("stability unknown")
    doubts = np.bitwise_or.reduce(bits, axis=1)
    doubts[unstable.all(axis=1)] = 1 << DOUBTS.index("only unstable")
    return kind, doubts


def _is_calm(ds: xr.Dataset, grid: list[str]) -> np.ndarray:
    """Where an oscillation of the profile is too weak to detect, as (points, cells, starts)."""
    low, high = _read(ds, "minimum", grid), _read(ds, "maximum", grid)
    return ((high - low).max(axis=-1) < _CALM * abs(high).max(axis=-1)).swapaxes(1, 2)


class _Extremes:
    """Tells whether two starts with one kind and one community reached the same attractor."""

    def __init__(
        self, ds: xr.Dataset, grid: list[str], kind: np.ndarray, present: np.ndarray
    ) -> None:
        self.kind, self.present = kind, present
        self.high = _read(ds, "maximum", grid)
        moving = (kind >= KINDS.index("cycle")).any()
        self.low = _read(ds, "minimum", grid) if moving else self.high
        self.relative = max(_SAME_STATE, 10 * float(ds.attrs.get("rtol", 0)))
        self.absolute = 100 * float(ds.attrs.get("atol", 1e-9))

    def differ(self, point: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # Nearly all pairs are one steady state, polished to the same digits. Let those go quickly.
        rows, start = self.high.reshape(self.kind.size, -1), point * self.kind.shape[1]
        gaps = rows.take(start + first, axis=0) - rows.take(start + second, axis=0)
        result = np.einsum("ij,ij->i", gaps, gaps) > self.absolute**2
        result |= self.kind.take(start + first) >= KINDS.index("cycle")
        result[result] = self._apart(point[result], first[result], second[result])
        return result

    def _apart(self, point: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        low, high = self.low[point, first], self.high[point, first]
        other_low, other_high = self.low[point, second], self.high[point, second]
        kind = self.kind[point, first]
        slack = self.relative * np.maximum(abs(low), abs(high)) + _SAME_CYCLE * (high - low)
        gap = np.maximum(abs(low - other_low), abs(high - other_high))
        # The extremes of an irregular orbit are a sample: only ranges that lie apart tell.
        sampled = kind == KINDS.index("irregular")
        gap[sampled] = np.maximum(low - other_high, other_low - high)[sampled]
        # A variable that is not an abundance is absent when negative, but still tells states apart.
        negative = low < -self.relative * abs(high).max(axis=(1, 2), keepdims=True)
        negative |= other_low < -self.relative * abs(other_high).max(axis=(1, 2), keepdims=True)
        apart = (gap > slack + self.absolute) & (self.present[point, first] | negative)
        return apart.any(axis=(1, 2)) & (kind != KINDS.index("neutral"))


def _distinct(types: np.ndarray, extremes: _Extremes | None) -> np.ndarray:
    """Mark the first start to reach each attractor of each point."""
    distinct = np.zeros(types.shape, bool)
    waiting = types >= 0
    while (points := np.flatnonzero(waiting.any(axis=1))).size:
        first = waiting[points].argmax(axis=1)
        distinct[points, first], waiting[points, first] = True, False
        row, second = np.nonzero(waiting[points] & (types[points] == types[points, first, None]))
        waiting[points[row], second] = (
            False if extremes is None else extremes.differ(points[row], first[row], second)
        )
    return distinct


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
