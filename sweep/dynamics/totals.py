"""The totals that a start fixes, at each of many points, and how to keep other states to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.dynamics.structure import Structure, laws_at
from sweep.dynamics.vector_field import VectorField
from sweep_kernels.conservation import pull
from sweep_kernels.integration.simplices import ON_SIMPLEX

_SCALINGS = 60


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
        cls, field: VectorField, structure: Structure, theta: np.ndarray, y: np.ndarray, sizes: Any
    ) -> "Totals":
        """Those of the starts `y`. `sizes` are typical of the species that start at zero."""
        y = field.by_cell(y).mean(axis=1)
        laws = laws_at(field, theta, np.where(y != 0, abs(y), sizes), ~structure.counters)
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

    def imposed(self, field: VectorField, states: np.ndarray, scale: Any = 0.0) -> np.ndarray:
        """One state for each point, moved to its totals. Abundances are scaled: zeros stay zero."""
        if not self:
            return states
        y, weights = field.by_cell(states).copy(), self.weights
        positive = (field.model.nonnegative | self.simplices.any(axis=1))[:, None]
        for _ in range(_SCALINGS if positive.any() else 1):
            units = np.where(positive, abs(y), scale)
            missing = self.values - (weights @ y.mean(axis=1)[..., None])[..., 0]
            root = units.mean(axis=1) ** 0.5
            change = (pull(weights, root) @ missing[..., None])[..., 0] / np.where(
                root, root, 1
            ) ** 2
            with np.errstate(over="ignore"):
                y = np.where(
                    positive, y * np.exp(change.clip(-2, 2))[:, None], y + units * change[:, None]
                )
            if abs(change * positive[:, 0]).max(initial=0) < ON_SIMPLEX**1.5:
                break
        return y.reshape(states.shape)
