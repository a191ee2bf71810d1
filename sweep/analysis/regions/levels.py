"""Low and high: tell apart the states that have one kind and the same species.

Where such states occur together they are ranked. A state that occurs alone is compared with a
density that lies between them. So beyond a cusp, where low runs smoothly into high, the border
follows that density.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.regions.reading import Found, grid_of
from sweep.analysis.regions.region import FORMS, KINDS, LEVELS, Attractor, Region
from sweep.analysis.trees import tree_of
from sweep.dynamics.results import turns_of

_NAMES = {2: ("low", "high"), 3: LEVELS}
_MOST_KEPT = 2**14  # points with several states of one family
_MARKS = 257  # on the ruler of a parameter
_APART = 1e-3  # of a density: two states that are nearer do not differ in it


class Places:
    """Where points lie among the swept values, from 0 to 1 however those are spaced."""

    def __init__(self, ds: xr.Dataset) -> None:
        grid = set(grid_of(ds))
        usable = [
            str(name)
            for name, coord in ds.coords.items()
            if coord.dims and set(coord.dims) <= grid and coord.dtype.kind in "iuf"
        ]
        swept = json.loads(ds.attrs.get("swept", "[]"))
        self._rulers = {}
        for name in [each for each in usable if each in swept] or usable:
            values = ds[name].values
            if len(values := values[np.isfinite(values)]):
                self._rulers[name] = np.unique(np.quantile(values, np.linspace(0, 1, _MARKS)))

    def __call__(self, ds: xr.Dataset, rows: np.ndarray) -> np.ndarray:
        sizes = {dim: ds.sizes[dim] for dim in grid_of(ds)}
        columns = [np.zeros(len(rows))]
        for name, ruler in self._rulers.items():
            values = ds[name].variable.set_dims(sizes).values.flat[rows]
            columns.append(np.interp(values, ruler, np.linspace(0, 1, len(ruler))))
        return np.nan_to_num(np.column_stack(columns))


@dataclass(frozen=True)
class Divide:
    """The densities of one species that part the states of a family."""

    gauge: int
    densities: np.ndarray  # (1, borders), or a row for each point of `tree`
    tree: Any = None

    def levels(self, heights: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        """Indices in FORMS, for `heights` of shape (rows, slots) that are NaN in empty slots."""
        borders = (
            self.densities if self.tree is None else self.densities[self.tree.query(places)[1]]
        )
        names = np.array([FORMS.index(each) for each in _NAMES[borders.shape[1] + 1]], np.int8)
        level = (heights[..., None] > borders[:, None]).sum(axis=-1)
        # States that occur together keep their order, also beside a cusp.
        counts = np.isfinite(heights).sum(axis=1, keepdims=True)
        rank = heights.argsort(axis=1).argsort(axis=1)
        level = np.clip(level, rank, len(names) - counts + rank)
        return np.where(counts <= len(names), names[level.clip(0, len(names) - 1)], np.int8(0))


class Levels:
    """First `observe` every block and `settle`; then `apply` to any block."""

    def __init__(self, ds: xr.Dataset, species: list[str]) -> None:
        self.divides: dict[Attractor, Divide] = {}
        self.is_settled = "maximum" not in ds
        self._species, self._angles = species, turns_of(ds, species) > 0
        self._places = Places(ds)
        self._seen: dict[Attractor, _Sample] = {}

    def observe(self, found: Found, groups: np.ndarray, regions: list[Region]) -> None:
        """`groups` has the place in `regions` of each point."""
        twins = {
            each
            for region in regions
            for each in region.attractors
            if _has_levels(each) and region.attractors.count(each) > 1
        }
        for family in sorted(twins):
            counts = np.array([region.attractors.count(family) for region in regions])
            rows = np.flatnonzero(counts[groups] > 1)
            heights = self._heights(found, family, rows)[1]
            heights = np.sort(heights, axis=1)[:, : min(counts.max(), max(_NAMES) + 1)]
            sample = _Sample.of(heights, self._places(found.ds, rows))
            self._seen[family] = _Sample.joined(
                [self._seen[family], sample] if family in self._seen else [sample]
            )

    def settle(self) -> None:
        for family, sample in self._seen.items():
            gauges = np.isin(self._species, family.species) & ~self._angles
            if divide := _divide(sample, np.flatnonzero(gauges)):
                self.divides[family] = divide
        self._seen, self.is_settled = {}, True

    def apply(self, found: Found, groups: np.ndarray, regions: list[Region]) -> Found:
        form = found.form.copy()
        for family, divide in self.divides.items():
            has = np.array([family in region.attractors for region in regions])
            if len(rows := np.flatnonzero(has[groups])):
                slots, heights = self._heights(found, family, rows)
                heights = heights[..., divide.gauge]
                places = None if divide.tree is None else self._places(found.ds, rows)
                chosen = np.ix_(rows, slots)
                levels = divide.levels(heights, places)
                form[chosen] = np.where(np.isnan(heights), form[chosen], levels)
        return replace(found, form=form)

    def gauged(self, attractor: Attractor) -> Attractor:
        """With the species that its level is of."""
        divide = self.divides.get(attractor.without_level())
        if divide is None or attractor.form not in LEVELS or len(attractor.species) == 1:
            return attractor
        return attractor._replace(gauge=self._species[divide.gauge])

    def attrs(self) -> dict[str, Any]:
        """For each family its kind, its gauge, and the densities that part it if they are fixed."""
        listed: list[Any] = [
            [
                family.kind,
                self._species[each.gauge],
                [] if each.tree else each.densities[0].tolist(),
            ]
            for family, each in self.divides.items()
        ]
        return {"levels": json.dumps(listed)} if listed else {}

    def _heights(
        self, found: Found, family: Attractor, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slots of a family, and its peaks in them as (rows, slots, species), or NaN."""
        members = found.members[rows] if len(found.members) > 1 else found.members
        mine = (members == np.isin(self._species, family.species)).all(axis=-1)
        mine = mine & (found.kind[rows] == KINDS.index(family.kind)) & (found.form[rows] == 0)
        mine &= found.motion[rows] == 0
        slots = np.flatnonzero(mine.any(axis=0))
        peaks = found.read("maximum", slots)[rows].mean(axis=2, dtype=float)
        return slots, np.where(mine[:, slots, None], peaks, np.nan)


@dataclass(frozen=True)
class _Sample:
    """Points with several states of a family. The same are kept, whatever the blocks."""

    heights: np.ndarray  # (points, states, species), each species in order and padded with NaN
    places: np.ndarray

    @classmethod
    def of(cls, heights: np.ndarray, places: np.ndarray) -> "_Sample":
        padding = ((0, 0), (0, max(_NAMES) + 1 - heights.shape[1]), (0, 0))
        return cls(np.pad(heights, padding, constant_values=np.nan), places)

    @classmethod
    def joined(cls, parts: list["_Sample"]) -> "_Sample":
        heights, places = (
            np.vstack([e.heights for e in parts]),
            np.vstack([e.places for e in parts]),
        )
        lots = np.sin(1e4 * places @ np.sqrt(2 + np.arange(places.shape[1]))) * 1e4 % 1
        kept = np.argsort(lots, kind="stable")[:_MOST_KEPT]
        return cls(heights[kept], places[kept])


def _has_levels(attractor: Attractor) -> bool:
    """Steady states and simple cycles do. The rest have notes enough."""
    is_simple = attractor.kind in ("steady", "cycle") and not (attractor.motion or attractor.form)
    return is_simple and bool(attractor.species)


def _divide(sample: _Sample, gauges: np.ndarray) -> Divide | None:
    """By the species that takes the fewest borders, and of those by the one that differs most."""
    best: tuple[tuple[int, float], Divide | None] = (len(_NAMES) + 2, 0.0), None
    most = np.isfinite(sample.heights).sum(axis=1).max()
    for gauge in gauges.tolist() if most in _NAMES else ():
        heights = sample.heights[..., gauge]
        pairs = np.isfinite(heights[:, 1:])
        low, high = heights[:, :-1][pairs], heights[:, 1:][pairs]
        gaps = (high - low) / np.fmax(abs(low) + abs(high), np.finfo(float).tiny)
        if not len(gaps) or np.median(gaps) < _APART:
            continue
        borders = _fewest_borders(low, high)
        divide = Divide(gauge, np.array([borders]))
        # One pair of states that moves with the parameters is no ladder of three.
        if most == 2 and len(borders) > 1 and (len(borders) > 2 or _overlap(low, high)):
            if sample.places.shape[1] == 1:
                continue  # nothing tells which point is near
            divide = Divide(gauge, _between(low, high)[:, None], tree_of(sample.places))
        elif len(borders) + 1 not in _NAMES:
            continue
        rank = min(len(borders), len(_NAMES) + 1), -round(float(np.median(gaps)), 1)
        best = (rank, divide) if rank < best[0] else best
    return best[1]


def _fewest_borders(low: np.ndarray, high: np.ndarray) -> list[float]:
    """Round values, of which one lies between each `low` and its `high`. It stops at too many."""
    borders: list[float] = []
    low, high = low[low < high], high[low < high]
    while len(low) and len(borders) <= len(_NAMES):
        parted = low < high.min()
        borders.append(_round_between(low[parted].max(), high.min()))
        low, high = low[~parted], high[~parted]
    return borders


def _overlap(low: np.ndarray, high: np.ndarray) -> bool:
    """Whether the intervals join into one."""
    order = np.argsort(low)
    return bool((low[order][1:] <= np.maximum.accumulate(high[order])[:-1]).all())


def _between(low: Any, high: Any) -> np.ndarray:
    return np.where(low > 0, np.sqrt(abs(low)) * np.sqrt(abs(high)), (low + high) / 2)


def _round_between(low: float, high: float) -> float:
    middle = float(_between(low, high))
    rounded = [0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 17))]
    return next((each for each in rounded if low < each < high), middle)
