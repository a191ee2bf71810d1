"""The variables of a finished search, at any points. They are spread out only when asked for."""

import math
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.analysis.mapping.findings import KINDS, NEUTRAL, RANGES, STEADY, VERDICTS, Findings
from sweep.analysis.mapping.journal import Entry, Journal
from sweep.analysis.mapping.labels import Labels
from sweep.analysis.mapping.patch import COUNTS
from sweep.analysis.mapping.search import Search
from sweep.attributes import flags
from sweep.dynamics.vector_field import slices
from sweep.model.compiled import Cache
from sweep.store.layout import Column, blank
from sweep.store.lazy import lazy_variable
from sweep_kernels.outcomes import Motion, Outcome

FRACTIONS = ("fraction", "fraction_low", "fraction_high")
_SHARES = ("unresolved", "diverged", "saddle")
_OF_POINTS = ("count", "outcome", "resolved", *_SHARES)
_CONFIDENCE = 0.95
_CACHED_BYTES = 2**30


def columns_of(search: Search, attractors: int) -> dict[str, Column]:
    def column(dtype: Any, meaning: str, each: bool = False, **attrs: Any) -> Column:
        attrs = {"long_name": meaning, **attrs}
        return Column(("attractor",) * each, (attractors,) * each, np.dtype(dtype), attrs)

    columns = {
        "count": column(np.int64, "the number of attractors"),
        "exists": column(bool, "the attractor is found here", True),
    }
    if search.fractions:
        meanings = ("basin fraction", "lower end of its 95% interval", "upper end of it")
        columns |= {n: column(float, m, True) for n, m in zip(FRACTIONS, meanings, strict=True)}
    for name, of_run in map(search.columns.__getitem__, RANGES + VERDICTS):
        dims, shape = ("attractor", *of_run.dims), (attractors, *of_run.shape)
        columns[name] = of_run._replace(dims=dims, shape=shape)
    return columns | {
        "unresolved": column(float, "share of the starts that did not settle, or failed"),
        "diverged": column(float, "share of the starts that diverged"),
        "saddle": column(float, "share of the starts that ended on an unstable state"),
        "resolved": column(bool, "no start is in doubt"),
        "outcome": column(np.int8, "what became of the search", **flags(Outcome)),
    }


class _Tile:
    """What a tile lists. A variable is decoded when it is first asked for."""

    def __init__(self, entry: Entry, label: np.ndarray) -> None:
        self._entry, self._listed = entry, entry["is_listed"]
        self.numbers = entry["numbers"][entry["owned"]]
        self.point, self.label = entry["point"][self._listed], label[self._listed].astype(np.int32)
        self.is_at_rest = not len(entry["mean"])
        self._rows: dict[str, np.ndarray] = {}

    @cached_property
    def by_point(self) -> dict[str, np.ndarray]:
        return {
            name: each for name, each in _by_point(self._entry)[1].items() if name in _OF_POINTS
        }

    def by_row(self, name: str) -> np.ndarray:
        name = "state" if self.is_at_rest and name in RANGES else name
        if name not in self._rows:
            self._rows[name] = Findings.column(self._entry, name)[self._listed]
        return self._rows[name]


class Reader:
    """It keeps no hold on the model, so a dataset that it backs can be copied and pickled."""

    def __init__(self, search: Search, journal: Journal, keys: list[str], labels: Labels) -> None:
        self.journal, self.keys, self.labels, self.samples = journal, keys, labels, search.samples
        self.places = search.plan.model.space and search.plan.model.space.places
        self.columns = columns_of(search, len(labels.coords["attractor"]))
        self.sources = {search.columns[name][0]: name for name in RANGES + VERDICTS}
        self.sources |= {"exists": "attracts", **dict.fromkeys(FRACTIONS, "hits")}
        self.is_at_rest = set(labels.coords["kind"][1]) <= {KINDS[STEADY], KINDS[NEUTRAL]}
        self.spans, self.largest = np.zeros((len(self.keys), 2), np.int64), 1
        self.crowded = self.orbits = self.rivalled_chaos = 0
        self.tally = np.zeros(len(Outcome), np.int64)
        for span, key in zip(self.spans, self.keys, strict=True):
            entry = self.journal.read(key)
            numbers, counts = _by_point(entry)
            span[:] = numbers[[0, -1]] if len(numbers) else -1
            self.crowded += int(counts["crowded"].sum())
            self.orbits += int(counts["orbits"].sum())
            self.rivalled_chaos += _rivalled_chaos(entry, numbers[counts["count"] > 1])
            self.tally += np.bincount(counts["outcome"], minlength=len(Outcome))
            self.largest = max(self.largest, entry.nbytes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tiles"}

    def read(self, numbers: np.ndarray, names: list[str], rows: int = 0) -> dict[str, np.ndarray]:
        """At the increasing `numbers` of points, and blank for any further `rows`."""
        near = np.flatnonzero((self.spans[:, 0] <= numbers[-1]) & (self.spans[:, 1] >= numbers[0]))
        # Steady states have no range beside their state, so that one array serves for all.
        alike = [name for name in names if name in RANGES and self.is_at_rest][1:]
        own = {name: self.columns[name] for name in names if name not in alike}
        arrays = blank(own, max(rows, len(numbers)))
        for name in set(names) & set(FRACTIONS):
            arrays[name][:] = _fraction(name, np.zeros(1), self.samples)
        for key in (self.keys[number] for number in near):
            tile = self._tiles.get(key, partial(self._decoded, key))
            points, places = _among(tile.numbers, numbers)
            listed, at = _among(tile.point, numbers)
            at = at * len(self.labels.coords["attractor"]) + tile.label[listed]
            for name, array in arrays.items():
                if name in _OF_POINTS:
                    array[places] = tile.by_point[name][points]
                elif len(at):
                    values = tile.by_row(self.sources[name]).take(listed, axis=0)
                    values = _fraction(name, values, self.samples) if name in FRACTIONS else values
                    if self.places and self.sources[name] in RANGES:
                        by_cell = values.reshape(len(values), self.places.cells, -1)
                        values = self.places.spread(by_cell)
                    array.reshape(-1, *values.shape[1:])[at] = values
        return arrays | {name: arrays[min(own.keys() & RANGES)] for name in alike}

    def lazy(
        self, name: str, sizes: dict[str, int], numbers: np.ndarray | None = None
    ) -> xr.Variable:
        """Over the grid, or over one dimension that has these increasing `numbers`."""
        spread = _SpreadArray(self, name, tuple(sizes.values()), numbers)
        return lazy_variable(spread, (*sizes, *self.columns[name].dims), self.columns[name].attrs)

    @cached_property
    def _tiles(self) -> Cache:
        """Room for the tiles that one stretch of points runs through, lest each is read often."""
        first, last = np.sort(self.spans, axis=0).T
        side_by_side = (np.arange(len(first)) + 1 - np.searchsorted(last, first)).max()
        return Cache(max(min(int(side_by_side) + 2, _CACHED_BYTES // self.largest), 2))

    def _decoded(self, key: str) -> _Tile:
        entry = self.journal.read(key)
        return _Tile(entry, self.labels.of(key, entry))


def _rivalled_chaos(entry: Entry, multistable: np.ndarray) -> int:
    """The number of these points at which one attractor is chaotic."""
    chaotic = entry["point"][entry["is_listed"] & (entry["motion"] == Motion.chaotic)]
    return len(np.intersect1d(chaotic, multistable)) if len(chaotic) else 0


def _by_point(entry: Entry) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    owned = entry["owned"]
    numbers, counts = entry["numbers"][owned], {name: entry[name][owned] for name in COUNTS}
    point = entry["point"][entry["is_listed"]]
    count = np.bincount(np.searchsorted(numbers, point), minlength=len(numbers))
    doubts = {
        Outcome.failed: counts["failed"] > 0,
        Outcome.unsettled: (counts["unsettled"] > 0) | (counts["crowded"] > 0),
        Outcome.diverged: (count == 0) & (counts["diverged"] > 0),
    }
    outcome = np.select(list(doubts.values()), list(doubts), Outcome.completed)
    resolved = (outcome == Outcome.diverged) | ((outcome == Outcome.completed) & (count > 0))
    shares = {name: counts[name] / np.maximum(counts["tried"], 1) for name in _SHARES}
    return numbers, counts | shares | {"count": count, "outcome": outcome, "resolved": resolved}


def _among(points: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the ordered `points` are among `numbers`, and where."""
    rows = np.arange(*np.searchsorted(points, [numbers[0], numbers[-1] + 1]))
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return rows, points[rows] - numbers[0]
    places = np.searchsorted(numbers, points[rows])
    wanted = numbers[places] == points[rows]
    return rows[wanted], places[wanted]


def _fraction(name: str, hits: np.ndarray, count: int) -> np.ndarray:
    """The share, or an end of its interval (Wilson 1927)."""
    share, weight = hits / count, NormalDist().inv_cdf((1 + _CONFIDENCE) / 2) ** 2 / count
    centre = share + weight / 2
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = (centre - half) / (1 + weight), (centre + half) / (1 + weight)
    return (share, np.clip(low, 0, share), np.clip(high, share, 1))[FRACTIONS.index(name)]


class _SpreadArray(BackendArray):
    def __init__(
        self, reader: Reader, name: str, grid: tuple[int, ...], numbers: np.ndarray | None
    ) -> None:
        self._reader, self._name, self._grid, self._numbers = reader, name, grid, numbers
        self.shape, self.dtype = grid + reader.columns[name].shape, reader.columns[name].dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._gather)

    def _gather(self, key: tuple) -> np.ndarray:
        wanted = [np.arange(size)[each] for each, size in zip(key, self.shape, strict=True)]
        lead, lines = len(self._grid), [np.atleast_1d(each) for each in wanted]
        numbers = np.zeros(1, np.int64)
        for line, size in zip(lines[:lead], self._grid, strict=True):
            numbers = np.add.outer(numbers * size, line).ravel()
        numbers = numbers if self._numbers is None else self._numbers[numbers]
        result = np.empty([len(numbers), *map(len, lines[lead:])], self.dtype)
        for part in slices(len(numbers) * bool(result.size), math.prod(self.shape[lead:]) + 8):
            # An index may name a position twice.
            is_new = np.diff(numbers[part], prepend=-1) > 0
            block = self._reader.read(numbers[part][is_new], [self._name])[self._name]
            for axis, line in enumerate([is_new.cumsum() - 1, *lines[lead:]]):
                if not np.array_equal(line, np.arange(block.shape[axis])):
                    block = block.take(line, axis)
            result[part] = block
        return result.reshape([len(each) for each in wanted if np.ndim(each)])
