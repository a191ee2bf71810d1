"""How an equilibrium that keeps its totals, and its eigenvalues, respond to the parameters."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sweep.analysis.core.sites import Sites
from sweep.analysis.sensitivities.derivatives import is_tied, leading_pair, state_derivative
from sweep.dynamics.matrices import Sparse
from sweep.dynamics.tolerances import NEGLIGIBLE, TRACE
from sweep_kernels.conservation import pull
from sweep_kernels.tolerances import uneven

_ITERATIONS = 6
_OFF_EIGENVALUE = 1e-13  # of the fastest rate: a shift that leaves the matrix regular
_CHANGES_TOTAL = 1e-6  # of its terms


def responses(
    sites: Sites,
    theta: np.ndarray,
    y: np.ndarray,
    columns: list[int],
    gains: np.ndarray,
    sizes: np.ndarray,
    moving: np.ndarray,
) -> "Responses":
    """Of the `moving` species, to these `columns` of `theta`. The absent have `sizes` of zero."""
    kind = _Local if sites.field.cells == 1 else _InSpace
    return kind(sites, theta, y, columns, gains, sizes, moving)


class Responses(ABC):
    """`moved` is dy/dθ, (rows, entries, columns), and NaN where it does not exist."""

    def __init__(
        self,
        sites: Sites,
        theta: np.ndarray,
        y: np.ndarray,
        columns: list[int],
        gains: np.ndarray,
        sizes: np.ndarray,
        moving: np.ndarray,
    ) -> None:
        field, fed = sites.field, ~sites.structure.counters
        self.field, self.theta, self.y, self.columns = field, theta, y, columns
        self.gains, self.sizes, self.moving = gains, sizes, field.per_entry(moving)
        self.weights = field.per_entry(sites.totals.weights) / field.cells
        self.jacobians = field.linearise(theta, y)[1].with_rows_of(fed)
        self.flows = field.by_parameter(theta, y, columns)
        self.flows[:, ~field.per_entry(fed)] = 0
        self.finite = self.jacobians.are_finite
        self.jacobians.blocks[~self.finite] = self.jacobians.coupling[~self.finite] = 0
        self.moved = self._moved()
        self.moved[~self.finite] = np.nan

    def leading(self, species: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The real part of the rightmost eigenvalue that keeps the totals, and its derivative."""
        value, left, right, tied = self._leading(species)
        slopes = self.field.eigenvalue_slopes(
            self.theta, self.y, left, right, self.columns, self.moved
        )
        slopes = np.where(tied[:, None], np.nan, np.where(abs(slopes) < NEGLIGIBLE, 0, slopes))
        return np.where(self.finite, value.real, np.nan), slopes

    @abstractmethod
    def slowest(self) -> np.ndarray:
        """About the size of the eigenvalue nearest to zero."""

    @abstractmethod
    def fold(self) -> np.ndarray:
        """The gradient of the condition that the first row lies on a fold."""

    @abstractmethod
    def _moved(self) -> np.ndarray: ...

    @abstractmethod
    def _leading(self, species: np.ndarray) -> tuple[np.ndarray, ...]:
        """As `leading_pair` gives it, with vectors of every entry."""


class _Local(Responses):
    """Rates that draw each total to its value stand in. Their equilibrium is isolated."""

    def _moved(self) -> np.ndarray:
        self.drawn, self.by_theta, weights = self.jacobians.values, self.flows, self.weights
        if weights.shape[1]:
            towards = pull(weights, self.sizes)
            rate = 2 * self.jacobians.loop_rates().sum(axis=2, keepdims=True)
            rate = np.where(rate > 0, rate, 1)
            self.drawn = self.drawn - towards @ (weights @ self.drawn + rate * weights)
            self.by_theta = self.flows - towards @ (weights @ self.flows - rate * self.gains)
        moved = np.zeros(self.flows.shape)
        block = _among(self.drawn, self.moving)
        moved[:, self.moving] = state_derivative(block, self.by_theta[:, self.moving])
        return moved

    def _leading(self, species: np.ndarray) -> tuple[np.ndarray, ...]:
        # The totals' own eigenvalues are now the leftmost. The others are those of the model.
        held = leading_pair(_among(self.drawn, species))[0]
        value, *vectors, tied = leading_pair(_among(self.jacobians.values, species), held)
        both = np.zeros((2, *self.y.shape), complex)
        both[..., species] = vectors
        return value, *both, tied

    def slowest(self) -> np.ndarray:
        return abs(np.linalg.eigvals(_among(self.drawn, self.moving))).min(axis=1)

    def fold(self) -> np.ndarray:
        _, left, _, tied = leading_pair(_among(self.drawn, self.moving))
        return (left[0].real * (not tied[0])) @ self.by_theta[0, self.moving]


def _among(matrices: np.ndarray, entries: np.ndarray) -> np.ndarray:
    return matrices[:, entries][:, :, entries]


class _InSpace(Responses):
    """One sparse factorisation for each row, with the totals as further equations."""

    def _moved(self) -> np.ndarray:
        field, moving, totals = self.field, self.moving, self.weights.shape[1]
        pattern = field.pattern(totals)
        assert isinstance(pattern, Sparse)
        peak = field.per_entry(field.per_species(self.sizes))
        self.units = np.where(peak > 0, np.maximum(self.sizes, TRACE * peak), 1)
        values = pattern.with_rows(self.jacobians.values, self.weights * (self.sizes > 0)[:, None])
        values *= pattern.by_column(self.units * moving)
        terms = pattern.row_sums(abs(values))
        self.scales = np.append(moving, np.ones(totals)) / np.where(terms > 0, terms, 1)
        values *= pattern.by_row(self.scales)
        values[pattern.diagonal(np.flatnonzero(~moving))] = 1
        self.solvers = [pattern.factor(each[None]) for each in values]

        self.right = np.hstack([-self.flows * moving[:, None], self.gains])
        finite = np.isfinite(self.right).all(axis=1, keepdims=True)
        right = np.where(finite & (abs(self.right) > NEGLIGIBLE), self.right, 0)
        moved = np.array([self._solve(row, each) for row, each in enumerate(right)])
        return np.where(finite, np.where(abs(moved) < NEGLIGIBLE, 0, moved), np.nan)

    def _solve(self, row: int, right: np.ndarray) -> np.ndarray:
        if (solve := self.solvers[row]) is None:
            return np.full((self.field.size, right.shape[1]), np.nan)
        return (
            self.units[row, :, None] * solve(self.scales[row, :, None] * right)[: self.field.size]
        )

    def slowest(self) -> np.ndarray:
        slowest, totals = np.zeros(len(self.y)), np.zeros(self.weights.shape[1])
        for row, units in enumerate(self.units):
            x = uneven(units.shape) * units
            for _ in range(_ITERATIONS):
                x = self._solve(row, np.append(x, totals)[:, None])[:, 0]
                slowest[row] = 1 / np.linalg.norm(x / units)
                x *= slowest[row]
        return np.nan_to_num(slowest)

    def fold(self) -> np.ndarray:
        if (solve := self.solvers[0]) is None:
            return np.full(len(self.columns), np.nan)
        left = uneven(self.scales[0].shape)
        for _ in range(_ITERATIONS):
            left[self.field.size :] = 0
            left = solve(left / abs(left).max(), "T")
        return (left * self.scales[0]) @ self.right[0]

    def _leading(self, species: np.ndarray) -> tuple[np.ndarray, ...]:
        count, entries = len(self.y), self.field.per_entry(species)
        value, tied = np.full(count, complex(np.nan)), np.ones(count, bool)
        both = np.zeros((2, *self.y.shape), complex)
        fastest = self.jacobians.loop_rates().max(axis=(1, 2))
        for row in np.flatnonzero(self.finite).tolist():
            weights = self.weights[row][:, entries] * self.sizes[row, entries].any()
            values = self.jacobians.rightmost(row, species, len(weights) + 3)
            matrix = self.jacobians.matrix(row, species)
            for each in values[np.isfinite(values)]:
                left, right = _vectors(matrix, each + _OFF_EIGENVALUE * (fastest[row] + abs(each)))
                if not (abs(weights @ right) > _CHANGES_TOTAL * (abs(weights) @ abs(right))).any():
                    overlap = left @ right
                    value[row], both[:, row, entries] = each, (left / overlap, right)
                    tied[row] = is_tied(value[[row]], values[None], fastest[[row]])[0]
                    break
        return value, *both, tied


def _vectors(matrix: Any, shift: complex) -> tuple[np.ndarray, np.ndarray]:
    """The left and the right one of the eigenvalue beside `shift`, by inverse iteration."""
    from scipy.sparse import eye_array  # slow to import
    from scipy.sparse.linalg import splu

    size = matrix.shape[0]
    shifted = matrix - (shift if shift.imag else shift.real) * eye_array(size)
    try:
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full(size, np.nan), np.full(size, np.nan)
    left = right = uneven((size,)).astype(shifted.dtype)
    for _ in range(_ITERATIONS):
        left, right = (
            factors.solve(left / abs(left).max(), "T"),
            factors.solve(right / abs(right).max()),
        )
    return left / abs(left).max(), right / abs(right).max()
