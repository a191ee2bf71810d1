"""The one rule for which species are present."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.arguments import per_species
from sweep.dynamics.tolerances import ALONG_INTERVAL
from sweep.errors import InputError
from sweep_kernels.tolerances import FAINT

# One density, one for each species, or a share of the largest density, like "0.5%".
Threshold = float | Sequence[float] | Mapping[str, float] | str | None

# The rule of Omaiye & Mohd (2019), which a store that has a `floor` took by default.
PAPERS_SHARE = 0.005
_MOST_LISTED = 4


@dataclass(frozen=True)
class Presence:
    """A species is present if it persists, and if its density is above any threshold.

    Attributes:
        levels: A density for each species.
        share: Or else a share of the largest density in the same state.
        floor: A density that stands in for persistence, in stores of the first rules.
    """

    levels: tuple[float, ...] | None = None
    share: float = 0.0
    floor: float | None = None

    @classmethod
    def of(cls, threshold: Threshold, species: Sequence[str]) -> "Presence":
        if threshold is None:
            return cls()
        if isinstance(threshold, str):
            match = re.fullmatch(r"\s*(\d*\.?\d+(?:[eE]-?\d+)?)\s*%\s*", threshold)
            if match is None or not 0 < float(match[1]) < 100:
                raise InputError(
                    "threshold must be one density, one for each species, or a share of the "
                    f"largest density like '0.5%', not {threshold!r:.80}."
                )
            return cls(share=float(match[1]) / 100)
        levels = per_species(threshold, species, "threshold")
        if (levels < 0).any():
            raise InputError("threshold must be one density or one per species, each zero or more.")
        return cls(tuple(levels.tolist()))

    @classmethod
    def recorded(cls, attrs: Mapping[Any, Any], species: Sequence[str]) -> "Presence":
        """The rule that `attrs` gave, for some or all of the species."""
        if "detection_thresholds" in attrs:
            levels = json.loads(attrs["detection_thresholds"])
            return cls(tuple(levels[name] for name in species))
        if "detection_threshold" in attrs:
            return cls.of(attrs["detection_threshold"], species)
        return cls(None, attrs.get("detection_fraction", 0.0), attrs.get("detection_floor"))

    def attrs(self, species: Sequence[str]) -> dict[str, Any]:
        """Nothing for the default."""
        if self.levels is None:
            floor = {} if self.floor is None else {"detection_floor": self.floor}
            return {"detection_fraction": self.share, **floor} if self.share else {}
        if len(set(self.levels)) == 1:
            return {"detection_threshold": self.levels[0]}
        return {"detection_thresholds": json.dumps(dict(zip(species, self.levels, strict=True)))}

    def __bool__(self) -> bool:
        """Whether there is a threshold."""
        return self.levels is not None or bool(self.share)

    def level(self, density: np.ndarray) -> np.ndarray:
        """What each of the densities, of shape (..., cells, species), must exceed."""
        if self.levels is not None:
            return np.array(self.levels)
        if self.share:
            largest = np.fmax.reduce(density, axis=(-2, -1), keepdims=True)
            return np.fmax(self.share * largest, self.floor or 0)
        return ALONG_INTERVAL * _peak(density) if density.shape[-2] > 1 else np.zeros(1)

    def __call__(
        self, high: np.ndarray, low: np.ndarray | None, size: Any = 0.0, abundances: Any = True
    ) -> np.ndarray:
        """Where each species is present, from its range. The shape is (..., cells, species).

        Args:
            low: None if no density is negative.
            size: Its own, (..., 1, species), for a state that is not known to be the long run.
            abundances: Which species are extinct at zero. Any other variable is always there.
        """
        if self:
            present = high > self.level(high)
            if self.levels is None and self.floor is None:
                present &= _peak(high) > FAINT * size
        elif not np.any(abundances):
            present = high == high
        else:
            density = high if low is None else np.maximum(high, -low)
            present = _peak(density) > FAINT * size
            if density.shape[-2] > 1:
                present = present & (density > self.level(density))
            if not np.all(abundances):
                present |= ~abundances & (high == high)
        if (unknown := high != high).any():
            # Only a counter that grows without bound has no value while others have one.
            present |= unknown & ~unknown.all(axis=(-2, -1), keepdims=True)
        return present


def size_so_far(
    states: np.ndarray, start: np.ndarray, size: np.ndarray, at_start: int
) -> np.ndarray:
    """Each species' own size at each output time, for `Presence`.

    `states` is (rows, times, cells, species), and its first `at_start` times are zero. `size` is
    that of the whole trajectory, which holds from the highest output on.
    """
    peaks = _peak(abs(states))
    so_far = np.fmax(np.fmax.accumulate(peaks, axis=1), _peak(abs(start))[:, None])
    late = so_far == so_far[:, -1:]
    late[:, :at_start] = False
    return np.where(late, size[:, None, None], so_far)


def describe(attrs: Mapping[Any, Any]) -> str:
    """The words for a figure that used a threshold, or none."""
    if "detection_thresholds" in attrs:
        levels = json.loads(attrs["detection_thresholds"])
        listed = ", ".join(f"{name} {level:g}" for name, level in levels.items())
        return f"present: above {listed if len(levels) <= _MOST_LISTED else 'a threshold each'}"
    if "detection_threshold" in attrs:
        return f"present: above {attrs['detection_threshold']:g}"
    if "detection_fraction" in attrs:
        return f"present: above {100 * attrs['detection_fraction']:g}% of the largest density"
    if "detection_of_own_peak" in attrs:
        return f"present: above {100 * attrs['detection_of_own_peak']:g}% of its own peak"
    return ""


def _peak(density: np.ndarray) -> np.ndarray:
    return density if density.shape[-2] == 1 else density.max(axis=-2, keepdims=True)
