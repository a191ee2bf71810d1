"""A model's vector field as a function of the one or two parameters that vary."""

from collections.abc import Mapping

import numpy as np

from sweep.bifurcation.forcing import Forcing
from sweep.bifurcation.work import Work
from sweep.dynamics.vector_field import Linearisation, VectorField
from sweep.model.checks import check_plain_space
from sweep.model.model import Model
from sweep.model.params import Target


class Equations:
    """States have the shape (cells, species), and `values` are those of the `targets`.

    Attributes:
        spans: The ends of each parameter's range, shape (parameters, 2).
        forcing: The period and the switches of a model that depends on time, or else None.
    """

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, np.ndarray],
        targets: tuple[Target, ...],
        spans: np.ndarray,
        work: Work,
    ) -> None:
        check_plain_space(model, "Continuation")
        self.model, self.fixed, self.field = model, dict(fixed), VectorField(model)
        self.spans, self.work = spans, work
        count, pack = len(targets), self.field.packing.pack
        self._rest = pack(fixed, targets, list(np.zeros((count, 1))), 1)[0]
        nothing = {name: np.zeros_like(value) for name, value in fixed.items()}
        self._directions = pack(nothing, targets, list(np.eye(count)), count)
        self.forcing = Forcing(self.field, self.theta, spans) if self.field.forced else None

    def theta(self, values: np.ndarray) -> np.ndarray:
        return self._rest + values @ self._directions

    def linearise(
        self, y: np.ndarray, values: np.ndarray, times: np.ndarray | None = None
    ) -> Linearisation:
        """At many states, each with its row of `values`.

        Without `times`, a forced model gives a rough mean over its period. That shows which species
        act on which, and its equilibria are guesses at the cycles.
        """
        if self.forcing is not None and times is None and len(y):
            times, weights = self.forcing.quadrature(values)
            count = times.shape[1]
            at = self.linearise(y.repeat(count, 0), values.repeat(count, 0), times.ravel())
            split = (each.reshape(len(y), count, *each.shape[1:]) for each in at)
            return Linearisation(*(np.einsum("nk,nk...->n...", weights, each) for each in split))
        self.work.spend(len(y), self.field.cells)
        t = 0.0 if times is None else times
        return self.field.in_cells(self.theta(values), y, self._directions, t)

    def second_derivatives(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        return self.field.second_derivatives(self.theta(values), y, self._directions)
