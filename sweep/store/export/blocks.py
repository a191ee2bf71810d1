"""Walk through a result in blocks of bounded size, in C order."""

from collections.abc import Hashable, Iterator, Mapping

from sweep.store.layout import Chunking


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Indexers that cover the dimensions `sizes`, each with at most `most` elements."""
    if not sizes or 0 in sizes.values():
        yield {}
        return
    chunking = Chunking.of_at_most(tuple(sizes.values()), most)
    for number in range(len(chunking)):
        places = zip(sizes.items(), chunking.position(number), chunking.chunk, strict=True)
        yield {dim: slice(at * by, min((at + 1) * by, size)) for (dim, size), at, by in places}
