"""The whole search within one tile. Its result depends on its task alone."""

from typing import NamedTuple

import numpy as np

from sweep.analysis.mapping import findings, starts
from sweep.analysis.mapping.findings import Findings, rows_at, scrambled
from sweep.analysis.mapping.journal import Entry
from sweep.analysis.mapping.labels import traits_of
from sweep.analysis.mapping.patch import COUNTS, Patch
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.spreading import distinct_offers, offer, spread, worth_carrying
from sweep.analysis.mapping.starts import Starts
from sweep.analysis.mapping.tiling import Level, Tile
from sweep.dynamics.tolerances import SAME_TOTAL
from sweep.running.thread_pool import ThreadPool
from sweep_kernels.tolerances import uneven

_ONE_IN = 16  # points between those of the lattice tries a scattered start of its own
_IF_EMPTY = 4  # scattered starts at a point where nothing has been found


class Task(NamedTuple):
    tile: Tile
    scattered: int  # starts at each point, if it is searched hard
    is_last: bool  # rather than the seed of a finer search
    seeds: Findings | None  # from the lattice, or else from the tiles beside this one
    earlier: Entry | None = None


def search_tile(search: Search, task: Task, pool: ThreadPool) -> Entry:
    tile, patch = task.tile, Patch(search, task.tile.numbers, pool)
    known = 0
    if task.earlier is not None:
        known = _reopen(patch, task, task.earlier)
    else:
        for depth, level in enumerate(tile.levels):
            own = level.points[tile.owned[level.points]]
            given = _given(patch, own, task)
            if task.seeds is None:
                _search_hard(patch, own, given, task.scattered)
            else:
                _carry(patch, level, given, task.seeds, tile.levels[depth - 1] if depth else None)
            spread(patch, level.neighbours)
            _fill_gaps(patch, level, own)
    return _entry(patch, task, changed=len(patch.found) > known)


def _given(patch: Patch, points: np.ndarray, task: Task) -> list[Starts]:
    search, tries = patch.search, []
    if search.fractions and task.is_last:
        tries += [starts.for_basins(search, points), starts.corners(search, points)]
    if search.starts_everywhere or task.seeds is None:
        tries.append(starts.at_each(points, search.starts_at(patch.numbers[points]), own=True))
    return tries


def _search_hard(patch: Patch, points: np.ndarray, given: list[Starts], scattered: int) -> None:
    search = patch.search
    tries = [starts.scattered(search, points, patch.numbers[points], scattered)]
    tries += [starts.corners(search, points), starts.founders(search, points)]
    patch.explore(Starts.joined(given + tries))
    found = patch.found
    patch.explore(starts.disturbed(search, found[found.attracts & patch.has_room(found.point)]))


def _carry(
    patch: Patch, level: Level, given: list[Starts], seeds: Findings, above: Level | None
) -> None:
    search, parents = patch.search, level.parents.ravel()
    if above is None:
        nodes = np.unique(parents)
        worth = np.arange(len(seeds))
        place, rows = rows_at(*(np.searchsorted(nodes, each) for each in (seeds.point, parents)))
    else:
        seeds = patch.found
        worth = np.flatnonzero(worth_carrying(search, seeds, above.neighbours))
        place, rows = rows_at(seeds.point[worth], parents)
    rows, targets = worth[rows], level.points[place * len(level.points) // max(len(parents), 1)]
    if len(parents) > len(level.points):
        distinct = distinct_offers(search, seeds, rows, targets)
        rows, targets = rows[distinct], targets[distinct]
    some = level.points[scrambled(patch.numbers[level.points]) % np.uint64(_ONE_IN) == 0]
    tries = [
        starts.carried(search, seeds, rows, targets),
        starts.scattered(search, some, patch.numbers[some], 1),
    ]
    patch.explore(Starts.joined(tries + given))


def _fill_gaps(patch: Patch, level: Level, own: np.ndarray) -> None:
    empty = own[((patch.attractor_counts() == 0) & (patch.counts["unsettled"] == 0))[own]]
    since = len(patch.found)
    patch.explore(starts.scattered(patch.search, empty, patch.numbers[empty] + 1, _IF_EMPTY))
    spread(patch, level.neighbours, since)


def _reopen(patch: Patch, task: Task, earlier: Entry) -> int:
    """Go on from what the tile had, with what the tiles beside it have. Gives the rows it had."""
    order = np.argsort(patch.numbers)
    assert task.seeds is not None
    found, seeds = Findings.of(earlier), task.seeds[np.arange(len(task.seeds))]
    for each in (found, seeds):
        each.point = order[np.searchsorted(patch.numbers, each.point, sorter=order)]
    patch.add(found)
    for name in COUNTS:
        patch.counts[name][order] = earlier[name]
    offer(patch, seeds)
    spread(patch, task.tile.levels[-1].neighbours, len(found))
    return len(found)


def _entry(patch: Patch, task: Task, changed: bool) -> Entry:
    """Points and rows come in the grid's order."""
    search, tile, found = patch.search, task.tile, patch.found
    kept = found.attracts
    if not task.is_last:
        kept = worth_carrying(search, found, tile.levels[-1].neighbours)
    rows = np.flatnonzero(kept)
    found = found[rows[np.argsort(tile.numbers[found.point[rows]], kind="stable")]]
    order = np.argsort(tile.numbers, kind="stable")
    arrays = {
        "changed": np.array(changed),
        "cut_short": np.array(patch.is_cut_short),
        "numbers": tile.numbers[order],
        "owned": tile.owned[order],
        "is_owned": tile.owned[found.point],
        "is_listed": tile.owned[found.point] & found.attracts,
        **{name: counts[order] for name, counts in patch.counts.items()},
        **_rim(search, tile, found[tile.shared[found.point] & found.attracts]),
        **traits_of(search, patch.trials.sites, found, tile.owned[found.point]),
    }
    found.point = tile.numbers[found.point]
    if task.is_last:
        found.own_slopes[:] = 0  # only a finer search needs them, and they hardly compress
    return Entry.of(found.arrays() | arrays)


def _rim(search: Search, tile: Tile, found: Findings) -> dict[str, np.ndarray]:
    """Enough to tell whether another tile has the same attractors at the points they share."""
    families, heights = np.zeros(len(tile.numbers), np.uint64), np.zeros(len(tile.numbers))
    scale = search.field.per_entry(search.box.scale)
    weights = uneven((len(scale),)) * search.field.per_entry(~search.plan.structure.counters)
    high = np.nan_to_num(found.maximum)
    if search.rings:
        high = search.field.per_entry(search.field.by_cell(high).mean(axis=1))
    levels = np.arcsinh(high / (SAME_TOTAL * scale)) @ weights
    isolated = np.isin(found.kind, (findings.STEADY, findings.CYCLE, findings.IRREGULAR))
    np.add.at(families, found.point, found.family)
    np.add.at(heights, found.point, levels * isolated)
    rim = {"rim": tile.numbers, "rim_families": families, "rim_heights": heights}
    return {name: values[tile.shared] for name, values in rim.items()}
