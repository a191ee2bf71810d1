"""Piecewise polynomials on one period, with nodes at the Radau points of each interval.

Radau collocation is L-stable (Hairer & Wanner 1996), so a stiff decaying mode gets a multiplier
near zero. Gauss collocation, the usual choice, gives it one near the unit circle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

STAGES = 5
NODES = (legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real + 1) / 2
NODES[-1] = 1.0
_POWERS = np.arange(STAGES + 1)
# From the values at 0 and at the nodes to the coefficients of the powers.
_COEFFICIENTS = np.linalg.inv(np.append(0.0, NODES)[:, None] ** _POWERS)
# The derivative at the nodes, from the values at 0 and at the nodes.
DERIVATIVE = (_POWERS * NODES[:, None] ** np.maximum(_POWERS - 1, 0)) @ _COEFFICIENTS
_INTEGRAL = np.linalg.inv(DERIVATIVE[:, 1:])
WEIGHTS = _INTEGRAL[-1]
_SAME_WIDTH = 1e-9
_LEAST_CROWDING, _WIDEST_INTERVAL = 1e-9, 0.1


@dataclass(frozen=True, eq=False)
class TimeMesh:
    """Intervals of the phase, 0 to 1. Values on it have the shape (intervals, STAGES, n).

    The phase is made of equal `pieces`, whose ends are always among the `edges`.
    """

    edges: np.ndarray
    pieces: int = 1

    @classmethod
    def uniform(cls, intervals: int, pieces: int = 1) -> "TimeMesh":
        return cls(np.linspace(0, 1, -(-intervals // pieces) * pieces + 1), pieces)

    def twice(self) -> "TimeMesh":
        """For a cycle that is run through twice."""
        return TimeMesh(np.append(self.edges, 1 + self.edges[1:]) / 2, 2 * self.pieces)

    def half(self) -> "TimeMesh":
        """The inverse of `twice`."""
        edges = self.edges[: np.abs(self.edges - 0.5).argmin() + 1]
        return TimeMesh(edges / edges[-1], max(self.pieces // 2, 1))

    @property
    def is_symmetric(self) -> bool:
        shifted = np.roll(self.widths, len(self) // 2)
        return len(self) % 2 == 0 and np.allclose(self.widths, shifted, _SAME_WIDTH, 0)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.edges[:-1, None] + self.widths[:, None] * NODES

    @cached_property
    def weights(self) -> np.ndarray:
        return self.widths[:, None] * WEIGHTS

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, values, 2)

    def derivative(self, values: np.ndarray) -> np.ndarray:
        return DERIVATIVE[:, 1:] @ _rises(values) / self.widths[:, None, None]

    def evaluate(self, values: np.ndarray, phases: np.ndarray) -> np.ndarray:
        phases = phases % 1
        interval = (np.searchsorted(self.edges, phases) - 1).clip(0, len(self) - 1)
        within = (phases - self.edges[interval]) / self.widths[interval]
        basis = (within[..., None] ** _POWERS @ _COEFFICIENTS)[..., None, 1:]
        return values[interval - 1, -1] + (basis @ _rises(values)[interval])[..., 0, :]

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each variable, between the nodes too."""
        coefficients = _COEFFICIENTS[:, 1:] @ _rises(values)
        coefficients[:, 0] += np.roll(values[:, -1], 1, axis=0)
        found = []
        variables = np.arange(values.shape[2])
        for sign in (-1, 1):
            best = (sign * values).max(1).argmax(0)
            near = sign * coefficients[(best + np.arange(-1, 2)[:, None]) % len(self), :, variables]
            centre, width = np.full((*near.shape[:2], 1), 0.5), 0.5
            for _ in range(4):
                places = (centre + width * np.linspace(-1, 1, 17)).clip(0, 1)
                heights = np.polynomial.polynomial.polyval(
                    places, np.moveaxis(near, -1, 0)[..., None], tensor=False
                )
                centre = np.take_along_axis(places, heights.argmax(-1)[..., None], -1)
                width /= 8
            found.append(sign * heights.max((0, 2)))
        return found[0], found[1]

    def crowding(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Into how many parts each interval must be cut for the variables' allowed `errors`."""
        return _crowding(_rises(values), errors)

    def crowding_of_integral(self, rates: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The same for the integral of `rates`, which may jump between intervals."""
        return _crowding(self.widths[:, None, None] * (_INTEGRAL @ rates), errors)

    def adapted(self, crowding: np.ndarray, most: int) -> "TimeMesh":
        """A mesh that shares `crowding` equally (de Boor 1974), and whose widths change gently."""
        parts = np.clip(np.ceil(4 * crowding), 2, 64).astype(int)
        widths = np.repeat(self.widths / parts, parts)
        wanted = np.repeat(
            np.minimum(self.widths / crowding.clip(_LEAST_CROWDING), _WIDEST_INTERVAL), parts
        )
        # Each wanted width grows by at most 0.4 of the distance from a narrower one.
        place = 0.4 * np.cumsum(np.tile(widths, 3)) - 0.2 * np.tile(widths, 3)
        wanted = np.minimum.accumulate(np.tile(wanted, 3) - place) + place
        wanted = np.minimum.accumulate((wanted + place)[::-1])[::-1] - place
        total = np.append(0, np.cumsum(widths / wanted[len(widths) : 2 * len(widths)]))
        phases, joints = np.append(0, np.cumsum(widths)), np.linspace(0, 1, self.pieces + 1)
        bounds = np.interp(joints, phases, total)
        counts = (np.diff(bounds) * min(1, (most - 0.5) / total[-1])).astype(int) + 1
        places = np.append(0, np.cumsum(counts))
        edges = np.interp(np.interp(np.arange(places[-1] + 1), places, bounds), total, phases)
        edges[places] = joints
        return TimeMesh(edges, self.pieces)


def _crowding(rises: np.ndarray, errors: np.ndarray) -> np.ndarray:
    last_term = np.abs(_COEFFICIENTS[-1, 1:] @ rises) / 2 ** (2 * STAGES - 1)
    return (last_term / errors).max(1) ** (1 / STAGES)


def _rises(values: np.ndarray) -> np.ndarray:
    """The values less that at the start of their interval, which is the last of the one before."""
    return values - np.roll(values[:, -1:], 1, axis=0)
