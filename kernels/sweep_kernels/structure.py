"""What can be proved about a right-hand side from its trace."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from sweep_kernels import jaxprs
from sweep_kernels.cache.executables import executable
from sweep_kernels.cache.findings import remembered
from sweep_kernels.precision import in_full_precision

_KEEP_ZERO = frozenset(
    {"neg", "abs", "square", "sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "expm1"}
    | {"log1p", "erf", "copy", "stop_gradient", "convert_element_type"}
)
_ZERO_IF_ALL_ARE = frozenset({"add", "add_any", "sub", "max", "min", "clamp"})
MOVES_AND_SUMS = frozenset(
    {"reduce_sum", "cumsum", "broadcast_in_dim", "reshape", "squeeze", "slice", "concatenate"}
    | {"stack", "unstack", "split", "transpose", "rev", "pad", "gather", "scatter", "scatter-add"}
    | {"dynamic_slice", "dynamic_update_slice"}
)
# Applied to ones and zeros, these give zero just where the true result must be zero.
_MULTILINEAR = MOVES_AND_SUMS | {"mul", "dot_general", "reduce_prod", "scatter-mul"}
ELEMENTWISE = (
    _KEEP_ZERO
    | _ZERO_IF_ALL_ARE
    | {
        "div",
        "pow",
        "integer_pow",
        "sqrt",
        "rsqrt",
        "cbrt",
        "exp",
        "log",
        "cos",
        "cosh",
        "logistic",
    }
    | {"lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "select_n", "sign", "rem", "floor"}
)
# For code that runs once, optimising would only cost time.
UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
_SWITCHES = frozenset(
    {"lt", "le", "gt", "ge", "eq", "ne", "floor", "ceil", "round", "rem", "sign", "max", "min"}
    | {"clamp", "abs", "cond", "scan", "while", "gather", "dynamic_slice"}
    | {"reduce_min", "reduce_max", "argmin", "argmax"}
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


def switches_with(closed: Any, position: int, switches: frozenset[str] = _SWITCHES) -> bool:
    """Whether an input reaches one of `switches`: by default, anything with a jump or a corner."""
    jaxpr, _ = jaxprs.opened(closed)
    reached = {jaxpr.invars[position]}
    for equation in jaxprs.needed_equations(jaxpr)[0]:
        name = equation.primitive.name
        for place, var in enumerate(equation.invars):
            if jaxprs.is_literal(var) or var not in reached:
                continue
            # Picking elements at fixed positions is smooth.
            if (name in switches and (name, place) != ("gather", 0)) or (
                name in jaxprs.CALLS and switches_with(jaxprs.called(equation), place, switches)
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
        rule = partial(_nonzero, divisors)
        (result,) = _propagate(closed, [_Fact(None, 1 - absent), *unknown], rule)
        vanishing = jnp.array([False, *(jnp.any(each == 0) for each in divisors)])
        return jnp.sum(result.mask * absent) == 0, vanishing.any()

    cases = np.vstack([np.eye(state.size), np.ones(state.size)]).astype(state.dtype)
    multiplicative, has_ratios = _prove(without, cases)
    return Form(multiplicative[:-1], bool(has_ratios[-1]))


def find_readers(closed: Any) -> np.ndarray:
    """Whether each variable (row) may feed each result (column). `closed` takes the state first."""
    state, *others = closed.in_avals

    def readers(chosen: jax.Array) -> jax.Array:
        unread = [_Fact(None, jnp.zeros(each.shape, state.dtype)) for each in others]
        (result,) = _propagate(closed, [_Fact(None, chosen), *unread], _reads)
        return jnp.broadcast_to(_reading(result, state).ravel() != 0, (state.size,))

    return _prove(readers, np.eye(state.size, dtype=state.dtype))


def counters_among(feeds: np.ndarray) -> np.ndarray:
    """The variables that feed none but other such: cumulative cases, an integral.

    If all are such, there is no verdict to keep them out of.
    """
    counters: Any = np.zeros(len(feeds), bool)
    while ((more := ~feeds[:, ~counters].any(axis=1)) != counters).any():
        counters = more
    return counters & ~counters.all()


def _prove(function: Callable[..., Any], cases: np.ndarray) -> Any:
    def work_out() -> list[np.ndarray]:
        compiled = executable(
            jax.jit(in_full_precision(jax.vmap(function))).lower(cases), UNOPTIMISED
        )
        return [np.asarray(each) for each in jax.tree.leaves(compiled(cases))]

    found = remembered(work_out)
    return found[0] if len(found) == 1 else found


class _Fact:
    """An array's value if it is constant, and a mask that is 0 where a rule proves its point."""

    def __init__(self, value: Any, mask: Any = None) -> None:
        self.value = value
        self.mask = mask if value is None else (value != 0).astype(value.dtype)


# The masks of an equation's results, or None if nothing is known of them.
_Rule = Callable[[Any, list[_Fact]], list[Any] | None]


def _propagate(closed: Any, inputs: list[_Fact], rule: _Rule) -> list[_Fact]:
    jaxpr, consts = jaxprs.opened(closed)
    facts = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(var: Any) -> _Fact:
        if jaxprs.is_literal(var):
            return _Fact(jnp.asarray(var.val, var.aval.dtype))
        return facts[var]

    for var, const in zip(jaxpr.constvars, consts, strict=True):
        facts[var] = _Fact(jnp.asarray(const)) if _is_number(var) else _unknown(var)
    for equation in jaxpr.eqns:
        results = _apply(equation, [read(var) for var in equation.invars], rule)
        facts.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _apply(equation: Any, facts: list[_Fact], rule: _Rule) -> list[_Fact]:
    out, masks = equation.outvars, None
    if equation.primitive.name in jaxprs.CALLS:
        return _propagate(jaxprs.called(equation), facts, rule)
    if not equation.effects and all(_is_number(var) for var in [*equation.invars, *out]):
        nested = any(True for _ in core.jaxprs_in_params(equation.params))
        if not nested and all(fact.value is not None for fact in facts):
            return [_Fact(value) for value in jaxprs.bind(equation, [fact.value for fact in facts])]
        masks = rule(equation, facts) if out else None
    if masks is None:
        return [_unknown(var) for var in out]
    return [
        _Fact(None, jnp.broadcast_to(mask != 0, var.aval.shape).astype(var.aval.dtype))
        for mask, var in zip(masks, out, strict=True)
    ]


def _on_masks(equation: Any, facts: list[_Fact], masks: list[Any]) -> list[Any] | None:
    """The equation applied to `masks`, if all its indices are constant."""
    operands = [
        mask if _is_real(var) else fact.value
        for mask, fact, var in zip(masks, facts, equation.invars, strict=True)
    ]
    return None if any(each is None for each in operands) else jaxprs.bind(equation, operands)


def _nonzero(divisors: list[jax.Array], equation: Any, facts: list[_Fact]) -> list[Any] | None:
    """Where the results may be other than zero."""
    name, masks = equation.primitive.name, [fact.mask for fact in facts]
    if not _is_real(equation.outvars[0]):
        return None
    if name == "div" or (name == "integer_pow" and equation.params["y"] < 0):
        divisors.append(masks[-1])
    if name in _MULTILINEAR:
        return _on_masks(equation, facts, masks)
    if name in _KEEP_ZERO or (name == "integer_pow" and equation.params["y"] > 0):
        return masks
    if name in _ZERO_IF_ALL_ARE:
        return [sum(masks)]
    if name == "select_n":
        chosen = facts[0].value
        return [sum(masks[1:])] if chosen is None else jaxprs.bind(equation, [chosen, *masks[1:]])
    return [masks[0] + (1 - masks[1])] if name == "div" else None


def _reads(equation: Any, facts: list[_Fact]) -> list[Any]:
    """Where the results may depend on the chosen variable."""
    name = equation.primitive.name
    masks = [_reading(fact, var.aval) for fact, var in zip(facts, equation.invars, strict=True)]
    if name in ("mul", "dot_general"):
        # A factor that is a constant zero reads nothing.
        left, right = (jnp.ones_like(f.mask) if f.value is None else f.mask for f in facts)
        return [
            jaxprs.bind(equation, [masks[0], right])[0] + jaxprs.bind(equation, [left, masks[1]])[0]
        ]
    if name in ELEMENTWISE:
        return [sum(mask.astype(float) for mask in masks)]
    moved = _on_masks(equation, facts, masks) if name in MOVES_AND_SUMS else None
    return moved or [sum(jnp.any(mask != 0) for mask in masks)] * len(equation.outvars)


def _reading(fact: _Fact, aval: Any) -> jax.Array:
    return (fact.mask * (fact.value is None)).astype(aval.dtype)


def _unknown(var: Any) -> _Fact:
    return _Fact(None, jnp.ones(var.aval.shape, var.aval.dtype) if _is_number(var) else None)


def _is_number(var: Any) -> bool:
    return isinstance(getattr(var.aval, "dtype", None), np.dtype)


def _is_real(var: Any) -> bool:
    return jnp.issubdtype(var.aval.dtype, jnp.floating)
