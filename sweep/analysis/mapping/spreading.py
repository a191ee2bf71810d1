"""Carry what is found at a point to its neighbours, until nothing new spreads."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sweep.analysis.mapping import findings, starts
from sweep.analysis.mapping.findings import Findings, at_points, rows_at
from sweep.analysis.mapping.patch import Patch, absent_from
from sweep.analysis.mapping.search import Search
from sweep.analysis.states.tracking import placeless
from sweep.dynamics.matching import first_alike
from sweep.dynamics.tolerances import SAME_TOTAL

# Attractors at neighbouring points that differ by less than this share are taken for one branch.
_ONE_BRANCH = 0.1
# A rate of invasion may change sign nearby if it is within so many of its steps from zero.
_STEPS_FROM_ZERO = 1.5


def spread(patch: Patch, neighbours: np.ndarray, since: int = 0) -> None:
    """`neighbours` has a row for each point, padded with -1. Findings from row `since` are new."""
    while since < len(patch.found):
        found, search = patch.found, patch.search
        rows = since + np.flatnonzero(found.attracts[since:])
        if not since:
            rows = rows[~_is_plain(search, found, neighbours)[found.point[rows]]]
        if not len(rows):
            return
        targets = neighbours.take(found.point[rows], axis=0).ravel()
        rows, targets = rows.repeat(neighbours.shape[1])[targets >= 0], targets[targets >= 0]
        lacking = ~_is_there(search, found, rows, targets)
        rows, targets = rows[lacking], targets[lacking]
        offered = distinct_offers(search, found, rows, targets) & patch.has_room(targets)
        since = len(found)
        patch.explore(starts.carried(search, found, rows[offered], targets[offered]))


def offer(patch: Patch, seeds: Findings) -> None:
    """Try what another tile has found at some of these points."""
    seeds = seeds[seeds.attracts]
    # The seeds lie at points beyond the patch's own, so that they do not count as being there.
    both = Findings.joined([patch.found, replace(seeds, point=seeds.point + len(patch.numbers))])
    rows = np.arange(len(seeds))
    rows = rows[~_is_there(patch.search, both, len(patch.found) + rows, seeds.point)]
    rows = rows[patch.has_room(seeds.point[rows])]
    patch.explore(starts.carried(patch.search, seeds, rows, seeds.point[rows]))


def distinct_offers(
    search: Search, found: Findings, rows: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Where several neighbours offer a point one branch, it tries the first."""
    keys = at_points(targets, found.family[rows])
    order = np.argsort(keys, kind="stable")
    rows = rows[order]

    def same(first: np.ndarray, other: np.ndarray) -> np.ndarray:
        apart = found.point[rows[first]] != found.point[rows[other]]
        return apart & _are_close(search, found, rows[first], rows[other])

    distinct = np.empty(len(rows), bool)
    distinct[order] = first_alike(pd.factorize(keys[order])[0], same) == np.arange(len(rows))
    return distinct


def worth_carrying(search: Search, found: Findings, neighbours: np.ndarray) -> np.ndarray:
    """The attractors, and the communities that may resist invasion somewhere close by.

    So a community is found even if it persists only between the points that have been solved.
    """
    worth = found.attracts.copy()
    rows = np.flatnonzero(~worth & (found.kind == findings.STEADY) & (found.family != 0))
    saddles = found[rows]
    rates = np.where(absent_from(search, saddles), saddles.own_slopes, 0)
    invaded = np.flatnonzero((rates > 0).any(axis=1))
    rows, rates, saddles = rows[invaded], rates[invaded], saddles[invaded]
    keys = pd.Index(at_points(found.point, found.community))
    firsts = np.flatnonzero(~keys.duplicated())
    keys, step = keys[firsts], np.full(rates.shape, np.nan)
    for beside in neighbours[saddles.point].T:
        other = keys.get_indexer(at_points(beside, saddles.community))
        change = abs(found.own_slopes[firsts[other]] - rates)
        step = np.fmax(step, np.where((other >= 0)[:, None], change, np.nan))
    worth[rows] = ~(rates > _STEPS_FROM_ZERO * step).any(axis=1)
    return worth


def _is_plain(search: Search, found: Findings, neighbours: np.ndarray) -> np.ndarray:
    """A quick test that most points pass: all about them are the same communities, at rest.

    And no species' densities, multiplied over those communities, jump on the way to a neighbour.
    """
    count = len(neighbours)
    if not search.is_nonnegative or search.field.cells > 1:
        return np.zeros(count, bool)
    rows = np.flatnonzero(found.attracts)
    point, families = found.point[rows], np.zeros(count, np.uint64)
    np.add.at(families, point, found.family[rows])
    beside = np.where(neighbours < 0, np.arange(count)[:, None], neighbours).T.copy()
    plain = (families[beside] == families).all(axis=0)
    plain[point[found.kind[rows] != findings.STEADY]] = False
    for density in found.state.take(rows, axis=0).T:
        level = np.bincount(point, np.log(np.where(density > 0, density, 1)), count)
        plain &= (abs(level[beside] - level) < _ONE_BRANCH).all(axis=0)
    return plain


def _is_there(search: Search, found: Findings, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each row has its counterpart at its target, which has as many of its family."""
    asked = np.isin(found.point, np.append(found.point[rows], targets), kind="table")
    involved = np.flatnonzero(asked & found.attracts)

    def of_its_family(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place, other = rows_at(found.point[involved], points)
        kin = found.family[involved[other]] == found.family[rows[place]]
        return place[kin], involved[other[kin]]

    (place, other), (own, _) = of_its_family(targets), of_its_family(found.point[rows])
    is_there = np.zeros(len(rows), bool)
    is_there[place[_are_close(search, found, rows[place], other)]] = True
    return is_there & (
        np.bincount(place, minlength=len(rows)) >= np.bincount(own, minlength=len(rows))
    )


def _are_close(search: Search, found: Findings, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    field, box, kind = search.field, search.box, found.kind[one]
    high = [placeless(field, search.rings, found.maximum.take(rows, 0)) for rows in (one, other)]
    gap, size = abs(high[0] - high[1]), np.maximum(abs(high[0]), abs(high[1]))
    if (kind >= findings.CYCLE).any():
        low = [placeless(field, search.rings, found.minimum.take(rows, 0)) for rows in (one, other)]
        gap, size = np.maximum(gap, abs(low[0] - low[1])), np.maximum(size, abs(low[0]))
    if field.cells > 1:
        gap, size = field.per_species(gap), field.per_species(size)
    if not search.is_nonnegative:
        size = np.clip(size, SAME_TOTAL * box.scale, box.high - box.low)
    apart = (gap > _ONE_BRANCH * size) & ~search.plan.structure.counters
    close = np.ones(len(one), bool)
    close[np.flatnonzero(apart) // field.species] = False
    # These lie among others of their kind, any of which stands for all.
    among = (findings.NEUTRAL, findings.NEUTRAL_CYCLE, findings.HETEROCLINIC)
    return close | np.isin(kind, among, kind="table")
