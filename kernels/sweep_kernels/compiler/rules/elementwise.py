"""Primitives that act on each element alone."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.compiler import cancelling, elementary
from sweep_kernels.compiler.arrays import Array, Index
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.compiler.rules.lowering import Call, rule
from sweep_kernels.compiler.scalars import DOUBLE, FLOAT, INT, Scalar, maximum, minimum, select
from sweep_kernels.lanes import is_small

IN_C_LIBRARY = "asin acos atan atan2 asinh acosh atanh cbrt erf erfc lgamma".split()  # noqa: SIM905


def apply(call: Call, function: Callable[..., Scalar]) -> Array:
    """`function` of the operands' elements, with axes of length one repeated."""
    size = math.prod(call.shape)
    if is_small(call.shape) and all(each.size in (1, size) for each in call.operands):
        columns = [
            (each.items or []) * (1 if each.size == size else size) for each in call.operands
        ]
        return Array.of_items(call.code, call.shape, call.kind, map(function, *columns))
    operands = [each.for_reuse(size / max(each.size, 1)) for each in call.operands]

    def element(index: Index) -> Scalar:
        values = []
        for each in operands:
            own = tuple(i if n > 1 else 0 for i, n in zip(index, each.shape, strict=False))
            values.append(each.at(own))
        return function(*values)

    return call.result(element, computes=True)


def _in_double(function: Callable[..., Scalar]) -> Callable[..., Scalar]:
    return lambda *values: function(*(value.to(DOUBLE) for value in values)).to(values[0].kind)


def _from_target(name: str, *operands: Scalar) -> Scalar:
    if (result := operands[0].code.own_version(name, *operands)) is None:
        raise Unsupported(name)
    return result


def _intrinsic(name: str) -> Callable[[Scalar], Scalar]:
    return lambda x: x.code.call(name, x.kind, x)


def _whole_power(x: Scalar, n: int) -> Scalar:
    if n < 0:
        return 1 / _whole_power(x, -n)
    if n <= 1:
        return x if n else x.like(1)
    half = _whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    known = exponent.value
    if known is not None and abs(known) <= 64 and 2 * known == int(2 * known):
        if known == int(known):
            return _whole_power(base, int(known))
        return _whole_power(base.code.call("sqrt", base.kind, base), int(2 * known))
    return _in_double(elementary.power)(base, exponent)


def _divide(a: Scalar, b: Scalar) -> Scalar:
    if a.is_real:
        return cancelling.divide(a, b)
    # The processor traps on these two divisors.
    safe = select(b.equals(0) | b.equals(-1), 1, b)
    quotient = a.binary("sdiv", safe, lambda a, b: (a - np.fmod(a, b)) // b)
    return select(b.equals(0), -1, select(b.equals(-1), -a, quotient))


def _remainder(a: Scalar, b: Scalar) -> Scalar:
    if not a.is_real:
        return a - _divide(a, b) * b
    own = a.code.own_version("rem", a, b)
    return a.binary("frem", b, np.fmod) if own is None else own


def _sorts_before(a: Scalar, b: Scalar) -> Scalar:
    """The total order, in which NaN comes last."""
    return (a < b) | (a.equals(a) & b.differs(b))


def choose(which: Scalar, *cases: Scalar) -> Scalar:
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = select(which >= number if which.kind == INT else which, case, chosen)
    return chosen


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "neg", "abs", "xor")},
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "add_any": operator.add,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "eq": Scalar.equals,
    "ne": Scalar.differs,
    "lt_to": _sorts_before,
    "le_to": lambda a, b: ~_sorts_before(b, a),
    "div": _divide,
    "rem": _remainder,
    "pow": _power,
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "select_n": choose,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fmuladd": lambda a, b, c: a * b + c,
    "polynomial": lambda x, *terms: elementary.polynomial(x, terms),
    "sign": lambda x: select(x > 0, 1, select(x < 0, -1, x)),
    "is_finite": lambda x: abs(x) < math.inf,
    "rsqrt": lambda x: 1 / x.code.call("sqrt", x.kind, x),
    "log2": _in_double(lambda x: elementary.log(x) / math.log(2)),
    "exp2": _in_double(lambda x: elementary.exp(x * math.log(2))),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil")},
    **{
        name: _in_double(getattr(elementary, name))
        for name in "expm1 log log1p sin cos tan sinh cosh tanh logistic".split()  # noqa: SIM905
    },
    **{name: _in_double(partial(_from_target, name)) for name in IN_C_LIBRARY},
}


@rule(*_FUNCTIONS)
def _plain(call: Call) -> Array:
    return apply(call, _FUNCTIONS[call.name])


@rule("exp")
def _exp(call: Call) -> Array:
    def exponential(x: Scalar) -> Scalar:
        own = x.code.own_version("exp", x)
        result = _in_double(elementary.exp)(x) if own is None else own
        result.is_exponential = True
        return result

    return apply(call, exponential)


@rule("mul")
def _multiply(call: Call) -> Array:
    kind = call.kind
    return apply(call, lambda a, b: a.to(kind) * b.to(kind))


@rule("integer_pow")
def _integer_pow(call: Call) -> Array:
    return apply(call, lambda x: _whole_power(x, call["y"]))


@rule("round")
def _round(call: Call) -> Array:
    return apply(call, _intrinsic("roundeven" if call["rounding_method"] else "round"))


@rule("convert_element_type")
def _convert(call: Call) -> Array:
    kind = call.kind
    return call.operands[0] if call.operands[0].kind == kind else apply(call, lambda x: x.to(kind))


@rule("bitcast_convert_type")
def _bitcast(call: Call) -> Array:
    source, kind = call.operands[0], call.kind
    if source.shape != call.shape or INT not in (source.kind, kind) or source.kind == kind:
        raise Unsupported(call.name)
    # Every integer is held in 64 bits.
    if source.kind == FLOAT:
        return apply(call, lambda x: x.cast("bitcast", "i32").cast("sext", INT))
    if kind == FLOAT:
        return apply(call, lambda x: x.cast("trunc", "i32").cast("bitcast", FLOAT))
    return apply(call, lambda x: x.cast("bitcast", kind))


@rule("shift_right_arithmetic")
def _shift_right(call: Call) -> Array:
    return apply(call, lambda x, by: x >> minimum(maximum(by, 0), 63))
