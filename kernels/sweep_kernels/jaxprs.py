"""Questions about traced computations."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

# Primitives that only wrap another jaxpr.
CALLS = frozenset(
    {"jit", "pjit", "closed_call", "call", "custom_jvp_call", "custom_vjp_call", "remat2"}
    | {"checkpoint", "eval_jaxpr"}
)
OPAQUE_PRIMITIVES = frozenset({"pure_callback", "io_callback", "buffer_callback", "ffi_call"})


def trace(function: Callable[..., Any], *args: Any) -> Any:
    # JAX caches traces by function, which would hide a change in what the function closes over.
    return jax.make_jaxpr(lambda *fresh: function(*fresh))(*args)


def is_literal(var: Any) -> bool:
    return isinstance(var, core.Literal)


def opened(jaxpr: Any) -> tuple[Any, list[Any]]:
    """A jaxpr and its constants, whether or not it is closed."""
    return getattr(jaxpr, "jaxpr", jaxpr), list(getattr(jaxpr, "consts", ()))


def called(equation: Any) -> Any:
    """The jaxpr inside one of `CALLS`."""
    return equation.params.get("jaxpr") or equation.params["call_jaxpr"]


def scan_counts(equation: Any) -> tuple[int, int]:
    """How many of a scan's operands are fixed, and how many are carried."""
    if "num_consts" in equation.params:
        return equation.params["num_consts"], equation.params["num_carry"]
    fixed, carried, _ = (len(group) for group in equation.params["ft_in"].unpack())
    return fixed, carried


def bind(equation: Any, operands: list[Any]) -> list[Any]:
    """The equation's results for these operands."""
    primitive = equation.primitive
    result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(result) if primitive.multiple_results else [result]


def interpret(
    closed: Any,
    inputs: Sequence[Any],
    apply: Callable[[Any, list[Any]], list[Any]],
    constant: Callable[[Any], Any] = lambda value: value,
) -> list[Any]:
    """The outputs, where `apply(equation, operands)` stands for each equation that is needed."""
    jaxpr, consts = opened(closed)
    values = dict(zip(jaxpr.invars, inputs, strict=True))
    values.update(zip(jaxpr.constvars, map(constant, consts), strict=True))

    def read(var: Any) -> Any:
        return constant(np.asarray(var.val, var.aval.dtype)) if is_literal(var) else values[var]

    for equation in needed_equations(jaxpr)[0]:
        results = apply(equation, [read(var) for var in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def needed_equations(jaxpr: Any) -> tuple[list[Any], set[Any]]:
    """The equations and the variables that the outputs depend on."""
    live = {var for var in jaxpr.outvars if not is_literal(var)}
    needed = []
    for equation in reversed(jaxpr.eqns):
        if any(var in live for var in equation.outvars):
            needed.append(equation)
            live.update(var for var in equation.invars if not is_literal(var))
    return needed[::-1], live


def uses_input(closed: Any, position: int) -> bool:
    """Whether an input can reach the outputs."""
    jaxpr, _ = opened(closed)
    equations, _ = needed_equations(jaxpr)
    source = jaxpr.invars[position]
    return any(var is source for var in jaxpr.outvars) or any(
        equation.primitive.name not in CALLS or uses_input(called(equation), place)
        for equation in equations
        for place, var in enumerate(equation.invars)
        if var is source
    )


def is_opaque(closed: Any) -> bool:
    """Whether the trace calls out to code that it does not show, such as a Python callback."""
    return not OPAQUE_PRIMITIVES.isdisjoint(primitives(closed))


def is_opaque_equation(equation: Any) -> bool:
    inner = core.jaxprs_in_params(equation.params)
    return equation.primitive.name in OPAQUE_PRIMITIVES or any(map(is_opaque, inner))


def has_own_derivatives(closed: Any) -> bool:
    return any(name.startswith(("custom", "call_hi")) for name in primitives(closed))


def primitives(closed: Any) -> Iterator[str]:
    for equation in opened(closed)[0].eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from primitives(inner)
