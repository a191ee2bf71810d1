"""Where a map lies: its axes and its projection, as the CF conventions record them."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from sweep.errors import InputError

SAME_PLACE = 0.01  # of a pixel. Headers round a cell's size, and files hold float32 positions.

_AXES = {
    "Y": ("lat", "latitude", "northing", "projection_y_coordinate"),
    "X": ("lon", "long", "longitude", "easting", "projection_x_coordinate"),
}
_PROJECTION = {"crs_wkt", "spatial_ref", "grid_mapping_name"}

Maps = TypeVar("Maps", xr.Dataset, xr.DataArray)


def geo_library(name: str, purpose: str) -> Any:
    """rioxarray, or one of the packages that come with it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs rioxarray: pip install 'ode-sweep[geo]'.") from None


def map_dims(maps: xr.Dataset | xr.DataArray) -> tuple[str, str] | None:
    """The dimensions that run north and east, if there are such."""
    found = []
    numeric = [str(d) for d in maps.dims if d in maps.coords and maps[d].dtype.kind in "iuf"]
    for axis, names in _AXES.items():
        marked = [
            dim
            for dim in numeric
            if maps[dim].attrs.get("axis") == axis
            or maps[dim].attrs.get("standard_name") in names
            or dim.lower() in names
        ]
        found += (marked or [dim for dim in numeric if dim.upper() == axis])[:1]
    return (found[0], found[1]) if len(found) == 2 else None


def projection_name(maps: xr.Dataset) -> str | None:
    """The variable whose attributes state the projection."""
    for name, variable in maps.variables.items():
        if not variable.ndim and _PROJECTION & set(variable.attrs):
            return str(name)
    return None


def projection(maps: xr.Dataset) -> Any:
    """A `pyproj.CRS`, or None."""
    if (name := projection_name(maps)) is None:
        return None
    try:
        return geo_library("pyproj", "A map's projection").CRS.from_cf(maps[name].attrs)
    except (RuntimeError, KeyError) as error:
        raise InputError(f"The projection in {name!r} cannot be read: {error!s:.200}") from None


def same_projection(one: xr.Dataset, other: xr.Dataset) -> bool:
    first, second = (str(each[projection_name(each)].attrs) for each in (one, other))
    return first == second or projection(one).equals(projection(other), ignore_axis_order=True)


def crop(maps: Maps, bounds: Sequence[float] | None, name: str) -> Maps:
    """The pixels whose centres lie within west, south, east and north."""
    if bounds is None:
        return maps
    try:
        west, south, east, north = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be four numbers: west, south, east and north. Not {bounds!r:.60}."
        ) from None
    if (dims := map_dims(maps)) is None:
        raise InputError(f"{name} has no axes such as lat and lon, so bounds cannot apply.")
    for dim, way, low, high in ((dims[0], "north", south, north), (dims[1], "east", west, east)):
        places = maps[dim].values
        if not len(inside := np.flatnonzero((low <= places) & (places <= high))):
            raise InputError(
                f"{name} has no pixel from {low:g} to {high:g} {way}, as it runs from "
                f"{places.min():g} to {places.max():g}. bounds are west, south, east and north."
            )
        maps = maps.isel({dim: slice(inside[0], inside[-1] + 1)})
    return maps
