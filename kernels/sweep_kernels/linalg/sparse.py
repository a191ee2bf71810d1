"""LU factors of a large matrix, given as a pattern and its values. The pattern may be full.

The pivots stay on the diagonal, so every lane does the same operations, and a row that couples
only to itself keeps an exact zero. The smallest pivot is returned for the caller to check.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import keep
from sweep_kernels.linalg import dense, elimination
from sweep_kernels.linalg.indexed import add_at, positions, sums, take
from sweep_kernels.linalg.ordering import Ordering, Triangle

# Given the factors and b, the solution.
_Solve = Callable[[Any, jax.Array], jax.Array]


class Pattern:
    """The entries of a square matrix that may be other than zero, row by row.

    The values of a full pattern are the matrix itself, and those of any other a vector.
    """

    def __init__(self, size: int, keys: np.ndarray) -> None:
        self.size, self.is_full, self._keys = size, len(keys) == size * size, keys
        self.rows, self.columns = np.divmod(keys.reshape(size, -1) if self.is_full else keys, size)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and np.array_equal(self._keys, other._keys)

    def __hash__(self) -> int:
        return hash((self.size, len(self._keys)))

    @staticmethod
    def of(size: int, rows: Any, columns: Any) -> "Pattern":
        """With these entries, in any order and with any repeats, and the diagonal."""
        keys = np.union1d(np.asarray(rows, int) * size + columns, np.arange(size) * (size + 1))
        return _shared_pattern(size, keys.astype(np.int64).tobytes())

    @staticmethod
    def full(size: int) -> "Pattern":
        return Pattern.of(size, *np.indices((size, size)))

    def find(self, rows: Any, columns: Any) -> np.ndarray:
        """Where these entries lie among the flattened values, or -1 for one that is not there."""
        keys = rows * self.size + columns
        places = np.searchsorted(self._keys, keys)
        return np.where(self._keys[places] == keys, places, -1)

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering(self.size, self.rows.ravel(), self.columns.ravel())

    @cached_property
    def incomplete(self) -> Ordering:
        return Ordering(self.size, self.rows.ravel(), self.columns.ravel(), fills=False)


@lru_cache(16)
def _shared_pattern(size: int, keys: bytes) -> Pattern:
    """Every kernel of a model meets the same pattern, which is then ordered once."""
    return Pattern(size, np.frombuffer(keys, np.int64))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Matrix:
    pattern: Pattern = field(metadata={"static": True})
    values: jax.Array

    def times(self, x: jax.Array) -> jax.Array:
        pattern = self.pattern
        if pattern.is_full:
            return dense.times(self.values, x)
        return sums(self.values * take(x, pattern.columns), pattern.rows, pattern.size)

    def largest_loops(self) -> jax.Array:
        """For each i, the largest size of an entry (i, j) times the entry (j, i)."""
        pattern, values = self.pattern, self.values
        if pattern.is_full:
            return jnp.abs(values * values.T).max(axis=1)
        opposite = pattern.find(pattern.columns, pattern.rows)
        paired = np.flatnonzero(opposite >= 0)
        loops = jnp.abs(take(values, paired) * take(values, opposite[paired]))
        return jnp.zeros(pattern.size, values.dtype).at[pattern.rows[paired]].max(loops)

    def whole(self) -> jax.Array:
        pattern, size = self.pattern, self.pattern.size
        if pattern.is_full:
            return self.values
        return sums(self.values, pattern.rows * size + pattern.columns, size**2).reshape(size, size)


def factor(jacobian: Matrix, shift: Any, band: np.ndarray | None = None) -> dense.Factors:
    """Prepare to solve (diag(shift) - jacobian) x = b.

    `band` gives each variable's place in an order that keeps the entries near the diagonal. Such a
    band is eliminated whole, which needs no table of the updates.
    """
    pattern, values = jacobian.pattern, jacobian.values
    shift = jnp.broadcast_to(jnp.asarray(shift, values.dtype), (pattern.size,))
    fixed = jax.lax.stop_gradient((values, shift))
    if pattern.is_full:
        factors, pivot = _factor_dense(dense.shifted(*fixed))
        substitute: _Solve = _solve_dense
    elif band is not None:
        factors, pivot, substitute = _factor_band(pattern, band, *fixed)
    else:
        factors, pivot, substitute = eliminated(pattern, pattern.ordering, *fixed)

    @jax.custom_jvp
    def solve(values: jax.Array, shift: jax.Array, factors: Any, b: jax.Array) -> jax.Array:
        return substitute(factors, b)

    @solve.defjvp
    def solve_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        x = solve(*primals)
        b = tangents[3] + Matrix(pattern, tangents[0]).times(x) - tangents[1] * x
        return x, solve(*primals[:3], b)

    return dense.Factors(lambda b: solve(values, shift, factors, b), pivot)


def _factor_dense(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    size, extra = len(matrix), -len(matrix) % elimination.TILE
    if extra:
        added = jnp.eye(size + extra, dtype=bool) & (jnp.arange(size + extra) >= size)
        matrix = jnp.where(added, 1, jnp.pad(matrix, (0, extra)))
    factors = elimination.lu(matrix)
    return factors, 1 / jnp.abs(take(factors, positions(matrix.shape).diagonal()[:size])).max()


def _solve_dense(factors: jax.Array, b: jax.Array) -> jax.Array:
    if len(factors) == len(b):
        return elimination.lu_solve(b, factors)
    return elimination.lu_solve(jnp.pad(b, (0, len(factors) - len(b))), factors)[: len(b)]


def _factor_band(
    pattern: Pattern, places: np.ndarray, values: jax.Array, shift: jax.Array
) -> tuple[Any, jax.Array, _Solve]:
    tile, rows, columns = elimination.TILE, places[pattern.rows], places[pattern.columns]
    half = tile * (max(int(abs(rows // tile - columns // tile).max()), 1) + 1)
    size = pattern.size + -pattern.size % tile + 2 * half
    diagonal, padding = np.arange(size) * 2 * half + half, (half, size - half - pattern.size)
    order = np.argsort(places)
    entries = [jnp.pad(take(shift, order), padding, constant_values=1), -values]
    where = np.append(diagonal, diagonal[half + rows] + columns - rows)
    band = add_at(jnp.zeros(size * 2 * half, values.dtype), where, jnp.concatenate(entries))
    factors = elimination.band_lu(band, half=half)

    def solve(factors: jax.Array, b: jax.Array) -> jax.Array:
        x = elimination.band_solve(jnp.pad(take(b, order), padding), factors, half=half)
        return take(x, half + places)

    return factors, 1 / jnp.abs(take(factors, diagonal[half + places])).max(), solve


def eliminated(
    pattern: Pattern, order: Ordering, values: jax.Array, shift: jax.Array
) -> tuple[Any, jax.Array, _Solve]:
    """The factors of diag(shift) - matrix, their smallest pivot, and how to solve with them."""
    size = pattern.size
    core, outside = order.core, np.isin(np.arange(size), order.outside)
    work = jnp.concatenate([shift, jnp.zeros(order.count - size, values.dtype)])
    work = add_at(work, order.find(pattern.rows, pattern.columns), -values)
    if len(order.updates.targets):
        work = elimination.eliminate(work, updates=order.updates)
    pivot = jnp.min(jnp.abs(take(work, order.outside)), initial=jnp.inf)
    inverses = keep(1 / (jnp.where(outside, work[:size], 1) if len(core) else work[:size]))
    lower, upper = (
        keep(take(work, each.entries) * take(inverses, each.variables))
        for each in (order.lower, order.upper)
    )
    within = None
    if len(core):
        within, least = _factor_dense(take(work, order.find(core[:, None], core)))
        pivot = jnp.minimum(pivot, least)

    def through(triangle: Triangle, coefficients: jax.Array, x: jax.Array) -> jax.Array:
        if not len(triangle.entries):
            return x
        return elimination.substitute(x, coefficients, updates=triangle.updates)

    def solve(factors: Any, b: jax.Array) -> jax.Array:
        lower, inverses, within, upper = factors
        x = through(order.lower, lower, b) * inverses
        if len(core):
            x = add_at(jnp.where(outside, x, 0), core, _solve_dense(within, take(x, core)))
        return through(order.upper, upper, x)

    return (lower, inverses, within, upper), pivot, solve
