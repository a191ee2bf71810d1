"""The one verdict on stability: from eigenvalues, each judged against its own uncertainty.

A change of units is a diagonal similarity of the Jacobian, and nothing here changes under one.
The functions that take `Any` serve NumPy on the host and JAX in the kernels alike.
"""

from typing import Any

import numpy as np

from sweep_kernels.outcomes import Stability
from sweep_kernels.tolerances import NEGLIGIBLE, ROUNDINGS, TRACE, uneven

# Newton's method crawls to a multiple root, which then lies a few of its last steps away.
_STEPS_TO_GO = 4
# Large enough to show through rounding, and so a generous bound on it.
_NUDGE = 256


def lifted(y: Any) -> Any:
    """Abundances with each zero raised to a trace: where their Jacobian is taken."""
    return y + (y == 0) * y.dtype.type(TRACE[y.dtype.name])


def without_traces(derivatives: Any, y: Any, by_entry: Any = lambda rows: rows[..., None]) -> Any:
    """Derivatives taken at `lifted(y)`, with exact zeros for what only the traces add."""
    least = NEGLIGIBLE[derivatives.dtype.name]
    # The row of a species in a deep trough is truly that small.
    rows = (y == 0).any(axis=-1, keepdims=True) & ((y == 0) | (y * y > least))
    return derivatives * ~((abs(derivatives) <= least) & by_entry(rows))


def nudged(root: Any, last_step: Any, shape: tuple[int, ...]) -> Any:
    """A state as far from `root` as the true equilibrium may be. Zeros are exact, and stay."""
    doubt = _STEPS_TO_GO * abs(last_step) + _NUDGE * np.finfo(root.dtype).eps * abs(root)
    return root + (root != 0) * doubt * uneven(shape).astype(root.dtype)


def jacobian_error(jacobian: Any, at_nudged: Any) -> Any:
    """How wrong each entry may be."""
    return abs(at_nudged - jacobian) + 2 * ROUNDINGS * np.finfo(jacobian.dtype).eps * abs(jacobian)


def loop_rates(blocks: Any) -> Any:
    """How fast each species acts back on itself, directly or through one other."""
    return abs(blocks * blocks.swapaxes(-1, -2)).max(axis=-1) ** 0.5


def held_on_simplices(blocks: Any, y: Any, simplices: Any) -> tuple[Any, Any]:
    """The Jacobian with the growth away from each simplex set to zero, and whether there was any.

    The weights of a simplex are a left eigenvector, so no other eigenvalue moves (Wielandt).
    `simplices` lists the weights, which are all zero for a state that is not held on one.
    """
    repelling = []
    for weights in simplices:
        inside = y * (weights > 0)
        total = (weights * inside).sum(axis=-1)
        away = (weights * (blocks * inside[..., None, :]).sum(axis=-1)).sum(axis=-1)
        repelling.append((away >= 0) & (total > 0))
        rate = repelling[-1] * away / (total + (total == 0)) ** 2
        blocks = blocks - (rate[..., None] * inside)[..., None] * weights[..., None, :]
    return blocks, repelling


def rightmost_first(values: np.ndarray) -> np.ndarray:
    """Sorted by real part, with the upper one of a complex pair first."""
    return -np.sort(-values.astype(complex, copy=False), axis=-1)


def eigenvalues(jacobian: np.ndarray) -> np.ndarray:
    """Of a stack of matrices. A species that no other acts on has its diagonal entry for one.

    So an absent species costs nothing, and LAPACK is needed only where over two are left.
    """
    diagonal = np.diagonal(jacobian, 0, 1, 2)
    # As products, since NumPy is slow to reduce short axes.
    size = jacobian.shape[-1]
    linked = ((jacobian != 0) & ~np.eye(size, dtype=bool)).reshape(-1, size)
    coupled = (linked.astype(np.float32) @ np.ones(size, np.float32) > 0).reshape(-1, size)
    count = coupled.astype(np.float32) @ np.ones(size, np.float32)
    values = diagonal.astype(complex)
    rows = np.flatnonzero(count == 2)
    i, j = coupled[rows].nonzero()[1].reshape(-1, 2).T
    pairs = (jacobian[rows, one, other].astype(float) for one in (i, j) for other in (i, j))
    first, second, imag = pair(*pairs)
    values[rows, i], values[rows, j] = first + 1j * imag, second - 1j * imag
    rows = np.flatnonzero(count > 2)
    values[rows] = np.linalg.eigvals(jacobian[rows])
    return rightmost_first(values)


def pair(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any]:
    """Of [[a, b], [c, d]]: two real parts, without cancellation, and the first's imaginary part."""
    where, half, loop = a.__array_namespace__().where, (a - d) / 2, b * c
    square = half * half + loop
    root = abs(square) ** 0.5
    far = half + where(half < 0, -root, root)
    shift, middle, spiral = loop / where(far == 0, 1, far), (a + d) / 2, square < 0
    return (
        where(spiral, middle, a + shift),
        where(spiral, middle, d - shift),
        where(spiral, root, 0),
    )


def noise(size: int, doubt: Any, fastest: Any, dtype: np.dtype) -> Any:
    """The most that any eigenvalue may be off by. `doubt` is the largest loop rate of the error."""
    return size * (doubt + 2 * ROUNDINGS * np.finfo(dtype).eps * fastest)


def sharpened(
    values: np.ndarray,
    jacobian: np.ndarray,
    error: np.ndarray,
    zeros: Any = 0,
    bound: np.ndarray | None = None,
) -> np.ndarray:
    """The `eigenvalues`, with exactly zero for a part that `error` could turn to either sign.

    Args:
        error: The `jacobian_error` of each matrix.
        zeros: How many eigenvalues are known to be zero. They need no closer look.
        bound: The largest of the `loop_rates` of each error, if that is known.
    """
    if not values.size:
        return values
    bound = loop_rates(error).max(axis=-1) if bound is None else bound
    fastest = np.maximum(abs(values[:, 0]), abs(values[:, -1]))
    bound = noise(values.shape[-1], bound, fastest, jacobian.dtype)
    small = abs(values.real) <= bound[:, None]
    if not small.any():
        return values
    values, rows = values.copy(), np.unique(small.nonzero()[0])
    plain = small[rows].sum(axis=1) <= np.broadcast_to(zeros, len(values))[rows]
    values.real[rows[plain]] *= ~small[rows[plain]]
    rows = rows[~plain]
    if len(rows):
        values[rows] = _mode_by_mode(jacobian[rows].astype(float), error[rows], bound[rows, None])
    return values + 0.0


def _mode_by_mode(jacobian: np.ndarray, error: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """To first order an eigenvalue moves by left · error · right, however fast the others are."""
    values, right = np.linalg.eig(jacobian)
    regular = np.linalg.slogdet(right)[0] != 0
    left = np.full(right.shape, np.inf, complex)
    with np.errstate(all="ignore"):
        left[regular] = np.linalg.inv(right[regular])
        residual = abs(jacobian @ right - right * values[:, None, :])
        moves = np.einsum("nki,nik->nk", abs(left), error @ abs(right) + 2 * residual)
    # That estimate fails for a defective eigenvalue.
    moves = np.fmin(moves, bound)
    real, imag = (np.where(abs(part) <= moves, 0, part) for part in (values.real, values.imag))
    return rightmost_first(real + 1j * imag)


def leading(growth: np.ndarray, zeros: Any = 0) -> np.ndarray:
    """The largest of the sorted `growth` rates, but for so many that are known to be zero."""
    zeros = np.broadcast_to(zeros, growth.shape[:-1])
    if not zeros.any():
        return growth[..., 0]
    padded = np.concatenate([growth, np.full((*zeros.shape, 1), -np.inf)], axis=-1)
    skipped = np.where(growth[..., 0] == 0, np.minimum(zeros, (growth == 0).sum(axis=-1)), 0)
    return np.take_along_axis(padded, skipped[..., None].astype(int), -1)[..., 0]


def verdict(growth: Any, margin: Any = 0.0) -> np.ndarray:
    """The stability that a leading rate of `growth` gives, whose sign counts beyond `margin`."""
    cases = [growth < -margin, growth > margin, growth == growth]
    codes = [Stability.stable, Stability.unstable, Stability.neutral]
    return np.select(cases, codes, Stability.undetermined).astype(np.int8)


def within_totals(stability: np.ndarray, growth: np.ndarray, zero_modes: Any) -> np.ndarray:
    """`stability`, but stable where only conserved totals make the sorted `growth` neutral."""
    held = (stability == Stability.neutral) & (leading(growth, zero_modes) < 0)
    return np.where(held, Stability.stable, stability).astype(np.int8)
