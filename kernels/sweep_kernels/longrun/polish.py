"""Newton's method from a calm state to the equilibrium beside it, in the user's variables."""

import math

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Changes, Lane, keep
from sweep_kernels.linalg import dense, tridiagonal

_ITERATIONS = 4


def polish(coords: Coordinates, lane: Lane) -> Changes:
    """The equilibrium, its Jacobian, and how far both can be trusted."""
    system, t = coords.system, lane["t"]
    args, alive = coords.args(lane)
    calm = keep(coords.inside(lane["u"], alive))
    tiny = float(jnp.finfo(calm.dtype).tiny) ** 0.5

    def jacobian(y: jax.Array) -> jax.Array:
        # Just inside the boundary, a term like y^1.5 has a slope that autodiff can evaluate.
        inside = y + tiny if coords.singular and system.nonnegative else y
        return keep(coords.reaction_blocks(t, inside, args))

    def newton(
        carry: tuple[jax.Array, jax.Array, jax.Array], _: None
    ) -> tuple[tuple[jax.Array, jax.Array, jax.Array], None]:
        y, blocks = carry[0], jacobian(carry[0])
        # A slight shift keeps the step finite on a line of equilibria. Scaled to each row, it
        # hides no slow variable. Made the same for all, it keeps conserved sums.
        rows = _row_rates(blocks, calm)
        shift = 2 * coords.eps**0.5 * jnp.where(lane["even_shift"], rows.max(), rows) + tiny
        if system.diffusion is None:
            factors = dense.factor(blocks, shift)
        else:
            diagonal, coupling = coords.with_diffusion(blocks, args)
            shift = shift + 100 * coords.eps * coupling
            factors = tridiagonal.factor(diagonal, coupling, shift, system.diffusion.mesh.periodic)
        change = factors.solve(system.rhs(t, y, args))
        better = jnp.maximum(y + change, 0) if system.nonnegative else y + change
        return (better, change, blocks), None

    unset = jnp.zeros((*calm.shape, calm.shape[-1]), calm.dtype)
    (root, change, earlier), _ = jax.lax.scan(newton, (calm, calm, unset), length=_ITERATIONS)
    at_floor = coords.logarithmic & (root < 2 * math.exp(coords.log_floor))
    root = keep(jnp.where(at_floor | _is_vanishing(root, calm, change, coords.eps), 0, root))
    blocks = jacobian(root)
    tolerance = lane["calm_atol"] + lane["calm_rtol"] * jnp.abs(calm)
    changes = {"calm_state": calm, "root": root, "jacobian": blocks}
    if system.diffusion is not None:
        changes["jacobian"], changes["coupling"] = coords.with_diffusion(blocks, args)
    whole = changes["jacobian"]
    # What rounding error, or a move within the tolerance, could leave of each rate.
    allowed = 100 * coords.eps * dense.times(jnp.abs(whole), jnp.abs(root))
    at_rest = jnp.abs(system.rhs(t, root, args)) <= allowed + 0.1 * tolerance * _loop_rates(whole)
    near = (jnp.abs(root - calm) <= tolerance) & (jnp.abs(change) <= 0.1 * tolerance)
    return changes | {
        "close": jnp.all(near & at_rest) & (jnp.sum(jnp.abs(blocks)) < jnp.inf),
        # Whether each species is known to be extinct or not, however rare it is.
        "finished": jnp.all(
            ~coords.logarithmic | (root == 0) | (jnp.abs(change) <= lane["calm_rtol"] * root)
        ),
        "rounding": 200 * coords.eps * _row_rates(whole, calm).max(),
        # At a multiple root Newton's method crawls, and the Jacobian moves by about as much as
        # the eigenvalue that should be zero.
        "doubt": 4 * _row_rates(blocks - earlier, calm).max(),
    }


def _loop_rates(blocks: jax.Array) -> jax.Array:
    """How fast each species acts back on itself, directly or through one other."""
    return jnp.sqrt(jnp.abs(blocks * jnp.swapaxes(blocks, -1, -2)).max(axis=-1))


def _row_rates(blocks: jax.Array, y: jax.Array) -> jax.Array:
    """The size of each row of a Jacobian, not inflated by species that differ in their units."""
    plain = jnp.abs(blocks).sum(axis=-1)
    relative = dense.times(jnp.abs(blocks), jnp.abs(y)) / jnp.abs(y)
    return jnp.maximum(jnp.where(relative < plain, relative, plain), _loop_rates(blocks))


def _is_vanishing(root: jax.Array, calm: jax.Array, change: jax.Array, eps: float) -> jax.Array:
    """Where Newton's method is heading for exactly zero, in one cell or in all of them."""
    left, negligible = jnp.abs(root), jnp.maximum(eps**0.75 * jnp.abs(calm), 0.01 * jnp.abs(change))
    vanishing = left <= negligible
    if root.ndim > 1:
        vanishing |= left.max(axis=0) <= negligible.max(axis=0)
    return vanishing
