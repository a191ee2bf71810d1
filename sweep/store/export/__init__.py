"""Results as files for R, MATLAB, spreadsheets and GIS, written block by block."""

import os
import uuid
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from sweep.errors import InputError, StoreError
from sweep.geography import map_dims, projection_name
from sweep.spelling import suggest
from sweep.store.export.geotiff import write_geotiff
from sweep.store.export.netcdf import write_netcdf
from sweep.store.export.tidy import write_csv, write_workbook
from sweep.store.folder import spoilt_url


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    """A GIS finds a projection by `grid_mapping`, and looks for the map in the last two axes."""
    name, dims = projection_name(ds), map_dims(ds)
    if name and dims:
        ds = ds.copy()
        for key in [key for key, each in ds.variables.items() if set(dims) <= set(each.dims)]:
            variable = ds.variables[key].transpose(..., *dims)
            variable.attrs = {**variable.attrs, "grid_mapping": name}
            ds = (
                ds.assign_coords({key: variable})
                if key in ds.coords
                else ds.assign({key: variable})
            )
        # It would misplace a part of the map, and the coordinates say the same.
        ds.variables[name].attrs = {k: v for k, v in ds[name].attrs.items() if k != "GeoTransform"}
    write_netcdf(ds, path)


_WRITERS = {
    ".csv": write_csv,
    ".nc": _write_netcdf,
    ".xlsx": write_workbook,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
}
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_OTHER_FILES = (
    *(".tsv", ".txt", ".dat", ".xls", ".ods", ".json", ".parquet", ".asc", ".html"),
    *(".mat", ".rds", ".rdata", ".npy", ".npz", ".pkl", ".h5", ".hdf5", ".nc4", ".toml", ".zip"),
)


def export(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as a tidy table (.csv or .xlsx), NetCDF-4 (.nc) or GeoTIFF (.tif).

    A tidy table has one row for each point, start and species (and time, and cell). For a result
    of `attractors`, the attractors at a point take the place of the starts. Flags are words, and
    of the eigenvalues it holds the leading one. NetCDF holds everything. A GeoTIFF has one band
    for each variable, start and species of a map, and the map's projection. A file already at
    `path` is replaced only once the new one is complete.

    Args:
        ds: A result, or a selection from one.
        path: A local file. Its ending chooses the format.

    Raises:
        InputError: The ending is none of these, or the result does not suit the format.
        StoreError: The file cannot be written.

    Examples:
        >>> import pandas as pd
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> sweep.export(sweep.run(model, {"x": [0.2, 0.62, 0.9]}), "gradient.csv")
        >>> len(pd.read_csv("gradient.csv"))  # 3 points, 2 starts and 2 species
        12
    """
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name=ds.name or "value")
    if not isinstance(ds, xr.Dataset) or not ds.data_vars:
        raise InputError("export takes a result with some variables, as from sweep.open(store).")
    target = check_export_path(path)
    write_whole(target, lambda draft: _WRITERS[target.suffix.lower()](ds, draft))


def write_whole(target: Path, write: Callable[[Path], object]) -> None:
    """A file that is there is replaced only once the new one is complete."""
    partial = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            write(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(
            f"{str(target)!r} cannot be written: {error.strerror or error}. Choose another place, "
            "or close the file in the program that has it open."
        ) from None


def check_export_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a name whose ending is no format. Call it before long work."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, like 'results.csv', not {path!r:.80}.")
    target = Path(path).expanduser()
    if url := spoilt_url(str(target)):
        raise StoreError(f"{url} is a URL, and an export can only be written to a local file.")
    if target.suffix.lower() not in _WRITERS:
        raise InputError(
            f"{str(target)!r} does not end in an export format. {suggest(target.suffix, _WRITERS)}"
        )
    return target


def is_geotiff(path: str | os.PathLike[str]) -> bool:
    return _WRITERS.get(Path(path).suffix.lower()) is write_geotiff


def check_store_name(store: str | os.PathLike[str], export_flag: str = "--export") -> None:
    """Refuse to begin a store under a name such as results.csv, which promises a file."""
    path = Path(store).expanduser()
    ending = path.suffix.lower()
    if ending not in (*_WRITERS, *_PICTURES, *_OTHER_FILES) or path.is_dir():
        return
    if "://" in os.fspath(store):  # only the server knows whether it was begun already
        return
    if ending in _PICTURES:
        instead = f"For a picture, use --plot {path}"
    else:
        file = path if ending in _WRITERS else path.with_suffix(".csv")
        instead = f"For a file, use {export_flag} {file}"
    raise InputError(
        f"A store is a zarr folder, so it should not be called {path}. {instead}. For a store, "
        f"use a name like {path.with_suffix('.zarr')}."
    )
