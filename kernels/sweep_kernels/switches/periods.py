"""The periods of a model's rates in time, or in one of its variables, read from a flat trace.

Every value is taken far along the *axis* in question, with the slope at which it runs on and marks
for what keeps it changing. A sine or a `floor` of a value with a slope has a period. A factor that
is zero, or a branch that is no longer taken, wipes out marks, so only periods that count remain.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels import jaxprs, structure
from sweep_kernels.switches.flatten import COMPARISONS, WAVES
from sweep_kernels.switches.sites import is_linear
from sweep_kernels.switches.tables import Search, search_in

_CANCELLED = 16  # roundings, within which two slopes cancel
_MOST_HARMONIC = 6
_FAR = 1e15
# The marks other than those of periods, which are numbered.
_STATE, _ENDLESS = "state", "endless"


class Periods(NamedTuple):
    periods: jax.Array  # infinite for one that does not count
    endless: jax.Array  # whether the rates run on without repeating
    # Values of time alone, which have to stop changing before the periods hold.
    passing: jax.Array


@dataclass(frozen=True)
class _Value:
    array: Any
    slope: Any = None
    # Each is (marks, *shape), and positive where the element depends on that source.
    marks: dict[Any, Any] = field(default_factory=dict)
    moves: bool = False  # along the axis
    curved: bool = False  # neither linear along the axis, nor marked

    def marked(self) -> Any:
        none = jnp.zeros(jnp.shape(self.array), bool)
        return sum((each.sum(axis=0) for each in self.marks.values()), none) > 0


def may_have_angles(closed: Any) -> bool:
    """`closed` takes the state first."""
    return structure.switches_with(closed, 0, WAVES | {"rem", "floor"})


def turns(flat: Any, y: jax.Array, args: Any, counted: Any) -> jax.Array:
    """The period of the `counted` rates in each variable, or zero if they have none."""
    t, leaves = jnp.zeros((), y.dtype), jax.tree.leaves(args)

    def turn(direction: jax.Array) -> jax.Array:
        far, near = (y + direction * (place - y) for place in (_FAR, 1 / _FAR))
        periods, endless, passing = _in_variable(flat, far, args, direction, counted)
        # `mod` tests the sign of an angle. No other threshold may lie on its way.
        endless |= jnp.any(passing != _in_variable(flat, near, args, direction, counted).passing)
        finite = jnp.where(periods < jnp.inf, periods, 0)
        # Waves such as sin(2θ) and sin(3θ) repeat together after a few of the longest.
        trials = finite.max() * np.arange(1, _MOST_HARMONIC + 1, dtype=y.dtype)
        ratios = trials[:, None] / periods
        fits = jnp.abs(ratios - jnp.round(ratios)).max(axis=1) < jnp.finfo(y.dtype).eps ** 0.7
        least = jnp.where(fits, trials, jnp.inf).min()
        ahead, behind, other = (
            jaxprs.interpret(flat, [y + direction * (share * least - y), t, *leaves], jaxprs.bind)[
                0
            ]
            for share in (0.382, -0.618, 0.1)
        )
        slack = jnp.finfo(y.dtype).eps ** 0.6 * (jnp.abs(ahead) + jnp.abs(other))
        endless |= jnp.any((jnp.abs(ahead - behind) > slack) & counted)
        return jnp.where(endless | (least == jnp.inf), 0, least)

    return jax.lax.map(turn, jnp.eye(len(y), dtype=y.dtype))


def in_time(flat: Any, t: Any, y: jax.Array, args: Any, living: Any, counted: Any) -> Periods:
    """Of the `counted` rates at time `t`, where the species that are not `living` are zero."""
    state = _Value(y * living, None, {_STATE: (living * jnp.ones_like(y))[None]})
    return _Reader(y.dtype).read(
        flat, [state, _Value(t, jnp.ones_like(t), moves=True)], args, counted
    )


def _in_variable(flat: Any, y: jax.Array, args: Any, direction: jax.Array, counted: Any) -> Periods:
    """Of the `counted` rates, as the variable that `direction` picks runs on."""
    state = _Value(y, direction, {_STATE: (1 - direction)[None]}, moves=True)
    clock = _Value(jnp.zeros((), y.dtype), None, {_STATE: jnp.ones(1, y.dtype)})
    return _Reader(y.dtype).read(flat, [state, clock], args, counted)


class _Reader:
    def __init__(self, dtype: Any) -> None:
        self.dtype = np.dtype(dtype)
        self.periods: list[jax.Array] = []
        self.passing: list[jax.Array] = [jnp.zeros(1, dtype)]

    def read(self, flat: Any, inputs: list[_Value], args: Any, counted: Any) -> Periods:
        inputs = [*inputs, *map(_Value, jax.tree.leaves(args))]
        (rates,) = jaxprs.interpret(flat, inputs, self._apply, _Value)
        rates = self._used_up(rates)

        def counts(source: Any, size: int) -> jax.Array:
            if source not in rates.marks:
                return jnp.zeros(size, bool)
            return ((rates.marks[source] > 0) & counted).reshape(size, -1).any(axis=1)

        periods = [
            jnp.where(counts(number, len(each)), each, jnp.inf)
            for number, each in enumerate(self.periods)
        ]
        return Periods(
            jnp.concatenate(periods or [jnp.full(1, jnp.inf, self.dtype)]),
            counts(_ENDLESS, 1)[0],
            jnp.concatenate(self.passing),
        )

    def _apply(self, equation: Any, operands: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if equation.effects or jaxprs.is_opaque_equation(equation):
            # Code outside JAX is not called at times that no trajectory reaches.
            return [self._unknown(var.aval, operands) for var in equation.outvars]
        arrays = jaxprs.bind(equation, [each.array for each in operands])
        if not any(each.moves or each.marks for each in operands):
            return [_Value(each) for each in arrays]
        has_marks = any(each.marks for each in operands)
        moves = any(each.moves for each in operands)
        if has_marks:
            operands = [self._watched(each) if each.curved else each for each in operands]
        curved = any(each.curved for each in operands)
        if name in COMPARISONS or name in ("eq", "ne"):
            return [self._compared(arrays[0], operands[0], operands[1], curved)]
        if not curved and (search := search_in(equation, operands)):
            return self._interval(search, arrays)
        if not curved and (periodic := self._periodic(equation, arrays[0], operands)):
            return [periodic]
        sloped = [each.slope is not None or bool(each.marks) or each.curved for each in operands]
        slopes: list[Any] = [None] * len(arrays)
        if is_linear(equation, sloped) and not curved:
            operands, slopes = self._linear(equation, operands)
        elif has_marks:
            operands = [self._used_up(each) for each in operands]
        else:
            curved = curved or any(each.slope is not None for each in operands)
        marks = self._marks(equation, operands)
        return [_Value(*each, moves, curved) for each in zip(arrays, slopes, marks, strict=True)]

    def _unknown(self, aval: Any, operands: list[_Value]) -> _Value:
        marks = {_STATE: jnp.ones((1, *aval.shape), self.dtype)}
        for each in map(self._used_up, operands):
            for source, mark in each.marks.items():
                marks[source] = marks.get(source, 0) + _anywhere(mark, aval.shape)
        return _Value(jnp.ones(aval.shape, aval.dtype), None, marks, any(e.moves for e in operands))

    def _watched(self, value: _Value) -> _Value:
        """A function of time alone, as the constant that it has to become."""
        self.passing.append(jnp.ravel(value.array).astype(self.dtype))
        return _Value(value.array, moves=True)

    def _used_up(self, value: _Value) -> _Value:
        """A value whose slope nothing will undo."""
        if value.curved:
            return self._watched(value)
        if value.slope is None:
            return value
        return self._with_mark(_Value(value.array, None, value.marks, True), value.slope != 0)

    def _with_mark(self, value: _Value, where: Any) -> _Value:
        mark = value.marks.get(_ENDLESS, 0) + where.astype(self.dtype)[None]
        return _Value(value.array, value.slope, value.marks | {_ENDLESS: mark}, True)

    def _compared(self, result: Any, a: _Value, b: _Value, curved: bool) -> _Value:
        """Values with different slopes part for good, unless the state keeps up with them."""
        marks = _joined([a, b], result.shape)
        gap = jnp.asarray(a.array, self.dtype) - jnp.asarray(b.array, self.dtype)
        if curved:
            self.passing.append(jnp.ravel(gap > 0).astype(self.dtype))
            return _Value(result, moves=True)
        if a.slope is None and b.slope is None:
            return _Value(result, None, marks, a.moves or b.moves)
        parts = self._sum(self._slope(a), -self._slope(b)) != 0
        chased = parts & (marks[_STATE][0] > 0) if _STATE in marks else jnp.zeros_like(parts)
        self.passing.append(jnp.ravel((gap > 0) & parts).astype(self.dtype))
        marks = {source: mark * ~(parts & ~chased) for source, mark in marks.items()}
        value = _Value(result, None, marks, True)
        return self._with_mark(value, chased) if _STATE in marks else value

    def _periodic(self, equation: Any, result: Any, operands: list[_Value]) -> _Value | None:
        name, x = equation.primitive.name, operands[0]
        is_whole = jnp.issubdtype(result.dtype, jnp.integer)
        if x.slope is None or any(each.marks or each.slope is not None for each in operands[1:]):
            return None
        turn: Any
        if name in WAVES:
            turn, slope = math.pi if name == "tan" else 2 * math.pi, None
        elif name == "floor":
            turn, slope = 1.0, x.slope
        elif name in ("rem", "div") and is_whole:
            turn = jnp.asarray(operands[1].array, self.dtype)
            slope = jnp.broadcast_to(x.slope / turn, result.shape) if name == "div" else None
        else:
            return None
        period = jnp.broadcast_to(jnp.abs(turn / x.slope), result.shape).ravel()
        own = np.eye(len(period), dtype=self.dtype) * (period < jnp.inf)
        marks = _joined([x], result.shape) | {len(self.periods): own.reshape(-1, *result.shape)}
        self.periods.append(period)
        return _Value(result, slope, marks, True)

    def _interval(self, search: Search, arrays: list[Any]) -> list[_Value]:
        """A table's interval keeps up with its argument, up to the last unless it repeats."""
        x, pace = search.x, None
        if x.slope is not None and search.repeats:
            pace = x.slope * (search.count.array / search.last.array)
        elif x.slope is not None:
            for end in (search.first, search.last):
                self.passing.append(
                    jnp.ravel((x.array >= end.array) & (x.slope != 0)).astype(self.dtype)
                )
        return [
            _Value(arrays[0], pace, x.marks, x.moves),
            _Value(arrays[1], x.slope, x.marks, x.moves),
            _Value(arrays[2], moves=x.moves),
        ]

    def _slope(self, value: _Value) -> jax.Array:
        return jnp.zeros(jnp.shape(value.array), self.dtype) if value.slope is None else value.slope

    def _sum(self, a: jax.Array, b: jax.Array) -> jax.Array:
        rounding = _CANCELLED * float(np.finfo(self.dtype).eps) * jnp.abs(a)
        return jnp.where(jnp.abs(a + b) <= rounding, 0, a + b)

    def _linear(self, equation: Any, operands: list[_Value]) -> tuple[list[_Value], list[Any]]:
        """The operands, with any new marks, and the slopes of the results."""
        name, shape = equation.primitive.name, equation.outvars[0].aval.shape
        if all(each.slope is None for each in operands):
            return operands, [None] * len(equation.outvars)
        slopes = [self._slope(each) for each in operands]
        if name in ("add", "add_any", "sub"):
            return operands, [self._sum(slopes[0], -slopes[1] if name == "sub" else slopes[1])]
        if name in ("convert_element_type", "copy", "integer_pow"):
            return operands, slopes
        if name == "select_n":
            unequal = jnp.any(jnp.stack(slopes[1:]) != slopes[1], axis=0)
            which = operands[0]
            if which.marks:
                spread = _Value(jnp.broadcast_to(which.array, shape), None, _joined([which], shape))
                operands = [self._with_mark(spread, unequal & spread.marked()), *operands[1:]]
            return operands, [jax.lax.select_n(which.array, *slopes[1:])]
        data = _data_count(equation)
        if name in ("mul", "div", "dot_general"):
            given = [
                jnp.asarray(each.array, self.dtype) if each.slope is None else each.slope
                for each in operands
            ]
            if name != "dot_general":
                return operands, [given[0] * given[1] if name == "mul" else given[0] / given[1]]
            return operands, [
                jax.lax.dot_general(given[0], given[1], equation.params["dimension_numbers"])
            ]
        if any(each.marks or each.slope is not None for each in operands[data:]):
            return [self._used_up(each) for each in operands], [None] * len(equation.outvars)
        return operands, _moved(equation, operands, slopes)

    def _marks(self, equation: Any, operands: list[_Value]) -> list[dict[Any, Any]]:
        name, shapes = equation.primitive.name, [var.aval.shape for var in equation.outvars]
        if name in ("mul", "and", "or", "div"):
            # An operand that has settled on this value decides the result alone.
            decides = [
                (jnp.asarray(each.array) == (name == "or")) & ~each.marked()
                for each in operands[: 1 if name == "div" else 2]
            ]
            matters = ~(decides[0] | decides[-1])
            return [{key: mark * matters for key, mark in _joined(operands, shapes[0]).items()}]
        if name == "select_n":
            which, marks = operands[0], _joined(operands[:1], shapes[0])
            for number, case in enumerate(operands[1:]):
                taken = which.marked() | (jnp.asarray(which.array).astype(int) == number)
                for source, mark in case.marks.items():
                    marks[source] = marks.get(source, 0) + mark * taken
            return [marks]
        if name in structure.ELEMENTWISE:
            return [_joined(operands, shapes[0])]
        results: list[dict[Any, Any]] = [{} for _ in shapes]
        data = _data_count(equation)
        moves = name in structure.MOVES_AND_SUMS and not any(e.marks for e in operands[data:])
        for source in dict.fromkeys(key for each in operands for key in each.marks):
            count = next(len(each.marks[source]) for each in operands if source in each.marks)
            # An operand without marks may be a long table, so its zeros take no memory.
            given = [
                each.marks.get(
                    source, np.broadcast_to(self.dtype.type(0), (count, *jnp.shape(each.array)))
                )
                for each in operands
            ]
            if moves:
                found = jax.vmap(lambda *marks: _moved(equation, operands, marks))(*given)
            elif name == "dot_general":
                found = [jax.vmap(lambda *pair: _contracted(equation, operands, pair))(*given)]
            else:
                given = [each.marks[source] for each in operands if source in each.marks]
                found = [sum(_anywhere(mark, shape) for mark in given) for shape in shapes]
            for result, mark in zip(results, found, strict=True):
                result[source] = jnp.minimum(mark, 1)
        return results


def _data_count(equation: Any) -> int:
    """How many operands come before those that are positions."""
    name = equation.primitive.name
    fixed = {"gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2}
    return 3 if name.startswith("scatter") else fixed.get(name, len(equation.invars))


def _moved(equation: Any, operands: list[_Value], stand_ins: Any) -> list[Any]:
    """What an equation that moves or adds up elements does with these in place of its data."""
    data, scatters = _data_count(equation), equation.primitive.name.startswith("scatter")
    given = [
        stand_in if place < data and not (scatters and place == 1) else each.array
        for place, (each, stand_in) in enumerate(zip(operands, stand_ins, strict=True))
    ]
    return jaxprs.bind(equation, given)


def _contracted(equation: Any, operands: list[_Value], marks: Any) -> jax.Array:
    weights = [((each.array != 0) | each.marked()).astype(marks[0].dtype) for each in operands]
    numbers = equation.params["dimension_numbers"]
    one = jax.lax.dot_general(marks[0], weights[1], numbers)
    return one + jax.lax.dot_general(weights[0], marks[1], numbers)


def _anywhere(mark: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    total = jnp.reshape(mark, (len(mark), -1)).sum(axis=1)
    return jnp.broadcast_to(total.reshape(-1, *[1] * len(shape)), (len(mark), *shape))


def _joined(operands: list[_Value], shape: tuple[int, ...]) -> dict[Any, Any]:
    marks: dict[Any, Any] = {}
    for each in operands:
        for source, mark in each.marks.items():
            aligned = mark.reshape(len(mark), *[1] * (len(shape) + 1 - mark.ndim), *mark.shape[1:])
            spread = jnp.broadcast_to(aligned, (len(mark), *shape))
            marks[source] = jnp.maximum(marks[source], spread) if source in marks else spread
    return marks
