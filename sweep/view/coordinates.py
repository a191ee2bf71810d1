"""A result's coordinates as the page's axes and labels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.plot.axis import Axis
from sweep.plot.selection import is_map

_FEWEST_DIGITS, _ALL_DIGITS = 6, 17
_EXACT_IN_JAVASCRIPT = 2**53


def axes(ds: xr.Dataset, dims: Sequence[str]) -> list[dict[str, Any]]:
    """What can run along a side of the map: each of `dims`, then any column of a table."""
    columns = [
        str(name)
        for name, coord in ds.coords.items()
        if coord.ndim == 1 and coord.dims[0] in dims and name not in dims
    ]
    return [_axis(ds[name], dims.index(str(ds[name].dims[0]))) for name in (*dims, *columns)]


def first_axes(ds: xr.Dataset, dims: Sequence[str], swept: Sequence[str]) -> list[str]:
    """The one or two axes that the page opens with."""
    varying = [dim for dim in dims if ds.sizes[dim] > 1] or list(dims)
    if len(varying) == 1:
        columns = [
            str(name)
            for name, coord in ds.coords.items()
            if coord.dims == (varying[0],) and name not in dims and coord.dtype.kind in "iuf"
            if len(np.unique(coord.values)) > 1
        ]
        places = [[east, north] for north in columns for east in columns if is_map(north, east)]
        return next(iter(places), [name for name in columns if name in swept][:2] or varying)
    chosen = varying[:2]
    return chosen[::-1] if len(chosen) == 2 and is_map(*chosen) else chosen


def point_labels(ds: xr.Dataset, grid: Sequence[str]) -> list[str]:
    """The coordinates that are no axis: a map's layers, and parameters that are vectors."""
    return [
        str(name)
        for name, coord in ds.coords.items()
        if coord.ndim > 1 and set(coord.dims) & set(grid)
    ]


def spelt_by_point(ds: xr.Dataset, name: str, grid: Sequence[str]) -> list[str]:
    variable = ds[name].variable
    sizes = {dim: ds.sizes[dim] for dim in grid}
    values = variable.set_dims({**sizes, **variable.sizes}).transpose(*grid, ...).values
    return [spelt(row) for row in values.reshape(np.prod([*sizes.values()]), -1)]


def spelt(values: Any) -> str:
    """A value, or several with commas between."""
    return ", ".join(_words(np.ravel(values)))


def _words(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind == "f":
        return [f"{each:.{_FEWEST_DIGITS}g}" if each == each else "missing" for each in values]
    return [str(each) for each in values]


def _axis(coordinate: xr.DataArray, dim: int) -> dict[str, Any]:
    values, name = coordinate.values, str(coordinate.name)
    title = str(coordinate.attrs.get("long_name", name))
    if units := coordinate.attrs.get("units"):
        title += f" ({units})"
    axis: dict[str, Any] = {"name": name, "title": title, "dim": dim}
    kind = values.dtype.kind
    if kind not in "iuf" or (kind != "f" and abs(values).max() > _EXACT_IN_JAVASCRIPT):
        return axis | {"words": _words(values)}
    known = np.isfinite(values)
    return axis | {
        "values": [each if math.isfinite(each) else None for each in values.tolist()],
        "digits": _digits(values[known]) if kind == "f" else _ALL_DIGITS,
        "log": bool(known.any()) and Axis.of(coordinate).scale != "linear",
    }


def _digits(values: np.ndarray) -> int:
    """Enough that no two points are shown with one value."""
    distinct = np.unique(values).astype(float)
    larger = np.maximum(abs(distinct[1:]), abs(distinct[:-1]))
    closest = (np.diff(distinct) / larger).min(initial=1)
    return int(np.clip(np.ceil(-np.log10(closest)) + 1, _FEWEST_DIGITS, _ALL_DIGITS))
