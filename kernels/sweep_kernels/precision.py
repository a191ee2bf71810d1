"""Matrix products in the full precision of their operands.

By default a recent GPU rounds float32 factors to ten bits, and no error control can work through
that noise. JAX's own setting comes too late for a model that has already been traced, and a model
can overrule it, so the finished trace is rewritten instead.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

_FULL = (jax.lax.Precision.HIGHEST, jax.lax.Precision.HIGHEST)
_PRODUCTS = frozenset({"dot_general", "conv_general_dilated", "ragged_dot_general"})


def in_full_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """To be compiled as it is: the rules for its derivatives are not rewritten."""

    def precise(*args: Any) -> Any:
        closed, result = jax.make_jaxpr(lambda *fresh: function(*fresh), return_shape=True)(*args)
        outputs = core.jaxpr_as_fun(_rewritten(closed, {}))(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(result), outputs)

    return precise


def _rewritten(value: Any, known: dict[int, Any]) -> Any:
    """A trace, or a parameter of an equation. What holds no product stays the same object."""
    if isinstance(value, tuple):
        parts = [_rewritten(each, known) for each in value]
        if _are_same(parts, value):
            return value
        return getattr(type(value), "_make", tuple)(parts)
    if not isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        return value
    # A function that is called in many places is then still compiled once.
    if id(value) not in known:
        if isinstance(value, core.Jaxpr):
            equations = [_equation(each, known) for each in value.eqns]
            new = value if _are_same(equations, value.eqns) else value.replace(eqns=equations)
        else:
            inner = _rewritten(value.jaxpr, known)
            new = value if inner is value.jaxpr else value.replace(jaxpr=inner)
        known[id(value)] = new
    return known[id(value)]


def _equation(equation: Any, known: dict[int, Any]) -> Any:
    params = {name: _rewritten(each, known) for name, each in equation.params.items()}
    if equation.primitive.name in _PRODUCTS:
        params["precision"] = _FULL
    same = _are_same(params.values(), equation.params.values())
    return equation if same else equation.replace(params=params)


def _are_same(new: Any, old: Any) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))
