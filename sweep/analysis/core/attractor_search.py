"""The distinct attractors that a set of starts reaches at each site."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis.core.outcomes import Outcomes, community, on_a_line, settle
from sweep.analysis.core.search_box import find_box
from sweep.analysis.core.sites import Sites
from sweep.arguments import whole_number
from sweep.dynamics.matching import Range, drift_slack, first_alike, same_totals
from sweep.dynamics.seeding import Box, mosaics, search_starts
from sweep.dynamics.tolerances import RARE, SAME_AT_ZERO, SAME_VALUE
from sweep.dynamics.vector_field import slices
from sweep_kernels.outcomes import Outcome
from sweep_kernels.tolerances import uneven

# What a start reached, if not an attractor.
UNRESOLVED, DIVERGED, SADDLE = -1, -2, -3
_PATIENT_STEPS = 3_000_000
_KICK = 0.01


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
        return cls(box, search_starts(box, samples, seed, sites.model.nonnegative))

    def __call__(self, sites: Sites, held: Any = False) -> SearchResult:
        field, own = sites.field, sites.starts
        if sites.model.nonnegative:
            # From an exact zero a species could never show that it can invade.
            own = np.where(own == 0, RARE * field.per_entry(self.box.scale), own)
        shared = field.per_entry(self.starts)
        if (space := sites.model.space) is not None and not space.is_plain:
            # Each part may hold its own community. A plain interval keeps its released starts.
            rows = np.arange(field.species + 2, len(shared), 2)
            shared[rows] = mosaics(space, self.starts, rows).reshape(len(rows), field.size)
        return search_attractors(
            sites, shared, own, self.box.scale, held, len(shared) + own.shape[1]
        )


def search_attractors(
    sites: Sites,
    shared: np.ndarray,
    own: np.ndarray,
    scale: np.ndarray,
    held: Any = False,
    on_totals: int = 0,
) -> SearchResult:
    """Run the `shared` starts and then each site's `own`, and tell the attractors apart.

    The first `on_totals` starts are moved to the site's totals, which the `held` have no part in.
    """
    field = sites.field
    held = np.broadcast_to(held, (len(sites), field.species))
    count = len(shared) + own.shape[1]
    found, owners, reached, total = [], [], [], 0
    for part in slices(len(sites), 4 * count * field.size):
        here = sites[part]
        starts = np.hstack([np.broadcast_to(shared, (len(here), *shared.shape)), own[part]])
        each, holding = here.each(count), held[part].repeat(count, 0)
        starts = np.where(field.per_entry(holding), 0, starts.reshape(-1, field.size))
        moved = np.flatnonzero(np.arange(len(starts)) % count < on_totals * bool(here.totals))
        starts[moved] = each.totals[moved].imposed(field, starts[moved], scale)
        outcomes = settle(each, starts, holding)
        outcomes = _without_transients(each, outcomes, starts, holding, count)
        if on_totals and field.cells > 1:
            outcomes = _off_symmetry(each, outcomes, holding, count, scale)
        leader = _leaders(each, outcomes, count, scale)
        rows = np.unique(leader[leader >= 0])
        found.append(outcomes[rows])
        owners.append(rows // count + part.start)
        reached.append(np.where(leader >= 0, np.searchsorted(rows, leader) + total, leader))
        total += len(rows)
    return SearchResult(Outcomes.joined(found), np.concatenate(owners), np.vstack(reached))


def _without_transients(
    sites: Sites, outcomes: Outcomes, starts: np.ndarray, held: np.ndarray, count: int
) -> Outcomes:
    """Irregular motion beside another attractor runs for longer, to see whether it ends there."""
    irregular = (outcomes.outcome == Outcome.irregular).reshape(-1, count)
    rival = (outcomes.attracting.reshape(-1, count) & ~irregular).any(axis=1, keepdims=True)
    rows = np.flatnonzero(irregular & rival)
    if not len(rows) or "max_steps" in sites.options:
        return outcomes
    later = settle(sites[rows], starts[rows], held[rows], max_steps=_PATIENT_STEPS)
    order = np.arange(len(outcomes))
    order[rows[later.settled]] = len(outcomes) + np.flatnonzero(later.settled)
    return Outcomes.joined([outcomes, later])[order]


def _off_symmetry(
    sites: Sites, outcomes: Outcomes, held: np.ndarray, count: int, scale: np.ndarray
) -> Outcomes:
    """An even start may keep to a saddle, or to an orbit that any unevenness would end."""
    field = sites.field
    rows = np.flatnonzero(outcomes.saddle | outcomes.moving)
    levels = field.by_cell(np.nan_to_num(outcomes.state[rows])) * ~sites.structure.counters
    levels = np.sort(levels @ (uneven((field.species,)) / scale), axis=1)
    twins = np.diff(levels, axis=1) < SAME_VALUE * abs(levels[:, 1:])
    if not len(rows := rows[3 * twins.sum(axis=1) >= field.cells]):
        return outcomes
    alike = first_alike(rows // count, sameness(sites[rows], outcomes[rows], scale))
    firsts, which = np.unique(rows[alike], return_inverse=True)
    here, before = sites[firsts], outcomes[firsts]
    starts = here.totals.imposed(field, kicked(np.nan_to_num(before.state)), scale)
    after, pairs = settle(here, starts, held[firsts]), np.arange(len(firsts))
    same = sameness(here[np.tile(pairs, 2)], Outcomes.joined([before, after]), scale)
    left = (after.attracting & (before.saddle | ~same(pairs, pairs + len(pairs))))[which]
    order = np.arange(len(outcomes))
    order[rows[left]] = len(outcomes) + which[left]
    return Outcomes.joined([outcomes, after])[order]


def kicked(state: np.ndarray) -> np.ndarray:
    """A state nearby, off any symmetry."""
    return state * (1 + _KICK * np.cos(2.0 * np.arange(state.shape[-1])))


def _leaders(sites: Sites, outcomes: Outcomes, count: int, scale: np.ndarray) -> np.ndarray:
    """For each site and start, the first row of `outcomes` on the same attractor, or a code."""
    codes = [outcomes.outcome == Outcome.diverged, outcomes.saddle]
    leader = np.select(codes, [DIVERGED, SADDLE], UNRESOLVED)
    rows = np.flatnonzero(outcomes.attracting)
    leader[rows] = rows[first_alike(rows // count, sameness(sites[rows], outcomes[rows], scale))]
    return leader.reshape(-1, count)


def sameness(
    sites: Sites, found: Outcomes, scale: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A test of whether two rows of `found`, from equal sites, are on one attractor."""
    field, nonnegative = sites.field, sites.model.nonnegative
    holds = community(sites, found)
    ends = (found.minimum, found.maximum, found.mean)
    ranges = Range(*(np.where(sites.structure.counters, 0, field.by_cell(each)) for each in ends))
    crests = sites.rings.crests(field.by_cell(found.state), ranges)
    crests *= found.outcome == Outcome.cycle
    traits = np.column_stack([holds, found.outcome, found.neutral, crests])
    loose, laws = on_a_line(sites, found), sites.totals.laws
    means, floor = ranges.mean.mean(axis=1), 0 if nonnegative else SAME_AT_ZERO * scale

    def same(first: np.ndarray, other: np.ndarray) -> np.ndarray:
        one, two = (Range(*(each[chosen] for each in ranges)) for chosen in (first, other))
        close = sites.rings.same_attractor(
            one,
            two,
            holds[first],
            found.outcome[first] == Outcome.irregular,
            nonnegative,
            floor + drift_slack(laws[first], means[first], means[other]),
            sites.structure.turns,
        )
        # States side by side, on a line or with other totals, count as one attractor.
        close |= loose[first] | ~same_totals(laws[first], means[first], means[other])
        return close & (traits[first] == traits[other]).all(axis=1)

    return same
