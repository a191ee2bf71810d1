"""A trace as a graph of elements, in which moving them about costs nothing.

Each element of each array has a *label*, and comes from a *source*: an input, a constant or an
operation. The label 0 stands for a zero that holds for all inputs, and no product with it is made.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels import jaxprs, structure
from sweep_kernels.linalg.indexed import in_turns, positions, sums
from sweep_kernels.sparsity import wiring

_ELEMENTWISE = structure.ELEMENTWISE | {"mul", "is_finite", "ceil", "atan2", "acos", "erfc", "exp2"}
# An array is worked on by its elements if at most this share of them is other than zero.
_SPARSE, _LEAST_SPARSE_SIZE = 0.25, 64
_MOST_LAYERS, _LEAST_FILLED = 8, 0.6


class Reads(IntFlag):
    TIME = 1
    STATE = 2


class Labels(NamedTuple):
    labels: np.ndarray
    dtype: np.dtype


@dataclass(eq=False)
class Source:
    """Its elements have the labels from `first` on. An operation may give several sources."""

    first: int
    shape: tuple[int, ...]
    reads: Reads
    constant: np.ndarray | None = None
    operation: "Operation | None" = None


@dataclass(eq=False)
class Operation:
    """`kind` is the same for those on scalars that could be done together, and else None."""

    name: str
    apply: Callable[[list[Any]], Sequence[Any]]
    operands: list[Labels]
    needs: list[Source]
    results: list[Source]
    kind: Any = None


class Graph:
    """Of a trace whose inputs are the time, the state and then parameters."""

    def __init__(self, closed: Any) -> None:
        self.operations: list[Operation] = []
        self._sources, self._firsts = [Source(0, (), Reads(0), np.zeros(()))], [0]
        self._seen: dict[Any, Any] = {}
        reads = [Reads.TIME, Reads.STATE, *[Reads(0)] * len(closed.in_avals)]
        self.inputs = [self._add(a.shape, r) for a, r in zip(closed.in_avals, reads, strict=False)]
        given = [_whole(s, a.dtype) for s, a in zip(self.inputs, closed.in_avals, strict=True)]
        self.output = self._labelled(self._through(closed, given)[0])

    def sources_of(self, labels: np.ndarray) -> list[Source]:
        if labels.size == 1:
            return [self._sources[bisect_right(self._firsts, labels.item()) - 1]]
        found, left = [], np.unique(labels)
        while len(left):
            found += self.sources_of(left[:1])
            left = left[np.searchsorted(left, found[-1].first + math.prod(found[-1].shape)) :]
        return found

    def _add(self, shape: tuple[int, ...], reads: Reads, constant: Any = None) -> Source:
        last = self._sources[-1]
        self._firsts.append(last.first + max(math.prod(last.shape), 1))
        self._sources.append(Source(self._firsts[-1], tuple(shape), reads, constant))
        return self._sources[-1]

    def _labelled(self, value: Any) -> Labels:
        if isinstance(value, Labels):
            return value
        key = value.dtype, value.shape, value.tobytes()
        if key not in self._seen:
            labels = _whole(self._add(value.shape, Reads(0), value), value.dtype).labels
            self._seen[key] = Labels(np.where(value == 0, 0, labels), value.dtype)
        return self._seen[key]

    def _through(self, closed: Any, inputs: list[Any]) -> list[Any]:
        return jaxprs.interpret(closed, inputs, self._apply, np.asarray)

    def _apply(self, equation: Any, operands: list[Any]) -> list[Any]:
        name, types = equation.primitive.name, [var.aval for var in equation.outvars]
        # A function with a derivative of its own stays whole, to keep it.
        if name in jaxprs.CALLS and not name.startswith("custom"):
            return self._through(jaxprs.called(equation), operands)
        if (constants := wiring.folded(equation, operands)) is not None:
            return constants
        if name == "convert_element_type" and operands[0].dtype == types[0].dtype:
            return operands
        if (moved := wiring.moved_operands(equation, operands)) is not None:
            given = [self._labelled(e).labels if i in moved else e for i, e in enumerate(operands)]
            if (results := wiring.move(equation, given)) is not None:
                return [Labels(e, kind.dtype) for e, kind in zip(results, types, strict=True)]
        if name in _SHORTCUTS and (result := _SHORTCUTS[name](self, equation, *operands)):
            return [result]
        labelled, apply = list(map(self._labelled, operands)), partial(jaxprs.bind, equation)
        if name in _ELEMENTWISE and not types[0].shape:
            # The compiler does better with an exponent that it knows.
            exponent = labelled[1].labels.item() if name == "pow" else None
            detail = repr(equation.params), exponent if wiring.is_known(operands[-1]) else None
            return [self._scalar(name, apply, labelled, types[0].dtype, detail)]
        return self._operate(name, apply, labelled, types)

    def _operate(
        self, name: str, apply: Any, operands: list[Labels], types: list[Any], kind: Any = None
    ) -> list[Labels]:
        needs = [source for each in operands for source in self.sources_of(each.labels)]
        reads = reduce(Reads.__or__, {each.reads for each in needs}, Reads(0))
        results = [self._add(each.shape, reads) for each in types]
        self.operations.append(Operation(name, apply, operands, needs, results, kind))
        for each in results:
            each.operation = self.operations[-1]
        return [_whole(s, each.dtype) for s, each in zip(results, types, strict=True)]

    def _scalar(
        self, name: str, apply: Any, operands: list[Labels], dtype: Any, detail: Any = None
    ) -> Labels:
        kind = name, detail, *(each.dtype for each in operands)
        key = kind, *(each.labels.item() for each in operands)
        if key not in self._seen:
            result = jax.ShapeDtypeStruct((), dtype)
            (self._seen[key],) = self._operate(name, apply, operands, [result], kind)
        return self._seen[key]

    def _at(self, name: str, apply: Any, operands: list[Labels], aval: Any, where: Any) -> Labels:
        """An elementwise operation whose result is zero but for `where`."""
        labels, where = np.zeros(aval.shape, int), np.broadcast_to(where, aval.shape)
        if where.any():
            picked = [
                Labels(np.broadcast_to(e.labels, aval.shape)[where], e.dtype) for e in operands
            ]
            result = jax.ShapeDtypeStruct((int(where.sum()),), aval.dtype)
            labels[where] = self._operate(name, apply, picked, [result])[0].labels
        return Labels(labels, aval.dtype)

    def _sums(
        self, terms: Callable[[np.ndarray], Labels], targets: np.ndarray, aval: Any
    ) -> Labels:
        """Add up terms at their flat `targets`. `terms(numbers)` gives those that are wanted."""
        labels, order = np.zeros(aval.shape, int), in_turns(targets)
        if not len(targets):
            return Labels(labels, aval.dtype)
        reached, places, counts = np.unique(targets[order], return_inverse=True, return_counts=True)
        there = np.arange(counts.max())[:, None] < counts
        is_even = len(there) <= _MOST_LAYERS and there.mean() > _LEAST_FILLED
        if is_even:
            # As layers, which need no memory. A gap repeats a term that the sum has anyway.
            layers = np.tile(order[np.unique(places, return_index=True)[1]], (len(there), 1))
            layers.T[there.T] = np.argsort(targets, kind="stable")
            order = layers

        def add_up(given: list[Any]) -> list[Any]:
            if not is_even:
                return [sums(given[0], places, len(reached))]
            return [jnp.where(there, given[0], 0).sum(axis=0, dtype=aval.dtype)]

        result = jax.ShapeDtypeStruct(reached.shape, aval.dtype)
        labels.flat[reached] = self._operate("sums", add_up, [terms(order)], [result])[0].labels
        return Labels(labels, aval.dtype)

    def arithmetic(self, equation: Any, *given: Any) -> Labels | None:
        name, aval = equation.primitive.name, equation.outvars[0].aval
        if aval.size < _LEAST_SPARSE_SIZE:
            return None
        operands = list(map(self._labelled, given))
        first, last = operands[0].labels != 0, operands[-1].labels != 0
        where = first & last if name == "mul" else first if name == "div" else first | last
        if not _is_sparse(np.broadcast_to(where, aval.shape)):
            return None
        return self._at(name, partial(jaxprs.bind, equation), operands, aval, where)

    def total(self, equation: Any, given: Labels) -> Labels | None:
        if not _is_sparse(there := given.labels != 0):
            return None
        return self._sums(
            lambda numbers: Labels(given.labels[there][numbers], given.dtype),
            wiring.sum_targets(equation)[there],
            equation.outvars[0].aval,
        )

    def dot(self, equation: Any, *given: Any) -> Labels | None:
        operands, aval = list(map(self._labelled, given)), equation.outvars[0].aval
        masks = [each.labels != 0 for each in operands]
        if not any(map(_is_sparse, masks)) or any(each.dtype != aval.dtype for each in operands):
            return None
        if (found := wiring.products(equation, *masks)) is None:
            return None
        targets, *places = found

        def products(numbers: np.ndarray) -> Labels:
            pair = [
                Labels(each.labels.ravel()[own[numbers]], each.dtype)
                for each, own in zip(operands, places, strict=True)
            ]
            result = jax.ShapeDtypeStruct(numbers.shape, aval.dtype)
            return self._operate("mul", lambda pair: [lax.mul(*pair)], pair, [result])[0]

        return self._sums(products, targets, aval)

    def add_one(self, equation: Any, start: Any, indices: Any, update: Any) -> Labels | None:
        """`rates.at[i].add(x)`, which would otherwise copy all the rates."""
        if equation.invars[2].aval.size != 1 or not wiring.is_known(indices):
            return None
        (labels, dtype), target = self._labelled(start), wiring.scatter_targets(equation, indices)
        if (place := target.item()) >= 0:
            pair = labels.flat[place], self._labelled(update).labels.item()
            operands, labels = [Labels(np.array(each), dtype) for each in pair], labels.copy()
            labels.flat[place] = self._scalar("add", _add, operands, dtype).labels
        return Labels(labels, dtype)


def _add(pair: list[Any]) -> list[Any]:
    return [lax.add(*pair)]


def _whole(source: Source, dtype: Any) -> Labels:
    return Labels(np.asarray(source.first + positions(source.shape)), dtype)


def _is_sparse(there: np.ndarray) -> bool:
    return there.size >= _LEAST_SPARSE_SIZE and there.mean() <= _SPARSE


_SHORTCUTS: dict[str, Callable[..., Labels | None]] = {
    **dict.fromkeys(("mul", "div", "add", "sub", "neg"), Graph.arithmetic),
    "reduce_sum": Graph.total,
    "dot_general": Graph.dot,
    "scatter-add": Graph.add_one,
}
