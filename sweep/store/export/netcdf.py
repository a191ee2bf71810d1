"""A result as NetCDF-4, which R's ncdf4 and MATLAB's ncread open."""

import json
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.store.blocks import blocks_in_order
from sweep.store.times import counted, xarray_can_count

_NUMBERS_PER_BLOCK = 2**21
# HDF5 and NetCDF keep these attributes for themselves.
_RESERVED = (
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_Format", "_IsNetcdf4"),
    *("_Netcdf4Dimid", "_Netcdf4Coordinates", "_nc3_strict", "_NCProperties", "_SuperblockVersion"),
)
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")


def write_netcdf(ds: xr.Dataset, path: Path) -> None:
    """xarray writes the labels. The results follow block by block, as it would load them whole."""
    import h5netcdf

    ds = ds.rename(_legal_names(ds)).copy()
    for name, variable in list(ds.variables.items()):
        if variable.dtype.kind in "Mm" and not xarray_can_count(variable):
            numbers = {name: counted(variable)}
            ds = ds.assign_coords(numbers) if name in ds.coords else ds.assign(numbers)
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
    renamed: dict[str, Any] = {}
    for name, value in attrs.items():
        legal = re.sub(r"^\W|[/\x00-\x1f\ud800-\udfff]|\s$|^$", "_", str(name))
        while legal in _RESERVED or legal in renamed or (legal != name and legal in attrs):
            legal += "_"
        renamed[legal] = _attribute(value)
    return renamed


def _attribute(value: Any) -> Any:
    """Text, a number or a list of numbers. Anything else becomes JSON text."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str):
        return json.dumps(value) if _NOT_TEXT.search(value) else value
    numbers = np.ravel(value).tolist() if isinstance(value, np.ndarray | np.number) else value
    listed = list(numbers) if isinstance(numbers, list | tuple) else [numbers]
    if listed and all(isinstance(each, int | float) and type(each) is not bool for each in listed):
        # A whole number may be too long for 64 bits, or for the floats beside it.
        array = np.array(listed)
        pairs = zip(array.tolist(), listed, strict=True)
        if array.dtype != object and all(a == b or a != a for a, b in pairs):
            return value
    return json.dumps(numbers, default=str)
