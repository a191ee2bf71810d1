"""Functions that a GPU has no C library for, or for which its own instruction will not do."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sweep_kernels.compiler.elementary import economised, exp, log, log1p, polynomial
from sweep_kernels.compiler.scalars import FLOAT, INT, Scalar, maximum, minimum, select

_TAN_EIGHTH = math.sqrt(2) - 1
# Beyond this, x² + 1 is x².
_LARGE = 1e150
_ERF = [2 / math.sqrt(math.pi) * (-1) ** n / (math.factorial(n) * (2 * n + 1)) for n in range(13)]
_EXP_SINGLE = economised([1 / math.factorial(n + 2) for n in range(10)], 0.35, 4)


def exp_in_single(x: Scalar) -> Scalar:
    """As `elementary.exp`. Most GPUs are 32 or 64 times slower in double precision."""
    x = minimum(maximum(x, -87.4), 89.0)
    rounder = 1.5 * 2.0**23 + 126
    rounded = x * (1 / math.log(2)) + rounder
    halvings = rounded - rounder
    r = x - halvings * 0.693359375 - halvings * (math.log(2) - 0.693359375)
    bits = rounded.cast("bitcast", "i32").cast("zext", INT) << 23
    half_power = bits.cast("trunc", "i32").cast("bitcast", FLOAT)
    return polynomial(r, [2, 2, *(2 * each for each in _EXP_SINGLE)]) * half_power


def rem(a: Scalar, b: Scalar) -> Scalar:
    """C's fmod. A GPU's own rounds the product, which would move the edges of a season."""
    call, period, left = a.code.call, abs(b), abs(a)
    # Each round is exact. The second is for a quotient with more digits than a float holds.
    for _ in range(2):
        whole = call("floor", a.kind, left / period)
        below = call("fma", a.kind, -whole, period, left)
        left = select(below < 0, call("fma", a.kind, 1 - whole, period, left), below)
    return select(abs(a) < period, a, _signed(left, a))


def _signed(size: Scalar, sign: Scalar) -> Scalar:
    return size.code.call("copysign", size.kind, size, sign)


def _sqrt(x: Scalar) -> Scalar:
    return x.code.call("sqrt", x.kind, x)


@cache
def _atan_terms() -> list[float]:
    series = [0 if n % 2 else (-1) ** (n // 2 + 1) / (n + 3) for n in range(45)]
    return economised(series, _TAN_EIGHTH, 22)[::2]


def atan2(y: Scalar, x: Scalar) -> Scalar:
    low, high = minimum(abs(x), abs(y)), maximum(abs(x), abs(y))
    slope = select(low.equals(high), select(low.equals(0), low, 1), low / high)
    steep = slope > _TAN_EIGHTH
    r = select(steep, (slope - 1) / (slope + 1), slope)
    angle = r + r * (r * r) * polynomial(r * r, _atan_terms())
    angle = select(steep, math.pi / 4 + angle, angle)
    angle = select(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return _signed(select(_signed(x.like(1), x) < 0, math.pi - angle, angle), y)


def asinh(x: Scalar) -> Scalar:
    size = abs(x)
    near = log1p(size + size * size / (1 + _sqrt(1 + size * size)))
    return _signed(select(size > _LARGE, log(size) + math.log(2), near), x)


def acosh(x: Scalar) -> Scalar:
    near = log1p(x - 1 + _sqrt(x - 1) * _sqrt(x + 1))
    return select(x > _LARGE, log(x) + math.log(2), near)


def cbrt(x: Scalar) -> Scalar:
    root = exp(log(abs(x)) * (1 / 3))
    better = root + (abs(x) / (root * root) - root) * (1 / 3)
    return _signed(select(better.equals(better), better, root), x)


@cache
def _erfc_terms() -> list[float]:
    """(1 + 2x) exp(x²) erfc(x), in t = (x - 3.75) / (x + 3.75) (Shepherd & Laframboise 1981)."""
    from scipy.special import erfcx  # slow to import, and seldom needed

    def scaled(t: Any) -> Any:
        x = 3.75 * (1 + t) / (1 - t)
        return (1 + 2 * x) * erfcx(x)

    chebyshev = np.polynomial.chebyshev
    return list(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 23)))


def erfc(x: Scalar) -> Scalar:
    size = minimum(abs(x), 30.0)
    scaled = polynomial((size - 3.75) / (size + 3.75), _erfc_terms())
    tail = scaled / (1 + 2 * size) * exp(-(size * size))
    return select(x < 0, 2 - tail, tail)


def erf(x: Scalar) -> Scalar:
    return select(abs(x) < 0.5, x * polynomial(x * x, _ERF), _signed(1 - erfc(abs(x)), x))


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    **{each.__name__: each for each in (rem, atan2, asinh, acosh, cbrt, erf, erfc)},
    "atan": lambda x: atan2(x, x.like(1)),
    "asin": lambda x: atan2(x, _sqrt((1 - x) * (1 + x))),
    "acos": lambda x: atan2(_sqrt((1 - x) * (1 + x)), x),
    "atanh": lambda x: _signed(0.5 * log1p(2 * abs(x) / (1 - abs(x))), x),
}
