"""Rewrite the rates of a large model as a few operations on arrays.

Scalar operations of the same form are done together, so the code of 500 equations is as short as
that of one. Constant zeros cost nothing. Each rate is still computed by the same operations in
the same order, except that the order within a sum along an axis is not fixed.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from sweep_kernels import jaxprs
from sweep_kernels.cache.keys import Keyed
from sweep_kernels.linalg.indexed import in_turns, sums, take
from sweep_kernels.sparsity.elements import Graph, Labels, Operation, Reads, Source

Rates = Callable[[Any, jax.Array, Any], jax.Array]

# Up to so many states or scalar operations, straight code is the fastest and compiles soon enough.
_MOST_STATES, _MOST_SCALARS = 16, 150
# Sums that are longer or rarer than this are done together whatever their terms.
_MOST_TERMS, _FEWEST_ALIKE = 8, 8


class Compacted(Keyed):
    """`rates(t, y, args)`, rewritten once for each kind of arguments if `y` is a long vector."""

    def __init__(self, rates: Rates) -> None:
        self._rates = rates
        self._traces: dict[Any, Any] = {}

    def known_by(self, afresh: bool) -> Rates:
        return self._rates

    def __call__(self, t: Any, y: jax.Array, args: Any) -> jax.Array:
        if y.ndim != 1 or len(y) <= _MOST_STATES:
            return self._rates(t, y, args)
        leaves, tree = jax.tree.flatten((jnp.asarray(t), y, args))
        types = [jax.ShapeDtypeStruct(jnp.shape(each), jnp.result_type(each)) for each in leaves]
        if (key := (tree, *types)) not in self._traces:
            self._traces[key] = _compact(
                jaxprs.trace(self._rates, *jax.tree.unflatten(tree, types))
            )
        return jnp.asarray(core.jaxpr_as_fun(self._traces[key])(*leaves)[0])


def _compact(closed: Any) -> Any:
    if closed.effects or not _has_only_numbers(closed):
        return closed
    graph = Graph(closed)
    types = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in closed.in_avals]
    return jaxprs.trace(lambda *inputs: _Writer(graph, inputs).output(), *types)


def _has_only_numbers(closed: Any) -> bool:
    jaxpr, consts = jaxprs.opened(closed)
    variables = [*jaxpr.constvars, *(var for equation in jaxpr.eqns for var in equation.outvars)]
    return (
        all(isinstance(getattr(var.aval, "dtype", None), np.dtype) for var in variables)
        and not any(isinstance(each, jax.core.Tracer) for each in consts)
        and all(_has_only_numbers(inner) for inner in core.subjaxprs(jaxpr))
    )


class _Writer:
    """Does the operations of a graph, level by level. Each source ends up in a *holder*."""

    def __init__(self, graph: Graph, inputs: Any) -> None:
        self._graph = graph
        self._holders: list[Any] = []
        self._homes: dict[Source, tuple[int, int]] = {}  # the holder, and the place in it
        self._forms: dict[Source, Any] = {}
        self._pools: dict[Any, jax.Array] = {}
        self._signs: dict[Operation, list[int]] = {}
        for source, value in zip(graph.inputs, inputs, strict=True):
            self._hold(value, [source], source.reads)

    def output(self) -> jax.Array:
        operations = self._needed()
        groups = sum(each.kind is not None for each in operations) > _MOST_SCALARS
        levels: defaultdict[int, list[Operation]] = defaultdict(list)
        depths: dict[Operation | None, int] = {None: 0}
        for each in self._with_whole_sums(operations) if groups else operations:
            depths[each] = 1 + max((depths[need.operation] for need in each.needs), default=0)
            levels[depths[each]].append(each)
        for depth in sorted(levels):
            self._do_level(levels[depth], depth, groups)
        return jnp.asarray(self._fetch(self._graph.output))

    def _needed(self) -> list[Operation]:
        needed = {each.operation for each in self._graph.sources_of(self._graph.output.labels)}
        for operation in reversed(self._graph.operations):
            if operation in needed:
                needed.update(each.operation for each in operation.needs)
        return [each for each in self._graph.operations if each in needed]

    def _with_whole_sums(self, operations: list[Operation]) -> list[Operation]:
        """a + b - c as one operation, so that the number of levels does not grow with a sum."""
        uses = Counter(source for each in operations for source in each.needs)
        uses.update(self._graph.sources_of(self._graph.output.labels))
        absorbed = set()
        for each in operations:
            is_sum = each.name in ("add", "sub") and each.operands[0].dtype.kind == "f"
            if each.kind is None or not is_sum:
                continue
            signs, left = [1], each.needs[0].operation
            if left in self._signs and uses[each.needs[0]] == 1:
                assert left is not None
                signs = self._signs.pop(left)
                each.operands[:1], each.needs[:1] = left.operands, left.needs
                absorbed.add(left)
            self._signs[each] = [*signs, 1 if each.name == "add" else -1]
        return [each for each in operations if each not in absorbed]

    def _do_level(self, operations: list[Operation], depth: int, groups: bool) -> None:
        alike: defaultdict[Any, list[Operation]] = defaultdict(list)
        ragged: defaultdict[Any, list[Operation]] = defaultdict(list)
        for each in operations:
            # The search for switches and periods follows each function of time on its own.
            if each.kind is None or not groups or each.results[0].reads == Reads.TIME:
                self._do_alone(each, depth)
            else:
                forms = tuple(self._forms.get(need) for need in each.needs)
                signs = tuple(self._signs.get(each, ()))
                alike[each.kind, signs, forms, each.results[0].reads].append(each)
        for (_, signs, _, reads), members in alike.items():
            if signs and (len(signs) > _MOST_TERMS or len(members) < _FEWEST_ALIKE):
                ragged[members[0].operands[0].dtype, reads] += members
            else:
                self._do_together(members)
        for members in ragged.values():
            self._do_sums(members)

    def _do_alone(self, operation: Operation, depth: int) -> None:
        results = self._apply(operation, list(map(self._fetch, operation.operands)))
        for source, value in zip(operation.results, results, strict=True):
            is_timed = source.reads == Reads.TIME
            self._hold(
                value, [source], (source.reads, None if is_timed else (operation.name, depth))
            )

    def _do_together(self, members: list[Operation]) -> None:
        operands = []
        for column in zip(*(each.operands for each in members), strict=True):
            labels = np.array([each.labels for each in column])
            operands.append(self._fetch(Labels(labels, column[0].dtype)))
        (values,) = self._apply(members[0], operands)
        self._hold(values, [each.results[0] for each in members], members[0])

    def _do_sums(self, members: list[Operation]) -> None:
        dtype = members[0].operands[0].dtype
        places = np.repeat(np.arange(len(members)), [len(each.operands) for each in members])
        order = in_turns(places)
        labels = np.array([term.labels for each in members for term in each.operands])[order]
        signs = np.concatenate([self._signs[each] for each in members]).astype(dtype)[order]
        terms = self._fetch(Labels(labels, dtype))
        values = sums(terms * signs if (signs < 0).any() else terms, places[order], len(members))
        self._hold(values, [each.results[0] for each in members], members[0])

    def _apply(self, operation: Operation, operands: list[Any]) -> Any:
        if operation not in self._signs:
            return operation.apply(operands)
        total = operands[0]
        for sign, term in zip(self._signs[operation][1:], operands[1:], strict=True):
            total = total + term if sign > 0 else total - term
        return [total]

    def _hold(self, value: Any, sources: list[Source], form: Any) -> None:
        """Operations on sources of the same `form` may be done together."""
        for place, source in enumerate(sources):
            self._homes[source], self._forms[source] = (len(self._holders), place), form
        self._holders.append(value)

    def _fetch(self, wanted: Labels) -> Any:
        labels, dtype = wanted
        if not labels.size:
            return np.zeros(labels.shape, dtype)
        sources = self._graph.sources_of(labels)
        which = np.searchsorted([each.first for each in sources], labels, side="right") - 1
        within = labels - np.array([each.first for each in sources])[which]
        held = {self._homes[each][0] for each in sources if each.constant is None}
        holders = sorted(held, key=lambda holder: (self._holders[holder].ndim, holder))
        sizes = [math.prod(self._holders[holder].shape) for holder in holders]
        starts = dict(zip(holders, np.cumsum([0, *sizes]), strict=False))
        constants = [np.ravel(e.constant).astype(dtype) for e in sources if e.constant is not None]
        ends = iter(np.cumsum([sum(sizes), *map(len, constants)]))
        offsets = [
            starts[self._homes[e][0]] + self._homes[e][1] if e.constant is None else next(ends)
            for e in sources
        ]
        places = np.array(offsets)[which] + within
        if not constants and len(holders) == 1:
            return take(self._holders[holders[0]], places)
        if not holders:
            return take(np.concatenate(constants), places)
        key = *holders, *(each.first for each in sources if each.constant is not None), dtype
        if key not in self._pools:
            self._pools[key] = _end_to_end([self._holders[each] for each in holders], constants)
        return take(self._pools[key], places)


def _end_to_end(values: list[Any], constants: list[np.ndarray]) -> jax.Array:
    """The scalars among the values come first."""
    scalars = [each for each in values if not each.ndim]
    pieces = [jnp.stack(scalars)] if scalars else []
    pieces += map(jnp.ravel, values[len(scalars) :])
    return jnp.concatenate([*pieces, np.concatenate(constants)] if constants else pieces)
