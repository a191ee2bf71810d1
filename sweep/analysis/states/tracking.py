"""Give an attractor the same number all across a grid."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep.analysis.core.attractor_search import SearchResult
from sweep.analysis.core.outcomes import Outcomes, community, members
from sweep.analysis.core.sites import Layout, Sites, padded
from sweep.analysis.trees import tree_of
from sweep.dynamics.rings import Rings
from sweep.dynamics.vector_field import VectorField, slices
from sweep.model.model import Model
from sweep_kernels.outcomes import Outcome

_NEAREST = 6


def identify(
    sites: Sites, searched: SearchResult, scale: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """The position of each attractor along `attractor`, and that dimension's coordinates."""
    found, counters = searched.found, sites.structure.counters
    holds = community(sites, found)
    traits = np.column_stack([holds.sum(axis=1), ~holds, found.outcome, found.neutral])
    family = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    features = features_of(sites.field, sites.rings, found, scale, counters)
    number = match(family, searched.site, features, neighbours, len(searched.reached))
    examples = found[np.unique(number, return_index=True)[1]]
    kinds = np.where(examples.neutral, "neutral", [Outcome(k).name for k in examples.outcome])
    return number, labelled(sites.model, kinds.tolist(), members(sites, examples), counters)


def features_of(
    field: VectorField, rings: Rings, found: Outcomes, scale: np.ndarray, counters: np.ndarray
) -> np.ndarray:
    weights = np.tile(field.per_entry(~counters / scale), 2)
    ends = [placeless(field, rings, each) for each in (found.minimum, found.maximum)]
    return np.nan_to_num(np.hstack(ends)) * weights


def placeless(field: VectorField, rings: Rings, states: np.ndarray) -> np.ndarray:
    return rings.placeless(field.by_cell(states)).reshape(states.shape)


def labelled(
    model: Model, kinds: list[str], holds: np.ndarray, counters: np.ndarray
) -> dict[str, Any]:
    """The coordinates of the dimension `attractor`. Labels that would be equal are numbered."""
    names = [_name(model, each & ~counters, kind) for each, kind in zip(holds, kinds, strict=True)]
    total, seen, labels = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if total[name] > 1 else name)
    return {
        "attractor": np.array(labels, object),
        "kind": ("attractor", np.array(kinds, object)),
        "holds": (("attractor", "species"), holds),
    }


def _name(model: Model, holds: np.ndarray, kind: str) -> str:
    if not model.nonnegative:
        return kind
    community = "+".join(np.array(model.species)[holds]) or "none"
    return community if kind == "steady" else f"{community} {kind}"


def match(
    family: np.ndarray, site: np.ndarray, features: np.ndarray, neighbours: np.ndarray, count: int
) -> np.ndarray:
    """A number for each attractor, given in order of `site`.

    A `family` is a kind of attractor with one set of species. If it never occurs twice at a site
    it is one attractor everywhere. Otherwise members at neighbouring sites are joined where each
    is the other's nearest in `features`, so that the branches of a hysteresis loop stay apart.
    """
    numbers = np.zeros(len(site), np.int64)
    total = 0
    for each in np.unique(family):
        rows = np.flatnonzero(family == each)
        branches = np.zeros(len(rows), np.int64)
        if (np.diff(site[rows]) == 0).any():
            branches = branches_of(site[rows], features[rows], neighbours, count)
        numbers[rows] = total + branches
        total += branches.max() + 1
    return numbers


def neighbours_of(sites: Sites, layout: Layout) -> np.ndarray:
    """Pairs of sites: adjacent ones on a grid, and the nearest in their values in a table."""
    sizes = tuple(layout.grid.sizes.values())
    if len(sites) == 1:
        return np.zeros((0, 2), np.int64)
    axes = all(each.array.data.ndim == 1 for each in layout.grid.swept)
    if axes and len(layout.grid.swept) == len(sizes):
        numbers = np.where(layout.usable, np.cumsum(layout.usable) - 1, -1).reshape(sizes)
        for each in layout.grid.swept:
            axis = list(layout.grid.sizes).index(each.array.dims[0])
            numbers = numbers.take(each.array.data.argsort(), axis)
        pairs = np.vstack(list(_adjacent(numbers)))
        return pairs[(pairs >= 0).all(axis=1)]
    return nearest_pairs(np.hstack([e.reshape(len(sites), -1) for e in sites.swept.values()]))


def nearest_pairs(values: np.ndarray, unit: float | None = None) -> np.ndarray:
    """Each row of `values` with the few that are nearest to it.

    Without a `unit`, each column is measured by its range.
    """
    # Equal sites are chained, so that they cannot crowd out a site's true neighbours.
    _, first, same = np.unique(values, axis=0, return_index=True, return_inverse=True)
    spread = np.ptp(values, axis=0) if unit is None else unit
    scaled = values[first] / np.where(spread > 0, spread, 1)
    nearest = tree_of(scaled).query(scaled, list(range(1, min(_NEAREST + 1, len(first)) + 1)))[1]
    return np.vstack(
        [
            np.column_stack([np.arange(len(values)), first[same.ravel()]]),
            np.column_stack([first.repeat(nearest.shape[1]), first[nearest.ravel()]]),
        ]
    )


def _adjacent(numbers: np.ndarray) -> Iterator[np.ndarray]:
    for axis in range(numbers.ndim):
        along = np.moveaxis(numbers, axis, 0)
        yield np.column_stack([along[:-1].ravel(), along[1:].ravel()])


def branches_of(
    site: np.ndarray, features: np.ndarray, neighbours: np.ndarray, count: int
) -> np.ndarray:
    """Of one family, numbered from the lowest up."""
    from scipy.sparse import coo_array  # slow to import, and seldom needed
    from scipy.sparse.csgraph import connected_components

    table = padded(site, np.arange(len(site)), count, -1)
    width = table.shape[1]
    links, lengths = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
    for part in slices(len(neighbours), width**2 * features.shape[1]):
        one, other = table[neighbours[part, 0]], table[neighbours[part, 1]]
        distance = np.linalg.norm(features[one][:, :, None] - features[other][:, None], axis=-1)
        distance[(one < 0)[:, :, None] | (other < 0)[:, None]] = np.inf
        nearest = np.minimum(distance.min(1, keepdims=True), distance.min(2, keepdims=True))
        pair, i, j = ((distance == nearest) & np.isfinite(distance)).nonzero()
        links.append(np.column_stack([one[pair, i], other[pair, j]]))
        lengths.append(distance[pair, i, j])
    joined = np.vstack(links)
    graph = coo_array((np.ones(len(joined)), joined.T), shape=(len(site),) * 2)
    branches = connected_components(graph, directed=False)[1]
    if len(np.unique(branches * np.int64(count) + site)) < len(site):
        branches = _joined_apart(site, joined[np.concatenate(lengths).argsort(kind="stable")])
    branches = np.unique(branches, return_inverse=True)[1]
    height = np.bincount(branches, features.sum(axis=1)) / np.bincount(branches)
    return _without_gaps(site, height.argsort().argsort()[branches])


def _without_gaps(site: np.ndarray, branches: np.ndarray) -> np.ndarray:
    """Pieces that are next in height, and share no site, are parts of one branch."""
    order = np.lexsort((branches, site))
    together = np.flatnonzero(np.diff(site[order]) == 0)
    # For each piece, the highest of those that lie below it at some site.
    below = np.full(branches.max() + 1, -1)
    np.maximum.at(below, branches[order][together + 1], branches[order][together])
    numbers, first = np.zeros(len(below), np.int64), 0
    for piece, rival in enumerate(below.tolist()):
        if rival >= first:
            numbers[piece], first = 1, piece
    return numbers.cumsum()[branches]


def _joined_apart(site: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Join along `links` in order, but never two attractors of one site, as round a cusp."""
    parent = list(range(len(site)))
    covered = [{each} for each in site.tolist()]
    refused: set[tuple[int, int]] = set()

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for one, other in links.tolist():
        small, large = sorted((root(one), root(other)), key=lambda node: len(covered[node]))
        if small == large or (small, large) in refused:
            continue
        if covered[small].isdisjoint(covered[large]):
            parent[small] = large
            covered[large] |= covered[small]
            covered[small] = set()
        else:
            refused.add((small, large))
    return np.array([root(node) for node in range(len(site))])
