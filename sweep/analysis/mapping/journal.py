"""The results of tiles, compressed. In a store they outlive a killed run, and take no memory."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.errors import StoreError
from sweep.store import codec
from sweep.store.metadata import JOURNAL
from sweep.store.writing import Lease

_RISING = ("numbers", "point")
_LENGTH = 8  # bytes, that give the length of the contents


class Entry(Mapping[str, np.ndarray]):
    """Named arrays, each of which is decoded when it is asked for."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._first = _LENGTH + int.from_bytes(data[:_LENGTH], "little")
        self._contents = json.loads(data[_LENGTH : self._first])

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Entry":
        contents, parts, end = {}, [], 0
        for name, array in arrays.items():
            # Numbers of points mostly rise by one.
            steps = np.diff(array, prepend=0) if name in _RISING else array
            parts.append(codec.encode(steps) if array.size else b"")
            contents[name] = [array.dtype.name, array.shape, end, end := end + len(parts[-1])]
        head = json.dumps(contents).encode()
        return cls(b"".join([len(head).to_bytes(_LENGTH, "little"), head, *parts]))

    def __getitem__(self, name: str) -> np.ndarray:
        dtype, shape, first, last = self._contents[name]
        if first == last:
            return np.zeros(shape, dtype)
        data = self.data[self._first + first : self._first + last]
        array = codec.decode(data, np.dtype(dtype), tuple(shape))
        return array.cumsum() if name in _RISING else array

    @property
    def nbytes(self) -> int:
        """Once it is decoded."""
        kinds = (each[:2] for each in self._contents.values())
        return sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in kinds)

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def __len__(self) -> int:
        return len(self._contents)


class Journal:
    """Without a lease on a store, it is kept in memory."""

    def __init__(self, lease: Lease | None = None) -> None:
        self._lease = lease
        self._kept: dict[str, Any] = {}

    def write(self, key: str, entry: Entry) -> None:
        if self._lease is None:
            self._kept[key] = entry
        else:
            self._lease.write(f"{JOURNAL}/{key}", codec.sealed(entry.data))

    def find(self, key: str) -> Entry | None:
        """None if it is missing or damaged."""
        if self._lease is None:
            return self._kept.get(key)
        data = self._lease.folder.read(f"{JOURNAL}/{key}")
        return Entry(data[:-4]) if data is not None and codec.is_intact(data) else None

    def read(self, key: str) -> Entry:
        if (entry := self.find(key)) is None:
            raise StoreError(
                "A part of this search was lost from its store while it ran. Run the same search "
                "again, which computes only what is missing."
            )
        return entry

    def supersede(self, key: str) -> None:
        """A store keeps it, so that a resumed search takes the same way."""
        self._kept.pop(key, None)
