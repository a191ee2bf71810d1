"""The long-run growth rate of a rare species among residents."""

from typing import NamedTuple

import numpy as np

from sweep.analysis.core.attractor_search import SADDLE, SearchResult
from sweep.analysis.core.orbit_growth import growth_on_orbits
from sweep.analysis.core.outcomes import Outcomes, members
from sweep.analysis.core.sites import Sites
from sweep.dynamics.jacobians import Jacobians
from sweep.dynamics.presence import Presence
from sweep.dynamics.tolerances import NEGLIGIBLE, TRACE
from sweep.dynamics.vector_field import slices
from sweep.model.jumps import has_jumps

_ROUNDINGS = 16


class Growth(NamedTuple):
    rate: np.ndarray
    error: np.ndarray


def growth_rates(sites: Sites, residents: Outcomes, invader: np.ndarray) -> Growth:
    """The rate of each row's `invader` (a species' position) against its resident attractor.

    At a steady state it is the leading eigenvalue of the invader's block of the Jacobian, and
    otherwise the matching Lyapunov exponent (Metz, Nisbet & Geritz 1992). It is infinite for a
    species that arrives from outside the model.
    """
    field = sites.field
    rate, error = np.full((2, len(sites)), np.nan)
    group = np.zeros((len(sites), field.species), bool)
    for part in slices(len(sites), 2 * field.pattern().numbers):
        some = residents[part]
        chosen = np.arange(field.species) == invader[part, None]
        absent = chosen | ~(field.per_species(some.maximum > 0) | sites.structure.counters)
        # The invader is far commoner than the other absent species, though itself a mere trace.
        traces = np.where(field.per_entry(chosen), TRACE, TRACE**1.5)
        state = np.where(field.per_entry(absent), traces, some.state)
        f, jacobians = field.between_jumps.linearise(theta := sites[part].theta(), state)
        feeding = field.overall.linearise(theta, state)[1] if has_jumps(field.model) else jacobians
        group[part] = stages(feeding, absent)[np.arange(len(some)), invader[part]]
        entries = field.per_entry(group[part])
        rate[part], error[part] = leading_rate(jacobians, group[part])
        rate[part][(entries & (f > NEGLIGIBLE)).any(axis=1)] = np.inf
    varying = np.flatnonzero((residents.moving | field.forced) & np.isfinite(rate))
    if varying.size:
        rate[varying], error[varying] = growth_on_orbits(
            sites[varying], residents[varying], group[varying]
        )
    return Growth(rate, error)


def without_invadable(
    sites: Sites, searched: SearchResult, starts_hold: np.ndarray
) -> SearchResult:
    """Count an orbit or a forced state as a saddle if a species it has never met could invade it.

    `starts_hold` tells, for each site and start, the species that were there at first.
    """
    if not sites.model.nonnegative:
        return searched
    met = members(sites, searched.found, Presence()) | sites.structure.counters
    arrived = searched.reached >= 0
    np.logical_or.at(met, searched.reached[arrived], starts_hold[arrived])
    row, invader = (~met & (searched.found.moving | sites.field.forced)[:, None]).nonzero()
    growth = growth_rates(sites[searched.site[row]], searched.found[row], invader)
    kept = np.ones(len(searched.site), bool)
    kept[row[growth.rate > 0]] = False
    reached = searched.reached.copy()
    reached[arrived] = np.where(kept, np.cumsum(kept) - 1, SADDLE)[reached[arrived]]
    return SearchResult(searched.found[kept], searched.site[kept], reached)


def stages(jacobians: Jacobians, absent: np.ndarray) -> np.ndarray:
    """Which absent species give rise to each other, like juveniles and adults, and so are one."""
    feeds = (jacobians.blocks > NEGLIGIBLE).any(axis=1)
    feeds = (feeds & absent[:, :, None] & absent[:, None, :]) | np.eye(absent.shape[1], dtype=bool)
    while ((further := feeds @ feeds) != feeds).any():
        feeds = further
    return feeds & feeds.swapaxes(1, 2)


def leading_rate(jacobians: Jacobians, species: np.ndarray) -> Growth:
    """The real part of the rightmost eigenvalue among these species, and its rounding error."""
    rate = jacobians.leading(species).real
    error = _ROUNDINGS * np.finfo(float).eps * jacobians.loop_rates(species).sum(axis=(1, 2))
    return Growth(*(np.where(abs(each) < NEGLIGIBLE, 0, each) for each in (rate, error)))
