"""A model's vector field as a function of the one or two parameters that vary."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep.bifurcation.forcing import Forcing
from sweep.bifurcation.matrices import MOST_DENSE, Matrix
from sweep.bifurcation.work import Work
from sweep.dynamics.matrices import Pattern, Sparse
from sweep.dynamics.vector_field import VectorField
from sweep.model.model import Model
from sweep.model.params import Target


class Linearisation(NamedTuple):
    """Leading axes: (states, cells), or (states, links) for the `coupling`.

    `blocks` is the Jacobian of the reaction alone, and `loss` the rate at which a cell is left.
    """

    rates: np.ndarray
    blocks: np.ndarray
    by_parameter: np.ndarray
    loss: np.ndarray
    coupling: np.ndarray

    def among(self, species: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole Jacobian of `species`, as the blocks on its diagonal and the coupling."""
        blocks, own = self.blocks[..., species[:, None], species], np.arange(len(species))
        if self.coupling.shape[-2]:
            blocks[..., own, own] -= self.loss[..., species]
        return blocks, self.coupling[..., species]


class Equations:
    """States have the shape (cells, species), and `values` are those of the `targets`.

    Attributes:
        spans: The ends of each parameter's range, shape (parameters, 2).
        forcing: The period and the switches of a model that depends on time, or else None.
        links: The cell that each link acts on, and the cell that it reads.
    """

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, np.ndarray],
        targets: tuple[Target, ...],
        spans: np.ndarray,
        work: Work,
    ) -> None:
        self.model, self.fixed, self.field = model, dict(fixed), VectorField(model)
        self.spans, self.work = spans, work
        self.transport = None if model.space is None else model.space.transport
        self.links = np.zeros((2, 0), int) if self.transport is None else self.transport.links
        count, pack = len(targets), self.field.packing.pack
        self._rest = pack(fixed, targets, list(np.zeros((count, 1))), 1)[0]
        nothing = {name: np.zeros_like(value) for name, value in fixed.items()}
        self._directions = pack(nothing, targets, list(np.eye(count)), count)
        self._moves_transport = (space := model.space) is not None and (
            bool(space.profiles) or any(each.name in space.movement.names for each in targets)
        )
        self._latest_slopes: tuple[np.ndarray, np.ndarray] | None = None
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
        theta = self.theta(values)
        rates, blocks, by_parameter = self.field.in_cells(theta, y, self._directions, t)[:3]
        return Linearisation(rates, blocks, by_parameter, *self._slopes(theta, y))

    def second_derivatives(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        """The derivatives of the linearisation, whose own `by_parameter` leaves transport out.

        The leading axis runs over the species, each changed in all cells at once, and then over the
        parameters. For how a species changes its own transport, see `bending`.
        """
        theta, count = self.theta(values), self.field.species
        at = self.field.second_derivatives(theta, y, self._directions)
        loss = np.zeros(at.rates.shape)
        coupling = np.zeros((len(loss), len(self.links[0]), count))
        if self._moves_transport:
            loss[count:], coupling[count:] = self.field.transport_changes(
                theta, y, self._directions, np.zeros((len(values), *y.shape))
            )
        return Linearisation(at.rates, at.blocks, at.by_parameter, loss, coupling)

    def bending(
        self, y: np.ndarray, values: np.ndarray, change: np.ndarray, species: np.ndarray
    ) -> Matrix | None:
        """The derivative of transport's Jacobian along a `change` of `y`, unless it is linear."""
        if self.transport is None or self.transport.is_linear:
            return None
        theta = self.theta(values)
        loss, coupling = self.field.transport_changes(theta, y, 0 * theta[None], change[None])
        blocks = -loss[0][:, species, None] * np.eye(len(species))
        return self.matrix(blocks, coupling[0][:, species])

    def jacobian(self, at: Linearisation, species: np.ndarray, row: int = 0) -> Matrix:
        """Among `species` at one of the states, with the variables ordered cell by cell."""
        blocks, coupling = at.among(species)
        return self.matrix(blocks[row], coupling[row])

    def matrix(self, blocks: np.ndarray, coupling: np.ndarray) -> Matrix:
        if self.transport is None:
            return blocks[0]
        if len(blocks) * blocks.shape[-1] > MOST_DENSE:
            return self.transport.matrix(blocks, coupling)
        return self.dense(blocks[None], coupling[None])[0]

    def pattern(self, species: int) -> Pattern | None:
        """That of the blocks and then the coupling, if a Jacobian is too large to be dense."""
        if self.transport is None or (size := self.field.cells * species) <= MOST_DENSE:
            return None
        return Sparse(size, *self.transport.entries(species))

    def dense(self, blocks: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        """Many matrices at once."""
        states, cells, count, _ = blocks.shape
        if cells == 1:
            return blocks[:, 0]
        whole = np.zeros((states, cells, count, cells, count))
        (targets, sources), cell, own = self.links, np.arange(cells), np.arange(count)
        whole[:, cell, :, cell, :] = blocks.swapaxes(0, 1)
        whole[:, targets[:, None], own, sources[:, None], own] = coupling
        return whole.reshape(states, cells * count, cells * count)

    def _slopes(self, theta: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.transport is None:
            return np.zeros(y.shape), y[:, :0]
        if not self.transport.is_linear or not len(y):
            return self.field.transport_slopes(theta, y)
        if self._moves_transport and (theta != theta[0]).any():
            return self.field.transport_slopes(theta, y)
        if self._latest_slopes is None or self._moves_transport:
            self._latest_slopes = self.field.transport_slopes(theta[:1], y[:1])
        loss, coupling = (each.repeat(len(y), 0) for each in self._latest_slopes)
        return loss, coupling
