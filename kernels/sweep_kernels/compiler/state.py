"""The lanes' values while a kernel runs, and their way to and from the rows of the table."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from sweep_kernels.compiler.arrays import Array, Index, each_tile, kind_of
from sweep_kernels.compiler.code import Code, Scope
from sweep_kernels.compiler.memory import BYTES, Buffer, offset, stored_kind
from sweep_kernels.compiler.scalars import INT, Scalar, select
from sweep_kernels.lanes import Types


class State(ABC):
    """`arguments` names what the kernel must be given, in order."""

    def __init__(self, code: Code, columns: Types, shared: Types) -> None:
        self.code, self.columns, self.shared = code, columns, shared
        self.arguments: list[str] = []
        self._buffers: dict[str, Buffer] = {}
        self._versions: dict[str, object] = {}
        self._in_registers: dict[str, tuple[Scope, Array]] = {}
        # Columns that never change are loaded here, outside the time loop.
        self.settled: dict[str, Scope] = {}

    @abstractmethod
    def pointer(self, name: str) -> Scalar:
        """The address of a column of the table, or of a shared value."""

    @abstractmethod
    def place(self, name: str, row: Scalar, size: int) -> tuple[Scalar, Scalar | int]:
        """Where a row of `size` elements begins in its column, and the stride between them."""

    def buffer(self, name: str) -> Buffer:
        if name not in self._buffers:
            column = self.columns[name]
            kind = INT if column.dtype.kind == "i" else kind_of(column.dtype)
            self._buffers[name] = self._allocate(name, kind, column.size)
        return self._buffers[name]

    def _allocate(self, name: str, kind: str, size: int) -> Buffer:
        return Buffer.allocate(self.code, kind, size, scope=self.code.root)

    def is_held_as_stored(self, name: str) -> bool:
        """A lane holds every integer in 64 bits, whatever its column has."""
        dtype = self.columns[name].dtype
        return dtype.kind not in "iu" or dtype.itemsize == 8

    def read(self, name: str) -> Array:
        if name in self.shared:
            kind = self.shared[name]
            buffer = Buffer(self.pointer(name), kind_of(kind.dtype), False, version=name)
            return Array.of_buffer(buffer, kind.shape)
        if name in self._in_registers and self._in_registers[name][0].open:
            return self._in_registers[name][1]
        scope = self.settled.get(name, self.code.scope)
        version = self._versions.setdefault(name, object())
        return Array.of_buffer(self.buffer(name).as_of(scope, version), self.columns[name].shape)

    def forget(self, names: Iterable[str]) -> None:
        """These values have changed, or will have by the time the next load runs."""
        for name in names:
            self._versions.pop(name, None)
            self._in_registers.pop(name, None)

    def detached(self, array: Array, names: Iterable[str]) -> Array:
        """`array`, safe from later writes to these values."""
        blocks = {block for name in names for block in self.buffer(name).blocks}
        return array.stored() if array.sources & blocks else array

    def write(self, changes: dict[str, Array], mask: Scalar | None = None) -> None:
        """Set values all at once, in the lanes of `mask`.

        A large new value may read its old one element by element, and is written in place.
        """
        ready = {
            name: self.detached(array, changes.keys() - {name}) for name, array in changes.items()
        }
        for name, array in ready.items():
            if mask is not None:
                array = _blend(mask, array, self.read(name))
            array.store_in(self.buffer(name))
            self.forget([name])
            if array.items is not None:
                self._in_registers[name] = (self.code.scope, array)

    def move(
        self, name: str, lane: Scalar, column: str, first: Scalar, stride: Any, *, inward: bool
    ) -> None:
        """Copy one lane's value from or to a column, where it begins at the element `first`."""
        code, buffer, dtype = self.code, self.buffer(name), self.columns[name].dtype
        own = stored_kind(buffer.kind)
        theirs = own if self.is_held_as_stored(name) else f"i{8 * dtype.itemsize}"
        lane_start = offset(buffer.pointer, own, lane)
        row_start = offset(self.pointer(column), theirs, first)

        def copy(tile: list[Index], _: list[Scalar]) -> list[Scalar]:
            for (i,) in tile:
                ends = [
                    (offset(lane_start, own, i * code.lanes * buffer.stride), own),
                    (offset(row_start, theirs, i * stride), theirs),
                ]
                (source, was), (target, becomes) = ends[::-1] if inward else ends
                value = code.name()
                load = f"load {was}, {source.typed()}, align {BYTES[was]}"
                code.emit(f"{value} = {load}", buffer.blocks)
                if was != becomes:
                    narrow, value = value, code.name()
                    code.emit(
                        f"{value} = {'sext' if inward else 'trunc'} {was} {narrow} to {becomes}"
                    )
                store = f"store {becomes} {value}, {target.typed()}, align {BYTES[becomes]}"
                code.emit(store, buffer.blocks)
            return []

        each_tile(code, (self.columns[name].size,), [], copy)

    def move_row(self, names: Iterable[str], lane: Scalar, row: Scalar, *, inward: bool) -> None:
        for name in names:
            place = self.place(name, row, self.columns[name].size)
            self.move(name, lane, name, *place, inward=inward)


def _blend(mask: Scalar, new: Array, old: Array) -> Array:
    def element(index: Index) -> Scalar:
        return select(mask, new.at(index), old.at(index))

    return Array.of_recipe(new.code, new.shape, new.kind, element, [new, old], computes=True)
