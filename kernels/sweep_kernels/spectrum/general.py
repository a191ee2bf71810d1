"""The rightmost eigenvalues of any sparse Jacobian: of a stream, a landscape or a network.

A flow makes the matrix so far from normal that rounding alone would move its eigenvalues across
the axis. A change of units in each cell mends that, so the matrix is balanced first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sweep_kernels.spectrum.search import search

_DENSE_SIZE, _LARGEST_DENSE = 200, 3000
_BALANCING_STEPS, _BALANCED, _SHARPENING_STEPS = 40, 1e-3, 60


def rightmost(matrix: csr_array, count: int) -> np.ndarray:
    """The `count` eigenvalues with the largest real parts, largest first, with multiplicity.

    NaN stands for eigenvalues that the matrix does not have, and for all of them if it is not
    finite or the search has failed.
    """
    unknown = np.full(count, complex(np.nan, np.nan))
    if not np.isfinite(matrix.data).all():
        return unknown
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    # Variables that all act on each other have a spectrum of their own.
    labels = connected_components(matrix, connection="strong")[1]
    sizes, best = np.bincount(labels)[labels], np.empty(0, complex)
    for size in np.unique(sizes).tolist():
        members = np.flatnonzero(sizes == size)
        groups = members[np.argsort(labels[members], kind="stable")].reshape(-1, size)
        for each in [groups] if size <= 8 else groups[:, None]:
            floor = best[-1].real if len(best) == count else -np.inf
            if (found := _candidates(matrix, each, count, floor)) is None:
                return unknown
            found = np.concatenate([best, found])
            best = found[np.lexsort((-found.imag, -found.real))][:count]
    return np.concatenate([best, unknown[len(best) :]])


def _candidates(matrix: csr_array, groups: np.ndarray, count: int, floor: float) -> Any:
    size = groups.shape[1]
    if size <= 8:
        rows, columns = (e.ravel() for e in np.broadcast_arrays(groups[..., None], groups[:, None]))
        return np.linalg.eigvals(matrix[rows, columns].reshape(-1, size, size)).ravel()
    part = _sharpened(balanced(matrix[groups[0]][:, groups[0]]))
    if size > max(_DENSE_SIZE, 8 * count):
        found = search(Sparse(part), count, floor)
        if found is not None or size > _LARGEST_DENSE:
            return found
    return np.linalg.eigvals(part.toarray())


def balanced(matrix: csr_array) -> csr_array:
    """The similar matrix of least Frobenius norm (Osborne 1960), which is the nearest to normal.

    Newton's method finds the logarithms of the units. Only their differences are ever used, since
    along a stream the units themselves would overflow.
    """
    entries = matrix.tocoo()
    rows, columns, size = entries.row, entries.col, matrix.shape[0]
    beside = rows != columns
    i, j, logs = rows[beside], columns[beside], 2 * np.log(abs(entries.data[beside]))
    units, own = np.zeros(size), np.arange(size)
    # The Hessian is laid out once, since that takes longer than a solve.
    keys = np.concatenate([own, i, j]) * size + np.concatenate([own, j, i])
    keys, slots = np.unique(keys, return_inverse=True)
    layout = keys % size, np.searchsorted(keys, size * np.arange(size + 1))
    hessian = csc_array((np.ones(len(keys)), *layout), shape=matrix.shape)

    def squares(units: np.ndarray, top: float) -> np.ndarray:
        return np.exp(np.minimum(logs + 2 * (units[j] - units[i]) - top, 700))

    for _ in range(_BALANCING_STEPS):
        top = (logs + 2 * (units[j] - units[i])).max()
        weights = squares(units, top)
        felt, caused = np.bincount(i, weights, size), np.bincount(j, weights, size)
        if (abs(felt - caused) <= 1e-9 * (felt + caused)).all():
            break
        values = np.concatenate([(1 + 1e-12) * (felt + caused) + 1e-200, -weights, -weights])
        hessian.data[:] = np.bincount(slots, values)
        step = _factors(hessian, 0).solve(0.5 * (felt - caused))
        length, least = 1.0, squares(units + step, top).sum()
        # Far from the minimum a step is too short, by as many e-folds as the matrix is uneven.
        way = 2.0 if least <= weights.sum() else 0.5
        while 1e-6 < length < 1e3:
            if not (tried := squares(units + way * length * step, top).sum()) < least:
                break
            length, least = way * length, tried
        units += length * step
        if length * abs(step[j] - step[i]).max() < _BALANCED:
            break
    values = entries.data * np.exp(units[columns] - units[rows])
    return csr_array((values, (rows, columns)), shape=matrix.shape)


def _sharpened(matrix: csr_array) -> csr_array:
    """If no variable harms another, in the units in which the rightmost eigenvalue is best known.

    Stages that drift at different speeds leave the balanced matrix far from normal. In these units
    the left and right eigenvectors are the same, and Noda's (1971) iteration leads to them.
    """
    entries, size = matrix.tocoo(), matrix.shape[0]
    rows, columns, scale = entries.row, entries.col, abs(entries.data).max()
    if (entries.data[rows != columns] < 0).any() or abs(matrix - matrix.T).max() < 1e-3 * scale:
        return matrix
    shift, start, margin = matrix.sum(axis=1).max(), np.ones(size), 1e-9 * scale
    for _ in range(_SHARPENING_STEPS):
        solve = _factors((shift + margin) * eye_array(size) - matrix, 0).solve
        right, left = (np.maximum(solve(start, way), 1e-150) for way in "NT")
        fall, units = (start / right).min() - margin, np.sqrt(right / left)
        values = entries.data * units[columns] / units[rows]
        entries = (matrix := csr_array((values, (rows, columns)), shape=matrix.shape)).tocoo()
        rows, columns, shift = entries.row, entries.col, shift - max(fall, 0)
        start = np.sqrt(right * left)
        start = np.maximum(start / start.max(), 1e-30)
        if fall < 1e3 * margin:
            break
    return matrix


def _factors(matrix: Any, pivoting: float) -> Any:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", pivoting, options={"SymmetricMode": True})


@dataclass(frozen=True)
class Sparse:
    sparse: csr_array

    @property
    def size(self) -> int:
        return self.sparse.shape[0]

    def bounds(self) -> tuple[float, float, float]:
        """Gershgorin's discs of the symmetric and skew parts (Bendixson 1902)."""
        symmetric, skew = (self.sparse + self.sparse.T) / 2, (self.sparse - self.sparse.T) / 2
        diagonal = symmetric.diagonal()
        beside = abs(symmetric - diags_array(diagonal))
        left = (diagonal - beside.sum(axis=1)).min()
        right = (diagonal + beside.sum(axis=1)).max()
        # Discs hold in the units of any positive vector, and inverse iteration finds the best.
        comparison = beside + diags_array(diagonal)
        shift = right + 1e-6 * (right - left)
        solve, x = _factors(shift * eye_array(self.size) - comparison, 0).solve, np.ones(self.size)
        for _ in range(8):
            x = np.maximum(solve(x / x.max()), 1e-200)
            right = min(right, (comparison @ x / x).max())
        return float(left), float(right), float(abs(skew).sum(axis=1).max())

    def inverse(self, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
        try:
            return _factors(self.sparse - shift * eye_array(self.size), 0.1).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError("The shift is an eigenvalue.") from error
