"""Keep as many of a grid's points as there is room for."""

from collections.abc import Callable, Mapping
from math import prod
from typing import TypeVar

import numpy as np

from sweep.errors import InputError

Lattice = dict[str, np.ndarray]  # the positions that are kept along each dimension
Packed = TypeVar("Packed")

_MARGIN = 0.9


class TooLarge(Exception):
    """What was being packed would take `times` the room that it has."""

    def __init__(self, times: float) -> None:
        self.times = times


def lattice(sizes: Mapping[str, int], most: int) -> Lattice:
    """At most `most` points, evenly spread. The longest dimensions are thinned first."""
    counts: dict[str, int] = {}
    for dim in sorted(sizes, key=sizes.__getitem__):
        room, left = most // prod(counts.values()), len(sizes) - len(counts)
        counts[dim] = min(sizes[dim], max(1, int(room ** (1 / left) + 1e-9)))
    return {dim: np.linspace(0, sizes[dim] - 1, counts[dim]).round().astype(int) for dim in sizes}


def count(kept: Lattice) -> int:
    return prod(map(len, kept.values()))


def indexers(kept: Lattice, sizes: Mapping[str, int]) -> Lattice:
    """For `isel`, which is quicker without the dimensions that are whole."""
    return {dim: places for dim, places in kept.items() if len(places) < sizes[dim]}


def fitted(
    pack: Callable[[Lattice], Packed], sizes: Mapping[str, int], most: int
) -> tuple[Lattice, Packed]:
    """A lattice for which `pack` does not raise `TooLarge`, and what it returned."""
    while True:
        kept = lattice(sizes, max(most, 1))
        try:
            return kept, pack(kept)
        except TooLarge as excess:
            if count(kept) == 1:
                raise InputError(
                    "Not even one point fits in a page of this size. Give a larger --max-size."
                ) from None
            most = int(_MARGIN * count(kept) / excess.times)
