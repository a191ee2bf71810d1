"""Buffers that kernels read and write, and their places in the scratch memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweep_kernels.compiler.code import Access, Block, Code, Scope
from sweep_kernels.compiler.scalars import BOOL, DOUBLE, FLOAT, INT, POINTER, Scalar

BYTES = {DOUBLE: 8, FLOAT: 4, INT: 8, BOOL: 1, "i32": 4, "i8": 1}
ALIGNMENT = 64
_MOST_LISTED, _NUMBERS = 1024, {DOUBLE: "<f8", FLOAT: "<f4", INT: "<i8"}


def stored_kind(kind: str) -> str:
    return "i8" if kind == BOOL else kind


def offset(pointer: Scalar, kind: str, position: Scalar | int) -> Scalar:
    """The address of element `position`."""
    code = pointer.code
    if not isinstance(position, Scalar):
        position = code.constant(position)
    text = f"getelementptr {stored_kind(kind)}, {pointer.typed()}, {position.typed()}"
    return code.pure(text, POINTER, pointer.varying or position.varying, [pointer, position])


@dataclass(eq=False)
class Buffer:
    """Elements in a row. If `varying`, each is a vector with one entry for each lane.

    The pointer's scope says from where the contents may be loaded, and `version` which contents
    they are.
    """

    pointer: Scalar
    kind: str
    varying: bool
    blocks: tuple[Block, ...] = ()
    version: object = field(default_factory=object)
    holds_exponentials: bool = False
    stride: Scalar | int = 1  # from one element to the next

    @classmethod
    def allocate(
        cls, code: Code, kind: str, size: int, varying: bool = True, scope: Scope | None = None
    ) -> "Buffer":
        block = code.block(scope)
        block.size = size * BYTES[kind] * (code.lanes if varying else 1)
        pointer = Scalar(code, POINTER, block.name, False, block.scope)
        return cls(pointer, kind, varying and code.lanes > 1, (block,))

    @classmethod
    def of_constants(cls, code: Code, kind: str, values: Sequence[float] | np.ndarray) -> "Buffer":
        name, stored = code.name("@table"), stored_kind(kind)
        if len(values) > _MOST_LISTED and kind in _NUMBERS:
            # As bytes, which are written and parsed many times faster.
            data = np.asarray(values).astype(_NUMBERS[kind]).tobytes()
            escaped = "\\" + data.hex("\\")
            text = f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 8'
            code.declarations[text] = None
            return cls(Scalar(code, POINTER, name, False, code.root), kind, False)
        texts = (code.constant(value, INT if kind == BOOL else kind).text for value in values)
        listed = ", ".join(f"{stored} {text}" for text in texts)
        code.declarations[f"{name} = private constant [{len(values)} x {stored}] [{listed}]"] = None
        return cls(Scalar(code, POINTER, name, False, code.root), kind, False)

    def as_of(self, scope: Scope, version: object) -> "Buffer":
        """The same memory, to be loaded from no earlier than `scope`."""
        return replace(self, pointer=self.pointer.moved_to(scope), version=version)

    def load(self, position: Scalar | int, further: int = 0) -> Scalar:
        code, stored = self.pointer.code, stored_kind(self.kind)
        scattered = isinstance(position, Scalar) and position.varying
        varying = self.varying or scattered
        address, kind = self._address(position, further), code.type(stored, varying)
        if scattered:
            suffix = {DOUBLE: "f64", FLOAT: "f32"}.get(stored, stored)
            name = f"@llvm.masked.gather.v{code.lanes}{suffix}.v{code.lanes}p0"
            mask = code.type(BOOL, True)
            signature = f"{code.type(POINTER, True)}, i32, {mask}, {kind}"
            code.declarations[f"declare {kind} {name}({signature})"] = None
            text = (
                f"call {kind} {name}({address.typed()}, i32 1, {mask} splat (i1 1), {kind} poison)"
            )
        else:
            text = f"load {kind}, {address.typed()}, align {BYTES[self.kind]}"
        value = code.pure(text, stored, varying, [address, self.pointer], self.version, self.blocks)
        value.is_exponential = self.holds_exponentials
        return value.cast("trunc", BOOL) if self.kind == BOOL else value

    def store(
        self, value: Scalar, position: Scalar | int, further: int = 0, scope: Scope | None = None
    ) -> None:
        value = value.cast("zext", "i8") if self.kind == BOOL else value
        text = f"store {value.typed(self.varying)}, {self._address(position, further).typed()}"
        self.pointer.code.emit(f"{text}, align {BYTES[self.kind]}", self.blocks, scope)

    def _address(self, position: Scalar | int, further: int) -> Scalar:
        code = self.pointer.code
        if self.varying:
            position, further = position * code.lanes, further * code.lanes
            if isinstance(position, Scalar) and position.varying:
                lanes = ", ".join(f"{INT} {lane}" for lane in range(code.lanes))
                position = position + Scalar(code, INT, f"<{lanes}>", True, code.root)
        address = offset(self.pointer, self.kind, position * self.stride)
        return offset(address, self.kind, further * self.stride) if further else address


def lay_out(code: Code, scratch: str) -> tuple[list[str], int]:
    """The function's lines, with its blocks placed in `scratch`, and the bytes that they need.

    Blocks that are never needed at the same time share memory, which keeps a step in the cache.
    """
    lines: list[str] = []
    lives: dict[Block, list[int]] = {}

    def flatten(scope: Scope) -> set[Block]:
        first, touched = len(lines), set()
        for line in scope.lines:
            if isinstance(line, Scope):
                touched |= flatten(line)
                continue
            if isinstance(line, Access):
                touched.update(line.blocks)
                for block in line.blocks:
                    lives.setdefault(block, [len(lines), 0])[1] = len(lines)
            lines.append(line if isinstance(line, str) else line.text)
        # A block from outside a loop must last through all of it.
        outer = {block for block in touched if block.scope.depth < scope.depth}
        for block in outer:
            lives[block] = [min(lives[block][0], first), len(lines)]
        return outer

    flatten(code.root)
    places: dict[Block, int] = {}
    in_use: list[tuple[int, int, int]] = []  # (start, end, last line)
    total = 0
    for block in sorted(lives, key=lambda block: lives[block][0]):
        first, last = lives[block]
        in_use = sorted(each for each in in_use if each[2] >= first)
        size, start = math.ceil(block.size / ALIGNMENT) * ALIGNMENT, 0
        for taken, end, _ in in_use:
            if start + size <= taken:
                break
            start = end
        places[block], total = start, max(total, start + size)
        in_use.append((start, start + size, last))
    pointers = [
        f"{block.name} = getelementptr i8, ptr {scratch}, i64 {places.get(block, 0)}"
        for block in code.blocks
    ]
    return pointers + lines, total
