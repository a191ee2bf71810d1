"""Line up a user's labelled array with the model's species."""

from typing import TypeVar

import xarray as xr

from sweep.errors import InputError
from sweep.model.model import Model

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def in_species_order(data: Labelled, model: Model, what: str) -> Labelled:
    """`data` with its `species` dimension in the model's order, by name where it has names."""
    if "species" not in data.coords:
        if data.sizes["species"] != len(model.species):
            raise InputError(
                f"{what} has {data.sizes['species']} species, but the model has "
                f"{len(model.species)}: {list(model.species)}."
            )
        return data
    names = [str(name) for name in data["species"].values]
    if sorted(names) != sorted(model.species):
        raise InputError(
            f"{what} has the species {names}, but the model has {list(model.species)}. "
            "Use the model's names."
        )
    return data.isel(species=[names.index(name) for name in model.species])
