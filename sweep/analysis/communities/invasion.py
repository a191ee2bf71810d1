"""Invasion growth rates: can a species increase when rare?"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core.attractor_search import Search, SearchResult
from sweep.analysis.core.growth import Growth, growth_rates
from sweep.analysis.core.outcomes import settle, warn_unresolved
from sweep.analysis.core.sites import STATE, Sites, padded, populations, prepare
from sweep.argument_types import Bounds, Initial, Over, SolverOptions, Values
from sweep.model.checks import chosen_species
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

_NAMES = (
    "invader resident rate rate_max resolved resident_rate resident_error resident_outcome "
    "resident_mean"
)


class Invasions(NamedTuple):
    """One invader at each site, against each of the resident attractors there."""

    searched: SearchResult
    growth: Growth  # for each attractor
    lowest: np.ndarray
    highest: np.ndarray
    resolved: np.ndarray


@keeps_to_device
def invasion_rates(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    species: str | Sequence[str] | None = None,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 8,
    seed: int = 0,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """The growth rate of each species when rare, against the community without it.

    The residents are settled from many starts, and the rate is found on each of their attractors:
    as an eigenvalue at a steady state, and as a long-run average on a cycle or an irregular orbit
    (Metz, Nisbet & Geritz 1992; Chesson 2000).

    Args:
        model: A model of abundances, local or dispersing.
        over: The grid, as in `sweep.run`.
        initial: Starts to try besides the automatic ones.
        species: The invaders. All by default.
        params: Values for parameters that are not swept.
        bounds: The box of starts: `(low, high)`, or that for each species by name.
        samples: How many scattered starts to try.
        seed: Seeds them.
        **options: Solver options of `sweep.run`.

    Returns:
        `rate` and `rate_max` (the lowest and highest over the resident attractors) and `resolved`
        along `invader`, and each attractor's `resident_rate`, `resident_error`, `resident_outcome`
        and `resident_mean`.

    Raises:
        InputError: A density can go negative, or a species, the grid or an option cannot
            be used.

    Examples:
        Against N2 at its capacity, N1 grows at 1 − 0.5α/x.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.invasion_rates(model, {"x": [0.2, 0.5]})
        >>> ds["rate"].sel(invader="N1").values.round(3).tolist()
        [-0.5, 0.4]
    """
    model = populations(model, "invasion_rates", params)
    chosen = chosen_species(model, species)
    sites, layout = prepare(model, over, params, initial, options, names=_NAMES)
    search = Search.planned(sites, bounds, samples, seed)
    result = against_residents(*each_invader(sites, chosen), search)
    warn_unresolved(~result.resolved, "invasion rates", "resolved")

    def by_invader(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(sites), len(chosen), *rows.shape[1:])

    def by_resident(values: np.ndarray, blank: Any = np.nan) -> np.ndarray:
        return by_invader(padded(result.searched.site, values, len(result.lowest), blank))

    both = ("invader", "resident")
    variables = {
        "rate": (("invader",), by_invader(result.lowest)),
        "rate_max": (("invader",), by_invader(result.highest)),
        "resolved": (("invader",), by_invader(result.resolved)),
        "resident_rate": (both, by_resident(result.growth.rate)),
        "resident_error": (both, by_resident(result.growth.error)),
        "resident_outcome": (both, by_resident(result.searched.found.outcome, 0)),
        "resident_mean": ((*both, STATE), by_resident(result.searched.found.mean)),
    }
    invaders = [model.species[index] for index in chosen]
    return layout.dataset("invasion_rates", variables, {"invader": invaders})


def each_invader(sites: Sites, chosen: list[int]) -> tuple[Sites, np.ndarray]:
    """A row for every site and invader."""
    return sites[np.arange(len(sites)).repeat(len(chosen))], np.tile(chosen, len(sites))


def against_residents(sites: Sites, invader: np.ndarray, search: Search) -> Invasions:
    return _invade(
        sites, invader, search(sites, np.arange(sites.field.species) == invader[:, None])
    )


def alone(sites: Sites, invader: np.ndarray) -> Invasions:
    """Invasions of the empty habitat. It holds only what flows in, such as a resource."""
    held = np.arange(sites.field.species) == invader[:, None]
    outcomes = settle(sites, np.zeros((len(sites), sites.field.size)), held)
    site = np.flatnonzero(outcomes.settled)
    reached = np.where(outcomes.settled, np.cumsum(outcomes.settled) - 1, -1)
    return _invade(sites, invader, SearchResult(outcomes[site], site, reached[:, None]))


def _invade(sites: Sites, invader: np.ndarray, searched: SearchResult) -> Invasions:
    growth = growth_rates(sites[searched.site], searched.found, invader[searched.site])
    lowest, highest = np.full((2, len(sites)), np.nan)
    np.fmin.at(lowest, searched.site, growth.rate)
    np.fmax.at(highest, searched.site, growth.rate)
    resolved = searched.resolved & (searched.counts > 0)
    resolved[searched.site[np.isnan(growth.rate)]] = False
    return Invasions(searched, growth, lowest, highest, resolved)
