"""The borders of the niches that are defined by a rare species' growth rate."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sweep.analysis.communities.invasion import against_residents, alone, each_invader
from sweep.analysis.core.outcomes import Outcomes
from sweep.analysis.core.sites import Sites
from sweep.analysis.limits.brackets import INSIDE, OUTSIDE, UNDECIDED, narrow
from sweep.analysis.limits.gradient import ABSENT, PRESENT, Edge, Findings, Gradient, Limit
from sweep.analysis.limits.near_zero_minima import MOST_HALVINGS, beside_minima

_CUTS = 11
_CONTINUOUS = 1e-2  # the rate beside a root, against that at the scanned points around it


def niche_borders(gradient: Gradient, chosen: list[int], niche: str) -> Findings:
    """Where the lowest growth rate when rare changes sign."""

    def grow(sites: Sites, invader: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Outcomes]]:
        """The sign of the lowest rate, its size beyond its error (NaN if unknown), and on whom."""
        if niche == "fundamental":
            result = alone(sites, invader)
        else:
            result = against_residents(sites, invader, gradient.search)
        site, (rate, error) = result.searched.site, result.growth
        worst = np.flatnonzero(rate == result.lowest[site])
        slack, row = np.zeros(len(sites)), np.full(len(sites), -1)
        slack[site[worst]], row[site[worst]] = error[worst], worst
        # One attractor that resists settles the matter, whatever else is in doubt.
        signs = [result.lowest <= -slack, (result.lowest > slack) & result.resolved]
        residents = [result.searched.found[[each] if each >= 0 else slice(0)] for each in row]
        size = np.maximum(abs(result.lowest) - 3 * slack, 0)
        size[~result.resolved & ~signs[0]] = np.nan
        return np.select(signs, [OUTSIDE, INSIDE], UNDECIDED), size, residents

    values, count = gradient.values, len(chosen)
    signs, sizes, residents = grow(*each_invader(gradient.scanned, chosen))
    unresolved = values[np.isnan(sizes).reshape(-1, count).any(axis=1)].tolist()
    for _ in range(MOST_HALVINGS):
        signed = (signs * sizes).reshape(-1, count)
        margins = np.hstack([signed, -signed])
        closer = beside_minima(values, np.where(margins > 0, margins, np.nan))
        if not closer.size:
            break
        more = grow(*each_invader(gradient.with_starts(closer), chosen))
        values, order = np.unique(np.concatenate([values, closer]), return_index=True)
        rows = (order[:, None] * count + np.arange(count)).ravel()
        signs, sizes = np.append(signs, more[0])[rows], np.append(sizes, more[1])[rows]
        residents += more[2]
        residents = [residents[row] for row in rows]
    crossings, first = [], {}
    for offset, species in enumerate(chosen):
        rows = np.arange(offset, len(signs), count)
        rows = rows[signs[rows] != UNDECIDED]
        crossings += [(a, b) for a, b in pairwise(rows) if signs[a] != signs[b]]
        if rows.size:
            first[species] = PRESENT if signs[rows[min(1, len(rows) - 1)]] == INSIDE else ABSENT
    if not crossings:
        return Findings([], first, unresolved)

    left, right = np.array(crossings).T
    invader = np.array(chosen)[left % count]
    last = [(sizes[row], residents[row]) for row in left]

    def judge(index: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, Callable[[int, int], None]]:
        sign, size, found = grow(gradient.with_starts(at), invader[index])
        return sign * signs[left[index]], lambda i, row: last.__setitem__(
            i, (size[row], found[row])
        )

    start, target = values[left // count], values[right // count]
    low, high = narrow(judge, start, target, gradient.resolution, _CUTS)
    high = np.where(np.isnan(high), target, high)
    beyond = grow(gradient.with_starts(high), invader)[1]
    limits = []
    for i, species in enumerate(invader.tolist()):
        value, error = (low[i] + high[i]) / 2, (high[i] - low[i]) / 2 + 100 * gradient.resolution
        smooth = max(last[i][0], beyond[i]) <= _CONTINUOUS * (sizes[left[i]] + sizes[right[i]])
        kind = "invasion" if smooth else "jump"
        sides = (PRESENT, ABSENT) if signs[left[i]] == INSIDE else (ABSENT, PRESENT)
        edge = Edge(value, error, kind, last[i][1], invader=species)
        if min(abs(value - end) for end in gradient.span) > error or not smooth:
            limits.append(Limit(species, value, *sides, kind, error, (edge,)))
    first |= {limit.species: limit.below for limit in reversed(limits)}
    return Findings(limits, first, unresolved)
