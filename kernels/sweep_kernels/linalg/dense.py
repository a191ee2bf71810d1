"""Dense solves by Gauss-Jordan inversion without pivoting.

Every lane does the same operations, and each later solve is one matrix product. A row that
couples only to itself keeps its own scale, which is what lets an exact zero stay zero. The price
is that a pivot may vanish, so the pivots are returned for the caller to check.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.lanes import is_small


class Factors(NamedTuple):
    solve: Callable[[jax.Array], jax.Array]
    smallest_pivot: jax.Array


def invert(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse, and the size of the smallest pivot."""
    size = len(matrix)
    positions = jnp.arange(size)

    def eliminate(work: jax.Array, k: int | jax.Array) -> tuple[jax.Array, jax.Array]:
        here = positions == k
        row = jax.lax.dynamic_index_in_dim(work, k, 0, False, allow_negative_indices=False)
        column = jax.lax.dynamic_index_in_dim(work, k, 1, False, allow_negative_indices=False)
        pivot = jax.lax.dynamic_index_in_dim(row, k, 0, False, allow_negative_indices=False)
        row = jnp.where(here, 1, row) * (1 / pivot)
        rest = jnp.where(here, 0, work) - column[:, None] * row
        return jnp.where(here[:, None], row, rest), jnp.abs(pivot)

    if not is_small(matrix.shape):
        inverse, pivots = jax.lax.scan(eliminate, matrix, positions)
        return inverse, pivots.min()
    smallest = jnp.array(jnp.inf, matrix.dtype)
    for k in range(size):
        matrix, pivot = eliminate(matrix, k)
        smallest = jnp.minimum(smallest, pivot)
    return matrix, smallest


def times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    # XLA fuses this form with its neighbours, where it would call a library for a small `@`.
    return (matrix * vector[..., None, :]).sum(axis=-1)


def factor(jacobian: jax.Array, shift: jax.Array) -> Factors:
    """Prepare to solve (diag(shift) - jacobian) x = b."""
    inverse, pivot = invert(shifted(jacobian, shift))
    return Factors(lambda b: times(inverse, b), pivot)


def shifted(jacobian: jax.Array, shift: jax.Array) -> jax.Array:
    """diag(shift) - jacobian, for one matrix or a stack of them."""
    diagonal = jnp.eye(jacobian.shape[-1], dtype=bool)
    return jnp.where(diagonal, jnp.asarray(shift)[..., None] - jacobian, -jacobian)
