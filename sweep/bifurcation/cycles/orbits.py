"""The coordinates that cycles are computed in, and what is kept of each cycle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.bifurcation.cycles.collocation import Variational
from sweep.bifurcation.cycles.time_mesh import TimeMesh
from sweep.bifurcation.equations import Linearisation
from sweep.bifurcation.family import Community
from sweep.bifurcation.tolerances import CLEAR_OF_ZERO

_SHIFT = 1e-7  # of a parameter, for the derivative of the times that it moves


@dataclass
class Orbit:
    """One cycle. States have the shape (cells, species), and multipliers are logarithms.

    Attributes:
        averages: The least and the greatest spatial mean of each species.
        amplitude: The root mean square distance from the mean, in units of arclength.
            The turning phase of any forcing adds one to it.
        asymmetry: Likewise from the same cycle half a period later.
        crowding: Into how many parts each interval should be cut.
    """

    mesh: TimeMesh
    period: float
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray
    averages: np.ndarray
    own: np.ndarray
    invaders: list[np.ndarray]
    error: float
    noise: float
    amplitude: float
    asymmetry: float
    crowding: np.ndarray


class ChartRates(NamedTuple):
    """The equations at many states, in the coordinates of a `Chart`.

    Under forcing, all rates are per turn of its phase, and `speed` is the time that a turn takes.
    """

    rates: np.ndarray
    by_parameter: np.ndarray
    jacobian: Variational
    original: Linearisation
    speed: np.ndarray


class Chart:
    """Coordinates z of a community: log |y| for variables that keep their sign, else y / scale.

    In logarithms a trough of 1e-100 is resolved as well as a peak, and is never overshot.
    """

    def __init__(self, community: Community, state: np.ndarray) -> None:
        family, members = community.family, community.members
        self.community, self.family = community, family
        state = state[:, members]
        others = ~np.eye(family.count, dtype=bool)
        bounded = np.array(
            [family.nonnegative or not family.supplied(others[i])[i] for i in members], bool
        )
        largest = state[np.abs(state).argmax(0), np.arange(len(members))]
        empty = family.stays_empty(state) & (largest != 0)
        clear = (empty | (state * np.sign(largest) > CLEAR_OF_ZERO * np.abs(largest))).all(0)
        self.logarithmic = (bounded & clear & ~family.angles[members] & ~empty).ravel()
        self._units = np.tile(family.scale[members], family.cells)
        self._units *= np.where(self.logarithmic, np.sign(state.ravel()), 1)

    def to_state(self, z: np.ndarray) -> np.ndarray:
        return self._units * np.where(self.logarithmic, np.exp(z), z)

    def from_state(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(y / self._units), y / self._units)

    def stretch(self, y: np.ndarray) -> np.ndarray:
        """dy/dz."""
        return np.where(self.logarithmic, y, self._units)

    def field(
        self, z: np.ndarray, values: np.ndarray, mesh: TimeMesh, length: float, exact: bool = False
    ) -> ChartRates:
        """At `z`, the nodes of `mesh` on a cycle of that `length`.

        Only if `exact` does `by_parameter` allow for a parameter that moves the forcing in time.
        """
        community, members = self.community, self.community.members
        y = self.to_state(z).reshape(-1, community.size)
        at, speed = self._linearise(y, values, mesh, length, exact)
        stretch = self.stretch(y)
        rates = community.restrict(at.rates) / stretch
        by_parameter = at.by_parameter[:, :, members].reshape(*y.shape, -1) / stretch[..., None]
        shape = (len(y), self.family.cells, len(members))
        bend = (rates * self.logarithmic).reshape(shape)
        jacobian = self.variational(at, members, stretch.reshape(shape), bend, z.shape[:-1])
        by_parameter, speed = by_parameter.reshape(*z.shape, -1), speed.reshape(mesh.nodes.shape)
        return ChartRates(rates.reshape(z.shape), by_parameter, jacobian, at, speed)

    def _linearise(
        self, y: np.ndarray, values: np.ndarray, mesh: TimeMesh, length: float, exact: bool
    ) -> tuple[Linearisation, np.ndarray]:
        forcing = self.family.forcing
        units = self.stretch(y) if self.community.held else None
        if forcing is None:
            return self.community.linearise(y, np.tile(values, (len(y), 1)), None, units), np.ones(
                len(y)
            )

        def timed_by(values: np.ndarray) -> tuple[Linearisation, np.ndarray]:
            times, speed = forcing.times(
                length * mesh.nodes.ravel(), values, mesh.pieces // int(length)
            )
            at = self.community.linearise(y, np.tile(values, (len(y), 1)), times, units)
            return Linearisation(*((each.T * speed).T for each in at)), speed

        at, speed = timed_by(values)
        for index in np.flatnonzero(forcing.moved_by & exact):
            inward = self.family.spans[index].mean() - values[index]
            shift = np.copysign(_SHIFT * self.family.parameter_sizes(values)[index], inward)
            moved, _ = timed_by(values + shift * (np.arange(len(values)) == index))
            at.by_parameter[..., index] = (moved.rates - at.rates) / shift
        return at, speed

    def variational(
        self,
        at: Linearisation,
        species: np.ndarray,
        stretch: np.ndarray,
        shift: np.ndarray,
        leading: tuple[int, ...],
    ) -> Variational:
        """The Jacobian among `species`, in units of `stretch`, less `shift` on its diagonal."""
        (targets, sources), own = self.family.equations.links, np.arange(len(species))
        blocks, coupling = at.among(species)
        blocks = blocks / stretch[..., None] * stretch[..., None, :]
        blocks[..., own, own] -= shift
        coupling = coupling * stretch[:, sources] / stretch[:, targets]
        blocks, coupling = (each.reshape(*leading, *each.shape[1:]) for each in (blocks, coupling))
        return Variational(blocks, coupling, targets, sources)

    def sizes(self, z: np.ndarray) -> np.ndarray:
        """The change in each variable that counts as large on the cycle `z`."""
        shape = (-1, self.family.cells, z.shape[-1] // self.family.cells)
        high, low = z.reshape(shape).max((0, 1)), z.reshape(shape).min((0, 1))
        by_decades = 1.5 + (high - low) / 2 + np.maximum(-high, 0) / 2
        logarithmic = self.logarithmic.reshape(shape[1:])
        return np.where(logarithmic, by_decades, 1 + np.maximum(high, -low)).ravel()


class EmptyChart(Chart):
    """Of the state with no species. One idle variable in each cell stands in for them."""

    def __init__(self, community: Community, state: np.ndarray) -> None:
        super().__init__(community, state)
        self.logarithmic = np.zeros(self.family.cells, bool)

    def to_state(self, z: np.ndarray) -> np.ndarray:
        return z[..., :0]

    def from_state(self, y: np.ndarray) -> np.ndarray:
        return np.zeros((*y.shape[:-1], self.family.cells))

    def field(
        self, z: np.ndarray, values: np.ndarray, mesh: TimeMesh, length: float, exact: bool = False
    ) -> ChartRates:
        at, speed = self._linearise(np.zeros((mesh.nodes.size, 0)), values, mesh, length, False)
        nothing = np.zeros((*z.shape, 1))
        jacobian = Variational(nothing[..., None] - 1, nothing[:, :, :0], *np.zeros((2, 0), int))
        return ChartRates(-z, nothing * values, jacobian, at, speed.reshape(mesh.nodes.shape))


def chart_at(community: Community, state: np.ndarray) -> Chart:
    return (Chart if community.size else EmptyChart)(community, state)
