"""Result variables that are read from their store on demand, without Dask."""

from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.errors import StoreError
from sweep.store.chunks import Chunks, DamagedChunk
from sweep.store.manifest import read_manifest


def lazy_variables(chunks: Chunks, dims: tuple[str, ...]) -> dict[str, xr.Variable]:
    variables = {}
    for name, column in chunks.columns.items():
        every_dim, chunk = dims + column.dims, chunks.manifest.chunking.chunk + column.shape
        encoding = {"chunks": chunk, "preferred_chunks": dict(zip(every_dim, chunk, strict=True))}
        variables[name] = lazy_variable(_StoredArray(chunks, name), every_dim, column.attrs)
        variables[name].encoding = encoding
    return variables


def lazy_variable(array: BackendArray, dims: tuple[str, ...], attrs: dict[str, Any]) -> xr.Variable:
    lazy: Any = indexing.LazilyIndexedArray(array)
    # The wrappers that xarray.open_dataset uses: keep what is loaded, never write back.
    data = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
    return xr.Variable(dims, data, dict(attrs))


class _StoredArray(BackendArray):
    def __init__(self, chunks: Chunks, name: str) -> None:
        self._chunks, self._name = chunks, name
        self._column = chunks.columns[name]
        self.shape = chunks.manifest.chunking.shape + self._column.shape
        self.dtype = self._column.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._gather)

    def _gather(self, key: tuple) -> np.ndarray:
        """Each entry of `key` is a position, or a slice or array of increasing positions."""
        chunking = self._chunks.manifest.chunking
        chunk = chunking.chunk + self._column.shape
        wanted = [
            np.arange(*each.indices(size))
            if isinstance(each, slice)
            else np.atleast_1d(each) % size
            for each, size in zip(key, self.shape, strict=True)
        ]
        result = np.empty([len(each) for each in wanted], self.dtype)
        for parts in product(*map(_by_chunk, wanted, chunk)):
            position, inside, outside = zip(*parts, strict=True) if parts else ((), (), ())
            block = self._block(chunking.number(position[: len(chunking.shape)]))
            if block is None:
                result[outside] = self._column.fill
                continue
            block = block.reshape(chunk)
            for axis, chosen in enumerate(inside):
                block = block[(slice(None),) * axis + (chosen,)]
            result[outside] = block
        kept = [isinstance(each, slice) or np.ndim(each) > 0 for each in key]
        return result.reshape([size for size, keep in zip(result.shape, kept, strict=True) if keep])

    def _block(self, number: int) -> np.ndarray | None:
        try:
            return self._read(number)
        except DamagedChunk:
            self._check_store()
            # A rerun may have replaced the chunk between our two reads.
            return self._read(number)

    def _read(self, number: int) -> np.ndarray | None:
        receipt = self._chunks.receipt(number)
        if receipt is None:
            self._check_store()
            return None
        return self._chunks.read(number, self._name, receipt)

    def _check_store(self) -> None:
        folder = self._chunks.folder
        if read_manifest(folder) != self._chunks.manifest:
            raise StoreError(
                f"The store {folder.name} was moved, deleted or overwritten after this dataset "
                "was opened. Open it again; to keep a dataset beyond its store, call .load()."
            )


def _by_chunk(positions: np.ndarray, step: int) -> list[tuple[int, slice | np.ndarray, slice]]:
    """Runs of `positions` that share a chunk: that chunk, the places in it and in `positions`."""
    if not len(positions):
        return []
    owners = positions // step
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(positions)]
    runs: list[tuple[int, slice | np.ndarray, slice]] = []
    for first, last in pairwise(edges):
        inside = positions[first:last] - owners[first] * step
        unbroken = (np.diff(inside) == 1).all()
        chosen = slice(inside[0], inside[-1] + 1) if unbroken else inside
        runs.append((int(owners[first]), chosen, slice(first, last)))
    return runs
