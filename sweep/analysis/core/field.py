"""A model's rates and their exact derivatives, for many states and parameter sets at once."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.grid.pointwise import Pointwise
from sweep.model.model import Model, rates, state_shape
from sweep.model.params import Params
from sweep.model.tracing import is_forced

# An absent species is differentiated just above zero, where N**0.5 and N/(N + P) are defined.
TRACE = 1e-60
NEGLIGIBLE = 1e-25  # what such a trace can add to a rate or a derivative

_LEAST_WORK = 256  # keeps the padded blocks short: Newton's method often has only a few rows
_BLOCK_NUMBERS = 2**22


class Field:
    """The vector field of a model. `theta` holds every parameter, flattened in order."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.size = prod(state_shape(model))
        self.species = len(model.species)
        self.cells = self.size // self.species
        self.forced = is_forced(model)
        self.labels = [
            f"{name}[{', '.join(map(str, index))}]" if index else name
            for name, value in model.params.items()
            for index in np.ndindex(value.shape)
        ]

    def per_entry(self, by_species: np.ndarray) -> np.ndarray:
        """Repeat a value for each species in every cell."""
        return np.tile(by_species, self.cells)

    def per_species(self, entries: np.ndarray) -> np.ndarray:
        """The largest value over the cells."""
        return entries.reshape(*entries.shape[:-1], self.cells, self.species).max(axis=-2)

    def lifted(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == 0, TRACE, y) if self.model.nonnegative else y

    def linearise(
        self, theta: np.ndarray, y: np.ndarray, t: Any = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rates and their Jacobian."""
        if not len(y):
            return np.zeros((0, self.size)), np.zeros((0, self.size, self.size))
        both = self._linearise(len(y), [theta, self.lifted(y), np.full(len(y), t, float)])
        return both[:, 0].copy(), both[:, 1:].copy()

    def by_parameter(self, theta: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The derivative of the rates with respect to `theta`."""
        return self._by_parameter(len(y), [theta, self.lifted(y)])

    def eigenvalue_gradient(
        self, theta: np.ndarray, y: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of Re(left · J right) with respect to `theta` and to `y`."""
        vectors = np.stack([left.real, left.imag, right.real, right.imag], axis=1)
        both = self._bilinear(len(y), [theta, self.lifted(y), vectors])
        return both[:, : len(self.labels)], both[:, len(self.labels) :]

    def _rates(self, theta: jax.Array, y: jax.Array, t: Any = 0.0) -> jax.Array:
        values, start = {}, 0
        for name, value in self.model.params.items():
            values[name] = theta[start : start + value.size].reshape(value.shape)
            start += value.size
        state = y.reshape(state_shape(self.model))
        return rates(self.model, jnp.asarray(t), state, Params(values)).ravel()

    @cached_property
    def _linearise(self) -> Pointwise:
        def both(*point: jax.Array) -> jax.Array:
            return jnp.vstack([self._rates(*point), jax.jacfwd(self._rates, 1)(*point)])

        return self._pointwise(both, [()], self.size**2)

    @cached_property
    def _by_parameter(self) -> Pointwise:
        # Forward mode keeps a NaN in one parameter's derivative out of the others'.
        return self._pointwise(jax.jacfwd(self._rates), [], self.size * len(self.labels))

    @cached_property
    def _bilinear(self) -> Pointwise:
        def form(theta: jax.Array, y: jax.Array, vectors: jax.Array) -> jax.Array:
            def times(vector: jax.Array) -> jax.Array:
                return jax.jvp(lambda state: self._rates(theta, state), (y,), (vector,))[1]

            return vectors[0] @ times(vectors[2]) - vectors[1] @ times(vectors[3])

        def gradient(*point: jax.Array) -> jax.Array:
            return jnp.concatenate(jax.jacfwd(form, (0, 1))(*point))

        work = self.size * (self.size + len(self.labels))
        return self._pointwise(gradient, [(4, self.size)], work)

    def _pointwise(
        self, function: Callable[..., jax.Array], shapes: list[tuple[int, ...]], work: int
    ) -> Pointwise:
        rows = [(len(self.labels),), (self.size,), *shapes]
        return Pointwise(lambda _, *point: function(*point), (), rows, max(work, _LEAST_WORK))


def slices(count: int, numbers_each: int) -> Iterator[slice]:
    """Cover `count` rows in pieces of bounded memory."""
    step = max(1, _BLOCK_NUMBERS // max(numbers_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
