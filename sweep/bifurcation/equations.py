"""A model's rates and their exact derivatives, as NumPy arrays.

Only the reaction in one cell is compiled. A local model is a single cell with no diffusion.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import ModelError
from sweep.model.model import Model, rates
from sweep.model.params import Params, Target, bind
from sweep.model.tracing import trace_model

_CACHE: OrderedDict[Any, "_Compiled"] = OrderedDict()
_CACHED_MODELS = 64
_ALMOST_ZERO = 1e-150


class _Compiled(NamedTuple):
    first: Callable[..., Any]
    second: Callable[..., Any]
    higher: Callable[..., Any]


class Linearisation(NamedTuple):
    """Each array has leading axes (states, cells). `blocks` leaves diffusion out."""

    rates: np.ndarray
    blocks: np.ndarray
    by_parameter: np.ndarray
    diffusivity: np.ndarray


class Equations:
    """The rates of `model` as a function of the state and of the parameters in `targets`."""

    def __init__(
        self, model: Model, fixed: Mapping[str, np.ndarray], targets: tuple[Target, ...]
    ) -> None:
        self.model, self.fixed, self.targets = model, dict(fixed), targets
        self.fingerprint, forced = trace_model(model)
        if forced:
            raise ModelError(
                "The model depends on t, so it has no equilibria to follow. Use sweep.run, or "
                "write the forcing as an oscillator of two more variables."
            )
        self.count = len(model.species)
        self.cells = 1 if model.space is None else model.space.cells
        self.laplacian = _laplacian(model)
        # Two batch sizes only, because each one is compiled anew.
        self._batch = max(8, 256 // self.cells)
        with jax.enable_x64(True):
            self._flat = jnp.asarray(np.concatenate([np.ravel(each) for each in fixed.values()]))
        shapes = tuple((name, value.shape) for name, value in fixed.items())
        key = (self.fingerprint, shapes, targets)
        self._compiled = _CACHE.pop(key) if key in _CACHE else _compile(model, shapes, targets)
        _CACHE[key] = self._compiled
        if len(_CACHE) > _CACHED_MODELS:
            _CACHE.popitem(last=False)

    def linearise(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        """At states `y`, of shape (N, cells, species), and parameter `values`, (N, targets)."""
        packed = self._evaluate(y, values)
        if not np.isfinite(packed).all() and (y == 0).any():
            # A power such as N * N**0.5 has a derivative at zero that the chain rule misses.
            inside = self._evaluate(np.where(y == 0, _ALMOST_ZERO, y), values)
            mend = ~np.isfinite(packed)
            mend[..., 0] = False
            packed = np.where(mend, inside, packed)
        split = 1 + self.count + len(self.targets)
        f, blocks = packed[..., 0], packed[..., 1 : 1 + self.count]
        by_parameter = packed[..., 1 + self.count : split]
        if self.cells == 1:
            return Linearisation(f, blocks, by_parameter, np.zeros_like(f))
        curvature = self.laplacian @ y
        diffusivity = packed[..., split]
        by_parameter = by_parameter + packed[..., split + 1 :] * curvature[..., None]
        return Linearisation(f + diffusivity * curvature, blocks, by_parameter, diffusivity)

    def jacobian(self, at: Linearisation, species: np.ndarray) -> np.ndarray:
        """The dense Jacobians among `species`, with the variables ordered cell by cell."""
        blocks = at.blocks[..., species[:, None], species]
        if self.cells == 1:
            return blocks[:, 0]
        states, cells, count = len(blocks), self.cells, len(species)
        dense = np.zeros((states, cells, count, cells, count))
        cell = np.arange(cells)
        dense[:, cell, :, cell, :] = blocks.swapaxes(0, 1)
        for place, index in enumerate(species):
            dense[:, :, place, :, place] += at.diffusivity[:, :, index, None] * self.laplacian
        return dense.reshape(states, cells * count, cells * count)

    def second_derivatives(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        """The derivatives of the reaction's linearisation at one state.

        The leading axis runs over the species, each changed in all cells at once, and then over
        the parameters.
        """
        with jax.enable_x64(True):
            inside = np.where(y == 0, _ALMOST_ZERO, y)
            packed = np.nan_to_num(self._compiled.second(inside, values, self._flat))
        split = 1 + self.count + len(self.targets)
        diffusivity = packed[..., split] if self.cells > 1 else 0 * packed[..., 0]
        blocks, by_parameter = packed[..., 1 : 1 + self.count], packed[..., 1 + self.count : split]
        return Linearisation(packed[..., 0], blocks, by_parameter, diffusivity)

    def higher_derivatives(
        self, y: np.ndarray, values: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The second derivative along `a` and `b`, and the third along `a`, `b` and `c`."""
        with jax.enable_x64(True):
            both = np.asarray(self._compiled.higher(y, values, self._flat, a, b, c))
        return both[0], both[1]

    def _evaluate(self, y: np.ndarray, values: np.ndarray) -> np.ndarray:
        first, size = self._compiled.first, self._batch
        with jax.enable_x64(True):
            if len(y) == 1:
                return np.asarray(first(y, values, self._flat))
            padded = np.minimum(np.arange(-(-len(y) // size) * size), len(y) - 1)
            parts = [first(y[rows], values[rows], self._flat) for rows in padded.reshape(-1, size)]
            return np.concatenate([np.asarray(part) for part in parts])[: len(y)]


def _laplacian(model: Model) -> np.ndarray:
    if model.space is None:
        return np.zeros((1, 1))
    mesh = model.space.mesh
    neighbours = np.eye(mesh.cells, k=1)
    neighbours[-1, 0] = mesh.periodic
    return np.diag(mesh.diagonal) + (neighbours + neighbours.T) / mesh.width**2


def _compile(
    model: Model, shapes: tuple[tuple[str, tuple[int, ...]], ...], targets: tuple[Target, ...]
) -> _Compiled:
    space = model.space
    centres: Any = np.zeros(1) if space is None else space.mesh.centres

    def parameters(values: jax.Array, flat: jax.Array) -> Params:
        fixed, start = {}, 0
        for name, shape in shapes:
            stop = start + int(np.prod(shape))
            fixed[name], start = flat[start:stop].reshape(shape), stop
        return bind(fixed, targets, list(values))

    def reaction(y: jax.Array, values: jax.Array, flat: jax.Array, x: jax.Array) -> jax.Array:
        p, t = parameters(values, flat), jnp.zeros(())
        return rates(model, t, y, p) if space is None else space.reaction(t, y, p, x)

    def first(y: jax.Array, values: jax.Array, flat: jax.Array, x: jax.Array) -> jax.Array:
        # Apart, so that an infinite derivative by the state cannot spoil that by a parameter.
        columns = [
            reaction(y, values, flat, x)[:, None],
            jax.jacfwd(reaction, 0)(y, values, flat, x),
            jax.jacfwd(reaction, 1)(y, values, flat, x),
        ]
        if space is not None:

            def diffusivity(values: jax.Array) -> jax.Array:
                return space.diffusivity(parameters(values, flat))

            columns += [diffusivity(values)[:, None], jax.jacfwd(diffusivity)(values)]
        return jnp.concatenate(columns, axis=1)

    def first_of_many(y: jax.Array, values: jax.Array, flat: jax.Array) -> jax.Array:
        over_cells = jax.vmap(first, (0, None, None, 0))
        return jax.vmap(over_cells, (0, 0, None, None))(y, values, flat, centres)

    def second(y: jax.Array, values: jax.Array, flat: jax.Array) -> jax.Array:
        def in_cell(y: jax.Array, x: jax.Array) -> jax.Array:
            return jnp.concatenate(jax.jacfwd(first, (0, 1))(y, values, flat, x), axis=-1)

        return jnp.moveaxis(jax.vmap(in_cell)(y, centres), -1, 0)

    def higher(y: jax.Array, values: jax.Array, flat: jax.Array, *directions: jax.Array) -> Any:
        def along(function: Callable[..., Any], direction: jax.Array) -> Callable[..., Any]:
            return lambda y: jax.jvp(function, (y,), (direction,))[1]

        def everywhere(y: jax.Array) -> jax.Array:
            return jax.vmap(reaction, (0, None, None, 0))(y, values, flat, centres)

        a, b, c = directions
        return jnp.stack(jax.jvp(along(along(everywhere, a), b), (y,), (c,)))

    return _Compiled(jax.jit(first_of_many), jax.jit(second), jax.jit(higher))
