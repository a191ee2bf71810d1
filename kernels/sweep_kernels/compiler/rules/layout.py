"""Primitives that rearrange elements by fixed patterns."""

import math
from functools import partial
from typing import Any

from sweep_kernels.compiler.arrays import Array, Index, position
from sweep_kernels.compiler.memory import Buffer
from sweep_kernels.compiler.rules.elementwise import choose
from sweep_kernels.compiler.rules.lowering import Call, rule
from sweep_kernels.compiler.scalars import DOUBLE, FLOAT, Scalar, maximum, minimum, select
from sweep_kernels.lanes import is_small


def clamp(entry: Any, highest: int) -> Any:
    """An index entry, held between 0 and `highest`."""
    if isinstance(entry, Scalar) and highest > 0:
        return minimum(maximum(entry, 0), highest)
    return 0 if isinstance(entry, Scalar) else min(max(entry, 0), highest)


def replaced(index: Index, axis: int, *entries: Any) -> Index:
    return (*index[:axis], *entries, *index[axis + 1 :])


@rule("copy", "copy_p", "stop_gradient", "name", "device_put")
def _identity(call: Call) -> list[Array]:
    return call.operands


@rule("optimization_barrier")
def _barrier(call: Call) -> list[Array]:
    return [each.stored() if each.computed else each for each in call.operands]


@rule("empty")
def _empty(call: Call) -> Array:
    return call.result(lambda _: call.code.constant(0, call.kind))


@rule("iota")
def _iota(call: Call) -> Array:
    zero = call.code.constant(0)
    return call.result(lambda index: (zero + index[call["dimension"]]).to(call.kind))


@rule("broadcast_in_dim")
def _broadcast(call: Call) -> Array:
    source = call.operands[0]
    source = source.for_reuse(math.prod(call.shape) / max(source.size, 1))
    axes = list(zip(call["broadcast_dimensions"], source.shape, strict=True))
    return call.result(lambda index: source.at(tuple(index[a] if n > 1 else 0 for a, n in axes)))


@rule("reshape", "squeeze", "expand_dims")
def _reshape(call: Call) -> Array:
    source = call.operands[0]
    order = call.equation.params.get("dimensions") if call.name == "reshape" else None
    order = order or range(len(source.shape))
    axes = [axis for axis in order if source.shape[axis] > 1]
    sizes = [source.shape[axis] for axis in axes]
    regroups = axes == sorted(axes) and sizes != [n for n in call.shape if n > 1]
    if regroups and not is_small(source.shape) and source.items is None:
        # In memory nothing moves, where a recipe would divide to find each element.
        source = source.for_lookup()
        if source.buffer is not None and source.constants is None:
            return Array.of_buffer(source.buffer, call.shape)

    def element(index: Index) -> Scalar:
        entries = [i for i, n in zip(index, call.shape, strict=True) if n > 1]
        if sizes != [n for n in call.shape if n > 1]:
            place = sum(position(index, call.shape))
            entries = [place // math.prod(sizes[i + 1 :]) % n for i, n in enumerate(sizes)]
        by_axis = dict(zip(axes, entries, strict=True))
        return source.at(tuple(by_axis.get(axis, 0) for axis in range(len(source.shape))))

    return call.result(element)


@rule("transpose")
def _transpose(call: Call) -> Array:
    order = list(call["permutation"])
    back = [order.index(axis) for axis in range(len(order))]
    return call.result(lambda index: call.operands[0].at(tuple(index[axis] for axis in back)))


@rule("rev")
def _reverse(call: Call) -> Array:
    def element(index: Index) -> Scalar:
        for axis in call["dimensions"]:
            index = replaced(index, axis, call.shape[axis] - 1 - index[axis])
        return call.operands[0].at(index)

    return call.result(element)


@rule("slice")
def _slice(call: Call) -> Array:
    starts = call["start_indices"]
    pattern = list(zip(starts, call["strides"] or [1] * len(starts), strict=True))

    def element(index: Index) -> Scalar:
        entries = (i * step + start for i, (start, step) in zip(index, pattern, strict=True))
        return call.operands[0].at(tuple(entries))

    return call.result(element)


@rule("tile")
def _tile(call: Call) -> Array:
    source = call.operands[0]
    return call.result(
        lambda index: source.at(tuple(i % n for i, n in zip(index, source.shape, strict=True)))
    )


@rule("split")
def _split(call: Call) -> list[Array]:
    axis, sizes = int(call["axis"]), [int(size) for size in call["sizes"]]

    def element(start: int, index: Index) -> Scalar:
        return call.operands[0].at(replaced(index, axis, index[axis] + start))

    return [call.result(partial(element, sum(sizes[:i])), output=i) for i in range(len(sizes))]


@rule("unstack")
def _unstack(call: Call) -> list[Array]:
    source, axis = call.operands[0], call["axis"]

    def element(layer: int, index: Index) -> Scalar:
        return source.at((*index[:axis], layer, *index[axis:]))

    return [call.result(partial(element, i), output=i) for i in range(source.shape[axis])]


@rule("stack")
def _stack(call: Call) -> Array:
    axis = call["axis"]

    def element(index: Index) -> Scalar:
        layer, rest = index[axis], replaced(index, axis)
        if isinstance(layer, Scalar):
            return choose(layer, *(each.at(rest) for each in call.operands))
        return call.operands[layer].at(rest)

    return _from_few_pieces(call, element)


@rule("concatenate")
def _concatenate(call: Call) -> Array:
    axis = call["dimension"]
    is_long = len(call.shape) == 1 and not is_small(call.shape) and call.kind in (DOUBLE, FLOAT)
    if is_long and any(each.items is None for each in call.operands):
        # Choosing at each index would compute every piece there.
        buffer, start = Buffer.allocate(call.code, call.kind, call.shape[0]), 0
        for piece in call.operands:
            piece.store_in(buffer, start)
            start += piece.size
        return Array.of_buffer(buffer, call.shape)

    def element(index: Index) -> Scalar:
        entry, start, result = index[axis], 0, None
        for piece in call.operands:
            length = piece.shape[axis]
            if length and (isinstance(entry, Scalar) or start <= entry < start + length):
                value = piece.at(replaced(index, axis, clamp(entry - start, length - 1)))
                result = value if result is None else select(entry >= start, value, result)
            start += length
        assert result is not None
        return result

    return _from_few_pieces(call, element)


def _from_few_pieces(call: Call, element: Any) -> Array:
    """Many small pieces are written out, since choosing among them at each index costs more."""
    if len(call.operands) > 8 and all(each.items is not None for each in call.operands):
        return Array.of_elements(call.code, call.shape, call.kind, element)
    return call.result(element)


@rule("pad")
def _pad(call: Call) -> Array:
    source, filler = call.operands

    def element(index: Index) -> Scalar:
        inside, own = call.code.constant(True, "i1"), []
        for i, size, (low, _, gap) in zip(index, source.shape, call["padding_config"], strict=True):
            entry, last = call.code.constant(-low) + i, (size - 1) * (gap + 1)
            inside &= (entry >= 0) & (entry <= last)
            entry = clamp(entry, last)
            if gap and last > 0:
                inside &= (entry % (gap + 1)).equals(0)
            own.append(entry // (gap + 1))
        return (
            select(inside, source.at(tuple(own)), filler.at(())) if source.size else filler.at(())
        )

    return call.result(element)
