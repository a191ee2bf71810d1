"""Results as files for R, MATLAB and spreadsheets. They are written block by block."""

import os
import uuid
from pathlib import Path

import xarray as xr

from sweep.errors import InputError, StoreError
from sweep.spelling import suggest
from sweep.store.export.netcdf import write_netcdf
from sweep.store.export.tidy import write_csv, write_workbook

_WRITERS = {".csv": write_csv, ".nc": write_netcdf, ".xlsx": write_workbook}


def export(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as tidy CSV (.csv), NetCDF-4 (.nc) or a tidy workbook (.xlsx).

    A tidy table has one row for each point, start and species (and time, and cell). Flags are
    words, and of the eigenvalues it holds the leading one. NetCDF holds everything. A file
    already at `path` is replaced only once the new one is complete.
    """
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name=ds.name or "value")
    if not isinstance(ds, xr.Dataset) or not ds.data_vars:
        raise InputError("export takes a result with some variables, as from sweep.open(store).")
    target = check_export_path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            _WRITERS[target.suffix.lower()](ds, partial)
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
    if target.suffix.lower() not in _WRITERS:
        raise InputError(
            f"{str(target)!r} does not end in an export format. {suggest(target.suffix, _WRITERS)}"
        )
    return target
