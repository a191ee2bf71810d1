"""Arrays of one trajectory, each defined by how to get the element at an index.

A small array holds its elements, so reshaping or slicing it costs nothing when the kernel runs.
A large one stays a recipe, fused into whichever loop uses it, until something stores it.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sweep_kernels.compiler.code import Code, Scope, Unsupported
from sweep_kernels.compiler.memory import Buffer
from sweep_kernels.compiler.scalars import BOOL, DOUBLE, FLOAT, INT, POINTER, Scalar
from sweep_kernels.lanes import is_small

Shape = tuple[int, ...]
Index = tuple[Any, ...]  # each entry a Python int or a Scalar

# Recipes are followed by recursion, so their depth is bounded.
_DEEPEST = 100
# An array is stored, rather than computed again, if its elements are used more often than this.
_MOST_REUSE = 8
# Running totals hide each other's waits only in a wide strip. Elsewhere it only lengthens the code.
WIDE_STRIP, _NARROW_STRIP = 10, 2
# Each stage of a step reads the same tables of constants, which a kernel needs only once.
_tables: WeakKeyDictionary[Code, dict[tuple[str, bytes], str]] = WeakKeyDictionary()


def kind_of(dtype: Any) -> str:
    if isinstance(dtype, np.dtype):
        if dtype.kind == "b":
            return BOOL
        if dtype.kind in "iu" and dtype.itemsize >= 4:
            return INT
        if dtype in (np.float64, np.float32):
            return DOUBLE if dtype == np.float64 else FLOAT
    raise Unsupported(f"{dtype} arithmetic")


def indices(shape: Shape) -> Iterable[Index]:
    return itertools.product(*map(range, shape))


def position(index: Index, shape: Shape) -> tuple[Any, int]:
    """Where `index` lies in row-major order, as a computed part and a constant.

    The elements of a tile then share the computed part, and the constant costs nothing.
    """
    known, stride = 0, 1
    unknown: Scalar | int = 0
    for entry, size in zip(reversed(index), reversed(shape), strict=True):
        base, constant = entry.split() if isinstance(entry, Scalar) else (0, entry)
        unknown, known = unknown + base * stride, known + constant * stride
        stride *= size
    return unknown, known


class Array:
    def __init__(self, code: Code, shape: Shape, kind: str) -> None:
        self.code, self.shape, self.kind = code, tuple(shape), kind
        self.items: list[Scalar] | None = None
        self.buffer: Buffer | None = None
        self.constants: np.ndarray | None = None
        self.recipe: Callable[[Index], Scalar] | None = None
        self.depth, self.computed = 0, False
        self.strip = _NARROW_STRIP  # how many elements are best read before any is stored
        self.sources: frozenset[Any] = frozenset()  # the blocks that its elements are read from
        self._found: dict[Index, Scalar] = {}
        self._kept: tuple[Scope, Array] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @classmethod
    def of_items(cls, code: Code, shape: Shape, kind: str, items: Iterable[Scalar]) -> "Array":
        array = cls(code, shape, kind)
        array.items = list(items)
        return array

    @classmethod
    def of_elements(
        cls, code: Code, shape: Shape, kind: str, element: Callable[[Index], Scalar]
    ) -> "Array":
        return cls.of_items(code, shape, kind, map(element, indices(shape)))

    @classmethod
    def of_constant(cls, code: Code, value: Any, dtype: Any) -> "Array":
        # Only arithmetic on narrow integers is refused, since it would not wrap round.
        is_whole = isinstance(dtype, np.dtype) and dtype.kind == "i"
        kind, value = INT if is_whole else kind_of(dtype), np.asarray(value)
        if is_small(value.shape):
            return cls.of_items(
                code, value.shape, kind, (code.constant(v, kind) for v in value.flat)
            )
        array = cls(code, value.shape, kind)
        array.constants = value
        return array

    @classmethod
    def of_buffer(cls, buffer: Buffer, shape: Shape) -> "Array":
        array = cls(buffer.pointer.code, shape, buffer.kind)
        if is_small(shape):
            array.items = [buffer.load(i) for i in range(array.size)]
        if not is_small(shape) or not buffer.blocks:
            array.buffer, array.sources = buffer, frozenset(buffer.blocks)
        return array

    @classmethod
    def of_recipe(
        cls,
        code: Code,
        shape: Shape,
        kind: str,
        recipe: Callable[[Index], Scalar],
        operands: Sequence["Array"],
        computes: bool = False,
    ) -> "Array":
        if is_small(shape):
            return cls.of_elements(code, shape, kind, recipe)
        array = cls(code, shape, kind)
        array.recipe = recipe
        array.depth = 1 + max((each.depth for each in operands), default=0)
        array.strip = max((each.strip for each in operands), default=_NARROW_STRIP)
        array.computed = computes or any(each.computed for each in operands)
        array.sources = frozenset().union(*(each.sources for each in operands))
        return array.stored() if array.depth > _DEEPEST else array

    def at(self, index: Index) -> Scalar:
        index = tuple(
            int(i.value) if isinstance(i, Scalar) and i.value is not None else i for i in index
        )
        if self.recipe is not None:
            key = tuple(i.text if isinstance(i, Scalar) else i for i in index)
            found = self._found.get(key)
            if found is None or not found.scope.open:
                found = self._found[key] = self.recipe(index)
            return found
        base, place = position(index, self.shape)
        if not isinstance(base, Scalar):
            if self.items is not None:
                return self.items[place]
            if self.constants is not None:
                return self.code.constant(self.constants.flat[place], self.kind)
        return self._in_memory().load(base, place)

    def stored(self) -> "Array":
        """The same array, computed now."""
        if self.items is not None or self.constants is not None:
            return self
        return tabulate(self.code, self.shape, self.kind, partial(map, self.at), self.strip)

    def for_reuse(self, times: float) -> "Array":
        return self.stored() if self.computed and times > _MOST_REUSE else self

    def for_lookup(self) -> "Array":
        """The same array, computed once for all that read it at scattered places."""
        if not self.computed:
            return self
        if self._kept is None or not self._kept[0].open:
            self._kept = self.code.scope, self.stored()
        return self._kept[1]

    def store_in(self, buffer: Buffer, start: Any = 0) -> None:
        def store(tile: list[Index], _: list[Scalar]) -> list[Scalar]:
            for index, value in [(index, self.at(index)) for index in tile]:
                base, place = position(index, self.shape)
                buffer.store(value, start + base, place)
            return []

        each_tile(self.code, self.shape, [], store, widest_strip=self.strip)

    def _in_memory(self) -> Buffer:
        if self.buffer is not None and self.buffer.pointer.scope.open:
            return self.buffer
        if self.items is None or all(item.value is not None for item in self.items):
            values: Any = (
                self.constants if self.items is None else [item.value for item in self.items]
            )
            self.buffer = _table(self.code, self.kind, np.ravel(values))
            return self.buffer
        scope = self.code.home(*(item.scope for item in self.items))
        varying = any(item.varying for item in self.items)
        self.buffer = Buffer.allocate(self.code, self.kind, self.size, varying, scope)
        for place, item in enumerate(self.items):
            self.buffer.store(item, place, scope=scope)
        return self.buffer


def _table(code: Code, kind: str, values: np.ndarray) -> Buffer:
    names, key = _tables.setdefault(code, {}), (f"{kind} {values.dtype}", values.tobytes())
    if key not in names:
        names[key] = Buffer.of_constants(code, kind, values).pointer.text
    return Buffer(Scalar(code, POINTER, names[key], False, code.root), kind, False)


class Workspace:
    """A copy of an array that is changed in place, at indices that all lanes share."""

    def __init__(self, start: Array) -> None:
        self._code, self._shape = start.code, start.shape
        self._buffer = Buffer.allocate(start.code, start.kind, start.size)
        start.store_in(self._buffer)

    def __getitem__(self, index: Index) -> Scalar:
        return self._buffer.as_of(self._code.scope, object()).load(*position(index, self._shape))

    def __setitem__(self, index: Index, value: Scalar) -> None:
        self._buffer.store(value, *position(index, self._shape))

    def finished(self) -> Array:
        return Array.of_buffer(self._buffer, self._shape)


def each_tile(
    code: Code,
    shape: Shape,
    carried: list[Scalar],
    body: Callable[[list[Index], list[Scalar]], list[Scalar]],
    widest: int = 64,
    widest_strip: int = _NARROW_STRIP,
) -> list[Scalar]:
    """Loop over the leading axes of `shape`, giving `body` the indices of the rest at once."""

    def visit(known: Index, carried: list[Scalar]) -> list[Scalar]:
        rest = shape[len(known) :]
        if is_small(rest) and math.prod(rest) <= widest:
            return body([known + index for index in indices(rest)], carried)
        if len(rest) > 1:
            return code.count(rest[0], carried, lambda i, values: visit((*known, i), values))
        # A long last axis goes in strips, whose elements can be worked on side by side.
        length, most = rest[0], min(widest, widest_strip, rest[0])
        even = max(width for width in range(1, most + 1) if length % width == 0)
        strip = even if 2 * even >= most else most
        carried = code.count(
            length // strip,
            carried,
            lambda i, values: body([(*known, i * strip + j) for j in range(strip)], values),
        )
        left = [(*known, j) for j in range(length - length % strip, length)]
        return body(left, carried) if left else carried

    return visit((), carried) if math.prod(shape) else carried


def tabulate(
    code: Code,
    shape: Shape,
    kind: str,
    compute: Callable[[list[Index]], Iterable[Scalar]],
    widest_strip: int = _NARROW_STRIP,
) -> Array:
    """An array whose elements are computed now, a tile at a time."""
    if is_small(shape):
        return Array.of_items(code, shape, kind, compute(list(indices(shape))))
    buffer = Buffer.allocate(code, kind, math.prod(shape))
    buffer.holds_exponentials = True
    varying: list[bool] = []

    def fill(tile: list[Index], _: list[Scalar]) -> list[Scalar]:
        values = list(compute(tile))
        # The first tile has the least known index, so no later one varies if it does not.
        varying.append(any(value.varying for value in values))
        buffer.varying = varying[0]
        buffer.holds_exponentials &= all(value.is_exponential for value in values)
        for index, value in zip(tile, values, strict=True):
            buffer.store(value, *position(index, shape))
        return []

    each_tile(code, shape, [], fill, widest_strip=widest_strip)
    return Array.of_buffer(buffer, shape)
