"""The Jacobian of a large model, with work only for the entries that its trace can reach.

The derivative's trace is linear in the tangent. It is followed with a sparse matrix in the place
of each tangent, whose positions are worked out while tracing (Griewank & Walther 2008, chapter 7).
So the pattern holds for every state and parameter, and a full row costs no more than its length.
What cannot be followed, such as a loop or a computed index, makes the whole matrix full.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels import jaxprs
from sweep_kernels.lanes import keep
from sweep_kernels.linalg.indexed import add_at, positions, sums, take
from sweep_kernels.linalg.sparse import Matrix, Pattern
from sweep_kernels.sparsity import wiring

_MOST_TERMS = 8
# Beyond so many times the entries of a full matrix, plain differentiation is cheaper.
_MOST_ENTRIES = 3


class _Dense(Exception):
    """The trace shows no sparsity."""


@dataclass(frozen=True)
class _Term:
    """Derivatives of the flattened elements `rows` by the variables `columns`, all of one shape."""

    rows: np.ndarray
    columns: np.ndarray
    values: Any

    def picked(self, entries: np.ndarray) -> "_Term":
        rows, columns = self.rows.ravel()[entries], self.columns.ravel()[entries]
        return _Term(rows, columns, take(self.values, entries))


@dataclass(frozen=True)
class _Slopes:
    """The derivative of an array: the sum of these terms."""

    terms: tuple[_Term, ...]


def jacobian(function: Callable[[jax.Array], jax.Array], y: jax.Array) -> Matrix:
    """Of a function from a vector to one as long."""
    size = len(y)
    traced = jaxprs.trace(lambda y, way: jax.jvp(function, (y,), (way,))[1], y, y)
    identity = _Term(np.arange(size), np.arange(size), jnp.ones_like(y))
    try:
        (slopes,) = _Follower(size).through(traced, [y, _Slopes((identity,))])
    except _Dense:
        return Matrix(Pattern.full(size), keep(jax.jacfwd(function)(y)))
    return _assembled(_terms(slopes), size, y.dtype)


def _assembled(terms: list[_Term], size: int, dtype: Any) -> Matrix:
    pattern = Pattern.of(size, _flat(t.rows for t in terms), _flat(t.columns for t in terms))
    shape, values, rest = pattern.rows.shape, None, []
    for term in terms:
        places = pattern.find(term.rows, term.columns)
        if values is None and places.size == pattern.rows.size == len(np.unique(places)):
            values = take(term.values, np.argsort(places, axis=None).reshape(shape))
        else:
            rest.append(term)
    values = jnp.zeros(shape, dtype) if values is None else values
    if rest:
        others = _joined(rest)
        places = pattern.find(others.rows, others.columns)
        values = add_at(values.ravel(), places, others.values).reshape(shape)
    return Matrix(pattern, keep(jnp.asarray(values)))


def _terms(value: Any) -> list[_Term]:
    """In a linear trace, whatever is added to a tangent and is not one is zero."""
    return list(value.terms) if isinstance(value, _Slopes) else []


def _flat(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *arrays], axis=None)


def _joined(terms: list[_Term]) -> _Term:
    if len(terms) == 1:
        return terms[0]
    values = jnp.concatenate([jnp.ravel(term.values) for term in terms])
    return _Term(_flat(t.rows for t in terms), _flat(t.columns for t in terms), values)


class _Follower:
    def __init__(self, size: int) -> None:
        self.size = size

    def through(self, closed: Any, inputs: list[Any]) -> list[Any]:
        return jaxprs.interpret(closed, inputs, self._apply, wiring.as_known)

    def _apply(self, equation: Any, operands: list[Any]) -> list[Any]:
        name = equation.primitive.name
        is_linear = any(isinstance(each, _Slopes) for each in operands)
        if name in jaxprs.CALLS and (is_linear or not name.startswith("custom")):
            return self.through(jaxprs.called(equation), operands)
        if not is_linear:
            return wiring.folded(equation, operands) or jaxprs.bind(equation, operands)
        if name == "optimization_barrier":
            return [_each(e, keep) if isinstance(e, _Slopes) else keep(e) for e in operands]
        if name == "cond":
            cases = [self.through(each, operands[1:]) for each in equation.params["branches"]]
            return [self._either(operands[0], each) for each in zip(*cases, strict=True)]
        if (moved := wiring.moved_operands(equation, operands)) is not None:
            return self._moved(equation, operands, moved)
        if name not in _RULES:
            raise _Dense
        return [self._sum(_RULES[name](self, equation, *operands))]

    def _sum(self, terms: Iterable[_Term]) -> _Slopes:
        alike: dict[Any, _Term] = {}
        for term in terms:
            key = term.rows.shape, term.rows.tobytes(), term.columns.tobytes()
            if key in alike:
                alike[key] = replace(term, values=alike[key].values + term.values)
            elif term.rows.size:
                alike[key] = term
        if len(alike) > _MOST_TERMS:
            return _Slopes((self._without_repeats(_joined(list(alike.values()))),))
        return _Slopes(tuple(alike.values()))

    def _without_repeats(self, term: _Term) -> _Term:
        keys, places = np.unique(term.rows * self.size + term.columns, return_inverse=True)
        if len(keys) == term.rows.size:
            return term
        values = sums(term.values, places.reshape(term.rows.shape), len(keys))
        return _Term(*np.divmod(keys, self.size), values)

    def _spread(
        self, slopes: Any, sources: np.ndarray, targets: np.ndarray, weigh: Any = None
    ) -> list[_Term]:
        """Along links from `sources` to `targets`. `weigh(links)` gives their factors."""
        sources, targets, terms = sources.ravel(), targets.ravel(), []
        order = np.argsort(sources, kind="stable")
        for term in _terms(slopes):
            if len(sources) and np.bincount(sources).max() > 1:
                term = self._without_repeats(term)
            first, end = (
                np.searchsorted(sources, term.rows, side, order) for side in ("left", "right")
            )
            counts, entries = end - first, positions(term.rows.shape)
            if counts.sum() > _MOST_ENTRIES * self.size**2:
                raise _Dense
            if not counts.any():
                continue
            if np.ptp(counts):
                entries = np.repeat(entries, counts.ravel())
                first = (end.ravel() - counts.cumsum())[entries] + np.arange(len(entries))
            elif counts.max() > 1:
                # As one more axis, which needs no table of positions.
                first = np.add.outer(np.arange(counts.max()), first)
                entries = np.broadcast_to(entries, first.shape)
            term, links = term.picked(entries), order[first]
            values = term.values if weigh is None else term.values * weigh(links)
            terms.append(_Term(targets[links], term.columns, values))
        return terms

    def _moved(self, equation: Any, operands: list[Any], moved: range) -> list[_Slopes]:
        labelled, starts = list(operands), [0]
        for i in moved:
            labelled[i] = starts[-1] + positions(equation.invars[i].aval.shape)
            starts.append(starts[-1] + labelled[i].size)
        if (results := wiring.move(equation, labelled)) is None:
            raise _Dense
        found = []
        for labels in map(np.ravel, results):
            terms = []
            for i, start, end in zip(moved, starts, starts[1:], strict=False):
                targets = np.flatnonzero((labels >= start) & (labels < end))
                terms += self._spread(operands[i], labels[targets] - start, targets)
            found.append(self._sum(terms))
        return found

    def _widened(self, equation: Any, place: int, slopes: Any) -> list[_Term]:
        """The terms of an operand, in the shape of the result."""
        own, shape = equation.invars[place].aval.shape, equation.outvars[0].aval.shape
        if own == shape:
            return _terms(slopes)
        return self._spread(slopes, np.broadcast_to(positions(own), shape), positions(shape))

    def _either(self, which: Any, cases: tuple[Any, ...]) -> Any:
        if not any(isinstance(each, _Slopes) for each in cases):
            return jax.lax.select_n(which, *cases)
        return self._sum(self.select(None, which, *cases))

    def select(self, _: Any, which: Any, *cases: Any) -> Iterable[_Term]:
        for number, case in enumerate(cases):
            for term in _terms(case):
                chosen = take(which, term.rows) if np.ndim(which) else which
                is_chosen = chosen == np.asarray(number, which.dtype)
                yield replace(term, values=jnp.where(is_chosen, term.values, 0))

    def add(self, equation: Any, left: Any, right: Any) -> list[_Term]:
        if equation.primitive.name == "sub":
            right = _each(right, jnp.negative)
        return self._widened(equation, 0, left) + self._widened(equation, 1, right)

    def scale(self, equation: Any, *operands: Any) -> Iterable[_Term]:
        place, divides = int(isinstance(operands[1], _Slopes)), equation.primitive.name == "div"
        other = operands[1 - place]
        if isinstance(other, _Slopes) or (divides and place):
            raise _Dense
        places = np.broadcast_to(positions(np.shape(other)), equation.outvars[0].aval.shape).ravel()
        for term in self._widened(equation, place, operands[place]):
            if wiring.is_known(other) and not divides and not other.all():
                term = term.picked(np.flatnonzero(other.ravel()[places[term.rows]]))
            if divides and term.rows.size <= np.size(other):
                yield replace(term, values=jnp.divide(term.values, take(other, places[term.rows])))
            else:
                factor = jnp.reciprocal(other) if divides else other
                yield replace(term, values=term.values * take(factor, places[term.rows]))

    def dot(self, equation: Any, *operands: Any) -> list[_Term]:
        place = int(isinstance(operands[1], _Slopes))
        other, masks = operands[1 - place], [np.ones(v.aval.shape, bool) for v in equation.invars]
        if wiring.is_known(other):
            masks[1 - place] = other != 0
        if isinstance(other, _Slopes) or (found := wiring.products(equation, *masks)) is None:
            raise _Dense
        targets, own, others = found[0], found[1 + place], found[2 - place]
        return self._spread(operands[place], own, targets, lambda links: take(other, others[links]))

    def total(self, equation: Any, slopes: _Slopes) -> list[_Term]:
        targets = wiring.sum_targets(equation).ravel()
        return [replace(term, rows=targets[term.rows]) for term in slopes.terms]

    def scatter_add(self, equation: Any, start: Any, indices: Any, updates: Any) -> list[_Term]:
        if not wiring.is_known(indices):
            raise _Dense
        targets = wiring.scatter_targets(equation, indices).ravel()
        sources = np.flatnonzero(targets >= 0)
        if equation.primitive.name == "scatter-sub":
            updates = _each(updates, jnp.negative)
        return _terms(start) + self._spread(updates, sources, targets[sources])

    def convert(self, equation: Any, slopes: _Slopes) -> Iterable[_Term]:
        if not jnp.issubdtype(dtype := equation.params["new_dtype"], jnp.floating):
            raise _Dense
        return _each(slopes, partial(jnp.asarray, dtype=dtype)).terms


def _each(slopes: Any, function: Callable[[Any], Any]) -> _Slopes:
    return _Slopes(tuple(replace(term, values=function(term.values)) for term in _terms(slopes)))


_RULES: dict[str, Callable[..., Iterable[_Term]]] = {
    "add": _Follower.add,
    "add_any": _Follower.add,
    "sub": _Follower.add,
    "neg": lambda _, __, slopes: _each(slopes, jnp.negative).terms,
    "mul": _Follower.scale,
    "div": _Follower.scale,
    "select_n": _Follower.select,
    "dot_general": _Follower.dot,
    "reduce_sum": _Follower.total,
    "scatter-add": _Follower.scatter_add,
    "scatter-sub": _Follower.scatter_add,
    "convert_element_type": _Follower.convert,
}
