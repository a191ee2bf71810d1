"""The zarr (version 3) documents that make a folder of chunks an xarray dataset."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.attributes import plain
from sweep.store import codec
from sweep.store.layout import Chunking, Column
from sweep.store.times import xarray_can_count

FORMAT = "ode-sweep"
FORMAT_VERSION = 1
DOCUMENT = "zarr.json"
# The store's own records. They are left out of the consolidated metadata, so xarray skips them.
RECORDS = "_sweep"
# What an unfinished search for attractors has found so far.
JOURNAL = f"{RECORDS}/search"
_LABELS_PER_CHUNK = 2**20


def to_json(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode()


def group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}


def chunk_key(name: str, position: tuple[int, ...]) -> str:
    return "/".join([name, "c", *map(str, position)])


def skeleton(
    frame: xr.Dataset, dims: tuple[str, ...], columns: Mapping[str, Column], chunking: Chunking
) -> dict[str, bytes]:
    """Every file of a store that holds no result yet. The root document comes last."""
    files: dict[str, bytes] = {}
    arrays = {}
    for name, coord in frame.variables.items():
        arrays[str(name)] = _coordinate(str(name), coord, files)
    for name, column in columns.items():
        arrays[name] = _array(
            dims + column.dims,
            chunking.shape + column.shape,
            chunking.chunk + column.shape,
            column.dtype,
            column.attrs,
        )
    files |= {f"{name}/{DOCUMENT}": to_json(array) for name, array in arrays.items()}
    # xarray lists coordinates with spaces between them, so a name with a space cannot be listed.
    labels = [name for name in map(str, frame.coords) if name not in frame.dims]
    listed = " ".join(name for name in labels if name.split() == [name])
    root = group({**frame.attrs, **({"coordinates": listed} if listed else {})})
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return files | {DOCUMENT: to_json(root)}


def _coordinate(name: str, coord: xr.Variable, files: dict[str, bytes]) -> dict[str, Any]:
    if coord.dtype.kind in "Mm" and xarray_can_count(coord):
        coord = xr.conventions.encode_cf_variable(coord.to_base_variable(), name=name)
    values = np.asarray(coord.values)
    if values.dtype.kind in "UT":
        values = values.astype(object)
    chunking = Chunking.of_at_most(values.shape, _LABELS_PER_CHUNK)
    for position in np.ndindex(chunking.counts):
        rows = chunking.trajectories(chunking.number(position)) if position else range(1)
        # Zarr stores the last chunk at full size too.
        padded = np.resize(values.reshape(-1)[rows.start : rows.stop], chunking.size)
        files[chunk_key(name, position)] = codec.encode(padded)
    dims = tuple(map(str, coord.dims))
    return _array(dims, values.shape, chunking.chunk, values.dtype, coord.attrs)


def _array(
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
    dtype: np.dtype,
    attrs: Mapping[Any, Any],
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": _data_type(dtype),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"f": "NaN", "O": "", "b": False}.get(dtype.kind, 0),
        "codecs": codec.describe(dtype),
        "attributes": plain(attrs),
        "dimension_names": dims,
    }


def _data_type(dtype: np.dtype) -> str | dict[str, Any]:
    if dtype.kind not in "Mm":
        return "string" if dtype.kind == "O" else dtype.name
    unit, step = np.datetime_data(dtype)
    name = "numpy.datetime64" if dtype.kind == "M" else "numpy.timedelta64"
    return {"name": name, "configuration": {"unit": unit, "scale_factor": step}}
