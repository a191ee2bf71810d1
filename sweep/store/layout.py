"""The shape of a result: its variables, and how its trajectories are cut into chunks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Column(NamedTuple):
    """A result variable, by what it holds for one trajectory."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]

    @property
    def fill(self) -> Any:
        """What a trajectory that was not run holds."""
        return np.nan if self.dtype.kind == "f" else self.dtype.type(0).item()

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def blank(columns: Mapping[str, Column], count: int, to_run: int = 0) -> dict[str, np.ndarray]:
    """Arrays for `count` trajectories that have not been run. So many are `to_run` into them."""
    if to_run == count:
        # Every row will be written, so the threads can be the first to touch the memory.
        return {name: np.empty((count, *each.shape), each.dtype) for name, each in columns.items()}
    return {
        name: np.full((count, *column.shape), column.fill, column.dtype)
        for name, column in columns.items()
    }


@dataclass(frozen=True)
class Chunking:
    """Chunks of the shape (1, ..., 1, some, all, ..., all).

    Each is then both a zarr chunk and an unbroken range of trajectory numbers.
    """

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def of_at_most(cls, shape: tuple[int, ...], trajectories: int) -> "Chunking":
        chunk: list[int] = []
        room = trajectories
        for size in reversed(shape):
            parts = -(-size // max(room, 1))
            chunk.insert(0, -(-size // parts))
            room //= size
        return cls(shape, tuple(chunk))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    @property
    def size(self) -> int:
        """The trajectories in a full chunk."""
        return math.prod(self.chunk)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, number: int) -> tuple[int, ...]:
        return tuple(int(each) for each in np.unravel_index(number, self.counts))

    def number(self, position: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(position, self.counts))

    def trajectories(self, number: int) -> range:
        first, count = 0, 1
        for size, step, at in zip(self.shape, self.chunk, self.position(number), strict=True):
            first = first * size + at * step
            count *= min(step, size - at * step)
        return range(first, first + count)
