"""Rewrite a trace as one flat list of equations, with comparisons and `floor` its only switches."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs

COMPARISONS = frozenset({"lt", "le", "gt", "ge"})
WAVES = frozenset({"sin", "cos", "tan"})
_MOST_UNROLLED = 4000  # equations of a loop
_MOST_PAIRED = 64  # values whose least or greatest is taken


class _Value(NamedTuple):
    array: Any
    varies: bool  # with time or the state


def flatten(closed: Any, varying: int) -> Any:
    """The first `varying` inputs change along a trajectory. What they do not reach is left."""

    def flat(*inputs: Any) -> list[Any]:
        values = [_Value(each, place < varying) for place, each in enumerate(inputs)]
        return [each.array for each in _evaluate(closed, values)]

    types = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in closed.in_avals]
    return jaxprs.trace(flat, *types)


def _may_switch_or_repeat(closed: Any) -> bool:
    telling = COMPARISONS | WAVES | {"floor", *_REWRITES}
    return not telling.isdisjoint(jaxprs.primitives(closed))


def _evaluate(closed: Any, inputs: Sequence[_Value]) -> list[_Value]:
    return jaxprs.interpret(closed, inputs, _apply, lambda array: _Value(array, False))


def _apply(equation: Any, operands: list[_Value]) -> list[_Value]:
    name, params = equation.primitive.name, equation.params
    arrays, varies = [each.array for each in operands], any(each.varies for each in operands)
    if varies and not equation.effects:
        # A function with a derivative of its own stays whole, to keep it.
        if name in jaxprs.CALLS and not name.startswith("custom"):
            return _evaluate(jaxprs.called(equation), operands)
        if name == "cond":
            cases = zip(
                *(_evaluate(each, operands[1:]) for each in params["branches"]), strict=True
            )
            return [_Value(lax.select_n(arrays[0], *(e.array for e in c)), True) for c in cases]
        if name == "scan" and _is_worth_unrolling(equation):
            return _unrolled(equation, operands)
        if name in _REWRITES and (result := _REWRITES[name](params, *arrays)) is not None:
            return [_Value(result, True)]
    return [_Value(each, varies) for each in jaxprs.bind(equation, arrays)]


def _is_worth_unrolling(equation: Any) -> bool:
    body = equation.params["jaxpr"]
    size = equation.params["length"] * sum(1 for _ in jaxprs.primitives(body))
    return 0 < size <= _MOST_UNROLLED and _may_switch_or_repeat(body)


def _unrolled(equation: Any, operands: list[_Value]) -> list[_Value]:
    fixed, carried = jaxprs.scan_counts(equation)
    carry, order = operands[fixed : fixed + carried], -1 if equation.params["reverse"] else 1
    outputs = []
    for i in range(equation.params["length"])[::order]:
        layers = [
            _Value(lax.index_in_dim(jnp.asarray(each.array), i, 0, False), each.varies)
            for each in operands[fixed + carried :]
        ]
        results = _evaluate(equation.params["jaxpr"], [*operands[:fixed], *carry, *layers])
        carry = results[:carried]
        outputs.append([lax.expand_dims(each.array, [0]) for each in results[carried:]])
    stacks = zip(*outputs[::order], strict=True)
    return carry + [_Value(lax.concatenate(each, 0), True) for each in stacks]


def _is_real(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.floating)


def _where(test: Any, a: Any, b: Any) -> Any:
    return lax.select(test, *(jnp.broadcast_to(each, test.shape) for each in (a, b)))


def _extreme(beats: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """NaN passes through, as it does through `max` and `min`."""
    if a.dtype == bool:
        return None
    return _where(lax.bitwise_or(beats(a, b), lax.ne(a, a)) if _is_real(a) else beats(a, b), a, b)


def _negative(x: Any) -> Any:
    return lax.lt(x, np.zeros((), x.dtype))


def _sign(x: Any) -> Any:
    sides = lax.gt(x, np.zeros((), x.dtype)), _negative(x)
    sign = lax.sub(*(lax.convert_element_type(each, x.dtype) for each in sides))
    return _where(lax.ne(x, x), x, sign) if _is_real(x) else sign


def _towards_zero(x: Any) -> Any:
    negative = _negative(x)
    whole = lax.floor(_where(negative, lax.neg(x), x))
    return _where(negative, lax.neg(whole), whole)


def _convert(params: Any, x: Any) -> Any:
    kind = params["new_dtype"]
    rounds = _is_real(x) and jnp.issubdtype(kind, jnp.integer)
    return lax.convert_element_type(_towards_zero(x), kind) if rounds else None


def _layers(params: Any, x: Any) -> list[Any]:
    axes = params["axes"]
    rest = [axis for axis in range(x.ndim) if axis not in axes]
    count = int(np.prod([x.shape[axis] for axis in axes]))
    if not _is_real(x) or not 0 < count <= _MOST_PAIRED:
        return []
    x = lax.reshape(lax.transpose(x, [*axes, *rest]), (count, *(x.shape[axis] for axis in rest)))
    return [lax.index_in_dim(x, i, 0, False) for i in range(count)]


def _reduced(beats: Callable[[Any, Any], Any], params: Any, x: Any) -> Any:
    layers = _layers(params, x)
    return reduce(lambda a, b: _extreme(beats, a, b), layers) if layers else None


def _position(beats: Callable[[Any, Any], Any], params: Any, x: Any) -> Any:
    if not (layers := _layers(params, x)):
        return None
    best, kind = layers[0], params["index_dtype"]
    position = lax.full(best.shape, 0, kind)
    for i, layer in enumerate(layers[1:], 1):
        wins = beats(layer, best)
        best, position = _where(wins, layer, best), _where(wins, np.asarray(i, kind), position)
    return position


# Each gives None for a case that it leaves as it is.
_REWRITES: dict[str, Callable[..., Any]] = {
    "lt_to": lambda _, a, b: lax.lt(a, b),
    "le_to": lambda _, a, b: lax.le(a, b),
    "max": lambda _, a, b: _extreme(lax.ge, a, b),
    "min": lambda _, a, b: _extreme(lax.le, a, b),
    "clamp": lambda _, low, x, high: _extreme(lax.le, _extreme(lax.ge, x, low), high),
    "abs": lambda _, x: None if jnp.iscomplexobj(x) else _where(_negative(x), lax.neg(x), x),
    "sign": lambda _, x: None if jnp.iscomplexobj(x) else _sign(x),
    "ceil": lambda _, x: lax.neg(lax.floor(lax.neg(x))),
    "round": lambda _, x: lax.floor(lax.add(x, np.asarray(0.5, x.dtype))),
    "rem": lambda _, x, m: (
        lax.sub(x, lax.mul(m, _towards_zero(lax.div(x, m)))) if _is_real(x) else None
    ),
    "convert_element_type": _convert,
    "reduce_max": lambda params, x: _reduced(lax.ge, params, x),
    "reduce_min": lambda params, x: _reduced(lax.le, params, x),
    "argmax": lambda params, x: _position(lax.gt, params, x),
    "argmin": lambda params, x: _position(lax.lt, params, x),
}
