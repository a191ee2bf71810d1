"""One axis of a Cartesian grid."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.grid.grid import Grid, GridArray, Swept
from sweep.grid.targets import find_target, target_shape, value_dims
from sweep.model.model import Model


def axis_grid(model: Model, key: str, given: Any) -> Grid:
    """A grid with the one dimension `key`."""
    target = find_target(model, key)
    if np.ma.is_masked(given):
        raise InputError(f"The axis {key!r} has masked values. Drop them, with .compressed().")
    values = as_numbers(given, f"The axis {key!r}")
    shape = target_shape(model, target)
    if values.ndim == 0:
        raise InputError(
            f"The axis {key!r} is one number. Give a list of values, or fix it with "
            f"params={{{key!r}: {values:g}}}."
        )
    if not len(values):
        raise InputError(f"The axis {key!r} is empty. Give at least one value.")
    if values.shape[1:] not in ((), shape):
        whole = f", or a list of arrays of shape {shape}" if shape else ""
        raise InputError(
            f"The axis {key!r} has shape {values.shape}. Give a flat list of numbers{whole}. "
            "For a map of values, pass an xarray Dataset as over."
        )
    if values.ndim == 1:
        coords = {key: xr.Variable(key, values)}
    else:
        coords = {
            key: xr.Variable(key, np.arange(len(values))),
            f"{key}_values": xr.Variable((key, *value_dims(model, key, shape)), values),
        }
    return Grid({key: len(values)}, (Swept(key, target, GridArray((key,), values)),), coords)
