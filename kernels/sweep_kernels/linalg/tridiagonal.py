"""Block-tridiagonal solves by the Thomas algorithm, linear in the number of cells."""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.lanes import keep
from sweep_kernels.linalg.dense import Factors, invert, shifted, times


def factor(blocks: jax.Array, coupling: jax.Array, shift: jax.Array, periodic: bool) -> Factors:
    """Prepare to solve (diag(shift) - J) x = b, with x of shape (cells, species).

    J has `blocks` on its diagonal and diag(coupling) beside it, and in its corners if periodic.
    """
    if not periodic:
        return _open_chain(shifted(blocks, shift), coupling)
    # The ring is an open chain plus a term of low rank (Sherman-Morrison-Woodbury).
    cells, species = blocks.shape[:2]
    position = jnp.arange(cells)
    at_ends = ((position == 0) | (position == cells - 1))[:, None]
    ends = jnp.where(at_ends, coupling, 0)
    chain = _open_chain(shifted(blocks, shift + ends), coupling)
    responses = jax.vmap(chain.solve, in_axes=2, out_axes=2)(
        ends[:, :, None] * jnp.eye(species, dtype=blocks.dtype)
    )
    closure, _ = invert(shifted(responses[0] + responses[-1], jnp.ones_like(coupling)))

    def solve(b: jax.Array) -> jax.Array:
        x = chain.solve(b)
        return keep(x + times(responses, times(closure, x[0] + x[-1])))

    return Factors(solve, chain.smallest_pivot)


def _open_chain(diagonal: jax.Array, coupling: jax.Array) -> Factors:
    both = coupling[:, None] * coupling

    def eliminate(
        carry: tuple[jax.Array, jax.Array], block: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        inverse, pivot = invert(block - both * carry[0])
        return (inverse, jnp.minimum(carry[1], pivot)), inverse

    first = (jnp.zeros_like(both), jnp.array(jnp.inf, both.dtype))
    (_, pivot), inverses = jax.lax.scan(eliminate, first, diagonal)

    def forward(before: jax.Array, cell: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
        here = times(cell[0], cell[1] + coupling * before)
        return here, here

    def backward(after: jax.Array, cell: tuple[jax.Array, jax.Array]) -> tuple[Any, Any]:
        here = cell[1] + times(cell[0] * coupling, after)
        return here, here

    def solve(b: jax.Array) -> jax.Array:
        outside = jnp.zeros_like(coupling)
        _, partial = jax.lax.scan(forward, outside, (inverses, b))
        return jax.lax.scan(backward, outside, (inverses, partial), reverse=True)[1]

    return Factors(solve, pivot)
