"""A grid of parameter values that is never held whole."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.model.params import Target

_SCAN = 2**16


class Points(NamedTuple):
    """Some points of a grid: how many, and their position along each dimension."""

    size: int
    along: dict[str, np.ndarray]


@dataclass(frozen=True)
class GridArray:
    """Values that vary along some of a grid's dimensions: the leading axes of `data`."""

    dims: tuple[str, ...]
    data: np.ndarray

    def __post_init__(self) -> None:
        # `at` reshapes, which must never copy.
        object.__setattr__(self, "data", np.asarray(self.data, order="C"))

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.data.shape[len(self.dims) :]

    def at(self, points: Points) -> np.ndarray:
        """The value at each of `points`, along a new leading axis."""
        rows = points.along[self.dims[0]] if self.dims else np.zeros(points.size, np.int64)
        for dim, size in zip(self.dims[1:], self.data.shape[1:], strict=False):
            rows = rows * size + points.along[dim]
        return self.data.reshape(-1, *self.value_shape).take(rows, axis=0)


class Swept(NamedTuple):
    """One swept parameter: the user's name for it, what it replaces, and its values."""

    key: str
    target: Target
    array: GridArray


@dataclass(frozen=True)
class Grid:
    """Points are numbered in C order over `sizes`. With no dimension there is one point."""

    sizes: dict[str, int] = field(default_factory=dict)
    swept: tuple[Swept, ...] = ()
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    # True where every value is known. No two masks share a dimension.
    masks: tuple[GridArray, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def skipped(self) -> int:
        """The number of points that lack a value."""
        usable = self.size
        for mask in self.masks:
            usable = usable // mask.data.size * int(mask.data.sum())
        return self.size - usable

    @property
    def targets(self) -> tuple[Target, ...]:
        return tuple(each.target for each in self.swept)

    def locate(self, numbers: np.ndarray) -> Points:
        return locate(numbers, self.sizes)

    def values(self, points: Points) -> tuple[np.ndarray, ...]:
        return tuple(each.array.at(points) for each in self.swept)

    def usable(self, numbers: np.ndarray) -> np.ndarray:
        """Whether each of the numbered points has all its values."""
        usable = np.ones(len(numbers), bool)
        if self.masks:
            points = self.locate(numbers)
            for mask in self.masks:
                usable &= mask.at(points)
        return usable

    def scan(self, most: int = _SCAN) -> Iterator[Points]:
        """Every usable point, at most `most` at a time."""
        for first in range(0, self.size, most):
            numbers = np.arange(first, min(first + most, self.size))
            numbers = numbers[self.usable(numbers)] if self.masks else numbers
            if len(numbers):
                yield self.locate(numbers)

    def describe(self, points: Points, row: int) -> str:
        """Words such as " at x = 0.5, alpha = 2", for a message about one point."""
        words = [
            f"{each.key} = {np.array2string(value[row], precision=6, threshold=8)}"
            for each, value in zip(self.swept, self.values(points), strict=True)
        ]
        return " at " + ", ".join(words) if words else ""


def locate(numbers: np.ndarray, sizes: Mapping[str, int]) -> Points:
    """`np.unravel_index`, several times faster: NumPy vectorises `//` but not `%`."""
    along = {}
    dims = list(sizes)
    rest = numbers
    for dim in dims[:0:-1]:
        outer = rest // sizes[dim]
        along[dim] = rest - outer * sizes[dim]
        rest = outer
    if dims:
        along[dims[0]] = rest
    return Points(len(numbers), along)
