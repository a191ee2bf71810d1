"""Search the lattice and then the grid, tile by tile, until all tiles agree where they meet."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from sweep.analysis.mapping.findings import Findings
from sweep.analysis.mapping.journal import Entry, Journal
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tile_search import Task
from sweep.analysis.mapping.tiling import MOST_AXES, Tiling
from sweep.running.progress import Progress

# Runs numbered tasks, and gives each one's number and result as they come.
Workers = Callable[[Iterable[tuple[int, Task]]], Iterator[tuple[int, Entry]]]

# The points along each axis of the lattice, for one to three axes: the fewest and the most.
_SIDES = {1: (129, 1025), 2: (17, 65), 3: (7, 17)}
_POINTS_PER_NODE = 512
_MOST_COMMUNITIES = 1024  # that one point is reckoned to assemble
_ON_LATTICE, _IN_HARD_TILE = 2**18, 2**16  # communities or cells, over all points
_HARD_TILE, _TILE = (32, 512), (4096, 65536)  # points
_FEWEST_TILES, _SMALL_STATE = 4, 4
_WITH_FRACTIONS = 8  # times fewer points, since each has so many starts
_SHARED_OUT = 64  # points among which a lattice shares the scattered starts of each
_SAME_HEIGHT = 0.05
_RIM = ("rim", "rim_families", "rim_heights")


@dataclass
class Rounds:
    search: Search
    journal: Journal
    workers: Workers
    progress: Progress
    is_cut_short: bool = False  # in any tile so far

    def run(self, tiling: Tiling, lattice: Tiling | None, is_last: bool) -> list[str]:
        """The key in the journal of each tile's last result. `is_last` is as in a `Task`."""
        if lattice is None:
            return self._stage("grid", tiling, None, None, is_last)
        keys = self._stage("lattice", lattice, None, None, False)
        seeds = owned_findings(self.journal, keys)
        for key in keys:
            self.journal.supersede(key)
        return self._stage("grid", tiling, lattice, seeds, is_last)

    def _stage(
        self,
        name: str,
        tiling: Tiling,
        lattice: Tiling | None,
        seeds: Findings | None,
        is_last: bool,
    ) -> list[str]:
        most = _tile_size(self.search, tiling, hard=lattice is None)
        samples = self.search.samples
        scattered = min(
            max(samples * _SHARED_OUT // max(tiling.size, 1), -(-samples // 4)), samples
        )
        keys: dict[int, str] = {}
        rims: dict[int, list[np.ndarray]] = {}
        wanted: dict[int, dict[int, np.ndarray]] = {k: {} for k in range(tiling.count(most))}

        def task(number: int, before: dict[int, str]) -> Task:
            tile = tiling.tile(number, most, lattice)
            if not before:
                near = None if seeds is None else _at(seeds, tile.levels[0].parents)
                return Task(tile, scattered, is_last, near)
            offers = [
                _at(Findings.of(self.journal.read(before[other])), points)
                for other, points in wanted[number].items()
            ]
            earlier = self.journal.read(before[number])
            return Task(tile, scattered, is_last, Findings.joined(offers), earlier)

        for turn in count():
            before, changed = dict(keys), []
            keys |= {number: f"{name}-{turn}-{number}" for number in wanted}
            for number, entry in self._results(wanted, keys, partial(task, before=before)):
                rims[number] = [entry[each] for each in _RIM]
                changed += [number] * bool(entry["changed"])
                self.is_cut_short |= bool(entry["cut_short"])
                self.progress.advance(0 if turn else int(entry["owned"].sum()))
            for number in wanted if turn else ():
                self.journal.supersede(before[number])
            if not (wanted := _disagreements(rims, changed)):
                break
        return [keys[number] for number in sorted(keys)]

    def _results(
        self, numbers: Iterable[int], keys: dict[int, str], task: Callable[[int], Task]
    ) -> Iterator[tuple[int, Entry]]:
        missing = []
        for number in numbers:
            if (entry := self.journal.find(keys[number])) is None:
                missing.append(number)
            else:
                yield number, entry
        for number, entry in self.workers((number, task(number)) for number in missing):
            self.journal.write(keys[number], entry)
            yield number, entry


def lattice_of(search: Search, tiling: Tiling) -> Tiling | None:
    """None if every point is to be searched hard."""
    if tiling.axes > MOST_AXES:
        return None
    if (coarse := search.coarse) is None:
        nodes = min(tiling.size // _POINTS_PER_NODE, _ON_LATTICE // _weight(search))
        coarse = int(np.clip(round(nodes ** (1 / tiling.axes)) + 1, *_SIDES[tiling.axes]))
    return tiling.lattice(coarse) if coarse**tiling.axes < tiling.size else None


def _weight(search: Search) -> int:
    """Of a point that is searched hard."""
    return min(2 ** int(search.abundances.sum()), _MOST_COMMUNITIES) * search.field.cells


def _tile_size(search: Search, tiling: Tiling, hard: bool) -> int:
    if hard:
        return int(np.clip(_IN_HARD_TILE // _weight(search), *_HARD_TILE))
    points = int(np.clip(tiling.size // _FEWEST_TILES, *_TILE))
    points //= _WITH_FRACTIONS if search.fractions else 1
    return max(points * _SMALL_STATE // max(search.field.size, _SMALL_STATE), _HARD_TILE[0])


def owned_findings(journal: Journal, keys: list[str]) -> Findings:
    return Findings.joined(
        [Findings.of(each)[each["is_owned"]] for each in map(journal.read, keys)]
    )


def _at(found: Findings, points: np.ndarray) -> Findings:
    return found[np.isin(found.point, points)]


def _disagreements(
    rims: dict[int, list[np.ndarray]], changed: list[int]
) -> dict[int, dict[int, np.ndarray]]:
    """For each tile, the points at which each other tile has something else to offer."""
    numbers = sorted(rims)
    tile = np.repeat(numbers, [len(rims[each][0]) for each in numbers])
    point, families, heights = map(np.concatenate, zip(*map(rims.get, numbers), strict=True))
    order = np.argsort(point, kind="stable")
    one, other = order[:-1], order[1:]
    differ = (families[one] != families[other]) | (
        abs(heights[one] - heights[other]) > _SAME_HEIGHT
    )
    differ &= (point[one] == point[other]) & np.isin([tile[one], tile[other]], changed).any(axis=0)
    one, other = np.append(one[differ], other[differ]), np.append(other[differ], one[differ])
    wanted: dict[int, dict[int, np.ndarray]] = {}
    for taker, giver in np.unique(np.column_stack([tile[one], tile[other]]), axis=0).tolist():
        shared = point[one[(tile[one] == taker) & (tile[other] == giver)]]
        wanted.setdefault(taker, {})[giver] = shared
    return wanted
