"""A model's vector field as a function of the one or two parameters that vary."""

from collections.abc import Mapping

import numpy as np

from sweep.dynamics.vector_field import Linearisation, VectorField
from sweep.model.model import Model
from sweep.model.params import Target


class Equations:
    """States have the shape (cells, species), and `values` are those of the `targets`."""

    def __init__(
        self, model: Model, fixed: Mapping[str, np.ndarray], targets: tuple[Target, ...]
    ) -> None:
        self.model, self.fixed, self.field = model, dict(fixed), VectorField(model)
        count, pack = len(targets), self.field.packing.pack
        self._rest = pack(fixed, targets, list(np.zeros((count, 1))), 1)[0]
        nothing = {name: np.zeros_like(value) for name, value in fixed.items()}
        self._directions = pack(nothing, targets, list(np.eye(count)), count)

    def theta(self, values: np.ndarray) -> np.ndarray:
        return self._rest + values @ self._directions

    def linearise(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        """At many states, each with its row of `values`."""
        return self.field.in_cells(self.theta(values), y, self._directions)

    def second_derivatives(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        return self.field.second_derivatives(self.theta(values), y, self._directions)
