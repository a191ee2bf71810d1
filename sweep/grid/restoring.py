"""The grid of a finished sweep, from the coordinates of its result."""

import json

import numpy as np
import xarray as xr

from sweep.grid.grid import Grid, GridArray, Swept
from sweep.grid.labels import label
from sweep.grid.rasters import find_masks
from sweep.grid.starts import INITIAL
from sweep.grid.targets import find_target
from sweep.model.model import Model


def restore_grid(model: Model, result: xr.Dataset) -> Grid:
    """`result` must be whole: as `run`, `simulate` or `attractors` returned it."""
    sizes = {str(dim): size for dim, size in result["outcome"].sizes.items() if dim != INITIAL}
    own = set(result["state"].dims) - set(sizes)
    if "attractor" in own:
        own |= {"kind", "holds", "box_low", "box_high"}
    coords = {str(name): label(each.variable) for name, each in result.coords.items()}
    coords = {name: coord for name, coord in coords.items() if name not in own}
    swept = []
    for key in json.loads(result.attrs["swept"]):
        # An axis of whole arrays is numbered, and its values have a coordinate of their own.
        values = coords[f"{key}_values" if coords[key].dtype.kind == "i" else key]
        dims = tuple(str(dim) for dim in values.dims if dim in sizes)
        swept.append(Swept(key, find_target(model, key), GridArray(dims, np.asarray(values))))
    return Grid(sizes, tuple(swept), coords, find_masks(tuple(swept), sizes, "variable"))
