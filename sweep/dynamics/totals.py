"""The totals that a start fixes, at each of many points, and how to keep other states to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.dynamics.structure import Structure, laws_at
from sweep.dynamics.vector_field import VectorField
from sweep_kernels.conservation import pull
from sweep_kernels.integration.simplices import ON_SIMPLEX

_SCALINGS = 200
_MOST_SCALING = 2  # e-folds, in one step


@dataclass(frozen=True)
class Totals:
    """Weights are (points, totals, species), padded with zeros. A total is a mean over cells."""

    laws: np.ndarray  # of those that are conserved
    simplices: np.ndarray  # of those that the start lies on
    values: np.ndarray  # of both, in that order

    @classmethod
    def none(cls, count: int, species: int) -> "Totals":
        return cls(
            np.zeros((count, 0, species)), np.zeros((count, 0, species)), np.zeros((count, 0))
        )

    @classmethod
    def of(
        cls,
        field: VectorField,
        structure: Structure,
        theta: np.ndarray,
        y: np.ndarray,
        sizes: Callable[[], np.ndarray],
    ) -> "Totals":
        """Those of the starts `y`. `sizes` gives a typical size of each species."""
        y = field.by_cell(y).mean(axis=1)
        # The wrong sizes can show too many laws, or too few terms, but they hide no law.
        laws = laws_at(field, theta, np.where(y != 0, abs(y), 1), ~structure.counters)
        if laws.any():
            laws = laws_at(field, theta, np.maximum(abs(y), sizes()), ~structure.counters)
        on = abs(y @ structure.simplices.T - 1) <= ON_SIMPLEX
        simplices = structure.simplices * on[..., None]
        return cls(laws, simplices, (np.hstack([laws, simplices]) @ y[..., None])[..., 0])

    @property
    def weights(self) -> np.ndarray:
        return np.hstack([self.laws, self.simplices])

    def __bool__(self) -> bool:
        return bool(self.values.shape[1])

    def __getitem__(self, rows: Any) -> "Totals":
        return Totals(self.laws[rows], self.simplices[rows], self.values[rows])

    def of_simplices(self) -> "Totals":
        return Totals(self.laws[:, :0], self.simplices, self.values[:, self.laws.shape[1] :])

    def are_met(self, field: VectorField, states: np.ndarray) -> np.ndarray:
        """Whether each point's state has its totals."""
        terms = self.weights * field.by_cell(states).mean(axis=1)[:, None]
        error = abs(terms.sum(axis=2) - self.values)
        return np.all(error <= ON_SIMPLEX * abs(terms).sum(axis=2), axis=1)

    def imposed(self, field: VectorField, states: np.ndarray, scale: Any = 0.0) -> np.ndarray:
        """One state for each point, moved to its totals. Abundances are scaled: zeros stay zero.

        A state that lacks the species to make up its totals is left as it was.
        """
        if not self:
            return states
        y, weights, rows = field.by_cell(states).copy(), self.weights, np.arange(len(states))
        positive = (np.any(self.simplices, axis=1) | field.model.nonnegative)[:, None]
        # With this, the members of a total change in proportion, whatever their units.
        typical = np.where(positive, abs(y), scale).mean(axis=1, keepdims=True)
        gross = (abs(weights) * typical).sum(axis=2, keepdims=True)
        worth = np.linalg.norm(weights / np.where(gross, gross, 1), axis=1)
        worth[worth == 0] = np.inf
        for _ in range(_SCALINGS):
            here, scaled = y[rows], positive[rows]
            units = np.where(scaled, abs(here), scale)
            missing = self.values[rows, :, None] - weights[rows] @ here.mean(axis=1)[..., None]
            mean = units.mean(axis=1)
            change = (pull(weights[rows], (mean / worth[rows]) ** 0.5) @ missing).swapaxes(1, 2)
            change /= np.where(mean, mean, 1)[:, None]
            most = abs(change * scaled).max(axis=2, keepdims=True)
            change /= np.maximum(1, most / _MOST_SCALING)
            y[rows] = np.where(scaled, here * np.exp(change * scaled), here + units * change)
            if not (rows := rows[most[:, 0, 0] >= ON_SIMPLEX**1.5]).size:
                break
        y = y.reshape(states.shape)
        return np.where(self.are_met(field, y)[:, None], y, states)
