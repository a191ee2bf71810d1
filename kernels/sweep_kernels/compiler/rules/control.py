"""Calls, branches and loops."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax

from sweep_kernels import jaxprs
from sweep_kernels.compiler.arrays import Array, Index, kind_of
from sweep_kernels.compiler.code import Code, Unsupported
from sweep_kernels.compiler.memory import Buffer
from sweep_kernels.compiler.rules.elementwise import choose
from sweep_kernels.compiler.rules.lowering import Call, lower, rule
from sweep_kernels.compiler.scalars import Scalar
from sweep_kernels.lanes import is_small


@rule(*jaxprs.CALLS)
def _inline(call: Call) -> list[Array]:
    return lower(call.code, jaxprs.called(call.equation), call.operands)


@rule("call_hi_primitive")
def _expand(call: Call) -> list[Array]:
    """A primitive that JAX itself defines by simpler ones."""
    primitive, params = call.equation.primitive, call.equation.params
    types = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in call.equation.invars]
    traced = jaxprs.trace(lambda *operands: primitive.to_lojax(*operands, **params), *types)
    return lower(call.code, traced, call.operands)


def _pick(which: Scalar, cases: Sequence[Array]) -> Array:
    first = cases[0]

    def element(index: Index) -> Scalar:
        return choose(which, *(case.at(index) for case in cases))

    return Array.of_recipe(first.code, first.shape, first.kind, element, cases, computes=True)


@rule("cond")
def _cond(call: Call) -> list[Array]:
    """Lanes may disagree, so every branch runs, as under `vmap`."""
    which, *operands = call.operands
    if (known := which.at(()).value) is not None:
        return lower(call.code, call["branches"][int(known)], operands)
    results = [lower(call.code, branch, operands) for branch in call["branches"]]
    return [_pick(which.at(()), cases) for cases in zip(*results, strict=True)]


@rule("platform_index")
def _platform(call: Call) -> Array:
    """The branch that JAX has written for a CPU, or else its default."""
    platforms = call["platforms"]
    own = [i for i, names in enumerate(platforms) if names and "cpu" in names]
    return call.result(lambda _: call.code.constant(own[0] if own else platforms.index(None)))


class _Carry:
    """Arrays carried round a loop: small ones in registers, large ones in two buffers in turn."""

    def __init__(self, code: Code, arrays: Sequence[Array]) -> None:
        self._code, self._arrays = code, arrays
        self._pairs: dict[int, list[Buffer]] = {}
        self.initial: list[Scalar] = []
        for i, array in enumerate(arrays):
            if is_small(array.shape):
                self.initial += [item.spread() for item in array.items or []]
                continue
            pair = self._pairs[i] = [Buffer.allocate(code, array.kind, array.size) for _ in "ab"]
            array.store_in(pair[0])
            self.initial += [buffer.pointer for buffer in pair]

    def _buffer(self, i: int, pointer: Scalar) -> Buffer:
        a, b = self._pairs[i]
        return Buffer(pointer.moved_to(self._code.scope), a.kind, a.varying, a.blocks + b.blocks)

    def unpack(self, values: Sequence[Scalar]) -> list[Array]:
        rest, arrays = iter(values), []
        for i, array in enumerate(self._arrays):
            if i in self._pairs:
                current, _ = next(rest), next(rest)
                arrays.append(Array.of_buffer(self._buffer(i, current), array.shape))
            else:
                items = [next(rest) for _ in range(array.size)]
                arrays.append(Array.of_items(self._code, array.shape, array.kind, items))
        return arrays

    def pack(self, values: Sequence[Scalar], arrays: Sequence[Array]) -> list[Scalar]:
        """The values for the next round, given those of this one."""
        packed: list[Scalar] = []
        for i, array in enumerate(arrays):
            if i in self._pairs:
                current, spare = values[len(packed) : len(packed) + 2]
                array.store_in(self._buffer(i, spare))
                packed += [spare, current]
            else:
                packed += array.items or []
        return packed


@rule("scan")
def _scan(call: Call) -> list[Array]:
    code, length = call.code, call["length"]
    if not length:
        raise Unsupported("scan of length zero")
    fixed, carried = jaxprs.scan_counts(call.equation)
    consts = [each.for_reuse(length) for each in call.operands[:fixed]]
    carry = _Carry(code, call.operands[fixed : fixed + carried])
    stacked = [var.aval for var in call.equation.outvars[carried:]]
    outputs = [Buffer.allocate(code, kind_of(aval.dtype), aval.size) for aval in stacked]

    def layer(source: Array, i: Scalar) -> Array:
        shape = source.shape[1:]
        return Array.of_recipe(code, shape, source.kind, lambda j: source.at((i, *j)), [source])

    def body(count: Scalar, values: list[Scalar]) -> list[Scalar]:
        i = length - 1 - count if call["reverse"] else count
        layers = [layer(source, i) for source in call.operands[fixed + carried :]]
        results = lower(code, call["jaxpr"], [*consts, *carry.unpack(values), *layers])
        for buffer, result in zip(outputs, results[carried:], strict=True):
            result.store_in(buffer, i * result.size)
        return carry.pack(values, results[:carried])

    final = carry.unpack(code.count(length, carry.initial, body))
    return final + [
        Array.of_buffer(b, aval.shape) for b, aval in zip(outputs, stacked, strict=True)
    ]


@rule("while")
def _while(call: Call) -> list[Array]:
    """It runs until every lane is done; a lane that is done keeps its values."""
    code, operands = call.code, [each.for_reuse(math.inf) for each in call.operands]
    tested, fixed = call["cond_nconsts"], call["cond_nconsts"] + call["body_nconsts"]
    if jaxprs.opened(call["cond_jaxpr"])[0].outvars[0].aval.shape:
        raise Unsupported("while under vmap")
    carry = _Carry(code, operands[fixed:])

    def goes_on(arrays: list[Array]) -> Scalar:
        return lower(code, call["cond_jaxpr"], [*operands[:tested], *arrays])[0].at(())

    def body(values: list[Scalar]) -> tuple[list[Scalar], Any]:
        old = carry.unpack(values)
        new = lower(code, call["body_jaxpr"], [*operands[tested:fixed], *old])
        kept = list(map(partial(_pick, goes_on(old)), zip(old, new, strict=True)))
        following = carry.pack(values, kept)
        return following, code.any_lane(goes_on(carry.unpack(following)))

    return carry.unpack(code.loop(carry.initial, body))
