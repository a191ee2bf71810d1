"""The three niches of Holt (2009), as Godsoe et al. (2017) use them."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from sweep.analysis.communities.invasion import against_residents, alone, each_invader
from sweep.analysis.core.attractor_search import Search
from sweep.analysis.core.outcomes import members, warn_unresolved
from sweep.analysis.core.sites import populations, prepare
from sweep.argument_types import Bounds, Initial, Over, SolverOptions, Values
from sweep.dynamics.presence import Threshold
from sweep.model.checks import chosen_species
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

NICHES = ("fundamental", "establishment", "persistence")
_NAMES = " ".join([*NICHES, "growth_rate invasion_rate invasion_rate_max resolved"])


@keeps_to_device
def niches(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    species: str | Sequence[str] | None = None,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 8,
    seed: int = 0,
    threshold: Threshold = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """Where each species can grow alone, establish among the others, and persist.

    Args:
        model: A model of abundances, local or dispersing.
        over: A gradient, a table of sites or a landscape of rasters, as in `sweep.run`.
        initial: Starts to try besides the automatic ones.
        species: Whose niches to find. All by default.
        params: Values for parameters that are not swept.
        bounds: The box of starts: `(low, high)`, or that for each species by name.
        samples: How many scattered starts to try.
        seed: Seeds them.
        threshold: As in `sweep.run`. It narrows the persistence niche.
        **options: Solver options of `sweep.run`.

    Returns:
        Along `species`: `fundamental` (it grows when rare in the empty habitat), `establishment`
        (it grows when rare against every resident attractor) and `persistence` (some attractor
        holds it); the rates behind the first two; and `resolved`.

    Raises:
        InputError: A density can go negative, or a species, the grid or an option cannot
            be used.

    Examples:
        At x = 0.2, N1 could live alone, but N2 keeps it out.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.niches(model, {"x": [0.2, 0.5]}).sel(species="N1")
        >>> ds["fundamental"].values.tolist(), ds["establishment"].values.tolist()
        ([True, True], [False, True])
    """
    model = populations(model, "niches", params)
    chosen = chosen_species(model, species)
    sites, layout = prepare(
        model, over, params, initial, options, names=_NAMES, threshold=threshold
    )
    search = Search.planned(sites, bounds, samples, seed)
    rows, invader = each_invader(sites, chosen)
    empty, resident = alone(rows, invader), against_residents(rows, invader, search)
    community = search(sites)
    persists = np.zeros((len(sites), len(model.species)), bool)
    np.logical_or.at(persists, community.site, members(sites, community.found))
    settled = community.resolved & (community.counts > 0)
    resolved = empty.resolved & resident.resolved & settled.repeat(len(chosen))
    warn_unresolved(~resolved, "niches", "resolved")
    values = {
        "fundamental": empty.lowest > 0,
        "establishment": resident.lowest > 0,
        "persistence": persists[:, chosen],
        "growth_rate": empty.lowest,
        "invasion_rate": resident.lowest,
        "invasion_rate_max": resident.highest,
        "resolved": resolved,
    }
    variables = {name: (("species",), v.reshape(len(sites), -1)) for name, v in values.items()}
    return layout.dataset("niches", variables, {"species": [model.species[i] for i in chosen]})
