"""A table whose columns stay on a GPU until the host asks for them.

The host sees ordinary arrays, and may change them or hold on to them. A column that it has looked
at is sent again before a kernel uses it, and one that it still holds is kept up to date.
"""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import jax
import numpy as np

from sweep_kernels.batch import ResidentTable
from sweep_kernels.cuda import rearranging
from sweep_kernels.cuda.gpu import Gpu, Memory
from sweep_kernels.cuda.rearranging import Layout

_WARP = 32


@dataclass
class _Column:
    shape: tuple[int, ...]
    dtype: np.dtype
    memory: Memory | None = None
    host: np.ndarray | None = None
    on_host: bool = False  # whether `host` is up to date
    on_device: bool = False
    # The array that the host was given, for as long as it or any view of it lives.
    lent: Callable[[], np.ndarray | None] = lambda: None

    @property
    def elements(self) -> int:
        return math.prod(self.shape)


class GpuTable(ResidentTable):
    def __init__(self, gpu: Gpu, size: int) -> None:
        self.gpu, self.size = gpu, size
        self.stride = -(-size // _WARP) * _WARP
        self._columns: dict[str, _Column] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        column, host = self._columns[name], self._fetched(name)
        if (lent := column.lent()) is None:
            # With a memoryview beneath it, this array is the base of all its views.
            lent = np.frombuffer(host.reshape(-1).view(np.uint8).data, host.dtype)
            column.lent = weakref.ref(lent)
        column.on_device = False
        return lent if lent is host else lent.reshape(host.shape)

    def __setitem__(self, name: str, array: np.ndarray) -> None:
        """There is no telling who else holds it, so it counts as lent for good."""
        self.hand_over(name, array)
        self._columns[name].lent = lambda: array

    def __delitem__(self, name: str) -> None:
        del self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def hand_over(self, name: str, array: np.ndarray) -> None:
        """Set a column from an array that nothing else will change."""
        assert len(array) == self.size and array.flags.c_contiguous, name
        self._columns[name] = _Column(array.shape[1:], array.dtype, host=array, on_host=True)

    def add(self, name: str, kind: jax.ShapeDtypeStruct, place: np.ndarray | None) -> None:
        self._columns[name] = _Column(kind.shape, np.dtype(kind.dtype), host=place)

    def peek(self, name: str) -> np.ndarray:
        view = self._fetched(name).view()
        view.flags.writeable = False
        return view

    def take(self, rows: np.ndarray, names: Iterable[str]) -> "GpuTable":
        taken, listed = GpuTable(self.gpu, len(rows)), None
        for name in names:
            column = self._columns[name]
            if column.on_host or not column.on_device:
                taken.hand_over(name, self._fetched(name).take(rows, axis=0))
                continue
            listed = listed or self.upload_rows(rows)
            copy = taken._columns[name] = _Column(column.shape, column.dtype, on_device=True)
            taken._copy(copy, self._layout(column), taken._layout(copy), listed)
        return taken

    def upload_rows(self, rows: np.ndarray) -> Memory:
        # The kernels trust their rows, so one out of range would corrupt memory.
        assert not len(rows) or 0 <= rows.min() <= rows.max() < self.size
        return self.gpu.upload(rows.astype(np.int64, copy=False))

    def type_of(self, name: str) -> tuple[np.dtype, tuple[int, ...]]:
        return self._columns[name].dtype, self._columns[name].shape

    def address(self, name: str) -> int:
        """Of a column on the GPU, brought up to date for a kernel."""
        column = self._columns[name]
        if not column.on_device and column.host is not None and column.on_host:
            sent = self.gpu.upload(column.host)
            if column.elements == 1:
                column.memory = sent
            else:
                self._copy(column, Layout(sent, column.elements, 1), self._layout(column))
        elif not column.on_device:
            self.gpu.clear(self._layout(column).memory, self._bytes(column))
        column.on_device = column.lent() is None
        return self._layout(column).memory.address

    def written(self, name: str) -> None:
        """A kernel has changed this column."""
        column = self._columns[name]
        column.on_host, column.on_device = False, True
        if column.lent() is not None:
            self._fetched(name)
            column.on_device = False

    def _fetched(self, name: str) -> np.ndarray:
        column = self._columns[name]
        if column.host is None:
            column.host = np.empty((self.size, *column.shape), column.dtype)
        if not column.on_host and not column.on_device:
            column.host[...] = 0
        elif not column.on_host:
            layout = self._layout(column)
            if column.elements > 1:
                by_rows = Layout(self.gpu.allocate(column.host.nbytes), column.elements, 1)
                self._copy(column, layout, by_rows)
                layout = by_rows
            self.gpu.download(layout.memory, column.host)
        column.on_host = True
        return column.host

    def _bytes(self, column: _Column) -> int:
        return self.stride * column.elements * column.dtype.itemsize

    def _layout(self, column: _Column) -> Layout:
        column.memory = column.memory or self.gpu.allocate(self._bytes(column))
        return Layout(column.memory, 1, self.stride)

    def _copy(
        self, column: _Column, source: Layout, target: Layout, rows: Memory | None = None
    ) -> None:
        shape = self.size, column.elements
        rearranging.copy(self.gpu, source, target, shape, column.dtype.itemsize, rows)
