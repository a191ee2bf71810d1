"""GeoTIFF files and ESRI grids, through rioxarray."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from sweep.decoding import read_start
from sweep.errors import InputError, ParseError
from sweep.geography import crop, geo_library

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ESRI_ASCII = re.compile(rb"\s*n(?:cols|rows)[ \t]+\d+\s+n(?:cols|rows)[ \t]+\d", re.IGNORECASE)
_HEADING = re.compile(r"\s*(?:n(?:cols|rows)|[xy]ll\w+|cellsize|d[xy]|nodata_value)", re.IGNORECASE)
_NUMERALS = re.compile(r"(?:[-+0-9.,eE\s\x1a]++|nan)*+", re.IGNORECASE)
_BYTES_PER_PIXEL = 24  # as read, as a parameter, and as a coordinate of the result


def image_driver(path: Path) -> str | None:
    """GDAL's name for the format. It is not left to guess, as some formats point to other files."""
    start = read_start(path, 200)
    if start.startswith(_TIFF):
        return "GTiff"
    if _ESRI_ASCII.match(start):
        return "AAIGrid"
    if _ESRI_ASCII.match(start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")):
        raise ParseError(f"{path} is an ESRI grid saved as Unicode. Save it as plain ASCII text.")
    return "EHdr" if path.suffix.lower() == ".bil" else None


def read_image(
    path: Path, driver: str, bounds: Sequence[float] | None, crs: str | None
) -> xr.Dataset:
    """One variable for each band, named after the file or by the band's description."""
    rioxarray = geo_library("rioxarray", f"Reading {path}")
    # GDAL would round the numbers of a text file to single precision.
    options = {"DATATYPE": "Float64"} if driver == "AAIGrid" else {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rasterio|rioxarray")  # of no georeference
            with geo_library("rasterio", "").open(path.resolve(), driver=driver, **options) as file:
                _check_upright(file, path)
                _check_whole(file, path)
                names, units = _band_names(file, path), file.units
                scales, offsets = file.scales, file.offsets
            with rioxarray.open_rasterio(
                path.resolve(), masked=True, cache=False, driver=driver, **options
            ) as image:
                image = crop(_projected(image, crs, path), bounds, str(path))
                _check_size(image, path)
                image = image.rio.write_transform(image.rio.transform(recalc=True)).load()
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no common class
        raise ParseError(
            f"{path} cannot be read as a raster: {error.__cause__ or error!s:.200}"
        ) from None
    dims, maps = _axes(image)
    for band, name in enumerate(names):
        values = image.values[band]
        if (scales[band], offsets[band]) != (1, 0):  # each band has its own
            values = values.astype(float) * scales[band] + offsets[band]
        attrs = {"units": units[band]} if units[band] else {}
        maps[f"{name}_" if name in maps.coords else name] = (dims, values, attrs)
    return maps


def _check_upright(file: Any, path: Path) -> None:
    if file.transform.b or file.transform.d or file.gcps[0]:
        raise ParseError(
            f"{path} is rotated, or placed by control points. Warp it onto a grid with north up, "
            "with gdalwarp or rioxarray's reproject."
        )


def _check_whole(file: Any, path: Path) -> None:
    """In an ESRI grid, GDAL takes a word, or a value that is not there, for zero."""
    stated = found = file.count * file.height * file.width
    if file.driver == "EHdr":
        found = min(stated, path.stat().st_size // np.dtype(file.dtypes[0]).itemsize)
    elif file.driver == "AAIGrid":
        found = 0
        with path.open(encoding="latin-1") as lines:
            for number, line in enumerate(lines, 1):
                heading = not found and _HEADING.match(line)
                values = line[heading.end() :] if heading else line
                if not _NUMERALS.fullmatch(values):
                    word = next(each for each in values.split() if not _NUMERALS.fullmatch(each))
                    raise ParseError(
                        f"{path}, line {number}: {word!r:.40} is not a number. Write a missing "
                        "value as -9999, and put NODATA_value -9999 in the header."
                    )
                found += 0 if heading else len(values.replace("\x1a", "").split())
    if found != stated:
        raise ParseError(
            f"{path} holds {found:,} values, but its header promises {stated:,}. It may have been "
            "cut short: fetch or export it again."
        )


def _band_names(file: Any, path: Path) -> list[str]:
    if file.count == 1:
        return [path.stem]
    described = [each.strip() for each in file.descriptions if each and each.strip()]
    if len(set(described)) == file.count:
        return described
    return [f"{path.stem}_{band}" for band in file.indexes]


def _projected(image: xr.DataArray, crs: str | None, path: Path) -> xr.DataArray:
    if crs is None:
        return image
    try:
        given = geo_library("pyproj", "").CRS.from_user_input(crs)
    except RuntimeError:
        raise InputError(
            f"crs must name a projection, like 'EPSG:4326', not {crs!r:.60}."
        ) from None
    if not image.rio.crs:
        return image.rio.write_crs(given)
    if not given.equals(image.rio.crs.to_wkt(), ignore_axis_order=True):
        raise InputError(
            f"{path} states another projection than {crs}: {image.rio.crs.to_string():.80}. Leave "
            "out crs, which does not reproject."
        )
    return image


def _check_size(image: xr.DataArray, path: Path) -> None:
    if image.size * _BYTES_PER_PIXEL > psutil.virtual_memory().total:
        raise InputError(
            f"{path} has {image.size:,} values, too many for this machine's memory. Read a part "
            "of it, with bounds=[west, south, east, north]."
        )


def _axes(image: xr.DataArray) -> tuple[tuple[str, str], xr.Dataset]:
    """The dimensions and their coordinates. Not x and y, which a model may have as parameters."""
    crs = image.rio.crs
    if crs and crs.is_geographic:
        dims = "lat", "lon"
        north = {"standard_name": "latitude", "units": "degrees_north"}
        east = {"standard_name": "longitude", "units": "degrees_east"}
    else:
        dims = "northing", "easting"
        units = {"units": crs.linear_units.replace("metre", "m")} if crs else {}
        north = {"standard_name": "projection_y_coordinate", **units}
        east = {"standard_name": "projection_x_coordinate", **units}
    coords = {
        dims[0]: (dims[0], image["y"].values, {"axis": "Y", **north}),
        dims[1]: (dims[1], image["x"].values, {"axis": "X", **east}),
        "spatial_ref": ((), 0, image["spatial_ref"].attrs),
    }
    return dims, xr.Dataset(coords=coords)
