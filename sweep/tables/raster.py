"""Read maps of parameters from a NetCDF file or a zarr folder."""

from pathlib import Path

import xarray as xr

from sweep.decoding import read_start
from sweep.errors import ParseError

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


def read_raster(path: Path) -> xr.Dataset:
    """The file's variables, in memory. Masked pixels are NaN."""
    engine = "zarr" if path.is_dir() else _ENGINES.get(read_start(path, 4))
    if engine is None:
        raise ParseError(
            f"{path} is neither NetCDF nor zarr. Convert it, or open it in Python (a GeoTIFF with "
            "rioxarray) and pass the Dataset as over."
        )
    options = {"consolidated": False} if engine == "zarr" else {}
    try:
        with xr.open_dataset(path, engine=engine, **options) as dataset:  # type: ignore[arg-type]
            return dataset.load()
    except Exception as error:  # each engine fails in its own ways on a damaged file
        raise ParseError(f"{path} cannot be read as a raster: {error!s:.200}") from None
