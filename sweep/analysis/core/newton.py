"""Newton's method for many equilibria at once."""

import numpy as np

from sweep.analysis.core.field import NEGLIGIBLE, Field, slices

_TOLERANCE = 1e-13
_SMALL = 1e-2  # of a typical density: below it, residuals are judged on an absolute scale
_MOST_SHRINK = 1e-2
_MOST_GROWTH = 1e2
_LEAST_DAMPING = 1 / 16
_MOST_FOR_SVD = 32


def find_equilibria(
    field: Field, theta: np.ndarray, y: np.ndarray, scale: np.ndarray, iterations: int = 30
) -> tuple[np.ndarray, np.ndarray]:
    """The equilibrium that each row of `y` leads to, and whether it converged.

    In a nonnegative model, species at zero stay there and the others stay positive. The roots
    sought are then those of the per-capita rates, which stay simple as a species vanishes.
    `scale` is a typical size of each entry.
    """
    found, converged = np.array(y, float), np.zeros(len(y), bool)
    with np.errstate(all="ignore"):
        for part in slices(len(y), 4 * field.size**2):
            converged[part] = _iterate(field, theta[part], found[part], scale, iterations)
    return found, converged


def _iterate(
    field: Field, theta: np.ndarray, y: np.ndarray, scale: np.ndarray, iterations: int
) -> np.ndarray:
    positive = field.model.nonnegative
    free = y > 0 if positive else np.ones(y.shape, bool)
    converged = np.zeros(len(y), bool)
    base, step, weight = y.copy(), np.zeros_like(y), np.ones_like(y)
    merit, damping = np.full(len(y), np.inf), np.ones(len(y))
    rows = np.arange(len(y))
    if positive:
        # The terms of a per-capita rate shrink with the species, but its rounding error need not.
        small = free * _SMALL * scale
        least = np.nan_to_num(
            abs(_system(field, theta, small, free)[1] * small[:, None]).sum(axis=2)
        )
    for _ in range(iterations):
        size = _sizes(field, y[rows], scale)
        residual, matrix, inflow = _system(field, theta[rows], y[rows], free[rows])
        matrix *= size[:, None, :]
        terms = abs(matrix).sum(axis=2)
        finite = np.isfinite(terms + residual).all(axis=1)
        noise = (
            least[rows] + (abs(matrix) @ (y[rows] / size)[..., None])[..., 0] if positive else terms
        )
        done = finite & (abs(residual) <= _TOLERANCE * noise).all(axis=1)
        converged[rows[done & ~inflow]] = True

        better = np.linalg.norm(residual * weight[rows], axis=1) < merit[rows]
        advance = finite & ~done & (better | (damping[rows] <= _LEAST_DAMPING))
        moved = rows[advance]
        weight[moved] = 1 / np.where(terms[advance] > 0, terms[advance], 1)
        scaled = residual[advance] * weight[moved]
        direction = -_solve(matrix[advance] * weight[moved, :, None], scaled)
        longest = abs(direction).max(axis=1, keepdims=True)
        step[moved] = (
            free[moved] * size[advance] * direction / np.maximum(1, longest / _MOST_GROWTH)
        )
        base[moved], merit[moved] = y[moved], np.linalg.norm(scaled, axis=1)
        damping[rows] = np.where(advance, 1, damping[rows] / 2)

        rows = rows[~done & (damping[rows] >= _LEAST_DAMPING**2)]
        if not rows.size:
            break
        y[rows] = base[rows] + damping[rows, None] * step[rows]
        if positive:
            y[rows] = np.maximum(y[rows], _MOST_SHRINK * base[rows])
    return converged


def _sizes(field: Field, y: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The unit of each unknown. A profile keeps its shape, so that its thin tails count too."""
    if not field.model.nonnegative:
        return np.maximum(abs(y), _SMALL * scale)
    peak = field.per_entry(field.per_species(y))
    return np.where(y > 0, y * np.maximum(1, _SMALL * scale / peak), scale)


def _system(
    field: Field, theta: np.ndarray, y: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The residual, its Jacobian, and whether anything flows into a species held at zero."""
    residual, matrix = field.linearise(theta, y)
    inflow = (~free & ~(abs(residual) <= NEGLIGIBLE)).any(axis=1)
    if field.model.nonnegative:
        identity = np.eye(field.size)
        density = np.where(free, y, 1)
        residual = np.where(free, residual / density, 0)
        matrix = (matrix - identity * residual[:, None, :]) / density[:, :, None]
        matrix = np.where(free[:, :, None] & free[:, None, :], matrix, identity)
    return residual, matrix, inflow


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The shortest solution, so that a line of equilibria is approached at right angles."""
    if matrix.shape[-1] > _MOST_FOR_SVD:
        try:
            return np.linalg.solve(matrix, vector[..., None])[..., 0]
        except np.linalg.LinAlgError:
            pass
    return (np.linalg.pinv(matrix, rcond=1e-14) @ vector[..., None])[..., 0]
