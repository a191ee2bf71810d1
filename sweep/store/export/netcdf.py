"""A result as NetCDF-4, which R's ncdf4 and MATLAB's ncread open."""

import json
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.store.blocks import blocks_in_order

_NUMBERS_PER_BLOCK = 2**21


def write_netcdf(ds: xr.Dataset, path: Path) -> None:
    """xarray writes the labels. The results follow block by block, as it would load them whole."""
    import h5netcdf

    ds = ds.rename(_legal_names(ds)).copy()
    for variable in ds.variables.values():
        variable.encoding, variable.attrs = {}, _attributes(variable.attrs)
    ds.attrs = _attributes(ds.attrs)
    large = [name for name, each in ds.data_vars.items() if each.dtype.kind in "biuf" and each.ndim]
    ds.drop_vars(large).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for dim, size in ds.sizes.items():
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        for name in large:
            _append(file, str(name), ds[name])


def _append(file: Any, name: str, array: xr.DataArray) -> None:
    attrs, dtype = dict(array.attrs), array.dtype
    if dtype.kind == "b":  # NetCDF has no truth values. xarray reads this note.
        attrs["dtype"], dtype = "bool", np.dtype("int8")
    if "flag_values" in attrs:
        attrs["flag_values"] = np.asarray(attrs["flag_values"], dtype)
    if labels := [str(each) for each in array.coords if each not in array.dims]:
        attrs["coordinates"] = " ".join(labels)
    fill = np.nan if dtype.kind == "f" else None
    target = file.create_variable(name, array.dims, dtype, fillvalue=fill)
    target.attrs.update(attrs)
    for block in blocks_in_order(array.sizes, _NUMBERS_PER_BLOCK):
        if array.size:
            target[tuple(block.values())] = array.variable.isel(block).values.astype(dtype)


def _legal_names(ds: xr.Dataset) -> dict[Hashable, str]:
    """NetCDF forbids / and a leading sign in a name, and lists names with spaces between."""
    names = list(dict.fromkeys([*ds.dims, *ds.variables]))
    renamed: dict[Hashable, str] = {}
    for name in names:
        legal = re.sub(r"^\W|[\s/\x00-\x1f]", "_", str(name))
        if legal != name:
            while legal in names or legal in renamed.values():
                legal += "_"
            renamed[name] = legal
    return renamed


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): _attribute(value) for name, value in attrs.items()}


def _attribute(value: Any) -> Any:
    """Text, a number or a list of numbers. Anything else becomes JSON text."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    numbers = np.ravel(value).tolist() if isinstance(value, np.ndarray | np.number) else value
    if isinstance(value, str | int | float) or (
        isinstance(numbers, list | tuple)
        and numbers
        and all(type(each) in (int, float) for each in numbers)
    ):
        return value
    return json.dumps(numbers, default=str)
