"""Branch-free forms of exp, log and their relatives, in double precision, good to a few ulp.

Each reduces its argument to a short interval and evaluates a polynomial there (Cody & Waite 1980).
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from sweep_kernels.compiler.scalars import DOUBLE, INT, Scalar, maximum, minimum, select

# Adding this rounds to a whole number, and leaves that number in the low bits.
ROUNDER = 1.5 * 2.0**52
LN2_HIGH, LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)


def economised(series: Sequence[float], reach: float, degree: int) -> list[float]:
    """A shorter polynomial for [-reach, reach]: the series less its top Chebyshev terms."""
    scaled = Polynomial(np.array(series) * reach ** np.arange(len(series)))
    while scaled.degree() > degree:
        top = np.polynomial.chebyshev.cheb2poly([0] * scaled.degree() + [1])
        scaled = Polynomial((scaled.coef - scaled.coef[-1] / top[-1] * top)[:-1])
    return list(scaled.coef.astype(float) / reach ** np.arange(degree + 1))


# (exp(r) - 1 - r) / r², so that exp(0) is exactly 1.
_EXP = economised([1 / math.factorial(n + 2) for n in range(14)], 0.35, 9)
_LOG = [2 / (2 * n + 3) for n in range(9)]
_SIN = [(-1) ** (n + 1) / math.factorial(2 * n + 3) for n in range(8)]
_COS = [(-1) ** (n + 1) / math.factorial(2 * n + 2) for n in range(8)]


def polynomial(x: Scalar, coefficients: Sequence[float | Scalar]) -> Scalar:
    """By Horner's rule. The constant term comes first."""
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def exp(x: Scalar) -> Scalar:
    if (own := x.code.own_version("exp", x)) is not None:
        return own
    # At the clamps the power of two makes the result 0 or infinity of its own accord.
    x = minimum(maximum(x, -708.4), 710.0)
    rounder = ROUNDER + 1022
    rounded = x * (1 / math.log(2)) + rounder
    halvings = rounded - rounder
    r = x - halvings * LN2_HIGH - halvings * LN2_LOW
    half_power = (rounded.cast("bitcast", INT) << 52).cast("bitcast", DOUBLE)
    return polynomial(r, [2, 2, *(2 * each for each in _EXP)]) * half_power


def expm1(x: Scalar) -> Scalar:
    return select(abs(x) < 0.35, x + x * x * polynomial(x, _EXP), exp(x) - 1)


def log(x: Scalar) -> Scalar:
    # Split x into 2^n m, with m between 1/√2 and √2.
    lowest = int(np.float64(0.5**0.5).view(np.int64))
    bits = x.cast("bitcast", INT)
    n = (bits - lowest) >> 52
    m = (bits - (n << 52)).cast("bitcast", DOUBLE)
    doublings = (n + int(np.float64(ROUNDER).view(np.int64))).cast("bitcast", DOUBLE) - ROUNDER
    s = (m - 1) / (m + 1)
    small = s * (s * s) * polynomial(s * s, _LOG) + doublings * LN2_LOW
    result = doublings * LN2_HIGH + (2 * s + small)
    result = select(x < math.inf, result, x)
    return select(x > 0, result, select(x.equals(0), x.like(-math.inf), math.nan))


def log1p(x: Scalar) -> Scalar:
    total = 1 + x
    lost = (x - (total - 1)) / total
    return log(total) + select(abs(lost) < 1, lost, 0)


def power(base: Scalar, exponent: Scalar) -> Scalar:
    size = exp(exponent * log(abs(base)))
    code = base.code
    whole = code.call("floor", DOUBLE, exponent).equals(exponent)
    even = code.call("floor", DOUBLE, 0.5 * exponent).equals(0.5 * exponent)
    signed = select(whole, select(even, size, -size), math.nan)
    return select(exponent.equals(0) | base.equals(1), 1, select(base < 0, signed, size))


def _sine(x: Scalar, quarter_turns: int) -> Scalar:
    """sin(x + quarter_turns π/2). Beyond 1e15 the spacing of doubles leaves no phase, so any
    finite value will do: 0 cos(t) must stay 0 to the end of a long run."""
    x = select(abs(x) < 1e15, x, x - x)
    rounded = x * (2 / math.pi) + ROUNDER
    turns, r = rounded - ROUNDER, x
    for part in _HALF_PI:
        r = x.code.call("fma", DOUBLE, turns, x.like(-part), r)
    square = r * r
    sine, cosine = (
        r + r * square * polynomial(square, _SIN),
        1 + square * polynomial(square, _COS),
    )
    quadrant = rounded.cast("bitcast", INT) + quarter_turns
    value = select((quadrant & 1).equals(0), sine, cosine)
    return select((quadrant & 2).equals(0), value, -value)


def sin(x: Scalar) -> Scalar:
    return _sine(x, 0)


def cos(x: Scalar) -> Scalar:
    return _sine(x, 1)


def tan(x: Scalar) -> Scalar:
    return sin(x) / cos(x)


def sinh(x: Scalar) -> Scalar:
    rise = expm1(abs(x))
    size = 0.5 * (rise + select(rise < 1e300, rise / (rise + 1), 1))
    return x.code.call("copysign", DOUBLE, size, x)


def cosh(x: Scalar) -> Scalar:
    rise = exp(abs(x))
    return 0.5 * rise + 0.5 / rise


def tanh(x: Scalar) -> Scalar:
    rise = expm1(minimum(2 * abs(x), 50.0))
    return x.code.call("copysign", DOUBLE, rise / (rise + 2), x)


def logistic(x: Scalar) -> Scalar:
    return 1 / (1 + exp(-x))
