"""Cut the points into tiles, and say which are neighbours. Nothing here depends on the machine."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep.analysis.core.sites import padded
from sweep.analysis.states.tracking import nearest_pairs
from sweep.analysis.trees import tree_of
from sweep.grid.grid import Grid

# Beyond so many independent parameters, a point's neighbours are too far away to speak for it.
MOST_AXES = 3
_FINER = 4  # each level's points lie so many times closer together


class Level(NamedTuple):
    """Some more of a tile's points, which begin from their `parents`."""

    points: np.ndarray
    parents: np.ndarray  # one or a few each: in the tile, or for the first level in the grid
    neighbours: np.ndarray  # among the points so far: a row for each of the tile's, padded with -1


class Tile(NamedTuple):
    """A tile also solves the nearest points of others, so that a difference shows."""

    numbers: np.ndarray  # of its points in the grid
    owned: np.ndarray
    shared: np.ndarray  # another tile may solve it too
    levels: list[Level]


class Tiling(ABC):
    """Of a grid's usable points, or of some of them."""

    size: int
    axes: int

    @abstractmethod
    def lattice(self, side: int) -> "Tiling":
        """Some points, about `side` along each axis."""

    @abstractmethod
    def count(self, most: int) -> int:
        """The number of tiles of about `most` points."""

    @abstractmethod
    def tile(self, number: int, most: int, lattice: "Tiling | None") -> Tile:
        """Without a `lattice` there is one level, which has no parents."""

    @abstractmethod
    def positions(self, numbers: np.ndarray) -> np.ndarray:
        """Where these points lie, by rank along each axis."""


def tiling_of(grid: Grid) -> Tiling:
    varying = [
        each for each in grid.swept if math.prod(each.array.data.shape[: len(each.array.dims)]) > 1
    ]
    dims = [each.array.dims for each in varying]
    long = [(dim,) for dim, size in grid.sizes.items() if size > 1]
    if grid.skipped or sorted(dims) != sorted(long) or any(e.array.value_shape for e in varying):
        return Cloud.of(grid)
    sizes, names = list(grid.sizes.values()), list(grid.sizes)
    offsets = [
        each.array.data.argsort(kind="stable") * math.prod(sizes[names.index(dim) + 1 :])
        for each, (dim,) in zip(varying, dims, strict=True)
    ]
    return Lattice(offsets or [np.zeros(1, np.int64)])


@dataclass
class Lattice(Tiling):
    """A product of axes. A point's number is the sum of one of the `offsets` from each."""

    offsets: list[np.ndarray]  # in order of value
    places: list[np.ndarray] | None = None  # of a coarser lattice, along the axes of the whole

    def __post_init__(self) -> None:
        self.size, self.axes = math.prod(map(len, self.offsets)), len(self.offsets)

    def lattice(self, side: int) -> "Lattice":
        # What a short axis cannot take goes to the others.
        counts, room = [0] * self.axes, side**self.axes
        for done, axis in enumerate(np.argsort([len(each) for each in self.offsets]).tolist()):
            counts[axis] = min(len(self.offsets[axis]), round(room ** (1 / (self.axes - done))))
            room = room / counts[axis]
        places = [_evenly(len(each), n) for each, n in zip(self.offsets, counts, strict=True)]
        return Lattice([each[at] for each, at in zip(self.offsets, places, strict=True)], places)

    def count(self, most: int) -> int:
        return math.prod(self._parts(most))

    def tile(self, number: int, most: int, lattice: Tiling | None) -> Tile:
        parts, spans, owned, shared = self._parts(most), [], [], []
        for offsets, count, at in zip(
            self.offsets, parts, np.unravel_index(number, parts), strict=True
        ):
            first, last = (len(offsets) * int(k) // count for k in (at, at + 1))
            spans.append(span := np.arange(first, min(last + 1, len(offsets))))
            owned.append(span < last)
            shared.append((span == last) | ((span == first) & (first > 0)))
        numbers = _outer(np.add, [e[span] for e, span in zip(self.offsets, spans, strict=True)])
        assert lattice is None or isinstance(lattice, Lattice)
        levels = self._levels(spans, lattice)
        return Tile(numbers, _outer(np.logical_and, owned), _outer(np.logical_or, shared), levels)

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        steps = [np.sort(each)[:2][-1] or 1 for each in self.offsets]
        ranks = [
            each.argsort()[numbers // step % len(each)]
            for each, step in zip(self.offsets, steps, strict=True)
        ]
        return np.column_stack(ranks) / [len(each) for each in self.offsets]

    def _parts(self, most: int) -> list[int]:
        """The longest side of a tile is cut again and again."""
        sizes, parts = np.array([len(each) for each in self.offsets]), np.ones(self.axes, int)
        while math.prod(sides := sizes / parts) > most:
            parts[sides.argmax()] += 1
        return parts.tolist()

    def _levels(self, spans: list[np.ndarray], lattice: "Lattice | None") -> list[Level]:
        shape = [len(each) for each in spans]
        local = np.arange(math.prod(shape)).reshape(shape)
        if lattice is None or lattice.places is None:
            return [Level(local.ravel(), np.zeros(0, np.int64), _adjacent(local, local.size))]
        known = [at - span[0] for at, span in zip(lattice.places, spans, strict=True)]
        strides = [min(np.diff(at).max(initial=1), n) for at, n in zip(known, shape, strict=True)]
        levels: list[Level] = []
        solved = np.zeros(local.size, bool)
        while not solved.all():
            strides = [-(-stride // _FINER) for stride in strides]
            lines = [
                np.union1d(np.append(np.arange(0, n, stride), n - 1), at[(at >= 0) & (at < n)])
                for n, stride, at in zip(shape, strides, known, strict=True)
            ]
            nearest = [_nearest(at, line) for at, line in zip(known, lines, strict=True)]
            if levels:
                parents = local[np.ix_(*(at[i] for at, i in zip(known, nearest, strict=True)))]
            else:
                parents = _outer(
                    np.add, [e[i] for e, i in zip(lattice.offsets, nearest, strict=True)]
                )
            points = local[np.ix_(*lines)]
            new = ~solved[points.ravel()]
            levels.append(
                Level(points.ravel()[new], parents.ravel()[new], _adjacent(points, local.size))
            )
            solved[points], known = True, lines
        return levels


@dataclass
class Cloud(Tiling):
    """Sites of a table, or pixels of a map. Neighbours are near in their parameters' values."""

    numbers: np.ndarray  # in order
    ranks: np.ndarray
    axes: int

    def __post_init__(self) -> None:
        self.size = len(self.numbers)
        self._cuts: dict[int, tuple[list[np.ndarray], np.ndarray]] = {}

    @classmethod
    def of(cls, grid: Grid) -> "Cloud":
        numbers = np.flatnonzero(grid.usable(np.arange(grid.size)))
        ranks: list[np.ndarray] = []
        for values in grid.values(grid.locate(numbers)):
            for column in values.reshape(len(numbers), -1 if len(numbers) else 0).T:
                distinct, place = np.unique(column, return_inverse=True)
                rank = place / max(len(distinct) - 1, 1)
                # Values that rise or fall together are one axis.
                if rank.any() and not any(
                    np.allclose(rank, each) or np.allclose(1 - rank, each)
                    for each in ranks[: MOST_AXES + 1]
                ):
                    ranks.append(rank)
        ranks = ranks or [np.zeros(len(numbers))]
        return cls(numbers, np.column_stack(ranks[: MOST_AXES + 1]), len(ranks))

    def lattice(self, side: int) -> "Cloud":
        rows = _spaced(self.ranks, side**self.axes)
        return Cloud(self.numbers[rows], self.ranks[rows], self.axes)

    def count(self, most: int) -> int:
        return len(self._cut(most)[0])

    def tile(self, number: int, most: int, lattice: Tiling | None) -> Tile:
        tiles, crossing = self._cut(most)
        own = tiles[number]
        rows = np.union1d(own, crossing[np.isin(crossing[:, 0], own), 1])
        ranks, levels = self.ranks[rows], []
        if lattice is None:
            levels.append(
                Level(np.arange(len(rows)), rows[:0], neighbours_among(ranks, np.arange(len(rows))))
            )
        else:
            assert isinstance(lattice, Cloud)
            first = _spaced(ranks, len(rows) // _FINER**self.axes + 1)
            first = np.union1d(first, np.flatnonzero(np.isin(self.numbers[rows], lattice.numbers)))
            parents = lattice.numbers[lattice.tree.query(ranks[first])[1]]
            levels.append(Level(first, parents, neighbours_among(ranks, first)))
            rest = np.setdiff1d(np.arange(len(rows)), first)
            parents = first[tree_of(ranks[first]).query(ranks[rest])[1]]
            levels.append(Level(rest, parents, neighbours_among(ranks, np.arange(len(rows)))))
        return Tile(self.numbers[rows], np.isin(rows, own), np.isin(rows, crossing), levels)

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        return self.ranks[np.searchsorted(self.numbers, numbers)]

    @cached_property
    def tree(self) -> Any:
        return tree_of(self.ranks)

    def _cut(self, most: int) -> tuple[list[np.ndarray], np.ndarray]:
        """The rows of each tile, and the pairs of neighbours that lie in two tiles."""
        if most not in self._cuts:
            tiles = [np.arange(self.size)]
            while len(tiles[0]) > most:
                widest = (
                    self.ranks[each, np.ptp(self.ranks[each], axis=0).argmax()] for each in tiles
                )
                ordered = [
                    e[by.argsort(kind="stable")] for e, by in zip(tiles, widest, strict=True)
                ]
                tiles = [half for each in ordered for half in np.array_split(each, 2)]
            owner, pairs = np.zeros(self.size, int), np.zeros((0, 2), np.int64)
            for number, rows in enumerate(tiles):
                owner[rows] = number
            if len(tiles) > 1:
                pairs = nearest_pairs(self.ranks, 1)
            self._cuts[most] = tiles, pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]]
        return self._cuts[most]


def _evenly(size: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, count).round().astype(np.int64))


def _nearest(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted(known[1:] + known[:-1], 2 * wanted)


def _outer(function: np.ufunc, lines: list[np.ndarray]) -> np.ndarray:
    result = lines[0]
    for line in lines[1:]:
        result = function.outer(result, line)
    return result.ravel()


def _adjacent(points: np.ndarray, count: int) -> np.ndarray:
    neighbours = np.full((count, 2 * points.ndim), -1)
    for axis in range(points.ndim):
        along = np.moveaxis(points, axis, 0)
        neighbours[along[:-1], 2 * axis], neighbours[along[1:], 2 * axis + 1] = (
            along[1:],
            along[:-1],
        )
    return neighbours


def neighbours_among(ranks: np.ndarray, points: np.ndarray) -> np.ndarray:
    """As in a `Level`, for some `points` that lie anywhere."""
    pairs = points[nearest_pairs(ranks[points], 1)]
    keys = np.unique(np.vstack([pairs, pairs[:, ::-1]]) @ [len(ranks), 1])
    one, other = np.divmod(keys, len(ranks))
    return padded(one[one != other], other[one != other], len(ranks), -1)


def _spaced(ranks: np.ndarray, count: int) -> np.ndarray:
    """One row from each cell that holds any, in a mesh so fine that there are about `count`."""
    if count >= len(ranks):
        return np.arange(len(ranks))
    low, width = ranks.min(axis=0), np.ptp(ranks, axis=0)
    shares, cells = (ranks - low) / np.where(width, width, 1), max(count ** (1 / ranks.shape[1]), 2)
    while True:
        keys = (shares * (cells - 1)).round() @ math.ceil(cells) ** np.arange(ranks.shape[1])
        rows = np.unique(keys, return_index=True)[1]
        if 4 * len(rows) >= 3 * count or cells > count:
            return np.sort(rows)
        cells *= 1.3
