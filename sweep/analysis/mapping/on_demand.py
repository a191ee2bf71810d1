"""A search at the points that edge refinement asks for, each from the nearest that are known."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.mapping.findings import Findings
from sweep.analysis.mapping.journal import Journal
from sweep.analysis.mapping.labels import label
from sweep.analysis.mapping.reading import Reader
from sweep.analysis.mapping.result import CUT_SHORT, attributes_of, search_tiles
from sweep.analysis.mapping.rounds import Workers
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tile_search import Task
from sweep.analysis.mapping.tiling import Lattice, Level, Tile, neighbours_among
from sweep.analysis.trees import tree_of
from sweep.running.options import Options
from sweep.warn import warn

_PARENTS = 3
_TILE = 2**14
ROW = "_row"


class _Known(NamedTuple):
    numbers: np.ndarray
    tile: np.ndarray
    tree: Any


class OnDemand:
    """For a grid of two axes. The first points asked for must form a lattice that spans it."""

    def __init__(self, search: Search, options: Options, workers: Workers) -> None:
        self._search, self._options, self._workers = search, options, workers
        self._columns = list(search.plan.grid.sizes.values())[1]
        self._journal, self._keys = Journal(), list[str]()
        self._known: list[_Known] = []

    def __call__(self, i: np.ndarray, j: np.ndarray) -> Iterator[xr.Dataset]:
        """Results with a row for each of these points, which come in the grid's order."""
        numbers, first = i * self._columns + j, len(self._keys)
        if not first:
            lattice = Lattice([np.unique(i) * self._columns, np.unique(j)])
            self._keys, is_cut_short = search_tiles(
                self._search, lattice, self._options, self._journal, False
            )
            if is_cut_short:
                warn(CUT_SHORT)
            parts = [(numbers, self._keys)]
        else:
            tiles = np.array_split(numbers, -(-len(numbers) // _TILE))
            self._keys += [str(first + k) for k in range(len(tiles))]
            for number, entry in self._workers(enumerate(map(self._task, tiles), first)):
                self._journal.write(self._keys[number], entry)
            parts = [(each, [key]) for each, key in zip(tiles, self._keys[first:], strict=True)]
        self._learn(range(first, len(self._keys)))
        return (self._dataset(*part) for part in parts)

    def _task(self, numbers: np.ndarray) -> Task:
        places = self._places(numbers)
        answers = [each.tree.query(places, list(range(1, _PARENTS + 1))) for each in self._known]
        nearest = np.hstack([distance for distance, _ in answers]).argsort(axis=1, kind="stable")

        def of_nearest(name: str) -> np.ndarray:
            pairs = zip(self._known, answers, strict=True)
            table = np.hstack([getattr(e, name).take(rows, mode="clip") for e, (_, rows) in pairs])
            return np.take_along_axis(table, nearest[:, :_PARENTS], 1)

        parents, seeds = of_nearest("numbers"), []
        for tile in np.unique(of_nearest("tile")):
            entry = self._journal.read(self._keys[tile])
            seeds.append(Findings.of(entry)[entry["is_owned"] & np.isin(entry["point"], parents)])
        everyone, local = np.ones(len(numbers), bool), np.arange(len(numbers))
        level = Level(local, parents, neighbours_among(places, local))
        return Task(Tile(numbers, everyone, ~everyone, [level]), 0, False, Findings.joined(seeds))

    def _learn(self, tiles: range) -> None:
        """Trees of like size are merged, so that there are few to ask."""
        entries = [self._journal.read(self._keys[tile]) for tile in tiles]
        parts = [each["numbers"][each["owned"]] for each in entries]
        numbers, tile = np.concatenate(parts), np.repeat(tiles, list(map(len, parts)))
        while self._known and len(self._known[-1].numbers) < 4 * len(numbers):
            last = self._known.pop()
            numbers, tile = np.append(last.numbers, numbers), np.append(last.tile, tile)
        tree = tree_of(self._places(numbers), balanced_tree=False)
        self._known.append(_Known(numbers, tile, tree))

    def _places(self, numbers: np.ndarray) -> np.ndarray:
        return np.column_stack(np.divmod(numbers, self._columns))

    def _dataset(self, numbers: np.ndarray, keys: list[str]) -> xr.Dataset:
        search, journal = self._search, self._journal
        reader = Reader(search, journal, keys, label(search, None, journal, keys))
        variables = {
            name: reader.lazy(name, {ROW: len(numbers)}, numbers) for name in reader.columns
        }
        coords: dict[str, Any] = {
            "species": list(search.plan.model.species),
            **reader.labels.coords,
        }
        for each, places in zip(search.plan.grid.swept, self._places(numbers).T, strict=True):
            coords[each.key] = ROW, each.array.data[places]
        if (space := search.plan.model.space) is not None:
            coords = {name: xr.Variable(*e) for name, e in space.places.labels.items()} | coords
        return xr.Dataset(variables, coords, attributes_of(search, self._options) | {"grid": [ROW]})
