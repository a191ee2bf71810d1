"""The bytes of a chunk: little-endian values, Blosc, then a CRC-32C.

These are standard zarr codecs, applied here directly. That keeps the work in the calling thread,
off zarr's event loop, and lays bare the checksum that a chunk's receipt records.
"""

from functools import cache
from typing import Any

import google_crc32c
import numpy as np

# Level 5 makes a store a fifth smaller and takes twice as long. Unshuffled, LZ4 finds the states
# that several starts share.
_LEVEL = 1


@cache
def _codecs() -> tuple[Any, Any]:
    """Blosc and the text codec. A sweep in memory never waits for this import."""
    from numcodecs import Blosc, VLenUTF8

    return Blosc("lz4", _LEVEL, Blosc.NOSHUFFLE), VLenUTF8()


def describe(dtype: np.dtype) -> list[dict[str, Any]]:
    """The `codecs` entry of zarr's array metadata."""
    text = dtype.kind == "O"
    blosc = {
        "typesize": 1 if text else dtype.itemsize,
        "cname": "lz4",
        "clevel": _LEVEL,
        "shuffle": "noshuffle",
        "blocksize": 0,
    }
    return [
        {"name": "vlen-utf8", "configuration": {}}
        if text
        else {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": blosc},
        {"name": "crc32c"},
    ]


def encode(array: np.ndarray) -> bytes:
    blosc, text = _codecs()
    flat = np.ascontiguousarray(array).reshape(-1)
    if flat.dtype.kind in "Mm":
        flat = flat.view(np.int64)
    if flat.dtype.kind == "O":
        packed = blosc.encode(text.encode(flat.copy()))
    else:
        packed = blosc.encode(flat.astype(flat.dtype.newbyteorder("<"), copy=False))
    return sealed(packed)


def sealed(data: bytes) -> bytes:
    """With its checksum."""
    return data + google_crc32c.value(data).to_bytes(4, "little")


def checksum(encoded: bytes) -> int:
    """The checksum that the chunk claims to have."""
    return int.from_bytes(encoded[-4:], "little")


def is_intact(encoded: bytes) -> bool:
    return len(encoded) > 4 and google_crc32c.value(encoded[:-4]) == checksum(encoded)


def decode(encoded: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """The numbers in an intact chunk."""
    array = np.empty(shape, dtype.newbyteorder("<"))
    blosc, _ = _codecs()
    blosc.decode(memoryview(encoded)[:-4], array)
    return array
