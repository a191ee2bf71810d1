"""Open a store."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import StoreError
from sweep.store import codec
from sweep.store.chunks import Chunks
from sweep.store.folder import Folder, folder_at
from sweep.store.layout import Chunking, Column
from sweep.store.lazy import lazy_variables
from sweep.store.manifest import Manifest, check_version, read_manifest
from sweep.store.metadata import DOCUMENT, FORMAT, RECORDS, chunk_key
from sweep.store.times import may_be_counted, xarray_can_count
from sweep.store.writing import read_attributes

_XARRAYS_NOTES = ("_FillValue", "coordinates")


def open(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, object] | None = None
) -> xr.Dataset:
    """The dataset that `run`, `simulate` or `attractors` stored, read lazily.

    Each chunk is checked against its checksum as it is read. Whatever an unfinished sweep has not
    completed reads as not run.

    Args:
        store: A path or an fsspec URL.
        storage_options: For fsspec: credentials, an endpoint and the like.

    Returns:
        The dataset that the call returned.

    Raises:
        StoreError: There is no store of a sweep at that place, or it is damaged. A damaged chunk
            raises this only when it is read.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> _ = sweep.run(model, {"x": [0.2, 0.62, 0.9]}, store="gradient.zarr")
        >>> sweep.open("gradient.zarr")["x"].values.tolist()
        [0.2, 0.62, 0.9]
    """
    return open_folder(folder_at(store, storage_options))


def open_folder(folder: Folder) -> xr.Dataset:
    manifest = read_manifest(folder)
    if manifest is None:
        return _open_copy(folder)
    try:
        # Labels are kept as they were given, whatever their attributes say to xarray.
        raw = _open_zarr(folder, decode_cf=False)
        coords = {name: _label(raw.variables[name], manifest) for name in manifest.coordinates}
        _check_labels(folder, manifest, coords)
        dims = tuple(map(str, raw["outcome"].dims))
        stored = {name: _as_written(raw.variables[name]) for name in manifest.variables}
        # Any variable that the user has added to the store comes along.
        added = _decoded(raw.drop_vars([*coords, *stored]))
        labels = xr.Coordinates({**coords, **added.coords.variables})
    except StoreError:
        raise
    except Exception as error:  # zarr, its codecs and xarray each have errors of their own
        raise _damaged(folder, manifest) or _unreadable(folder, error) from error
    lead = len(dims)
    columns = {
        name: Column(tuple(map(str, each.dims[lead:])), each.shape[lead:], each.dtype, each.attrs)
        for name, each in stored.items()
    }
    variables = lazy_variables(Chunks(folder, manifest, columns), dims)
    attrs = {name: value for name, value in raw.attrs.items() if name != "coordinates"}
    return xr.Dataset({**variables, **added.data_vars.variables}, labels, attrs)


def _open_zarr(folder: Folder, **decoding: Any) -> xr.Dataset:
    location, options = folder.for_zarr()
    return xr.open_zarr(location, chunks=None, zarr_format=3, storage_options=options, **decoding)


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """As xarray would open it, if need be with coarser dates. Times that it cannot read stay."""
    for times in (True, xr.coders.CFDatetimeCoder(time_unit="us")):
        with suppress(ValueError, OverflowError):
            return xr.decode_cf(raw, decode_times=times)
    return xr.decode_cf(raw, decode_times=False)


def _as_written(variable: xr.Variable) -> xr.Variable:
    """Without the notes that xarray leaves when it adds a variable to the store."""
    variable = variable.to_base_variable()
    variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _XARRAYS_NOTES}
    return variable


def _label(raw: xr.Variable, manifest: Manifest) -> xr.Variable:
    label = _as_written(raw)
    if not may_be_counted(label):
        return label
    # Numbers from a climate file can look just like dates that we have counted.
    times = _decoded(xr.Dataset({RECORDS: label})).variables[RECORDS].load()
    is_ours = times.dtype.kind in "Mm" and manifest.names_array(times.values, times.dims)
    return times if is_ours or not manifest.names_array(label.values, label.dims) else label


def _label_files(folder: Folder, name: str) -> list[str]:
    array = json.loads(folder.read(f"{name}/{DOCUMENT}") or b"")
    chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
    counts = Chunking(tuple(array["shape"]), tuple(chunk)).counts
    return [chunk_key(name, position) for position in np.ndindex(counts)]


def _check_labels(folder: Folder, manifest: Manifest, labels: Mapping[str, xr.Variable]) -> None:
    """Zarr reads a missing chunk as NaN or zero. It also deletes one that holds nothing else."""
    for name, label in labels.items():
        missing = [key for key in _label_files(folder, name) if not folder.has(key)]
        if missing and not manifest.names_array(label.values, label.dims):
            raise FileNotFoundError(missing[0])
        # To such dates, xarray writes counts of its own when it adds a variable to the store.
        is_uncounted = label.dtype.kind in "Mm" and not xarray_can_count(label)
        if is_uncounted and not manifest.names_array(label.values, label.dims):
            raise StoreError(
                f"Another program has changed the label {name!r} of the store {folder.name}. Run "
                "the same sweep on it again, which restores that and keeps all results."
            )


def _damaged(folder: Folder, manifest: Manifest) -> StoreError | None:
    """The error for the first document or label that is missing or spoilt, if any is."""
    key = DOCUMENT
    try:
        listed = json.loads(folder.read(key) or b"")["consolidated_metadata"]["metadata"]
        for name in (*manifest.variables, *manifest.coordinates):
            key = f"{name}/{DOCUMENT}"
            if json.loads(folder.read(key) or b"")["shape"] != listed[name]["shape"]:
                raise ValueError
            for key in _label_files(folder, name) if name in manifest.coordinates else ():
                if not codec.is_intact(folder.read(key) or b""):
                    raise ValueError
    except StoreError as error:
        return error
    except (ValueError, KeyError, TypeError):
        return StoreError(
            f"The store {folder.name} is damaged, or its sweep has only just begun: {key} is "
            "missing or spoilt. Run the same sweep on it again, which computes only what is "
            "damaged or missing."
        )
    return None


def _unreadable(folder: Folder, error: Exception) -> StoreError:
    return StoreError(
        f"The store {folder.name} has all its labels, but zarr or xarray cannot open it "
        f"({type(error).__name__}: {error!s:.200}). Try again, or upgrade them. If its metadata "
        "was edited, running the same sweep on it writes that anew."
    )


def _open_copy(folder: Folder) -> xr.Dataset:
    """A result that xarray saved again has our attributes, but no receipts."""
    attributes = read_attributes(folder)
    if attributes.get("format") == FORMAT and "format_version" in attributes:
        check_version(folder, attributes)
        dataset = _decoded(_open_zarr(folder, decode_cf=False))
        if "outcome" in dataset:
            return dataset
    if not folder.names():
        raise StoreError(f"There is no store at {folder.name}. Check the path.")
    raise StoreError(
        f"{folder.name} is not a store of sweep results. Give the path that was passed as `store` "
        "to run or simulate."
    )
