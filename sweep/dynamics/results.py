"""What a result of `run` records of its model's structure. Reading it needs no JAX."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

# The variable is known by this, since it takes another name if the user has taken its own.
ZERO_MODES = "eigenvalues that are zero because of a conserved total or a counter"


def structure_attributes(
    counters: np.ndarray, laws: np.ndarray, species: Sequence[str]
) -> dict[str, str]:
    """Only where there is anything to say."""
    totals = [{n: w for n, w in zip(species, law, strict=True) if w} for law in laws.tolist()]
    lists = {"counter_variables": np.array(species)[counters].tolist(), "conserved_totals": totals}
    return {name: json.dumps(listed) for name, listed in lists.items() if listed}


def counters_of(ds: xr.Dataset | xr.DataArray) -> list[str]:
    return json.loads(ds.attrs.get("counter_variables", "[]"))


def laws_of(ds: xr.Dataset, species: Sequence[str]) -> np.ndarray:
    totals = json.loads(ds.attrs.get("conserved_totals", "[]"))
    weights = [[total.get(name, 0.0) for name in species] for total in totals]
    return np.reshape(weights, (len(totals), len(species)))


def zero_modes_name(ds: xr.Dataset) -> str | None:
    """None for a result from a release that did not count them."""
    return next((str(key) for key in ds if ds[key].attrs.get("long_name") == ZERO_MODES), None)
