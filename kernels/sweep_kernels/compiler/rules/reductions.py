"""Sums, products and extremes along axes, and matrix products."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from sweep_kernels.compiler.arrays import (
    WIDE_STRIP,
    Array,
    Index,
    Shape,
    each_tile,
    indices,
    tabulate,
)
from sweep_kernels.compiler.rules.layout import replaced
from sweep_kernels.compiler.rules.lowering import Call, rule
from sweep_kernels.compiler.scalars import BOOL, INT, Scalar, maximum, minimum, select
from sweep_kernels.lanes import is_small

_LONGEST_UNROLLED, _STRIP_OF_TERMS = 8, 4
_COMBINE: dict[str, tuple[Callable[[Scalar, Scalar], Scalar], float]] = {
    "sum": (operator.add, 0),
    "prod": (operator.mul, 1),
    "and": (operator.and_, 1),
    "or": (operator.or_, 0),
    "max": (maximum, -math.inf),
    "min": (minimum, math.inf),
}


def _neutral(call: Call, how: str) -> Scalar:
    value = _COMBINE[how][1]
    if math.isinf(value) and call.kind in (INT, BOOL):
        value = value > 0 if call.kind == BOOL else int(math.copysign(2**62, value))
    return call.code.constant(value, call.kind)


def _fold(call: Call, how: str, over: Shape, term: Callable[[Index, Index], Scalar]) -> Array:
    """For each index of the result, combine `term(index, inner)` for all `inner` in `over`."""
    combine, neutral = _COMBINE[how][0], _neutral(call, how)
    short = math.prod(over) <= _LONGEST_UNROLLED
    if short or all(is_small(each.shape) for each in call.operands):
        return call.result(
            lambda index: reduce(combine, [term(index, i) for i in indices(over)] or [neutral]),
            computes=True,
        )

    def compute(tile: list[Index]) -> list[Scalar]:
        def add_terms(inner: list[Index], totals: list[Scalar]) -> list[Scalar]:
            sums = []
            for index, total in zip(tile, totals, strict=True):
                terms = [term(index, i) for i in inner]
                # A few totals would wait on their own last addition, so the terms are added first.
                waits = len(tile) <= 4
                sums.append(reduce(combine, [*terms, total] if waits else [total, *terms]))
            return sums

        widest = max(24 // len(tile), 1)
        totals = [neutral.spread()] * len(tile)
        return each_tile(call.code, over, totals, add_terms, widest, _STRIP_OF_TERMS)

    return tabulate(call.code, call.shape, call.kind, compute, WIDE_STRIP)


def _merged(rank: int, *parts: tuple[Sequence[int], Sequence[Any]]) -> Index:
    by_axis = {axis: i for axes, index in parts for axis, i in zip(axes, index, strict=True)}
    return tuple(by_axis[axis] for axis in range(rank))


@rule(*(f"reduce_{how}" for how in _COMBINE))
def _reduce(call: Call) -> Array:
    source, axes = call.operands[0], sorted(call["axes"])
    rank = len(source.shape)
    kept = [axis for axis in range(rank) if axis not in axes]
    return _fold(
        call,
        call.name.removeprefix("reduce_"),
        tuple(source.shape[axis] for axis in axes),
        lambda index, inner: source.at(_merged(rank, (kept, index), (axes, inner))),
    )


@rule("dot_general")
def _dot(call: Call) -> Array:
    summed, batched = call["dimension_numbers"]
    over = tuple(call.operands[0].shape[axis] for axis in summed[0])
    work = math.prod(call.shape) * math.prod(over)
    sides, first = [], len(batched[0])
    for source, own_summed, own_batched in zip(call.operands, summed, batched, strict=True):
        free = [a for a in range(len(source.shape)) if a not in (*own_summed, *own_batched)]
        shown = [*range(len(own_batched)), *range(first, first + len(free))]
        source = source.for_reuse(work / max(source.size, 1))
        sides.append((source, [*own_batched, *free], shown, own_summed))
        first += len(free)

    def term(index: Index, inner: Index) -> Scalar:
        left, right = (
            source.at(_merged(len(source.shape), (axes, [index[i] for i in shown]), (own, inner)))
            for source, axes, shown, own in sides
        )
        return left.to(call.kind) * right.to(call.kind)

    return _fold(call, "sum", over, term)


@rule("cumsum", "cumprod", "cummax", "cummin")
def _accumulate(call: Call) -> Array:
    source, axis, how = call.operands[0], call["axis"], call.name.removeprefix("cum")
    source, neutral = source.for_reuse(source.shape[axis]), _neutral(call, how)

    def term(index: Index, inner: Index) -> Scalar:
        here = call.code.constant(0) + inner[0]
        counted = here >= index[axis] if call["reverse"] else here <= index[axis]
        return select(counted, source.at(replaced(index, axis, inner[0])), neutral)

    return _fold(call, how, (source.shape[axis],), term)


@rule("argmax", "argmin")
def _position_of_extreme(call: Call) -> Array:
    source, (axis,) = call.operands[0], call["axes"]
    beats = operator.gt if call.name == "argmax" else operator.lt

    def element(index: Index) -> Scalar:
        def visit(inner: list[Index], carried: list[Scalar]) -> list[Scalar]:
            best, where = carried
            for (i,) in inner:
                value = source.at((*index[:axis], i, *index[axis:]))
                wins = beats(value, best) | (value.differs(value) & best.equals(best))
                best, where = select(wins, value, best), select(wins, i, where)
            return [best, where]

        first = source.at((*index[:axis], 0, *index[axis:]))
        carried = [first.spread(), call.code.constant(0).spread()]
        return each_tile(call.code, (source.shape[axis],), carried, visit)[1]

    return call.result(element, computes=True)
