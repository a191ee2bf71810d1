"""Power series in time of a traced function, a coefficient at a time (Jorba & Zou 2005).

Only arithmetic, sines and cosines have rules. A corner or a root has no series. An exponential has
one, but can hide a whole pulse from it, as exp(-t²) does at t = -10.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs
from sweep_kernels.lanes import keep
from sweep_kernels.structure import MOVES_AND_SUMS

_LINEAR = MOVES_AND_SUMS | {"neg", "copy", "stop_gradient", "convert_element_type"}
_RESHAPES = ("reshape", "squeeze", "broadcast_in_dim")
# A higher power can hide a pulse too.
_HIGHEST_POWER = 4
_WAVE_WORK = 40
# Coefficients are found by recursion.
_DEEPEST = 100


class NoSeries(Exception):
    """The function holds an operation that has no rule here."""


class Series:
    """An array that changes with time. Its coefficients are made on demand; None stands for zero.

    `work` and `products` count the operations in its value, and the products of two series among
    them, which cost as much again for each earlier coefficient.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        rule: Callable[[int], Any],
        operands: Sequence[Any] = (),
        work: int = 0,
        products: int = 0,
    ) -> None:
        self.shape, self._rule, self.operands = tuple(shape), rule, operands
        self.work, self.products = work, products
        self.depth: int = 1 + max((each.depth for each in operands if _moves(each)), default=0)
        if self.depth > _DEEPEST:
            raise NoSeries("a long chain of operations")
        # If it only picks elements out of the state, which they are.
        self.picks: np.ndarray | None = None
        # Itself over these elements of the state, if they cancel.
        self.over: Callable[[np.ndarray], Any] = lambda _: None
        self.is_reused = False
        # Whether its later coefficients are, but for their sign, arrays that are stored anyway.
        self.is_at_hand = False
        self._terms: list[Any] = []

    def __getitem__(self, order: int) -> Any:
        while len(self._terms) <= order:
            term = self._rule(len(self._terms))
            self._terms.append(keep(term) if self.is_reused and term is not None else term)
        return self._terms[order]


def of_function(closed: Any, inputs: Sequence[Any]) -> list[Any]:
    """The outputs of a trace. Whatever is not a `Series` is constant."""
    return jaxprs.interpret(closed, inputs, _apply)


def over(value: Any, picks: np.ndarray) -> Any:
    """`value` divided by the elements of the state in `picks`, or None if they do not cancel."""
    if not _moves(value) or value.shape != picks.shape:
        return None
    if value.picks is None:
        return value.over(picks)
    return jnp.ones(value.shape) if np.array_equal(value.picks, picks) else None


def coefficient(value: Any, order: int) -> Any:
    return value[order] if _moves(value) else None if order else value


def parts(value: Any) -> set[Series]:
    """Every series that `value` is computed from."""
    found, waiting = set(), [value]
    while waiting:
        if _moves(each := waiting.pop()) and each not in found:
            found.add(each)
            waiting += each.operands
    return found


def convolve(
    times: Callable[[Any, Any], Any], a: Any, b: Any, order: int, places: Iterable[int]
) -> Any:
    """Σ a[j] b[order - j]. The newest coefficients come last, so the rest need not wait."""
    places = sorted(places, key=lambda j: abs(2 * j - order))
    pairs = [(coefficient(a, j), coefficient(b, order - j)) for j in places]
    terms = [times(x, y) for x, y in pairs if x is not None and y is not None]
    return reduce(lax.add, terms) if terms else None


def _moves(value: Any) -> bool:
    return isinstance(value, Series)


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if not any(map(_moves, operands)):
        return jaxprs.bind(equation, operands)
    if name in jaxprs.CALLS:
        return of_function(jaxprs.called(equation), operands)
    if any(var.aval.dtype != np.float64 for var in equation.outvars):
        raise NoSeries(name)
    if name in _LINEAR:
        return _linear(equation, operands)
    if name in ("add", "add_any", "sub"):
        return [_sum(name == "sub", *operands)]
    if name == "mul":
        return [_product(*operands)]
    if name == "div":
        return [_quotient(*operands)]
    if name == "dot_general":
        return [_dot(equation, *operands)]
    if name in ("sin", "cos"):
        return [_waves(operands[0])[name == "cos"]]
    power = 2 if name == "square" else params["y"] if name == "integer_pow" else 0
    if not 0 < abs(power) <= _HIGHEST_POWER:
        raise NoSeries(name)
    raised = _power(operands[0], abs(power))
    return [raised if power > 0 else _quotient(np.float64(1), raised)]


def _linear(equation: Any, operands: list[Any]) -> list[Any]:
    if not any(map(_moves, operands)):
        return jaxprs.bind(equation, operands)
    found: dict[int, list[Any]] = {}

    def rule(output: int, order: int) -> Any:
        if order not in found:
            terms = [coefficient(each, order) for each in operands]
            if all(term is None for term in terms):
                return None
            for i, aval in enumerate(var.aval for var in equation.invars):
                if terms[i] is None:
                    is_index = not jnp.issubdtype(aval.dtype, jnp.floating)
                    terms[i] = operands[i] if is_index else jnp.zeros(aval.shape, aval.dtype)
            found[order] = jaxprs.bind(equation, terms)
        return found[order][output]

    # A read out of bounds is filled with a constant, which would be added to every coefficient.
    if equation.params.get("fill_value") and not np.isnan(equation.params["fill_value"]):
        raise NoSeries("a filled gather")
    name, first = equation.primitive.name, operands[0]
    work = math.prod(first.shape) if name in ("reduce_sum", "cumsum") else 0
    results = [
        Series(var.aval.shape, partial(rule, i), operands, work)
        for i, var in enumerate(equation.outvars)
    ]
    if _moves(first) and first.picks is not None:
        for result, picks in zip(results, _picked(equation, first.picks), strict=False):
            result.picks = picks

    def cancel(picks: np.ndarray) -> Any:
        rest = [over(*pair) for pair in zip(operands, _shared_out(equation, picks), strict=False)]
        cancels = len(rest) == len(operands) and all(each is not None for each in rest)
        return _linear(equation, rest)[0] if cancels else None

    results[0].over = cancel
    return results


def _only_reshapes(equation: Any) -> bool:
    name = equation.primitive.name
    if name not in _RESHAPES or (name == "reshape" and equation.params["dimensions"]):
        return False
    return equation.invars[0].aval.size == equation.outvars[0].aval.size


def _picked(equation: Any, picks: np.ndarray) -> list[np.ndarray]:
    """The equation applied to `picks`, if it is a plain way to take an array apart."""
    name, params = equation.primitive.name, equation.params
    if name == "slice":
        strides = params["strides"] or [1] * picks.ndim
        return [picks[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]]
    if name == "unstack":
        return [np.asarray(each) for each in np.moveaxis(picks, params["axis"], 0)]
    if name == "split":
        return np.split(picks, np.cumsum(params["sizes"])[:-1], params["axis"])
    return [picks.reshape(equation.outvars[0].aval.shape)] if _only_reshapes(equation) else []


def _shared_out(equation: Any, picks: np.ndarray) -> list[np.ndarray]:
    """Each operand's part of `picks`, if the equation is a plain way to put an array together."""
    name, params = equation.primitive.name, equation.params
    shapes = [var.aval.shape for var in equation.invars]
    if name == "stack":
        return [np.asarray(each) for each in np.moveaxis(picks, params["axis"], 0)]
    if name == "concatenate":
        axis = params["dimension"]
        return np.split(picks, np.cumsum([shape[axis] for shape in shapes])[:-1], axis)
    return [picks.reshape(shapes[0])] if name == "neg" or _only_reshapes(equation) else []


def _shape(*operands: Any) -> tuple[int, ...]:
    return np.broadcast_shapes(*(each.shape for each in operands))


def _sum(subtracts: bool, a: Any, b: Any) -> Any:
    add, shape = lax.sub if subtracts else lax.add, _shape(a, b)
    if not _moves(a) and not _moves(b):
        return add(a, b)

    def rule(order: int) -> Any:
        x, y = coefficient(a, order), coefficient(b, order)
        if x is not None and y is not None:
            return add(x, y)
        term = x if y is None else lax.neg(y) if subtracts else y
        return term if term is None or term.shape == shape else jnp.broadcast_to(term, shape)

    def cancel(picks: np.ndarray) -> Any:
        if (x := over(a, picks)) is None or (y := over(b, picks)) is None:
            return None
        return _sum(subtracts, x, y)

    moving = [each for each in (a, b) if _moves(each)]
    result = Series(shape, rule, (a, b), math.prod(shape) * (len(moving) - 1))
    result.is_at_hand = len(moving) == 1 and moving[0].is_at_hand
    result.over = cancel
    return result


def _bilinear(
    times: Callable[[Any, Any], Any], a: Any, b: Any, shape: tuple[int, ...], size: int
) -> Series:
    def rule(order: int) -> Any:
        if not (_moves(a) and _moves(b)):
            return convolve(times, a, b, order, [order if _moves(a) else 0])
        a.is_reused = b.is_reused = True
        return convolve(times, a, b, order, range(order + 1))

    return Series(shape, rule, (a, b), size, size * (_moves(a) and _moves(b)))


def _dot(equation: Any, a: Any, b: Any) -> Series:
    shape, summed = equation.outvars[0].aval.shape, equation.params["dimension_numbers"][0][0]
    size = math.prod(shape) * math.prod(a.shape[axis] for axis in summed)
    result = _bilinear(lambda *pair: jaxprs.bind(equation, list(pair))[0], a, b, shape, size)
    result.is_at_hand = not result.products
    return result


def _product(a: Any, b: Any) -> Any:
    if not _moves(a) and not _moves(b):
        return lax.mul(a, b)

    def cancel(picks: np.ndarray) -> Any:
        for factor, other in ((a, b), (b, a)):
            if (rest := over(factor, picks)) is not None:
                is_one = factor.picks is not None and other.shape == picks.shape
                return other if is_one else _product(rest, other)
        return None

    result = _bilinear(lax.mul, a, b, shape := _shape(a, b), math.prod(shape))
    result.over = cancel
    return result


def _power(base: Series, power: int) -> Series:
    if power == 1:
        return base
    half = _power(base, power // 2)
    return _product(_product(half, half), base) if power % 2 else _product(half, half)


def _quotient(a: Any, b: Any) -> Any:
    if not _moves(b):
        return _product(a, 1 / jnp.asarray(b))
    shape = _shape(a, b)
    inverse: list[jax.Array] = []

    def rule(order: int) -> Any:
        if not order:
            b.is_reused = result.is_reused = True
            inverse.append(keep(1 / b[0]))
        top, known = coefficient(a, order), convolve(lax.mul, result, b, order, range(order))
        if known is not None:
            top = lax.neg(known) if top is None else lax.sub(top, known)
        return None if top is None else lax.mul(top, inverse[0])

    result = Series(shape, rule, (a, b), math.prod(shape), math.prod(shape))
    result.over = lambda picks: None if (rest := over(a, picks)) is None else _quotient(rest, b)
    return result


def _waves(angle: Series) -> tuple[Series, Series]:
    def turning(order: int) -> Any:
        return None if (term := angle[order]) is None else order * term

    def rule(is_cosine: int, order: int) -> jax.Array | None:
        if not order:
            return (lax.cos if is_cosine else lax.sin)(angle[0])
        total = convolve(lax.mul, rate, waves[not is_cosine], order, range(1, order + 1))
        return None if total is None else total * ((-1 if is_cosine else 1) / order)

    rate, size = Series(angle.shape, turning, [angle]), math.prod(angle.shape)
    work = _WAVE_WORK * size
    waves = [Series(angle.shape, partial(rule, each), [rate], work, 2 * size) for each in (0, 1)]
    for each in (rate, *waves):
        each.is_reused = True
    return waves[0], waves[1]
