"""Open a store."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import StoreError
from sweep.store.chunks import Chunks
from sweep.store.folder import Folder, folder_at
from sweep.store.layout import Chunking, Column
from sweep.store.lazy import lazy_variables
from sweep.store.manifest import check_version, read_manifest
from sweep.store.metadata import DOCUMENT, FORMAT, chunk_key
from sweep.store.writing import read_attributes


def open(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The dataset that `run` or `simulate` stored, read lazily.

    Each chunk is checked against its checksum as it is read. Whatever an unfinished sweep has not
    completed reads as not run.

    Args:
        store: A path or an fsspec URL.
        storage_options: For fsspec: credentials, an endpoint and the like.
    """
    return open_folder(folder_at(store, storage_options))


def open_folder(folder: Folder) -> xr.Dataset:
    manifest = read_manifest(folder)
    if manifest is None:
        return _open_copy(folder)
    try:
        dataset = _open_zarr(folder).set_coords(manifest.coordinates)
        _check_labels(folder, manifest.coordinates)
        dims = tuple(map(str, dataset["outcome"].dims))
        stored = {name: dataset.variables[name] for name in manifest.variables}
    except Exception as error:  # zarr, its codecs and xarray each have errors of their own
        raise StoreError(
            f"The store {folder.name} is damaged, or its sweep has only just begun "
            f"({type(error).__name__}: {error!s:.200}). Run the same sweep on it again, which "
            "computes only what is damaged or missing."
        ) from error
    lead = len(dims)
    columns = {
        name: Column(tuple(map(str, each.dims[lead:])), each.shape[lead:], each.dtype, each.attrs)
        for name, each in stored.items()
    }
    variables = lazy_variables(Chunks(folder, manifest, columns), dims)
    # Any variable that the user has added to the store comes along.
    added = {name: each.variable for name, each in dataset.items() if name not in variables}
    return xr.Dataset({**variables, **added}, dataset.coords, dataset.attrs)


def _open_zarr(folder: Folder) -> xr.Dataset:
    location, options = folder.for_zarr()
    return xr.open_zarr(location, chunks=None, zarr_format=3, storage_options=options)


def _check_labels(folder: Folder, names: list[str]) -> None:
    """Zarr checks the chunks that are there, but reads a missing one as NaN or zero."""
    for name in names:
        array = json.loads(folder.read(f"{name}/{DOCUMENT}") or b"")
        chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
        for position in np.ndindex(Chunking(tuple(array["shape"]), tuple(chunk)).counts):
            if not folder.has(key := chunk_key(name, position)):
                raise FileNotFoundError(key)


def _open_copy(folder: Folder) -> xr.Dataset:
    """A result that xarray saved again has our attributes, but no receipts."""
    attributes = read_attributes(folder)
    if attributes.get("format") == FORMAT and "format_version" in attributes:
        check_version(folder, attributes)
        dataset = _open_zarr(folder)
        if "outcome" in dataset:
            return dataset
    if not folder.names():
        raise StoreError(f"There is no store at {folder.name}. Check the path.")
    raise StoreError(
        f"{folder.name} is not a store of sweep results. Give the path that was passed as `store` "
        "to run or simulate."
    )
