"""Read the `over` argument: axes, tables, rasters, or the product of several."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.geography import map_dims
from sweep.grid.axes import axis_grid
from sweep.grid.grid import Grid
from sweep.grid.rasters import raster_grid
from sweep.grid.records import with_sites
from sweep.grid.tables import table_grid
from sweep.grid.targets import check_overlap, find_target
from sweep.model.dispersal import check_movement
from sweep.model.model import Model
from sweep.tables.raster import is_raster, names_raster, read_raster, stacked
from sweep.tables.reading import read_table


def build_grid(model: Model, over: Any, params: Mapping[str, Any] | None = None) -> Grid:
    """The checked grid that `over` describes. `params` are the overrides it must not clash with."""
    if isinstance(over, Grid):
        return over
    parts = over if isinstance(over, list | tuple) else [over]
    parts = _with_maps_stacked([each for part in parts for each in _read(model, part)])
    grid = _product([factor for part in parts for factor in _factors(model, part)])
    check_overlap(model, grid.swept, params or {})
    grid = with_sites(model, grid, params or {})
    for each in grid.swept:
        check_movement(model, each.target.name, each.array.data)
    return grid


def _read(model: Model, part: Any) -> list[Any]:
    """`part`, with the content of each file in place of its path."""
    if isinstance(part, str | os.PathLike):
        return [read_raster(part) if is_raster(part) else read_table(part, model=model)]
    if not isinstance(part, Mapping) or isinstance(part, xr.Dataset):
        return [part]
    parts: list[Any] = []
    for key, values in part.items():
        if names_raster(values):
            find_target(model, key)
        parts.append(read_raster({key: values}) if names_raster(values) else {key: values})
    return parts


def _with_maps_stacked(parts: list[Any]) -> list[Any]:
    """Maps are layers of one landscape, and not factors of a product."""
    maps = [at for at, part in enumerate(parts) if isinstance(part, xr.Dataset) and map_dims(part)]
    maps = [at for at in maps if set(parts[at].coords) & set(parts[maps[0]].coords)]
    if len(maps) < 2:
        return parts
    whole = stacked([parts[at] for at in maps])
    return [whole if at == maps[0] else part for at, part in enumerate(parts) if at not in maps[1:]]


def _factors(model: Model, part: Any) -> list[Grid]:
    if part is None:
        return []
    if isinstance(part, pd.Series) and part.name is not None:
        part = part.to_frame()
    if isinstance(part, xr.DataArray) and part.name is not None:
        part = xr.Dataset({part.name: part})
    if isinstance(part, pd.DataFrame):
        return [table_grid(model, part)]
    if isinstance(part, xr.Dataset):
        return [raster_grid(model, part)]
    if isinstance(part, Mapping):
        return [axis_grid(model, key, values) for key, values in part.items()]
    raise InputError(
        "over must be a mapping from parameter to values, like {'alpha': [0.5, 1.5]}, a pandas "
        f"DataFrame, the path of a table or raster, an xarray Dataset, or a list of these, "
        f"not {type(part).__name__}."
    )


def _product(factors: list[Grid]) -> Grid:
    seen: set[str] = set()
    for factor in factors:
        names = {*factor.sizes, *factor.coords}
        if names & seen:
            raise InputError(
                f"over uses the name {min(names & seen)!r} twice. Sweep each parameter once, and "
                "give each table or raster its own names for dimensions and labels. (A second "
                "table can be a Dataset: table.rename_axis('sample').to_xarray().)"
            )
        seen |= names
    return Grid(
        {dim: size for factor in factors for dim, size in factor.sizes.items()},
        tuple(each for factor in factors for each in factor.swept),
        {name: coord for factor in factors for name, coord in factor.coords.items()},
        tuple(mask for factor in factors for mask in factor.masks),
    )
