"""Newton's method from a calm state to the equilibrium beside it, in the user's variables."""

import copy
import math
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels import stability
from sweep_kernels.events import triggers
from sweep_kernels.integration import simplices, sizes
from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.integration.modes import params_of
from sweep_kernels.lanes import Changes, Lane, changed, keep
from sweep_kernels.linalg import dense, sparse
from sweep_kernels.linalg.indexed import take
from sweep_kernels.longrun.forcing_periods import Forcing
from sweep_kernels.tolerances import ROUNDINGS

_ITERATIONS = 4
# A step this small, as a share of the value, leaves nothing for the next one.
_CONVERGED = 1e-9


class Polish(IntEnum):
    """A slight shift of the Jacobian keeps Newton's step finite on a line of equilibria."""

    BY_ROW = 0  # scaled to each row, it hides no slow variable
    EVEN = 1  # the same for all, it keeps conserved totals, and sums what counters have left
    NONE = 2  # only evaluate the model at the lane's "root"


def calm_level(coords: Coordinates, lane: Lane) -> jax.Array:
    """The change, or for a logarithmic species the level, that is too small to wait for."""
    own = sizes.share_of(coords, lane, lane["calm_share"])
    given = coords.by_kind(lambda: lane["log_atol"] + math.log(10), lambda: 10 * lane["atol"])
    return jnp.where(lane["follows_size"], own, jnp.minimum(own, given))


def balanced(coords: Coordinates) -> Coordinates:
    """With rates that are zero at rest. Those of a map are its change in a generation."""
    if not coords.system.discrete:
        return coords
    resting, step = copy.copy(coords), coords.system.events[0].change
    resting.system = replace(coords.system, rhs=lambda t, y, args: step(t + 1, y, args) - y)
    return resting


def polish(coords: Coordinates, lane: Lane) -> Changes:
    """The equilibrium, its Jacobian, and how far both can be trusted."""
    if coords.system.forced:
        # What is left of a forcing that fades must not shift the equilibrium.
        ends = lane["forcing"] == int(Forcing.ENDS)
        lane = changed(lane, {"t": jnp.where(ends, lane["t_end"], lane["t"])})
    system, t, counters = coords.system, lane["t"], coords.system.counters
    args, alive = coords.args(lane)
    calm = keep(coords.inside(lane["u"], alive))
    root, change, blocks = _newton(coords, lane, calm)
    noise = keep(_noise(coords, lane, root, blocks))
    root = _with_exact_zeros(coords, lane, calm, root, change, blocks, noise)
    root = keep(jnp.where(lane["polish"] == int(Polish.NONE), lane["root"], root))

    rates, blocks = keep(system.rhs(t, root, args)), _jacobian(coords, lane, root)
    whole = blocks if system.diffusion is None else coords.with_diffusion(blocks, root, args)[0]
    level = calm_level(coords, lane)
    tolerance = coords.by_kind(lambda: jnp.exp(level), lambda: level) + noise
    tolerance += lane["calm_rtol"] * sizes.magnitude(coords, lane, jnp.abs(calm))
    # What rounding error, or a move within the tolerance, could leave of each rate.
    allowed = _rounding(coords, whole, root)
    at_rest = jnp.abs(rates) <= allowed + 0.1 * tolerance * _loop_rates(whole)
    near = (jnp.abs(root - calm) <= tolerance) & (jnp.abs(change) <= 0.1 * tolerance + noise)
    # Each variable is known to be extinct or else to its own digits, however rare it is.
    left, value = over_cells(jnp.abs(change) - noise), over_cells(jnp.abs(root))

    def within(share: Any) -> jax.Array:
        return jnp.all((value == 0) | (left <= share * value) | counters)

    converged = within(max(_CONVERGED, ROUNDINGS * coords.eps))
    smooth = jnp.sum(jnp.abs(*jax.tree.leaves(blocks))) < jnp.inf
    changes = {
        "calm_state": calm,
        "root": root,
        "rates": rates,
        "close": jnp.all((near & at_rest) | counters) & smooth,
        "is_root": jnp.all(at_rest) & converged & smooth,
        "finished": within(lane["calm_rtol"]) if system.nonnegative else converged,
        "converged": converged,
    }
    if coords.sites.has_triggers:
        # An event that lies on what is left of the way has yet to come.
        passed = triggers.excesses(system.events, t, root, params_of(coords, lane)) > 0
        changes["close"] &= ~jnp.any(passed & (lane["levels"] > 0))
    if counters.any():
        step = jnp.where(root == 0, 0, change)
        counting = jnp.abs(rates) > allowed + _gross(whole, step)
        if system.diffusion is not None:
            # Movement passes a count on between the cells, and leaves their sum to show it.
            counting |= jnp.abs(rates.sum(axis=0)) > (allowed + _gross(blocks, step)).sum(axis=0)
        changes["counting"] = jnp.any(counting.reshape(-1, len(counters)), 0)
    return changes | _for_stability(coords, lane, root, change, blocks)


def _newton(coords: Coordinates, lane: Lane, calm: jax.Array) -> tuple[Any, ...]:
    """The last state, the last step, and the Jacobian that gave it."""
    system, args = coords.system, coords.system.args(lane)
    tiny = float(jnp.finfo(calm.dtype).tiny) ** 0.5

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        y, blocks = carry[0], _jacobian(coords, lane, carry[0])
        rows = _loop_rates(blocks)
        rows = jnp.where((lane["polish"] == int(Polish.EVEN)) | (rows == 0), rows.max(), rows)
        shift = 2 * coords.eps**0.5 * rows + tiny
        if coords.is_large:
            factors = sparse.factor(blocks, shift)
        elif system.diffusion is None:
            factors = dense.factor(blocks, shift)
        else:
            diagonal, coupling = coords.with_diffusion(blocks, y, args)
            own = coupling if coupling.ndim == 1 else jnp.abs(coupling).max(axis=0)
            even = jnp.where(lane["polish"] == int(Polish.EVEN), own.max(), own)
            shift = shift + ROUNDINGS * coords.eps * even
            factors = system.diffusion.transport.factor(diagonal, coupling, shift, y)
        change = factors.solve(system.rhs(lane["t"], y, args))
        better = jnp.maximum(y + change, 0) if system.nonnegative else y + change
        return better, change, blocks, carry[3] + 1

    count = jnp.where(lane["polish"] == int(Polish.NONE), _ITERATIONS, 0)
    kind: Any = jax.ShapeDtypeStruct((*calm.shape, calm.shape[-1]), calm.dtype)
    if coords.is_large:
        kind = jax.eval_shape(partial(_jacobian, coords, lane), calm)
    first = calm, jnp.zeros_like(calm), jax.tree.map(jnp.zeros_like, kind), count
    return jax.lax.while_loop(lambda carry: carry[3] < _ITERATIONS, improve, first)[:3]


def _jacobian(coords: Coordinates, lane: Lane, y: jax.Array) -> Any:
    """An array of blocks, or for a large model a sparse matrix."""
    t, args = lane["t"], coords.system.args(lane)
    if not (coords.system.nonnegative and (coords.singular or coords.kinked)):
        return jax.tree.map(keep, coords.reaction_blocks(t, y, args))
    blocks = coords.reaction_blocks(t, stability.lifted(y), args)
    by_entry = partial(_by_entry, blocks)
    return jax.tree.map(lambda each: keep(stability.without_traces(each, y, by_entry)), blocks)


def _by_entry(blocks: Any, rows: Any) -> Any:
    """A value for each row, at each of its entries."""
    return take(rows, blocks.pattern.rows) if isinstance(blocks, sparse.Matrix) else rows[..., None]


def _loop_rates(blocks: Any) -> jax.Array:
    is_sparse = isinstance(blocks, sparse.Matrix)
    return blocks.largest_loops() ** 0.5 if is_sparse else stability.loop_rates(blocks)


def _gross(blocks: Any, y: jax.Array) -> jax.Array:
    """The product with `y`, if no terms cancelled."""
    times = sparse.Matrix.times if isinstance(blocks, sparse.Matrix) else dense.times
    return times(jax.tree.map(jnp.abs, blocks), jnp.abs(y))


def _as_array(blocks: Any) -> jax.Array:
    return blocks.whole() if isinstance(blocks, sparse.Matrix) else blocks


def _rounding(coords: Coordinates, blocks: Any, y: jax.Array) -> jax.Array:
    """The rounding error of each rate."""
    return ROUNDINGS * coords.eps * _gross(blocks, y)


def _noise(coords: Coordinates, lane: Lane, y: jax.Array, blocks: Any) -> jax.Array:
    """How far the rounding error of its rate can move each variable's equilibrium."""
    rounding, rates = _rounding(coords, blocks, y), _loop_rates(blocks)
    # A variable in a longer loop is held by more than its own rate shows.
    most = sizes.share_of(coords, lane, lane["hidden_share"])
    own = jnp.minimum(rounding / rates, coords.by_kind(lambda: jnp.exp(most), lambda: most))
    noise = jnp.maximum(own, rounding / rates.max())
    return jnp.maximum(jnp.where(noise < jnp.inf, noise, 0), ROUNDINGS * coords.eps * jnp.abs(y))


def _with_exact_zeros(
    coords: Coordinates,
    lane: Lane,
    calm: jax.Array,
    root: jax.Array,
    change: jax.Array,
    blocks: Any,
    noise: jax.Array,
) -> jax.Array:
    """Zero where Newton's method is heading for that, in one cell or in all of them."""
    left = jnp.abs(root)
    negligible = jnp.maximum(coords.eps**0.75 * jnp.abs(calm), 0.01 * jnp.abs(change))
    negligible = jnp.maximum(negligible, noise)
    vanishing = (left <= negligible) | (over_cells(left) <= over_cells(negligible))
    vanishing |= coords.logarithmic & (root < 2 * math.exp(coords.log_floor))
    zeroed = keep(jnp.where(vanishing & ~coords.system.counters, 0, root))
    if not coords.any_fed:
        return zeroed
    # The least immigration keeps a species there.
    rates = coords.system.rhs(lane["t"], zeroed, coords.system.args(lane))
    return jnp.where(rates > _rounding(coords, blocks, zeroed), root, zeroed)


def _for_stability(
    coords: Coordinates, lane: Lane, root: jax.Array, change: jax.Array, blocks: Any
) -> Changes:
    """The Jacobian that decides stability, its error, and its eigenvalues known to be zero."""
    system, changes = coords.system, {}
    nearby = _jacobian(coords, lane, keep(stability.nudged(root, change, root.shape)))
    error = jax.tree.map(stability.jacobian_error, blocks, nearby)
    if system.counters.any():
        counts = _by_entry(blocks, system.counters)
        blocks, error = jax.tree.map(lambda each: jnp.where(counts, 0, each), (blocks, error))
    if coords.simplices:
        weights = simplices.weights_held(lane)
        blocks, repelling = stability.held_on_simplices(_as_array(blocks), root, weights)
        changes["held"] = sum(jnp.all(each).astype(int) for each in repelling)
    if system.diffusion is not None:
        blocks, changes["coupling"] = coords.with_diffusion(blocks, root, system.args(lane))
    return changes | {
        "jacobian": _as_array(blocks),
        "jacobian_error": _as_array(error),
        "doubt": _loop_rates(error).max(),
        "fastest": _loop_rates(blocks).max(),
    }
