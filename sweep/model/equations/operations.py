"""The arithmetic that formulas can do, on JAX values and on plain numbers."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np


class Operation(NamedTuple):
    arity: int
    traced: Callable[..., Any]
    plain: Callable[..., Any]


def _shared(arity: int, name: str) -> Operation:
    return Operation(arity, getattr(jnp, name), getattr(np, name))


def _special(name: str) -> Operation:
    def plain(x: float) -> float:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return Operation(1, getattr(jax.scipy.special, name), plain)


def _xppaut_mod(xp: Any) -> Callable[[Any, Any], Any]:
    def mod(a: Any, b: Any) -> Any:
        rest = xp.fmod(a, b)
        return xp.where(rest < 0, rest + b, rest)

    return mod


_ALIKE = (
    *("exp", "expm1", "log", "log10", "log2", "log1p", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh"),
)

# Those whose result is true or false. It becomes 1 or 0 where a number is needed.
TESTS = {
    "<": _shared(2, "less"),
    ">": _shared(2, "greater"),
    "<=": _shared(2, "less_equal"),
    ">=": _shared(2, "greater_equal"),
    "==": _shared(2, "equal"),
    "!=": _shared(2, "not_equal"),
    "&": _shared(2, "logical_and"),
    "|": _shared(2, "logical_or"),
    "not": _shared(1, "logical_not"),
}

OPERATIONS = {
    **TESTS,
    **{name: _shared(1, name) for name in _ALIKE},
    "+": Operation(2, operator.add, np.add),
    "-": Operation(2, operator.sub, np.subtract),
    "*": Operation(2, operator.mul, np.multiply),
    "/": Operation(2, operator.truediv, np.divide),
    "^": _shared(2, "power"),
    "negative": Operation(1, operator.neg, np.negative),
    "min": _shared(2, "minimum"),
    "max": _shared(2, "maximum"),
    "atan2": _shared(2, "atan2"),
    "mod": _shared(2, "mod"),
    "xppaut_mod": Operation(2, _xppaut_mod(jnp), _xppaut_mod(np)),
    "where": _shared(3, "where"),
    "clip": _shared(3, "clip"),
    "heav": Operation(1, lambda x: jnp.where(x < 0, 0.0, 1.0), lambda x: x >= 0),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "lgamma": _special("gammaln"),
    "sigmoid": _special("expit"),
}

# The name that a user writes, and the operation that it stands for.
FUNCTIONS = {
    **{name: name for name in (*_ALIKE, "min", "max", "atan2", "mod", "where", "clip", "not")},
    **{name: name for name in ("heav", "erf", "erfc", "lgamma", "sigmoid")},
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2")},
    "ln": "log",
    "pow": "^",
    "heaviside": "heav",
    "if": "where",
    "ifelse": "where",
    "minimum": "min",
    "maximum": "max",
}
