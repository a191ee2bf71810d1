"""The loops of Gaussian elimination, as primitives, because they work in place.

Our compiler has a rule for each. XLA runs the plain JAX that is written here. None has a
derivative of its own: `sparse.factor` differentiates the solution instead, at far less cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters import batching, mlir

# The side of a dense matrix is a multiple of this. So many rows by columns fit in registers.
TILE = 4


@dataclass(frozen=True, eq=False)
class Updates:
    """In order, work[target] -= coefficient * work[source], in a vector of `size` entries.

    In an elimination, the coefficient is work[multiplier] / work[pivot].
    """

    size: int
    targets: np.ndarray
    sources: np.ndarray
    multipliers: np.ndarray | None = None
    pivots: np.ndarray | None = None

    @cached_property
    def rounds(self) -> np.ndarray:
        """Rows of updates that can be made at once. The number of updates fills the gaps."""
        reads = [each for each in (self.sources, self.multipliers, self.pivots) if each is not None]
        ready, levels = [0] * self.size, []
        for target, *read in np.column_stack([self.targets, *reads]).tolist():
            levels.append(max(ready[each] for each in read))
            ready[target] = max(ready[target], levels[-1] + 1)
        counts = np.bincount(levels)
        width = -(-len(levels) // len(counts))
        parts = np.split(np.argsort(levels, kind="stable"), counts.cumsum()[:-1])
        filled = [np.append(part, [len(levels)] * (-len(part) % width)) for part in parts]
        return np.concatenate(filled).astype(int).reshape(-1, width)

    def by_round(self, places: Any) -> np.ndarray:
        return np.append(places, self.size)[self.rounds].astype(np.int32)


def _eliminate(work: jax.Array, *, updates: Updates) -> jax.Array:
    def apply(work: jax.Array, places: Any) -> tuple[jax.Array, None]:
        source, multiplier, pivot = (work.at[each].get(mode="clip") for each in places[1:])
        return work.at[places[0]].add(-(multiplier / pivot) * source, mode="drop"), None

    places = updates.targets, updates.sources, updates.multipliers, updates.pivots
    return jax.lax.scan(apply, work, [updates.by_round(each) for each in places])[0]


def _substitute(x: jax.Array, coefficients: jax.Array, *, updates: Updates) -> jax.Array:
    def apply(x: jax.Array, given: Any) -> tuple[jax.Array, None]:
        targets, sources, coefficients = given
        return x.at[targets].add(-coefficients * x.at[sources].get(mode="clip"), mode="drop"), None

    places = updates.by_round(updates.targets), updates.by_round(updates.sources)
    return jax.lax.scan(apply, x, (*places, coefficients.at[updates.rounds].get(mode="clip")))[0]


def _lu(matrix: jax.Array) -> jax.Array:
    order = jnp.arange(len(matrix))

    def clear(k: Any, work: jax.Array) -> jax.Array:
        later, inverse = order > k, 1 / work[k, k]
        column = jnp.where(later, work[:, k] * inverse, work[:, k])
        work = jnp.where(later[:, None] & later, work - column[:, None] * work[k], work)
        return jnp.where(order == k, jnp.where(order == k, inverse, column)[:, None], work)

    return jax.lax.fori_loop(0, len(matrix), clear, matrix)


def _lu_solve(b: jax.Array, factors: jax.Array) -> jax.Array:
    order = jnp.arange(len(b))

    def forward(x: jax.Array, given: Any) -> tuple[jax.Array, None]:
        k, column = given
        return jnp.where(order > k, x - column * x[k], x), None

    def backward(x: jax.Array, given: Any) -> tuple[jax.Array, None]:
        k, column = given
        found = x[k] * column[k]
        return jnp.where(order < k, x - column * found, jnp.where(order == k, found, x)), None

    x = jax.lax.scan(forward, b, (order, factors.T))[0]
    return jax.lax.scan(backward, x, (order, factors.T), reverse=True)[0]


def _band_lu(band: jax.Array, *, half: int) -> jax.Array:
    order, row = jnp.arange(half), 2 * half

    def clear(k: Any, band: jax.Array) -> jax.Array:
        # Rows one entry shorter than the band's own line its columns up.
        rows = jax.lax.dynamic_slice(band, (k * row + half,), (half * (row - 1),)).reshape(half, -1)
        work, later, inverse = rows[:, :half], order > 0, 1 / rows[0, 0]
        column = jnp.where(later, work[:, 0] * inverse, inverse)
        work = (
            jnp.where(later[:, None], work - column[:, None] * work[0], work).at[:, 0].set(column)
        )
        return jax.lax.dynamic_update_slice(
            band, rows.at[:, :half].set(work).ravel(), (k * row + half,)
        )

    return jax.lax.fori_loop(half, len(band) // row - half, clear, band)


def _band_solve(b: jax.Array, factors: jax.Array, *, half: int) -> jax.Array:
    rows, last = factors.reshape(len(b), 2 * half), len(b) - 1

    def forward(k: Any, x: jax.Array) -> jax.Array:
        return x.at[k].add(-(rows[k, :half] * jax.lax.dynamic_slice(x, (k - half,), (half,))).sum())

    def backward(turn: Any, x: jax.Array) -> jax.Array:
        k = last - turn
        known = (rows[k, half + 1 :] * jax.lax.dynamic_slice(x, (k + 1,), (half - 1,))).sum()
        return x.at[k].set((x[k] - known) * rows[k, half])

    for sweep in (forward, backward):
        b = jax.lax.fori_loop(half, len(b) - half, sweep, b)
    return b


def _in_place(name: str, plain: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """A primitive whose result takes the place of its first operand."""
    primitive = core.Primitive(name)

    def batched(operands: Any, axes: Any, **params: Any) -> tuple[jax.Array, int]:
        first, *others = operands
        if others and all(axis is None for axis in axes[1:]):
            # Several tangents share one matrix.
            stacked = jnp.moveaxis(first, axes[0], 0)
            return jax.lax.map(lambda each: primitive.bind(each, *others, **params), stacked), 0
        return jax.vmap(partial(plain, **params), tuple(axes))(*operands), 0

    primitive.def_impl(lambda *operands, **params: plain(*map(jnp.asarray, operands), **params))
    primitive.def_abstract_eval(lambda first, *_, **__: first.update(weak_type=False))
    mlir.register_lowering(primitive, mlir.lower_fun(plain, multiple_results=False))
    batching.primitive_batchers[primitive] = batched
    return primitive.bind


eliminate = _in_place("sweep_eliminate", _eliminate)
substitute = _in_place("sweep_substitute", _substitute)
# L lies below the diagonal, U above it, and on it one over each pivot.
lu = _in_place("sweep_lu", _lu)
lu_solve = _in_place("sweep_lu_solve", _lu_solve)
# The same in a band, whose entry (i, j) lies at 2 half i + half + j - i. It begins and ends with
# `half` rows of the identity, and every tile with an entry lies within `half` of the diagonal.
band_lu = _in_place("sweep_band_lu", _band_lu)
band_solve = _in_place("sweep_band_solve", _band_solve)
