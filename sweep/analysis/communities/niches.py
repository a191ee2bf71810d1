"""The three niches of Holt (2009), as Godsoe et al. (2017) use them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.communities.invasion import against_residents, alone, each_invader
from sweep.analysis.core.attractor_search import Search
from sweep.analysis.core.outcomes import members, warn_unresolved
from sweep.analysis.core.sites import populations, prepare
from sweep.dynamics.presence import Threshold
from sweep.model.checks import chosen_species
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

NICHES = ("fundamental", "establishment", "persistence")
_NAMES = " ".join([*NICHES, "growth_rate invasion_rate invasion_rate_max resolved"])


@keeps_to_device
def niches(
    model: Model,
    over: Any = None,
    initial: Any = None,
    *,
    species: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    bounds: Any = None,
    samples: int = 8,
    seed: int = 0,
    threshold: Threshold = None,
    **options: Any,
) -> xr.Dataset:
    """Where each species can grow alone, establish among the others, and persist.

    The arguments are those of `invasion_rates`. `over` may be a gradient, a table of sites or a
    landscape of rasters. A `threshold`, as in `sweep.run`, narrows the persistence niche.

    Returns:
        Along `species`: `fundamental` (it grows when rare in the empty habitat), `establishment`
        (it grows when rare against every resident attractor) and `persistence` (some attractor
        holds it); the rates behind the first two; and `resolved`.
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
