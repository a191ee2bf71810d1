"""Walk through a result in blocks of bounded size."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from math import prod

import xarray as xr

from sweep.store.layout import Chunking

BLOCK_NUMBERS = 2**21


def blocks_in_order(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Indexers that cover the dimensions `sizes`, each with at most `most` elements, in C order."""
    if not sizes or 0 in sizes.values():
        yield {}
        return
    chunking = Chunking.of_at_most(tuple(sizes.values()), most)
    for number in range(len(chunking)):
        places = zip(sizes.items(), chunking.position(number), chunking.chunk, strict=True)
        yield {dim: slice(at * by, min((at + 1) * by, size)) for (dim, size), at, by in places}


def blocks_of_chunks(variable: xr.DataArray, dims: list[str]) -> Iterator[dict[str, slice]]:
    """Slices along `dims` that cover `variable` in pieces of bounded size, by whole chunks."""
    sizes = [variable.sizes[dim] for dim in dims]
    chunks = variable.encoding.get("preferred_chunks", {})
    steps = [min(chunks.get(dim, 1), size) for dim, size in zip(dims, sizes, strict=True)]
    room = BLOCK_NUMBERS * prod(sizes) // variable.size
    for axis in reversed(range(len(dims))):
        steps[axis] = min(sizes[axis], steps[axis] * max(1, room // prod(steps)))
    for corner in product(*(range(0, n, step) for n, step in zip(sizes, steps, strict=True))):
        yield {dim: slice(i, i + step) for dim, i, step in zip(dims, corner, steps, strict=True)}
