"""What can be proved about a right-hand side from its trace."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from sweep_kernels import jaxprs

_KEEP_ZERO = frozenset(
    {"neg", "abs", "square", "sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "expm1"}
    | {"log1p", "erf", "copy", "stop_gradient", "convert_element_type"}
)
_ZERO_IF_ALL_ARE = frozenset({"add", "add_any", "sub", "max", "min", "clamp"})
# Applied to ones and zeros, these give zero just where the true result must be zero.
_MULTILINEAR = frozenset(
    {"mul", "dot_general", "reduce_sum", "reduce_prod", "cumsum", "broadcast_in_dim", "reshape"}
    | {"squeeze", "slice", "concatenate", "stack", "unstack", "split", "transpose", "rev", "pad"}
    | {"gather", "scatter", "scatter-add", "scatter-mul", "dynamic_slice", "dynamic_update_slice"}
)
# The proof runs once, so optimising it would only cost time.
_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
_SWITCHES = frozenset(
    {"lt", "le", "gt", "ge", "eq", "ne", "floor", "ceil", "round", "rem", "sign", "max", "min"}
    | {"clamp", "abs", "cond", "scan", "while", "gather", "dynamic_slice"}
)
_SINGULAR_AT_ZERO = frozenset({"pow", "sqrt", "rsqrt", "cbrt", "log"})


def is_singular_at_zero(closed: Any) -> bool:
    """Whether the trace has a root, power or logarithm, whose slope may be infinite at zero."""
    jaxpr, _ = jaxprs.opened(closed)
    return any(equation.primitive.name in _SINGULAR_AT_ZERO for equation in jaxpr.eqns) or any(
        is_singular_at_zero(inner)
        for equation in jaxpr.eqns
        for inner in core.jaxprs_in_params(equation.params)
    )


def switches_with(closed: Any, position: int) -> bool:
    """Whether an input reaches a comparison, or anything else that has a jump or a corner."""
    jaxpr, _ = jaxprs.opened(closed)
    reached = {jaxpr.invars[position]}
    for equation in jaxprs.needed_equations(jaxpr)[0]:
        name = equation.primitive.name
        for place, var in enumerate(equation.invars):
            if jaxprs.is_literal(var) or var not in reached:
                continue
            if name in _SWITCHES or (
                name in jaxprs.CALLS and switches_with(jaxprs.called(equation), place)
            ):
                return True
            reached.update(equation.outvars)
    return False


class Form(NamedTuple):
    # Which rates have their own species as a factor, for all times and parameters.
    multiplicative: np.ndarray
    # Whether something is divided by a quantity that vanishes with the species, like N + P.
    has_ratios: bool


def find_form(closed: Any) -> Form:
    """`closed` takes the state first.

    A rate that vanishes only by cancellation, like 1 - exp(-y), is not multiplicative: divided by
    a tiny y it is all rounding error.
    """
    state, *others = closed.in_avals

    def without(absent: jax.Array) -> tuple[jax.Array, jax.Array]:
        unknown = [_Fact(None, jnp.ones(each.shape, each.dtype)) for each in others]
        divisors: list[jax.Array] = []
        (result,) = _propagate(closed, [_Fact(None, 1 - absent), *unknown], divisors)
        vanishing = jnp.array([False, *(jnp.any(each == 0) for each in divisors)])
        return jnp.sum(result.nonzero * absent) == 0, vanishing.any()

    cases = np.vstack([np.eye(state.size), np.ones(state.size)]).astype(state.dtype)
    prove = jax.jit(jax.vmap(without)).lower(cases).compile(_UNOPTIMISED)
    multiplicative, has_ratios = map(np.asarray, prove(cases))
    return Form(multiplicative[:-1], bool(has_ratios[-1]))


class _Fact:
    """An array's value if it is constant, and 0 wherever it is surely zero."""

    def __init__(self, value: Any, nonzero: Any = None) -> None:
        self.value = value
        self.nonzero = nonzero if value is None else (value != 0).astype(value.dtype)


def _propagate(closed: Any, inputs: list[_Fact], divisors: list[jax.Array]) -> list[_Fact]:
    jaxpr, consts = jaxprs.opened(closed)
    facts = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> _Fact:
        if jaxprs.is_literal(var):
            return _Fact(jnp.asarray(var.val, var.aval.dtype))
        return facts[var]

    for var, const in zip(jaxpr.constvars, consts, strict=True):
        facts[var] = _Fact(jnp.asarray(const)) if _is_number(var) else _unknown(var)
    for equation in jaxpr.eqns:
        results = _apply(equation, [read(var) for var in equation.invars], divisors)
        facts.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _apply(equation: Any, facts: list[_Fact], divisors: list[jax.Array]) -> list[_Fact]:
    name, out = equation.primitive.name, equation.outvars
    unknown = [_unknown(var) for var in out]
    if name in jaxprs.CALLS:
        return _propagate(jaxprs.called(equation), facts, divisors)
    if equation.effects or not all(_is_number(var) for var in [*equation.invars, *out]):
        return unknown

    def bind(operands: list[Any]) -> list[Any]:
        result = equation.primitive.bind(*operands, **equation.params)
        return result if equation.primitive.multiple_results else [result]

    nested = any(True for _ in core.jaxprs_in_params(equation.params))
    if not nested and all(fact.value is not None for fact in facts):
        return [_Fact(value) for value in bind([fact.value for fact in facts])]
    if not out or not _is_real(out[0]):
        return unknown
    masks = [fact.nonzero for fact in facts]
    if name == "div" or (name == "integer_pow" and equation.params["y"] < 0):
        divisors.append(masks[-1])
    if name in _MULTILINEAR:
        operands = [
            fact.nonzero if _is_real(var) else fact.value
            for fact, var in zip(facts, equation.invars, strict=True)
        ]
        if any(operand is None for operand in operands):
            return unknown
        results = bind(operands)
    elif name in _KEEP_ZERO or (name == "integer_pow" and equation.params["y"] > 0):
        results = masks
    elif name in _ZERO_IF_ALL_ARE:
        results = [sum(masks)]
    elif name == "select_n":
        chosen = facts[0].value
        results = [sum(masks[1:])] if chosen is None else bind([chosen, *masks[1:]])
    elif name == "div":
        results = [masks[0] + (1 - masks[1])]
    else:
        return unknown
    return [
        _Fact(None, jnp.broadcast_to(result != 0, var.aval.shape).astype(var.aval.dtype))
        for result, var in zip(results, out, strict=True)
    ]


def _unknown(var: Any) -> _Fact:
    return _Fact(None, jnp.ones(var.aval.shape, var.aval.dtype) if _is_number(var) else None)


def _is_number(var: Any) -> bool:
    return isinstance(getattr(var.aval, "dtype", None), np.dtype)


def _is_real(var: Any) -> bool:
    return jnp.issubdtype(var.aval.dtype, jnp.floating)
