"""Which species count as present."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.arguments import one_density

_FRACTION = 0.005
# Below a few times atol, the solver cannot tell a population from a dying remnant.
_FLOOR_IN_ATOL = 10
# NumPy reduces a short last axis far more slowly than it works down a column.
_NARROW = 8


@dataclass(frozen=True)
class Detection:
    """Present means above `floor`, and above `fraction` of the largest density beside it.

    The default fraction of 0.5% follows Omaiye & Mohd (2019).
    """

    floor: float
    fraction: float

    @classmethod
    def choose(cls, threshold: Any, atol: float) -> "Detection":
        if threshold is None:
            return cls(_FLOOR_IN_ATOL * atol, _FRACTION)
        return cls(one_density(threshold, "threshold"), 0.0)

    @property
    def attrs(self) -> dict[str, float]:
        if self.fraction:
            return {"detection_fraction": self.fraction, "detection_floor": self.floor}
        return {"detection_threshold": self.floor}

    def present(self, density: np.ndarray, width: int) -> np.ndarray:
        """For states of `width` numbers each: every species, in every cell. NaN is absent."""
        if not self.fraction:
            return density > self.floor
        states = density.reshape(-1, width)
        if width > _NARROW:
            level = np.fmax(self.fraction * np.fmax.reduce(states, axis=1), self.floor)
            return (states > level[:, None]).reshape(density.shape)
        largest = states[:, 0].copy()
        for column in states.T[1:]:
            np.fmax(largest, column, out=largest)
        level = np.fmax(self.fraction * largest, self.floor)
        present = np.empty(states.shape, bool)
        for column, answer in zip(states.T, present.T, strict=True):
            np.greater(column, level, out=answer)
        return present.reshape(density.shape)
