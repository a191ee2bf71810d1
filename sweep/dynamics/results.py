"""What a result of `run` records of its model's structure. Reading it needs no JAX."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

# The variables that the first release lacked. Each is known by its meaning, since it takes another
# name if the user has taken its own.
MEANINGS = {
    "zero_modes": "eigenvalues that are zero because of a conserved total or a counter",
    "motion": "the kind of motion in the long run",
    "lyapunov": "largest Lyapunov exponent",
    "lyapunov_error": "uncertainty of the largest Lyapunov exponent",
    "multiplier": "largest modulus of a Floquet multiplier, but for that along the orbit",
    "period_multiple": "periods of the forcing in the cycle, or else its fewest peaks",
    "lyapunov_spectrum": "Lyapunov exponents",
    "lyapunov_spectrum_error": "uncertainty of the Lyapunov exponents",
    "samples": "peaks, or values once a period of the forcing",
    "total_weights": "weights of the totals that a neutral state conserves",
    "stop_time": "time at which events ended the trajectory",
    "stop_state": "state in which events ended the trajectory",
    "event_count": "how often each event has come",
    "event_time": "first times of each event",
    "multiplier_real": "real part of the multiplier of the fixed point",
    "multiplier_imag": "imaginary part of the multiplier of the fixed point",
}


def structure_attributes(
    counters: np.ndarray, laws: np.ndarray, turns: np.ndarray, species: Sequence[str]
) -> dict[str, str]:
    """Only where there is anything to say."""
    totals = [{n: w for n, w in zip(species, law, strict=True) if w} for law in laws.tolist()]
    lists = {
        "counter_variables": np.array(species)[counters].tolist(),
        "conserved_totals": totals,
        "periods_of_angles": {
            name: turn for name, turn in zip(species, turns.tolist(), strict=True) if turn
        },
    }
    return {name: json.dumps(listed) for name, listed in lists.items() if listed}


def counters_of(ds: xr.Dataset | xr.DataArray) -> list[str]:
    return json.loads(ds.attrs.get("counter_variables", "[]"))


def turns_of(ds: xr.Dataset, species: Sequence[str]) -> np.ndarray:
    """The period of each angle, and zero for any other variable."""
    angles = json.loads(ds.attrs.get("periods_of_angles", "{}"))
    return np.array([float(angles.get(name, 0)) for name in species])


def laws_of(ds: xr.Dataset, species: Sequence[str]) -> np.ndarray:
    totals = json.loads(ds.attrs.get("conserved_totals", "[]"))
    weights = [[total.get(name, 0.0) for name in species] for total in totals]
    return np.reshape(weights, (len(totals), len(species)))


def name_of(ds: xr.Dataset, variable: str) -> str | None:
    """The name that one of `MEANINGS` has in a result, or None if it is not there."""
    meaning = MEANINGS[variable]
    return next((str(key) for key in ds if ds[key].attrs.get("long_name") == meaning), None)
