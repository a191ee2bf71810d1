"""The lanes' values in scratch memory, and their way to and from the rows of the table."""

import math
from collections.abc import Iterable

from sweep_kernels.lanes import Types
from sweep_kernels.simd.arrays import Array, Index, each_tile, kind_of
from sweep_kernels.simd.code import Code, Scope
from sweep_kernels.simd.memory import BYTES, Buffer, offset, stored_kind
from sweep_kernels.simd.scalars import POINTER, Scalar, select


class State:
    """`arguments` names what the kernel's list of pointers must hold, in order."""

    def __init__(self, code: Code, columns: Types, shared: Types) -> None:
        self.code, self.columns, self.shared = code, columns, shared
        self.arguments: list[str] = []
        self._buffers: dict[str, Buffer] = {}
        self._versions: dict[str, object] = {}
        self._in_registers: dict[str, tuple[Scope, Array]] = {}
        # Columns that never change are loaded here, outside the time loop.
        self.settled: dict[str, Scope] = {}

    def pointer(self, name: str) -> Scalar:
        if name not in self.arguments:
            self.arguments.append(name)
        code = self.code
        listed = Scalar(code, POINTER, "%arguments", False, code.root)
        address = offset(listed, POINTER, self.arguments.index(name))
        return code.pure(f"load ptr, {address.typed()}", POINTER, False, [address])

    def buffer(self, name: str) -> Buffer:
        if name not in self._buffers:
            column = self.columns[name]
            kind = kind_of(column.dtype)
            self._buffers[name] = Buffer.allocate(
                self.code, kind, column.size, scope=self.code.root
            )
        return self._buffers[name]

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

    def move(self, name: str, lane: Scalar, place: Scalar, *, inward: bool) -> None:
        """Copy one lane's value from or to the memory at `place`."""
        code, buffer = self.code, self.buffer(name)
        kind, stored = buffer.kind, stored_kind(buffer.kind)
        own = offset(buffer.pointer, kind, lane)

        def copy(tile: list[Index], _: list[Scalar]) -> list[Scalar]:
            for (i,) in tile:
                ends = [offset(own, kind, i * code.lanes), offset(place, kind, i)]
                source, target = ends[::-1] if inward else ends
                value, aligned = code.name(), f"align {BYTES[kind]}"
                code.emit(f"{value} = load {stored}, {source.typed()}, {aligned}", buffer.blocks)
                code.emit(f"store {stored} {value}, {target.typed()}, {aligned}", buffer.blocks)
            return []

        each_tile(code, (self.columns[name].size,), [], copy)

    def move_row(self, names: Iterable[str], lane: Scalar, row: Scalar, *, inward: bool) -> None:
        for name in names:
            size, kind = math.prod(self.columns[name].shape), self.buffer(name).kind
            self.move(name, lane, offset(self.pointer(name), kind, row * size), inward=inward)


def _blend(mask: Scalar, new: Array, old: Array) -> Array:
    def element(index: Index) -> Scalar:
        return select(mask, new.at(index), old.at(index))

    return Array.of_recipe(new.code, new.shape, new.kind, element, [new, old], computes=True)
