"""An exponential from two AVX-512 instructions that LLVM does not choose by itself."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from sweep_kernels.compiler.elementary import LN2_HIGH, LN2_LOW, ROUNDER, economised, polynomial
from sweep_kernels.compiler.scalars import DOUBLE, INT, Scalar, maximum, minimum

_DOUBLES = "<8 x double>"
# (exp(r) - 1) / r, within a sixteenth of a doubling.
_EXP_NEAR = economised([1 / math.factorial(n + 1) for n in range(10)], 0.0217, 5)


def exp(x: Scalar) -> Scalar:
    """AVX-512 looks up 2^(j/16) in two registers, which halves the polynomial (Tang 1989)."""
    x = minimum(maximum(x, -800.0), 800.0)
    rounded = x * (1 / math.log(2)) + ROUNDER / 16
    halvings = rounded - ROUNDER / 16
    r = x - halvings * LN2_HIGH - halvings * LN2_LOW
    sixteenths = _look_up(2 ** (np.arange(16) / 16), rounded.cast("bitcast", INT))
    return _scale(sixteenths + (sixteenths * r) * polynomial(r, _EXP_NEAR), halvings)


def _look_up(table: Iterable[float], position: Scalar) -> Scalar:
    """The entry of a table of sixteen that the low four bits of `position` name."""
    code, name = position.code, "@llvm.x86.avx512.vpermi2var.pd.512"
    entries = [code.constant(value, DOUBLE).typed() for value in table]
    low, high = (f"{_DOUBLES} <{', '.join(half)}>" for half in (entries[:8], entries[8:]))
    code.declarations[f"declare {_DOUBLES} {name}({_DOUBLES}, <8 x i64>, {_DOUBLES})"] = None
    return _by_register(lambda index: f"{name}({low}, {index}, {high})", position)


def _scale(value: Scalar, exponent: Scalar) -> Scalar:
    """value · 2^floor(exponent), with overflow and underflow as they should be."""
    name = "@llvm.x86.avx512.mask.scalef.pd.512"
    value.code.declarations[f"declare {_DOUBLES} {name}({f'{_DOUBLES}, ' * 3}i8, i32)"] = None
    return _by_register(lambda x, n: f"{name}({x}, {n}, {x}, i8 -1, i32 4)", value, exponent)


def _by_register(call: Callable[..., str], *operands: Scalar) -> Scalar:
    code = operands[0].code

    def shuffle(kind: str, width: int, first: Scalar, second: Scalar, lanes: range) -> Scalar:
        listed = ", ".join(f"i32 {lane}" for lane in lanes)
        vector = f"<{width} x {kind}>"
        text = f"shufflevector {vector} {first.text}, {vector} {second.text}"
        return code.pure(f"{text}, <{len(lanes)} x i32> <{listed}>", kind, True, [first, second])

    results = []
    for start in range(0, code.lanes, 8):
        parts = [shuffle(x.kind, code.lanes, x, x, range(start, start + 8)) for x in operands]
        text = call(*(f"<8 x {part.kind}> {part.text}" for part in parts))
        results.append(code.pure(f"call {_DOUBLES} {text}", DOUBLE, True, parts))
    width = 8
    while len(results) > 1:
        pairs = zip(results[::2], results[1::2], strict=True)
        results = [shuffle(DOUBLE, width, *pair, range(2 * width)) for pair in pairs]
        width *= 2
    return results[0]
