"""A change of state that keeps its digits however rare a species is, or becomes.

In plain arithmetic a Ricker map's exp(-800) is zero, and so is a parasitoid's 1 - exp(-1e-17).
Either would be a false extinction.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs
from sweep_kernels.events.triggers import Function

# Times a density at its floor, the exponential of this is still a normal number.
_LEAST_EXPONENT = {"float64": -200.0, "float32": -30.0}


def rewritten(change: Function, t: Any, y: jax.Array, args: Any, sinking: Any = None) -> jax.Array:
    """`change`, with no digits lost in 1 - exp(x), 1 - (1 + x)**k or log(1 + x).

    With `sinking`, which is zero, no exponential underflows. The derivative of the result by it,
    over the result, is then the e-folds that were left out.
    """
    t = jnp.asarray(t, y.dtype)
    closed = jaxprs.trace(change, t, y, args)
    return _evaluate(closed, [t, y, *jax.tree.leaves(args)], sinking)[0]


def _evaluate(closed: Any, inputs: list[Any], sinking: Any) -> list[Any]:
    logarithms: dict[Any, Any] = {}
    excesses: dict[Any, Any] = {}  # over one

    def apply(equation: Any, operands: list[Any]) -> list[Any]:
        name, out = equation.primitive.name, equation.outvars[0]
        if name in jaxprs.CALLS and not name.startswith("custom") and not equation.effects:
            return _evaluate(jaxprs.called(equation), operands, sinking)
        known = [None if jaxprs.is_literal(var) else var for var in equation.invars]
        ones = [jaxprs.is_literal(var) and bool(np.all(var.val == 1)) for var in equation.invars]
        if not jnp.issubdtype(out.aval.dtype, jnp.floating):
            return jaxprs.bind(equation, operands)
        if name == "sub" and ones[0] and known[1] in logarithms:
            return [jnp.broadcast_to(-lax.expm1(logarithms[known[1]]), out.aval.shape)]
        if name == "log" and known[0] in excesses:
            return [lax.log1p(excesses[known[0]])]
        if name == "add" and any(ones):
            excesses[out] = operands[ones[0]]
        elif name == "pow" and known[0] in excesses:
            logarithms[out] = operands[1] * lax.log1p(excesses[known[0]])
        elif name == "exp":
            x = logarithms[out] = operands[0]
            if sinking is not None and x.dtype == sinking.dtype:
                least = _LEAST_EXPONENT[x.dtype.name]
                lost = jnp.where((x < least) & (x > -jnp.inf), x - least, 0)
                return [jnp.exp(jnp.where(lost < 0, least, x)) * (1 + sinking * lost)]
        return jaxprs.bind(equation, operands)

    return jaxprs.interpret(closed, inputs, apply)
