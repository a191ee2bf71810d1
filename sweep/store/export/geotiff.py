"""Maps as a GeoTIFF: one band for each variable, start and species."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.geography import SAME_PLACE, geo_library, map_dims, projection
from sweep.model.places import habitat_of
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome

_NUMBERS_PER_BLOCK = 2**21
_MOST_BANDS = 10_000
_NO_CODE = 255


def check_map(ds: xr.Dataset) -> tuple[str, str]:
    """The axes of a map that a GeoTIFF can hold. Coordinates are enough to tell."""
    geo_library("rasterio", "Writing a GeoTIFF")
    if (dims := map_dims(ds)) is None:
        raise InputError(
            "A GeoTIFF holds maps, which have dimensions such as lat and lon, but this has "
            f"{list(ds.dims)}. Sweep a raster, or export to .csv or .nc."
        )
    _pixel(ds, dims)
    projection(ds)
    return dims


def write_geotiff(ds: xr.Dataset, path: Path) -> None:
    """North is up. A pixel that was not run, or is no habitat, has the no-data value."""
    north, east = dims = check_map(ds)
    rasterio = geo_library("rasterio", "")
    height, width = _pixel(ds, dims)
    names = [str(name) for name, each in ds.data_vars.items() if _is_map(each, dims)]
    # A GIS shows the first band. Where an event stopped the trajectory, `present` says nothing.
    first_band = "outcome" if "stop_time" in ds.data_vars else "present"
    names.sort(key=lambda name: name != first_band)
    count = sum(ds[name].size // (ds.sizes[north] * ds.sizes[east]) for name in names)
    if not 0 < count <= _MOST_BANDS:
        raise InputError(
            f"The result holds {count:,} maps of numbers, and a GeoTIFF takes 1 to "
            f"{_MOST_BANDS:,}. Select some, like ds[['present']], or export to .nc."
        )
    codes = all(_is_code(ds[name]) for name in names)
    dtype, nodata = ("uint8", _NO_CODE) if codes else ("float64", np.nan)
    rows, columns = ds.sizes[north], ds.sizes[east]
    top, left = ds[north].values.max() + abs(height) / 2, ds[east].values.min() - abs(width) / 2
    with rasterio.open(
        path.resolve(),
        "w",
        driver="GTiff",
        height=rows,
        width=columns,
        count=count,
        dtype=dtype,
        nodata=nodata,
        crs=_crs(ds, dims),
        transform=rasterio.Affine(abs(width), 0, float(left), 0, -abs(height), float(top)),
        compress="deflate",
        interleave="band",
        photometric="minisblack",  # three or four bands of bytes would be taken for colours
        blockysize=1,
        bigtiff="if_safer",
    ) as file:
        bands = [(name, *band) for name in names for band in _bands(ds[name], dims)]
        for number, (name, title, labels) in enumerate(bands, 1):
            file.set_band_description(number, title)
            file.update_tags(number, variable=name, **labels, **_meanings(ds[name]))
        step = max(1, _NUMBERS_PER_BLOCK // (count * columns))
        for first in range(0, rows, step):
            last = min(first + step, rows)
            part = ds.isel({north: slice(first, last)})
            missing = _not_run(part, dims)
            block = np.concatenate([_layers(part[name], missing, dims, nodata) for name in names])
            if (mask := habitat_of(part)) is not None and set(mask.dims) == set(dims):
                block[:, ~mask.transpose(*dims).values] = nodata
            block = block[:, :: -1 if height > 0 else 1, :: 1 if width > 0 else -1]
            window = (rows - last, rows - first) if height > 0 else (first, last)
            file.write(block.astype(dtype), window=(window, (0, columns)))


def _is_map(array: xr.DataArray, dims: tuple[str, str]) -> bool:
    return set(dims) <= set(array.dims) and array.dtype.kind in "biuf"


def _is_code(array: xr.DataArray) -> bool:
    flags = np.ravel(array.attrs.get("flag_values", -1))
    fits = array.dtype.kind in "iu" and flags.min() >= 0 and flags.max() < _NO_CODE
    return array.dtype.kind == "b" or bool(fits)


def _pixel(ds: xr.Dataset, dims: tuple[str, str]) -> tuple[float, float]:
    """The signed step along each axis."""
    stated = next(
        (str(c.attrs["GeoTransform"]) for c in ds.coords.values() if "GeoTransform" in c.attrs), ""
    ).split()
    steps = []
    for dim, entry in zip(dims, (5, 1), strict=True):
        places = ds[dim].values.astype(float)
        if len(places) > 1:
            step = (places[-1] - places[0]) / (len(places) - 1)
        else:  # only the file that it came from knows the size of a lone pixel
            step = float(stated[entry]) if len(stated) == 6 and len(places) else math.nan
        even = places[:1] + step * np.arange(len(places))
        if not abs(step) > 0 or not (np.abs(places - even) <= SAME_PLACE * abs(step)).all():
            raise InputError(
                f"A GeoTIFF needs evenly spaced pixels, and {dim!r} is not so. Export to .nc."
            )
        steps.append(step)
    return steps[0], steps[1]


def _crs(ds: xr.Dataset, dims: tuple[str, str]) -> str | None:
    if (stated := projection(ds)) is not None:
        return stated.to_wkt()
    degrees = dims[0].lower().startswith("lat")
    warn(
        "The map states no projection, so the GeoTIFF has "
        f"{'latitude and longitude on WGS 84' if degrees else 'none'}. To name one, pass crs to "
        "read_raster, or use rioxarray's write_crs."
    )
    return "EPSG:4326" if degrees else None


def _bands(array: xr.DataArray, dims: tuple[str, str]) -> Iterator[tuple[str, dict[str, str]]]:
    """Each band's title, like "present initial=even species=N1", and its labels."""
    others = {str(dim): array[dim].values for dim in array.dims if dim not in dims}
    for index in np.ndindex(*map(len, others.values())):
        labels = {dim: str(others[dim][at]) for dim, at in zip(others, index, strict=True)}
        title = " ".join([str(array.name), *(f"{dim}={each}" for dim, each in labels.items())])
        yield title, {f"at_{dim}": each for dim, each in labels.items()}


def _meanings(array: xr.DataArray) -> dict[str, str]:
    keys = [key for key in ("long_name", "flag_values", "flag_meanings") if key in array.attrs]
    return {key: " ".join(map(str, np.ravel(array.attrs[key]))) for key in keys}


def _not_run(ds: xr.Dataset, dims: tuple[str, str]) -> xr.Variable:
    """By the outcome, or in a part that lacks it, by the gaps in the maps that were swept."""
    if "outcome" in ds.variables:
        return ds["outcome"].variable == int(Outcome.not_run)
    missing = xr.Variable((), False)
    for name in json.loads(ds.attrs["swept"]) if "swept" in ds.attrs else ds.coords:
        if name in ds.coords and ds[name].dtype.kind == "f" and set(dims) & set(ds[name].dims):
            gaps = ds[name].variable.isnull()
            missing = missing | (gaps.any("species") if "species" in gaps.dims else gaps)
    return missing


def _layers(array: xr.DataArray, missing: Any, dims: tuple[str, str], nodata: float) -> np.ndarray:
    missing = missing.any([dim for dim in missing.dims if dim not in array.dims])
    values = xr.Variable(array.dims, array.values.astype(float)).transpose(..., *dims)
    layers = np.where(missing.set_dims(dict(values.sizes)).values, nodata, values.values)
    return layers.reshape(-1, *layers.shape[-2:])
