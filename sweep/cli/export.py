"""`sweep export`: a store as a file for R, MATLAB or a spreadsheet."""

from pathlib import Path

import click

from sweep.cli.options import say
from sweep.cli.stores import store_argument
from sweep.errors import InputError, StoreError

_EPILOG = """\b
Examples:
  sweep export out.zarr results.csv
  sweep export out.zarr results.nc --variable present --variable outcome
  sweep export maps.zarr ranges.tif --variable present"""


@click.command("export", epilog=_EPILOG, short_help="Write a store as a table, NetCDF or GeoTIFF.")
@store_argument
@click.argument("file")
@click.option(
    "-v", "--variable", "variables", multiple=True, metavar="NAME", help="Only this. Repeatable."
)
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def command(store: str, file: str, variables: tuple[str, ...], overwrite: bool) -> None:
    """Write STORE to FILE: a tidy table (.csv or .xlsx), NetCDF (.nc) or maps (.tif)."""
    from sweep.spelling import suggest
    from sweep.store.export import check_export_path, export, is_geotiff
    from sweep.store.reading import open as open_store

    if check_export_path(file).exists() and not overwrite:
        raise StoreError(f"{file} exists. Choose another name, or add --overwrite.")
    ds = open_store(store)
    for name in variables:
        if name not in ds.data_vars:
            raise InputError(f"The store has no variable {name!r}. {suggest(name, ds.data_vars)}")
    if is_geotiff(file) and variables and "outcome" not in variables:
        ds = ds.set_coords("outcome")  # it tells which pixels were not run
    if Path(file).suffix.lower() in (".csv", ".xlsx") and variables and "exists" not in variables:
        # It tells which attractors get a row.
        ds = ds.set_coords("exists") if ds.attrs.get("analysis") == "attractors" else ds
    export(ds[list(variables)] if variables else ds, file)
    say(f"Wrote {file}")
