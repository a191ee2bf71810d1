"""Read maps of parameters: GeoTIFF and ESRI grids, NetCDF files and zarr folders."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.decoding import read_start
from sweep.errors import InputError, ParseError
from sweep.geography import SAME_PLACE, crop, map_dims, projection_name, same_projection
from sweep.tables.images import image_driver, read_image

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}
_ENDINGS = (".tif", ".tiff", ".asc", ".bil", ".nc", ".nc4", ".zarr")

File = str | os.PathLike[str]


def read_raster(
    path: File | Mapping[str, File],
    *,
    bounds: Sequence[float] | None = None,
    crs: str | None = None,
) -> xr.Dataset:
    """A Dataset of maps, to pass to `run` as `over`. Masked pixels are NaN.

    A GeoTIFF or an ESRI grid has the dimensions `lat` and `lon`, or else `northing` and `easting`,
    and its projection is the coordinate `spatial_ref`. These formats need `ode-sweep[geo]`.

    Args:
        path: A GeoTIFF, ESRI ASCII or BIL grid, NetCDF file or zarr folder. Or a name for each of
            several files with one map each, like `{"x": "bio_1.tif", "alpha": "bio_12.tif"}`.
        bounds: Read only the pixels within west, south, east and north, in the map's units.
        crs: The projection of a GeoTIFF or ESRI grid that states none, like `"EPSG:4326"`.

    Returns:
        A variable for each map.

    Raises:
        InputError: A file is missing, `bounds` misses the map, or several maps are not on one grid.
        ParseError: A file cannot be read as a raster.

    Examples:
        >>> import xarray as xr
        >>> place = {"lat": [50.0, 51.0], "lon": [10.0, 11.0, 12.0]}
        >>> xr.DataArray([[1, 2, 3], [4, 5, 6]], place, name="x").to_netcdf("x.nc", engine="scipy")
        >>> sweep.read_raster("x.nc", bounds=[10.6, 49, 13, 52])["x"].values.tolist()
        [[2, 3], [5, 6]]
    """
    if isinstance(path, Mapping) and path:
        return stacked(
            [named(read_raster(file, bounds=bounds, crs=crs), name) for name, file in path.items()]
        )
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_raster takes the path of a file, not {path!r:.60}.")
    file = Path(path).expanduser()
    if not file.is_dir() and (driver := image_driver(file)):
        maps = read_image(file, driver, bounds, crs)
    else:
        maps = _read_dataset(file, bounds, crs)
    maps.encoding["source"] = str(file)
    return maps


def is_raster(path: File) -> bool:
    """Whether a file's content, and not its name, is that of a raster."""
    file = Path(path).expanduser()
    if file.is_dir():
        return any((file / name).exists() for name in ("zarr.json", ".zgroup"))
    return image_driver(file) is not None or read_start(file, 4) in _ENGINES


def names_raster(value: Any) -> bool:
    """Whether something given in place of a parameter's values is a raster's path."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value.lower().rstrip("/").endswith(_ENDINGS)
    )


def layers(maps: xr.Dataset) -> list[str]:
    return [str(name) for name, each in maps.data_vars.items() if each.ndim]


def named(maps: xr.Dataset, name: str) -> xr.Dataset:
    """A file's one map, or the one called `name`, under that name."""
    found, source = layers(maps), _source(maps)
    if name in found:
        return maps.drop_vars(set(found) - {name})
    if len(found) != 1:
        raise InputError(
            f"{source} holds {len(found)} maps, so it cannot stand for {name!r}: {found!s:.200}. "
            "Rename one of them: read_raster(path).rename(...) in Python, or `rename` in a study."
        )
    if name in maps.variables:
        raise InputError(
            f"{source} has a coordinate called {name!r}, so its map cannot take that name. Rename "
            "both: read_raster(path).rename(...) in Python, or `rename` in a study."
        )
    return maps.rename({found[0]: name})


def stacked(maps: Sequence[xr.Dataset]) -> xr.Dataset:
    """Maps of the same pixels as one Dataset. Nothing is resampled."""
    whole = first = maps[0]
    for other in maps[1:]:
        if fault := _difference(first, other) or _difference(whole, other):
            raise InputError(
                f"{_source(first)} and {_source(other)} do not have the same pixels: {fault}. "
                "Bring them onto one grid, with `bounds` or rioxarray's reproject_match."
            )
        if twice := set(layers(whole)) & set(layers(other)):
            raise InputError(f"Two maps are called {min(twice)!r}. Give each its own name.")
        whole = xr.merge([whole, other], join="override", compat="override")
    return whole


def _difference(one: xr.Dataset, other: xr.Dataset) -> str | None:
    if projection_name(one) and projection_name(other) and not same_projection(one, other):
        return "their projections differ"
    if map_dims(one) != map_dims(other) or not set(one.dims) & set(other.dims):
        return (
            f"one lies along {list(one.dims)}, and the other along {list(other.dims)}. If one "
            "states no projection, name it with `crs`"
        )
    for dim in (each for each in one.dims if each in other.dims):
        ours, theirs = one[dim].values, other[dim].values
        if len(ours) != len(theirs):
            return f"{dim} has {len(ours)} values in one, and {len(theirs)} in the other"
        same = ours == theirs
        if ours.dtype.kind == theirs.dtype.kind == "f" and len(ours) > 1:
            same = np.abs(ours - theirs) <= SAME_PLACE * np.abs(np.diff(ours)).min()
        if not same.all():
            return f"{dim} is {ours[~same][0]} in one, and {theirs[~same][0]} in the other"
    return None


def _source(maps: xr.Dataset) -> str:
    return maps.encoding.get("source") or f"the map {', '.join(layers(maps)):.60}"


def _read_dataset(path: Path, bounds: Sequence[float] | None, crs: str | None) -> xr.Dataset:
    start = b"" if path.is_dir() else read_start(path, 4)
    engine = "zarr" if path.is_dir() else _ENGINES.get(start)
    if engine is None:
        mend = "Unpack it first" if start.startswith(b"PK") else "Convert it, or give it as a table"
        raise ParseError(
            f"{path} is neither NetCDF nor zarr, nor a GeoTIFF or an ESRI grid. {mend}."
        )
    if crs is not None:
        raise InputError(f"crs is for GeoTIFF and ESRI grids, and {path} is neither.")
    options = {"consolidated": False} if engine == "zarr" else {}
    try:
        with xr.open_dataset(path, engine=engine, **options) as dataset:  # type: ignore[arg-type]
            return crop(dataset, bounds, str(path)).load()
    except InputError:
        raise
    except Exception as error:  # each engine fails in its own ways on a damaged file
        raise ParseError(f"{path} cannot be read as a raster: {error!s:.200}") from None
