"""The distinct attractors that a set of starts reaches at each site."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.core.field import Field, slices
from sweep.analysis.core.outcomes import Outcomes, settle
from sweep.analysis.core.search_box import RARE, Box, find_box, search_starts
from sweep.analysis.core.sites import Sites
from sweep.arguments import whole_number
from sweep_kernels.outcomes import Outcome

# What a start reached, if not an attractor.
UNRESOLVED, DIVERGED, SADDLE = -1, -2, -3

_SAME_STATE = 1e-4
_SAME_AT_ZERO = 1e-6  # of the scale
_SAME_CYCLE = 0.03  # of the amplitude
_SAME_IRREGULAR = 0.2


@dataclass(frozen=True)
class SearchResult:
    found: Outcomes  # the attractors, in order of site
    site: np.ndarray  # the site of each
    reached: np.ndarray  # (sites, starts): a row of `found`, or a negative code

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.site, minlength=len(self.reached))

    @property
    def resolved(self) -> np.ndarray:
        """No start is in doubt, and not all of them stopped on saddles."""
        return ~(self.reached == UNRESOLVED).any(axis=1) & ~(self.reached == SADDLE).all(axis=1)


@dataclass(frozen=True)
class Search:
    """The box to search for attractors, and the starts tried at every site."""

    box: Box
    starts: np.ndarray

    @classmethod
    def planned(cls, sites: Sites, bounds: Any, samples: int, seed: int) -> "Search":
        samples, seed = whole_number(samples, "samples", 0), whole_number(seed, "seed", 0)
        box = find_box(sites, bounds)
        return cls(box, search_starts(sites.model, box, samples, seed))

    def __call__(self, sites: Sites, held: Any = False) -> SearchResult:
        field, own = sites.field, sites.starts
        if sites.model.nonnegative:
            # From an exact zero a species could never show that it can invade.
            own = np.where(own == 0, RARE * field.per_entry(self.box.scale), own)
        return search_attractors(sites, field.per_entry(self.starts), own, self.box.scale, held)


def search_attractors(
    sites: Sites, shared: np.ndarray, own: np.ndarray, scale: np.ndarray, held: Any = False
) -> SearchResult:
    """Run the `shared` starts and then each site's `own`, and tell the attractors apart."""
    field = sites.field
    held = np.broadcast_to(held, (len(sites), field.species))
    count = len(shared) + own.shape[1]
    found, owners, reached, total = [], [], [], 0
    for part in slices(len(sites), 4 * count * field.size):
        here = sites[part]
        starts = np.hstack([np.broadcast_to(shared, (len(here), *shared.shape)), own[part]])
        outcomes = settle(
            here.each(count), starts.reshape(-1, field.size), held[part].repeat(count, 0)
        )
        leader = _leaders(field, outcomes, count, field.per_entry(scale))
        rows = np.unique(leader[leader >= 0])
        found.append(outcomes[rows])
        owners.append(rows // count + part.start)
        reached.append(np.where(leader >= 0, np.searchsorted(rows, leader) + total, leader))
        total += len(rows)
    return SearchResult(Outcomes.joined(found), np.concatenate(owners), np.vstack(reached))


def members(field: Field, outcomes: Outcomes, threshold: float = 0.0) -> np.ndarray:
    """Which species each attractor holds. In a general model, that is all of them."""
    return field.per_species(outcomes.maximum > threshold) | (not field.model.nonnegative)


def _leaders(field: Field, outcomes: Outcomes, count: int, scale: np.ndarray) -> np.ndarray:
    """For each site and start, the first row of `outcomes` on the same attractor, or a code."""
    codes = np.select(
        [outcomes.outcome == Outcome.diverged, outcomes.saddle], [DIVERGED, SADDLE], -1
    )
    leader = codes.reshape(-1, count)
    waiting = outcomes.attracting.reshape(-1, count)
    while (sites := np.flatnonzero(waiting.any(axis=1))).size:
        first = waiting[sites].argmax(axis=1)
        row, start = waiting[sites].nonzero()
        site, first = sites[row], first[row]
        same = _same(field, outcomes[site * count + first], outcomes[site * count + start], scale)
        same |= start == first
        leader[site[same], start[same]] = (site * count + first)[same]
        waiting[site[same], start[same]] = False
    return leader


def _same(field: Field, one: Outcomes, other: Outcomes, scale: np.ndarray) -> np.ndarray:
    alike = (one.outcome == other.outcome) & (one.neutral == other.neutral)
    alike &= (members(field, one) == members(field, other)).all(axis=1)
    amplitude = np.maximum(one.maximum - one.minimum, other.maximum - other.minimum)
    slack = _SAME_STATE * abs(one.mean) + _SAME_AT_ZERO * scale
    gap = abs(one.mean - other.mean)
    # The extremes of an irregular orbit are only a sample, so its mean has to decide.
    irregular = (one.outcome == Outcome.irregular)[:, None]
    extremes = np.maximum(abs(one.minimum - other.minimum), abs(one.maximum - other.maximum))
    gap = np.where(irregular, gap, np.maximum(gap, extremes))
    slack += np.where(irregular, _SAME_IRREGULAR, _SAME_CYCLE) * amplitude
    # The states on a line of equilibria count as one attractor.
    return alike & ((gap <= slack).all(axis=1) | one.neutral)
