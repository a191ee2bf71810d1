"""Linear algebra on matrices that are dense while they are small, and sparse beyond that."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

Matrix = Any  # an array of NumPy, or a sparse one of SciPy

MOST_DENSE = 150  # variables
_SPARE_DIRECTIONS, _INVERSE_ITERATIONS = 4, 4
_LEAST_DAMPING = 1e-12  # of the largest entry


def scaled(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    """Divided by `rows`, and multiplied by `columns`."""
    if not sparse.issparse(matrix):
        return matrix * columns / rows[:, None]
    matrix = matrix.tocsr()
    values = matrix.data * columns[matrix.indices] / rows.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def divided(matrix: Matrix, rows: np.ndarray) -> Matrix:
    return scaled(matrix, rows, np.ones(matrix.shape[1]))


def is_finite(matrix: Matrix) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def row_sizes(matrix: Matrix) -> np.ndarray:
    """The largest entry of each row, of those that are numbers."""
    if not sparse.issparse(matrix):
        return np.abs(np.nan_to_num(matrix)).max(1, initial=0)
    entries, sizes = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(sizes, entries.row, np.abs(np.nan_to_num(entries.data)))
    return sizes


def norm(matrix: Matrix) -> float:
    """The largest singular value, or a bound on it."""
    if not sparse.issparse(matrix):
        return float(np.linalg.norm(matrix, 2))
    return float(np.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()))


def diagonal(values: np.ndarray, like: Matrix) -> Matrix:
    return sparse.diags_array(values) if sparse.issparse(like) else np.diag(values)


def joined(blocks: Sequence[Sequence[Matrix | None]]) -> Matrix:
    """One matrix of these blocks, in which None stands for zeros."""
    given = [
        (i, j, each)
        for i, row in enumerate(blocks)
        for j, each in enumerate(row)
        if each is not None
    ]
    tops, lefts = np.zeros(len(blocks) + 1, int), np.zeros(len(blocks[0]) + 1, int)
    for i, j, each in given:
        tops[i + 1], lefts[j + 1] = each.shape
    tops, lefts = tops.cumsum(), lefts.cumsum()
    if not any(sparse.issparse(each) for _, _, each in given):
        whole = np.zeros((tops[-1], lefts[-1]))
        for i, j, each in given:
            whole[tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]] = each
        return whole
    # SciPy's own `block_array` takes longer than the solve that follows.
    parts = [(*_entries(each), tops[i], lefts[j]) for i, j, each in given]
    values, rows, columns = (
        np.concatenate(each)
        for each in zip(*((v, r + top, c + left) for v, r, c, top, left in parts), strict=True)
    )
    return sparse.csr_array((values, (rows, columns)), (tops[-1], lefts[-1]))


def solve(matrix: Matrix, sides: np.ndarray) -> np.ndarray:
    if sparse.issparse(matrix):
        return inverse(matrix)(sides)
    return np.linalg.solve(matrix, sides)


def inverse(matrix: Matrix) -> Callable[..., np.ndarray]:
    """For many solves, with the matrix or `transposed`. It raises `LinAlgError` if singular."""
    if not sparse.issparse(matrix):
        whole = np.linalg.inv(matrix)
        return lambda sides, transposed=False: (whole.T if transposed else whole) @ sides
    # By their sums, full rows are the last to be chosen as pivots, and so fill nothing in.
    rows = abs(matrix).sum(axis=1)
    if not (np.isfinite(rows) & (rows > 0)).all():
        raise np.linalg.LinAlgError
    try:
        factors = splu(divided(matrix, rows).tocsc())
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error

    def solved(sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(sides) and not np.iscomplexobj(matrix):
            return solved(sides.real, transposed) + 1j * solved(sides.imag, transposed)
        if transposed:
            return (factors.solve(sides, "T").T / rows).T
        return factors.solve((sides.T / rows).T)

    return solved


def null_space(matrix: Matrix, zero: float) -> np.ndarray:
    """As orthonormal columns, the directions whose singular values are at most `zero`."""
    if not sparse.issparse(matrix):
        _, singular, directions = np.linalg.svd(matrix)
        return directions[(singular > zero).sum() :].T
    count = 2 * _SPARE_DIRECTIONS
    while True:
        singular, directions = _least_singular(matrix, zero, count)
        others = int((singular > zero).sum())
        if others >= _SPARE_DIRECTIONS or count >= matrix.shape[1]:
            return directions[others:].T
        count *= 2


def null_vector(matrix: Matrix) -> np.ndarray:
    """The unit vector that a nearly singular matrix shrinks most."""
    if not sparse.issparse(matrix):
        return np.linalg.svd(matrix)[2][-1]
    return _least_singular(matrix, _LEAST_DAMPING * abs(matrix).max(), _SPARE_DIRECTIONS)[1][-1]


def least_squares(matrix: Matrix, side: np.ndarray, zero: float | None = None) -> np.ndarray:
    """With no part along singular values below the share `zero` of the largest."""
    if not sparse.issparse(matrix):
        return np.linalg.lstsq(matrix, side, rcond=zero)[0]
    damping = (zero or np.finfo(float).eps) * abs(matrix).max()
    return _damped(matrix, damping)(np.append(side, np.zeros(matrix.shape[1])))[len(side) :]


def _entries(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not sparse.issparse(matrix):
        rows, columns = np.nonzero(matrix)
        return matrix[rows, columns], rows, columns
    matrix = matrix.tocsr()
    return matrix.data, np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices


def _damped(matrix: Matrix, damping: float) -> Callable[[np.ndarray], np.ndarray]:
    """The augmented system (Björck 1967), which holds AᵀA + damping² without squaring A."""
    above, below = (sparse.eye_array(size) * damping for size in matrix.shape)
    return inverse(joined([[above, matrix], [matrix.T, -below]]))


def _least_singular(matrix: Matrix, damping: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The last `count` singular values and right vectors, by inverse subspace iteration."""
    (rows, columns), solved = matrix.shape, _damped(matrix, damping)
    basis = np.random.default_rng(0).normal(size=(columns, min(count, columns)))
    for _ in range(_INVERSE_ITERATIONS):
        basis = np.linalg.qr(solved(np.pad(basis, ((rows, 0), (0, 0))))[rows:])[0]
    _, singular, turn = np.linalg.svd(np.pad(matrix @ basis, ((0, 1), (0, 0))), full_matrices=False)
    return singular, turn @ basis.T
