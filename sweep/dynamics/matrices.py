"""Stacks of matrices that share a pattern: dense for a local model, and sparse for one in space.

A stack is a plain array of values, with a leading axis of matrices. Its pattern says what they are.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sweep.dynamics.tolerances import TRACE
from sweep_kernels.tolerances import uneven

_MOST_FOR_SVD = 32
_REGULAR = np.log(1e-8)  # the determinant above which a scaled matrix needs no SVD
_SINGULAR = 1e-14
_SHIFT = 1e-12  # of the diagonal of a scaled matrix that has proved singular
_UNKNOWNS_AT_ONCE = 4096
# So small a row is a pivot only where the rest is singular, and does not fill the factors.
_BORDER = 1e-6


class Dense:
    """The values are (matrices, equations, unknowns)."""

    def __init__(self, size: int) -> None:
        self.numbers = size**2

    def with_rows(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """With further equations, (matrices, rows, unknowns)."""
        return np.hstack([values, rows])

    def by_row(self, each: np.ndarray) -> np.ndarray:
        """One number for each equation, laid out like the values."""
        return each[:, :, None]

    def by_column(self, each: np.ndarray) -> np.ndarray:
        return each[:, None, :]

    def diagonal(self, entries: np.ndarray) -> tuple[Any, ...]:
        """The index of these entries of the diagonal."""
        return slice(None), entries, entries

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return values.sum(axis=2)

    def times(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return (values @ vectors[..., None])[..., 0]

    def solve(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The shortest solution, so that a line of equilibria is approached at right angles."""
        solution, regular = np.empty((len(values), values.shape[2])), np.zeros(len(values), bool)
        if values.shape[1] == values.shape[2]:
            least = _REGULAR if values.shape[1] <= _MOST_FOR_SVD else -np.inf
            regular = np.linalg.slogdet(values)[1] > least
            solution[regular] = np.linalg.solve(values[regular], vectors[regular, :, None])[..., 0]
        if (rest := ~regular).any():
            inverse = np.linalg.pinv(values[rest], _SINGULAR)
            solution[rest] = (inverse @ vectors[rest, :, None])[..., 0]
        return solution

    def null_vectors(self, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The direction that each matrix sends nearest to zero, with no part in the `fixed`."""
        values = values / np.maximum(abs(values).max(axis=2, keepdims=True), TRACE)
        values = np.hstack([values, np.eye(fixed.shape[1]) * fixed[:, None]])
        return np.linalg.svd(values, full_matrices=False).Vh[:, -1]


class Sparse:
    """The values are those at `rows` and `columns`, and then the whole row of each total.

    A total makes one equation too many, and another one redundant. So each also adds an unknown,
    which moves the rates along its weights, and is zero at a solution.
    """

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray, totals: int = 0) -> None:
        self.size, self.totals, self._inner = size, totals, len(rows)
        self.rows = np.append(rows, (size + np.arange(totals)).repeat(size))
        self.columns = np.append(columns, np.tile(np.arange(size), totals))
        self.numbers = len(self.rows)
        own = np.flatnonzero(rows == columns)
        self._diagonal = own[np.argsort(rows[own])]

    def with_rows(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.hstack([values, rows.reshape(len(rows), self.totals * self.size)])

    def by_row(self, each: np.ndarray) -> np.ndarray:
        return each.take(self.rows, axis=1)

    def by_column(self, each: np.ndarray) -> np.ndarray:
        return each.take(self.columns, axis=1)

    def diagonal(self, entries: np.ndarray) -> tuple[Any, ...]:
        return slice(None), self._diagonal[entries]

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        order, starts = self._by_rows
        return np.add.reduceat(values.take(order, axis=1), starts, axis=1)

    def times(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return self.row_sums(values * self.by_column(vectors))

    def solve(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """For matrices whose rows have been scaled to about 1. NaN if there is no solution."""
        solution, step = np.full(vectors.shape, np.nan), max(1, _UNKNOWNS_AT_ONCE // self.size)
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            if solve := self.factor(values[part]) or self.factor(values[part], _SHIFT):
                solution[part] = solve(vectors[part].ravel()).reshape(-1, vectors.shape[1])
        return solution[:, : self.size]

    def null_vectors(self, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """By inverse iteration."""
        moving = np.pad(~fixed, ((0, 0), (0, self.totals)), constant_values=True)
        values = values * self.by_row(moving / np.maximum(self.row_sums(abs(values)), TRACE))
        values[:, self._diagonal] += fixed
        vectors = uneven((self.size,)) * ~fixed
        for _ in range(2):
            vectors = self.solve(values, np.pad(vectors, ((0, 0), (0, self.totals))))
            vectors /= np.maximum(abs(vectors).max(axis=1, keepdims=True), TRACE)
        return vectors

    def factor(self, values: np.ndarray, shift: float = 0.0) -> Callable[..., np.ndarray] | None:
        """A solver for the matrices side by side, as one. None if that is singular.

        It takes a vector or columns, and "T" for the transpose.
        """
        from scipy.sparse import csc_array  # slow to import
        from scipy.sparse.linalg import splu

        count, whole = len(values), self.size + self.totals
        inner, border = values[:, : self._inner].copy(), _BORDER * values[:, self._inner :]
        inner[:, self._diagonal] -= shift
        idle = ~border.reshape(count, self.totals, self.size).any(axis=2)
        data = np.hstack([inner, border, border, idle + shift * _BORDER**2])
        order, rows, starts = self._bordered
        offsets = np.arange(count)[:, None]
        matrix = csc_array(
            (
                data.take(order, axis=1).ravel(),
                (rows + whole * offsets).ravel(),
                np.append(starts + len(order) * offsets, data.size),
            ),
            shape=(count * whole, count * whole),
        )
        matrix.eliminate_zeros()
        try:
            if self.totals:
                factors = splu(matrix, "COLAMD")
            else:
                factors = splu(matrix, "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        units = np.tile(np.where(np.arange(whole) < self.size, 1, _BORDER), count)

        def solve(right: np.ndarray, transpose: str = "N") -> np.ndarray:
            return (factors.solve((right.T * units).T, transpose).T * units).T

        return solve

    @cached_property
    def _by_rows(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.rows, kind="stable")
        return order, np.searchsorted(self.rows[order], np.arange(self.size + self.totals))

    @cached_property
    def _bordered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The square matrix by columns: the order of its values, their rows, and the starts."""
        corner = self.size + np.arange(self.totals)
        rows = np.concatenate([self.rows, self.columns[self._inner :], corner])
        columns = np.concatenate([self.columns, self.rows[self._inner :], corner])
        order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[order], np.arange(self.size + self.totals))
        return order, rows[order], starts


Pattern = Dense | Sparse
