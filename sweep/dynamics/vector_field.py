"""A model's rates and their exact derivatives, for many states and parameter sets at once.

The reaction is differentiated cell by cell. A local model is a single cell with no transport.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.dynamics.jacobians import Jacobians
from sweep.dynamics.matrices import Dense, Pattern, Sparse
from sweep.model.jumps import flow, has_jumps, overall_rates
from sweep.model.model import Model, a_model, local_model, state_shape
from sweep.model.params import Packing, Params
from sweep.model.pointwise import NUMBERS_PER_CALL, Pointwise
from sweep.model.tracing import trace_model
from sweep_kernels.sparsity.compact import Compacted
from sweep_kernels.stability import lifted, without_traces
from sweep_kernels.structure import UNOPTIMISED

# Padded blocks are kept short, for Newton's method often has only a few rows.
_LEAST_WORK, _LEAST_WORK_IN_SPACE = 256, 8192
_BLOCK_NUMBERS = 2**22


class Linearisation(NamedTuple):
    """Each array has leading axes (states, cells). `blocks` leaves transport out."""

    rates: np.ndarray
    blocks: np.ndarray
    by_parameter: np.ndarray


class VectorField:
    """`theta` holds every parameter, as `packing` lays them out.

    A forced model's jumps are spread over its flow, which then shows only its form and its sizes.
    `overall` has that done for any model, and `between_jumps` for none.
    """

    def __init__(self, model: Model, *, spread: bool | None = None) -> None:
        self.model, self.traced = a_model(model), trace_model(model)
        self.forced, self.packing = self.traced.forced, Packing(model.params)
        self.labels = self.packing.labels
        self.species = len(model.species)
        self.cells = 1 if model.space is None else model.space.cells
        self.size = self.cells * self.species
        self._spread = has_jumps(model) and (self.forced if spread is None else spread)
        whole, self.local_rates = (
            overall_rates(each) if self._spread else partial(flow, each)
            for each in (model, local_model(model))
        )
        self.compact_rates = Compacted(whole)
        self._mapped: dict[Any, Pointwise] = {}
        self._patterns: dict[int, Pattern] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorField, (self.model,)

    @cached_property
    def overall(self) -> "VectorField":
        if self._spread or not has_jumps(self.model):
            return self
        return VectorField(self.model, spread=True)

    @cached_property
    def between_jumps(self) -> "VectorField":
        return VectorField(self.model, spread=False) if self._spread else self

    def per_entry(self, by_species: np.ndarray) -> np.ndarray:
        """Repeat a value for each species in every cell."""
        return np.tile(by_species, self.cells)

    def by_cell(self, entries: np.ndarray) -> np.ndarray:
        return entries.reshape(*entries.shape[:-1], self.cells, self.species)

    def per_species(self, entries: np.ndarray) -> np.ndarray:
        """The largest value over the cells."""
        return self.by_cell(entries).max(axis=-2)

    def rates(self, theta: np.ndarray, y: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """The rates alone, in the shape of `y`. They compile in a moment."""
        rows = [theta, y.reshape(len(y), self.size), np.full(len(y), t, float)]
        return self._map(self._rates, rows, self.size, options=UNOPTIMISED).reshape(y.shape)

    def linearise(
        self, theta: np.ndarray, y: np.ndarray, t: Any = 0.0
    ) -> tuple[np.ndarray, Jacobians]:
        """The rates, in the shape of `y`, and their Jacobians."""
        states = self.by_cell(y.reshape(len(y), self.size))
        at = self.in_cells(theta, states, t=t)
        if (space := self.model.space) is None:
            none = np.zeros((len(y), 0, self.species))
            return at.rates.reshape(y.shape), Jacobians(at.blocks, none, None)
        loss, coupling = self.transport_slopes(theta, states)
        own = np.arange(self.species)
        at.blocks[..., own, own] -= loss
        return at.rates.reshape(y.shape), Jacobians(at.blocks, coupling, space.transport)

    def pattern(self, totals: int = 0) -> Pattern:
        """Of the Jacobians' `values`, with a further row for each of so many totals."""
        if (space := self.model.space) is None:
            return Dense(self.size)
        if totals not in self._patterns:
            entries = space.transport.entries(self.species)
            self._patterns[totals] = Sparse(self.size, *entries, totals)
        return self._patterns[totals]

    def by_parameter(self, theta: np.ndarray, y: np.ndarray, columns: Any) -> np.ndarray:
        """The derivative of the rates with respect to these `columns` of `theta`."""
        at = self.in_cells(theta, self.by_cell(y), self.units(columns))
        return at.by_parameter.reshape(*y.shape, len(columns))

    def units(self, columns: Any) -> np.ndarray:
        """A direction of `theta` for each of its `columns`."""
        return (np.asarray(columns)[:, None] == np.arange(len(self.labels))) * 1.0

    def in_cells(
        self, theta: np.ndarray, y: np.ndarray, directions: np.ndarray | None = None, t: Any = 0.0
    ) -> Linearisation:
        """At states (N, cells, species), with the derivatives along `directions` of `theta`."""
        directions = np.zeros((0, len(self.labels))) if directions is None else directions
        # A counter may have no value, and none is read.
        y, times = np.where(y == y, y, 0), np.full(len(y), t, float)
        work = self.size * (self.species + len(directions))
        if len(y) == 1 and len(directions):
            work = NUMBERS_PER_CALL  # continuation takes one state at a time

        def evaluate(inside: np.ndarray) -> np.ndarray:
            return self._map(self._first, [theta, y, inside, times], work, directions)

        inside = lifted(y) if self.model.nonnegative else y
        packed = evaluate(inside)
        if not self.model.nonnegative and not np.isfinite(packed).all() and (y == 0).any():
            # A power such as N * N**0.5 has a derivative at zero that the chain rule misses.
            inside = lifted(y)
            packed = np.where(np.isfinite(packed), packed, evaluate(inside))
        own = 1 + self.species + len(directions)
        packed, moved = packed[..., :own], packed[..., own:]
        if inside is not y and not y.all():
            packed = without_traces(packed, y)
        at = self._unpacked(packed)
        if self.cells == 1:
            return at
        return Linearisation(at.rates + moved[..., 0], at.blocks, at.by_parameter + moved[..., 1:])

    def transport_slopes(self, theta: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's rate of loss and each link's coupling, at states (N, cells, species)."""
        slopes = self._map(self._slopes, [theta, np.where(y == y, y, 0)], 8 * self.size)
        return slopes[:, : self.cells], slopes[:, self.cells :]

    def transport_changes(
        self, theta: np.ndarray, y: np.ndarray, d_theta: np.ndarray, d_y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of `transport_slopes` at one state, along each row of the changes."""
        rows = [np.broadcast_to(theta, d_theta.shape), np.broadcast_to(y, d_y.shape), d_theta, d_y]
        changes = self._map(self._changes, rows, NUMBERS_PER_CALL // 2)
        return changes[:, : self.cells], changes[:, self.cells :]

    def second_derivatives(
        self, theta: np.ndarray, y: np.ndarray, directions: np.ndarray
    ) -> Linearisation:
        """The derivatives of the reaction's linearisation at one state.

        The leading axis runs over the species, each changed in all cells at once, and then over
        the `directions`.
        """
        rows = [theta[None], lifted(y)[None]]
        packed = self._map(self._second, rows, NUMBERS_PER_CALL, directions)[0]
        return self._unpacked(np.nan_to_num(packed))

    def higher_derivatives(
        self, theta: np.ndarray, y: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray
    ) -> np.ndarray:
        """The rates' second derivative along `a` and `b`, and its third along all three."""
        return self._map(self._higher, [e[None] for e in (theta, y, a, b, c)], NUMBERS_PER_CALL)[0]

    def eigenvalue_slopes(
        self,
        theta: np.ndarray,
        y: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        columns: Any,
        moved: np.ndarray,
    ) -> np.ndarray:
        """How Re(left · J right) changes with these `columns` of `theta`, as `y` is `moved`."""
        vectors = np.stack([left.real, left.imag, right.real, right.imag], axis=1)
        y = np.nan_to_num(lifted(y) if self.model.nonnegative else y)
        work = 2 * self.size * (self.species + len(columns))
        return self._map(self._bilinear, [theta, y, vectors, moved], work, self.units(columns))

    def _map(
        self,
        function: Callable[..., Any],
        rows: list[np.ndarray],
        work: int,
        shared: Any = np.zeros(0),  # noqa: B008
        options: dict[str, Any] | None = None,
    ) -> np.ndarray:
        key = (function.__name__, work, shared.shape)
        if key not in self._mapped:
            work = max(work, min(_LEAST_WORK * self.cells, _LEAST_WORK_IN_SPACE))
            name = f"{function.__name__} of {self.traced.fingerprint} {self.labels}"
            name += " spread" * self._spread
            shapes = [each.shape[1:] for each in rows]
            self._mapped[key] = Pointwise(function, shared, shapes, work, name, options)
        mapped, count = self._mapped[key], len(rows[0])
        mapped.shared = shared
        # With no rows, one of zeros gives the shape.
        rows = rows if count else [np.zeros((1, *each.shape[1:])) for each in rows]
        return np.array(mapped(len(rows[0]), rows)[:count])

    def _unpacked(self, packed: np.ndarray) -> Linearisation:
        split = 1 + self.species
        return Linearisation(packed[..., 0], packed[..., 1:split], packed[..., split:])

    def _rates(self, _: Any, theta: jax.Array, y: jax.Array, t: Any = 0.0) -> jax.Array:
        p, state = Params(self.packing.unpack(theta)), y.reshape(state_shape(self.model))
        return self.compact_rates(jnp.asarray(t), state, p).ravel()

    def _moving(self, directions: jax.Array, theta: jax.Array, y: jax.Array) -> jax.Array:
        """The transport term, and then its derivatives along the directions."""

        def term(theta: jax.Array) -> jax.Array:
            assert self.model.space is not None
            return self.model.space.moving(y, Params(self.packing.unpack(theta)))

        slopes = jax.vmap(lambda way: jax.jvp(term, (theta,), (way,))[1], out_axes=-1)(directions)
        return jnp.concatenate([term(theta)[..., None], slopes], axis=-1)

    def _slopes(self, _: Any, theta: jax.Array, y: jax.Array) -> jax.Array:
        space = self.model.space
        assert space is not None
        given = space.coefficients(Params(self.packing.unpack(theta)))
        loss, coupling = space.transport.slopes(y, given)
        links = (len(space.transport.links[0]), self.species)
        return jnp.concatenate([loss, jnp.broadcast_to(coupling, links)])

    def _changes(self, _: Any, theta: jax.Array, y: jax.Array, *changes: jax.Array) -> jax.Array:
        """Apart, since a limiter has no second derivative where its species is absent."""
        by_theta = jax.jvp(lambda theta: self._slopes(None, theta, y), (theta,), changes[:1])[1]
        by_state = jax.jvp(lambda y: self._slopes(None, theta, y), (y,), changes[1:])[1]
        return by_theta + jnp.where(jnp.isfinite(by_state), by_state, 0)

    def _reaction(self, y: jax.Array, theta: jax.Array, x: Any, t: Any = 0.0) -> jax.Array:
        p, space, t = Params(self.packing.unpack(theta)), self.model.space, jnp.asarray(t)
        if space is None:
            return self.compact_rates(t, y, p)
        return self.local_rates(t, y, space.at(p, space.place(p, x)))

    def _in_one_cell(
        self, directions: jax.Array, theta: jax.Array, y: jax.Array, x: Any, t: Any = 0.0
    ) -> jax.Array:
        """The columns of `_unpacked`. An infinite slope by one thing spoils no other."""
        columns = [
            self._reaction(y, theta, x, t)[:, None],
            jax.jacfwd(self._reaction)(y, theta, x, t),
        ]
        if len(directions):

            def along(way: jax.Array) -> jax.Array:
                return jax.jvp(lambda theta: self._reaction(y, theta, x, t), (theta,), (way,))[1]

            columns.append(jax.vmap(along)(directions).T)
        return jnp.concatenate(columns, axis=1)

    def _first(
        self, directions: jax.Array, theta: jax.Array, y: jax.Array, inside: jax.Array, t: Any
    ) -> jax.Array:
        def in_cell(y: jax.Array, inside: jax.Array, x: Any) -> jax.Array:
            packed, exact = (
                self._in_one_cell(directions, theta, inside, x, t),
                self._reaction(y, theta, x, t),
            )
            return packed.at[:, 0].set(jnp.where(jnp.isfinite(exact), exact, packed[:, 0]))

        packed = jax.vmap(in_cell)(y, inside, np.arange(self.cells))
        if self.cells == 1:
            return packed
        return jnp.concatenate([packed, self._moving(directions, theta, y)], axis=-1)

    def _second(self, directions: jax.Array, theta: jax.Array, y: jax.Array) -> jax.Array:
        def moved(y: jax.Array, amounts: jax.Array, x: Any) -> jax.Array:
            return self._in_one_cell(directions, theta + amounts @ directions, y, x)

        def in_cell(y: jax.Array, x: Any) -> jax.Array:
            both = jax.jacfwd(moved, (0, 1))(y, jnp.zeros(len(directions)), x)
            return jnp.concatenate(both, axis=-1)

        return jnp.moveaxis(jax.vmap(in_cell)(y, np.arange(self.cells)), -1, 0)

    def _higher(self, _: Any, theta: jax.Array, y: jax.Array, *directions: jax.Array) -> jax.Array:
        def along(function: Callable[..., Any], direction: jax.Array) -> Callable[..., Any]:
            return lambda y: jax.jvp(function, (y,), (direction,))[1]

        def everywhere(y: jax.Array) -> jax.Array:
            rates = jax.vmap(self._reaction, (0, None, 0))(y, theta, np.arange(self.cells))
            if (space := self.model.space) is None or space.transport.is_linear:
                return rates
            return rates + space.moving(y, Params(self.packing.unpack(theta)))

        a, b, c = directions
        return jnp.stack(jax.jvp(along(along(everywhere, a), b), (y,), (c,)))

    def _bilinear(
        self, ways: jax.Array, theta: jax.Array, y: jax.Array, vectors: jax.Array, moved: jax.Array
    ) -> jax.Array:
        def form(theta: jax.Array, y: jax.Array) -> jax.Array:
            def times(vector: jax.Array) -> jax.Array:
                return jax.jvp(lambda state: self._rates(None, theta, state), (y,), (vector,))[1]

            return vectors[0] @ times(vectors[2]) - vectors[1] @ times(vectors[3])

        return jax.vmap(lambda *way: jax.jvp(form, (theta, y), way)[1])(ways, moved.T)


def slices(count: int, numbers_each: int) -> Iterator[slice]:
    """Cover `count` rows in pieces of bounded memory."""
    step = max(1, _BLOCK_NUMBERS // max(numbers_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
