"""Give each attractor of a finished search the label that it has all across the grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep.analysis.core.outcomes import members
from sweep.analysis.core.sites import Sites
from sweep.analysis.mapping import findings
from sweep.analysis.mapping.findings import Findings, at_points, family_keys, scrambled
from sweep.analysis.mapping.journal import Entry, Journal
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tiling import Tiling
from sweep.analysis.states.tracking import branches_of, features_of, labelled, nearest_pairs
from sweep.analysis.trees import tree_of
from sweep_kernels.tolerances import uneven

_SAMPLE = 2**14  # points, on which branches are joined
_MOST_BRANCHES = 8  # beyond which they are numbered at each point, from the lowest up
_MOST_FEATURES = 6


def traits_of(
    search: Search, sites: Sites, found: Findings, owned: np.ndarray
) -> dict[str, np.ndarray]:
    """A key for each row's kind and detected species, and what each distinct key stands for."""
    kind = np.where(found.kind == findings.NEUTRAL_CYCLE, findings.CYCLE, found.kind)
    community, presence = found.community, search.plan.presence
    if presence:
        held = members(sites, found.outcomes, presence) & ~sites.structure.counters
        community = held @ findings.species_keys(search.field.species)
    trait, rows = family_keys(community, kind), np.flatnonzero(owned & found.attracts)
    numbers, traits = pd.factorize(trait[rows])
    examples, most = np.zeros((2, len(traits)), np.int64)
    examples[numbers] = rows
    together = pd.factorize(at_points(found.point[rows], trait[rows]))[0]
    np.maximum.at(most, numbers, np.bincount(together)[together])
    return {
        "trait": trait,
        "traits": traits,
        "trait_kinds": kind[examples],
        "trait_members": members(sites, found[examples].outcomes, presence),
        "trait_most": most,  # at one point
    }


@dataclass(frozen=True)
class Labels:
    coords: dict[str, Any]
    traits: np.ndarray  # in the order of the labels
    firsts: np.ndarray  # each trait's first label
    branches: dict[str, Entry]  # of each tile's rows, if any trait has several

    def of(self, key: str, entry: Entry) -> np.ndarray:
        """The label of each row of a tile. It has a meaning only if the tile owns the row."""
        first = np.append(self.firsts, 0)[pd.Index(self.traits).get_indexer(entry["trait"])]
        return first + (self.branches[key]["branch"] if self.branches else 0)


def label(search: Search, tiling: Tiling | None, journal: Journal, keys: list[str]) -> Labels:
    """Without a `tiling`, branches are numbered at each point on its own."""
    names = ("traits", "trait_kinds", "trait_members", "trait_most")
    columns = ([entry[name] for name in names] for entry in map(journal.read, keys))
    every, kinds, held, most = map(np.concatenate, zip(*columns, strict=True))
    rows = np.unique(every, return_index=True)[1]
    community = held[rows] & ~search.plan.structure.counters
    ranks = np.column_stack([community.sum(axis=1), ~community, kinds[rows]])
    rows = rows[np.lexsort(ranks.T[::-1])]
    traits, counts = every[rows], np.ones(len(rows), np.int64)
    np.maximum.at(counts, pd.Index(traits).get_indexer(every), most)
    branches = {}
    if (counts > 1).any():
        guides = list(map(_Guide, traits[counts > 1], counts[counts > 1].tolist()))
        if tiling is not None:
            guides = _with_branches(guides, search, tiling, journal, keys)
        counts[counts > 1] = [each.count for each in guides]
        for key in keys:
            rows_of = _Rows.of(search, tiling, entry := journal.read(key))
            branch = np.zeros(len(entry["point"]), np.int32)
            for guide in guides:
                mine = rows_of.having(guide.trait)
                branch[mine.row] = guide.branches(mine)
            branches[key] = Entry.of({"branch": branch})
    rows = rows.repeat(counts)
    named = [findings.KINDS[kind] for kind in kinds[rows]]
    coords = labelled(search.plan.model, named, held[rows], search.plan.structure.counters)
    return Labels(coords, traits, counts.cumsum() - counts, branches)


@dataclass(frozen=True)
class _Rows:
    """Attractors, in order of their points."""

    row: np.ndarray
    point: np.ndarray
    trait: np.ndarray
    position: np.ndarray
    features: np.ndarray

    @classmethod
    def of(cls, search: Search, tiling: Tiling | None, entry: Entry) -> "_Rows":
        rows = np.flatnonzero(entry["is_listed"])
        found = Findings.of(entry)[rows]
        counters = search.plan.structure.counters
        features = features_of(
            search.field, search.rings, found.outcomes, search.box.scale, counters
        )
        position = features[:, :0] if tiling is None else tiling.positions(found.point)
        return cls(rows, found.point, entry["trait"][rows], position, features)

    def having(self, trait: np.uint64) -> "_Rows":
        return self.picked(self.trait == trait)

    def picked(self, rows: np.ndarray) -> "_Rows":
        return _Rows(*(each[rows] for each in vars(self).values()))

    def places(self) -> np.ndarray:
        """Where each lies among the parameters and in the box, in few dimensions."""
        features, count = self.features, self.features.shape[1]
        if count > _MOST_FEATURES:
            mixing = np.column_stack([uneven((count,), k + 1) - 1 for k in range(_MOST_FEATURES)])
            features = features @ (mixing / np.linalg.norm(mixing, axis=0).mean())
        return np.hstack([self.position, features])


@dataclass(frozen=True)
class _Guide:
    """The branches of one trait, as a sample of the points shows them."""

    trait: np.uint64
    count: int
    tree: Any = None
    known: np.ndarray | None = None

    def following(self, sample: _Rows) -> "_Guide":
        _, first, site = np.unique(sample.point, return_index=True, return_inverse=True)
        if len(first) == len(site):
            return self
        pairs = nearest_pairs(sample.position[first], 1)
        known = branches_of(site, sample.features, pairs, len(first))
        if known.max() >= max(_MOST_BRANCHES, self.count):
            return self
        return _Guide(self.trait, max(self.count, known.max() + 1), tree_of(sample.places()), known)

    def branches(self, rows: _Rows) -> np.ndarray:
        branch = np.zeros(len(rows.row), np.int64)
        if self.tree is not None and self.known is not None and len(branch):
            branch = self.known[self.tree.query(rows.places())[1]]
        twice = pd.Index(rows.point * self.count + branch).duplicated()
        clashing = np.flatnonzero(np.isin(rows.point, rows.point[twice]))
        order = clashing[np.lexsort((rows.features[clashing].sum(axis=1), rows.point[clashing]))]
        # At such a point the branches rise with the height, and stay as near as they can.
        point = rows.point[order]
        rank = np.arange(len(order)) - np.searchsorted(point, point)
        size = np.searchsorted(point, point, "right") - np.searchsorted(point, point)
        lift = np.searchsorted(point, point) * 2 * self.count
        least = np.maximum.accumulate(np.maximum(branch[order] - rank, 0) + lift) - lift
        branch[order] = np.minimum(least, self.count - size) + rank
        return branch


def _with_branches(
    guides: list[_Guide], search: Search, tiling: Tiling, journal: Journal, keys: list[str]
) -> list[_Guide]:
    one_in, parts = np.uint64(-(-tiling.size // _SAMPLE)), []
    for key in keys:
        rows = _Rows.of(search, tiling, journal.read(key))
        rows = rows.picked(scrambled(rows.point) % one_in == 0)
        parts.append(rows.picked(np.isin(rows.trait, [each.trait for each in guides])))
    sample = _Rows(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))
    sample = sample.picked(np.argsort(sample.point, kind="stable"))
    return [each.following(sample.having(each.trait)) for each in guides]
