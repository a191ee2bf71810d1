"""What a few steps of shift-invert Arnoldi tell about the eigenvalues near a shift."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

_EPS = np.finfo(float).eps
_CONVERGED = 1e-12


class Jacobian(Protocol):
    """What the search needs of a matrix."""

    @property
    def size(self) -> int: ...

    @property
    def sparse(self) -> Any: ...

    def bounds(self) -> tuple[float, float, float]:
        """Every eigenvalue has left <= real part <= right and |imaginary part| <= top."""

    def inverse(self, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
        """The product with (J − shift)⁻¹."""


class Probe(NamedTuple):
    """Arnoldi on (J − shift)⁻¹, whose eigenvalues are θ = 1 / (λ − shift)."""

    shift: complex
    ritz: np.ndarray
    log_norm: float  # of the product of the Hessenberg matrix's subdiagonal
    noise: float  # the rounding error in θ
    converged: np.ndarray  # real orthonormal rows that span an invariant subspace

    def evidence(self, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds on log |p| over discs of λ, for the Arnoldi polynomial p.

        The last Arnoldi vector is p(A)v and has length 1. So an eigenvalue with the unit left
        eigenvector w has |w·v| <= 1 / |p(θ)|. As v is random, none lies where |p| is huge.
        """
        offsets = centres - self.shift
        distances = abs(offsets)
        factors = abs(1 - offsets[:, None] * self.ritz)
        play = radii[:, None] * abs(self.ritz) + (self.noise * (distances + radii))[:, None]
        steps = len(self.ritz)
        with np.errstate(divide="ignore"):
            lower = np.log(np.maximum(factors - play, 0)).sum(axis=1)
            lower -= steps * np.log(distances + radii)
            upper = np.log(factors + play).sum(axis=1)
            upper -= steps * np.log(np.maximum(distances - radii, 0))
        return lower - self.log_norm, upper - self.log_norm


def probe(
    jacobian: Jacobian, shift: complex, locked: np.ndarray, start: np.ndarray, steps: int
) -> Probe:
    """Look near `shift` for eigenvalues outside the invariant subspace of the rows of `locked`."""
    inverse = jacobian.inverse(shift)
    known = len(locked)
    basis = np.empty((known + steps + 1, jacobian.size), type(shift))
    basis[:known] = locked
    projections = np.zeros((known + steps + 1, steps), type(shift))
    _extend(basis, known, start.astype(basis.dtype))
    for step in range(steps):
        row = known + step + 1
        column = projections[: row + 1, step]
        column[:-1], column[-1] = _extend(basis, row, inverse(basis[row - 1]))
        if abs(column[-1]) <= _EPS * abs(column).max():
            steps = step + 1
            break
    hessenberg = projections[known : known + steps + 1, :steps]
    noise = 4 * _EPS * float(abs(projections).max())
    ritz, vectors = np.linalg.eig(hessenberg[:-1])
    schur = _converged(hessenberg, ritz, vectors, noise)
    return Probe(
        shift,
        ritz,
        float(np.log(np.maximum(abs(np.diag(hessenberg, -1)), noise)).sum()),
        noise,
        _real_span(schur.T @ basis[known : known + steps]),
    )


def _extend(basis: np.ndarray, row: int, vector: np.ndarray) -> tuple[np.ndarray, float]:
    """Gram-Schmidt, twice: put the new part of `vector` in `basis[row]`."""
    earlier = basis[:row]
    first = (earlier @ vector.conj()).conj()
    vector -= first @ earlier
    second = (earlier @ vector.conj()).conj()
    vector -= second @ earlier
    length = np.vdot(vector, vector).real ** 0.5
    np.multiply(vector, 1 / (length or 1), out=basis[row])
    return first + second, length


def _converged(
    hessenberg: np.ndarray, ritz: np.ndarray, vectors: np.ndarray, noise: float
) -> np.ndarray:
    """Schur vectors of the Ritz values that have converged."""
    errors = (abs(hessenberg[-1, -1] * vectors[-1]) + noise) / np.maximum(abs(ritz), noise)
    order = np.argsort(errors, kind="stable")
    order = order[errors[order] < _CONVERGED]
    schur, _ = np.linalg.qr(vectors[:, order])
    # Nearly parallel eigenvectors span their subspace less well than each fits its eigenvalue.
    residual = hessenberg @ schur
    residual[:-1] -= schur @ np.triu(schur.conj().T @ residual[:-1])
    sound = np.linalg.norm(residual, axis=0) < 10 * _CONVERGED * abs(ritz[order])
    return schur[:, np.logical_and.accumulate(sound)]


def _real_span(rows: np.ndarray) -> np.ndarray:
    """Orthonormal real rows that span `rows` and their conjugates."""
    if not len(rows) or np.isrealobj(rows):
        return rows.real
    columns, weights, _ = np.linalg.svd(np.vstack([rows.real, rows.imag]).T, full_matrices=False)
    return columns.T[weights > 1e-6]
