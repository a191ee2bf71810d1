"""Rings of even habitat, on which a pattern is the same wherever it lies."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sweep.dynamics.matching import Range, same_attractor
from sweep.dynamics.tolerances import SAME_CYCLE
from sweep.model.places import Places

_LEVEL = 1e-3  # of a profile's size: one that varies by less has no pattern
# Of a pattern's strongest wave: how much its waves may change as it moves by part of a cell.
_ALIASING = 0.01
_SHIFTS_PER_CELL, _OVERLAP = 4, 0.95


@dataclass(frozen=True)
class Rings:
    """The `axes` of the places along which nothing changes. Profiles are (rows, cells, species)."""

    places: Places | None = None
    axes: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.axes)

    def turned(self, profiles: np.ndarray, axis: int, cells: int = 1) -> np.ndarray:
        assert self.places is not None
        return self.places.gather(np.roll(self.places.spread(profiles), cells, 1 + axis))

    def placeless(self, profiles: np.ndarray) -> np.ndarray:
        """The mean round the rings, and then the height of each wave. Without rings, themselves."""
        if not self:
            return profiles
        assert self.places is not None
        laid_out, axes = np.nan_to_num(self.places.spread(profiles)), [1 + k for k in self.axes]
        waves = self.places.gather(np.fft.fftn(laid_out, axes=axes, norm="forward"))
        return np.where(self._is_mean, waves.real, abs(waves))

    def placeless_range(self, given: Range) -> tuple[Range, Any]:
        """And the gap, for each row and species, that a mere change of place can leave."""
        if not self:
            return given, np.zeros((len(given.mean), 1, 1))
        low, high, mean = given
        below, above, mean = map(self.placeless, (mean - low, high - mean, mean))
        strongest = (mean * ~self._is_mean).max(axis=1, keepdims=True)
        swing = (below + above).max(axis=1, keepdims=True)
        slack = _ALIASING * strongest + SAME_CYCLE * swing * ~self._is_mean
        return Range(mean - below, mean + above, mean), slack

    def same_attractor(
        self,
        one: Range,
        other: Range,
        members: np.ndarray,
        irregular: np.ndarray,
        nonnegative: bool,
        floor: Any,
        turns: Any,
    ) -> np.ndarray:
        """The rule of `matching`, by which a pattern is also the same as its turned copies."""
        if not self:
            return same_attractor(one, other, members, irregular, nonnegative, floor, turns)
        (a, aliasing), (b, _) = map(self.placeless_range, (one, other))
        close = same_attractor(a, b, members, irregular, nonnegative, floor + aliasing, turns)
        for row in np.flatnonzero(close & ~irregular):
            profiles = (np.nan_to_num(each.mean[row]) * members[row] for each in (one, other))
            close[row] = self._overlap(*profiles)
        return close

    def _overlap(self, one: np.ndarray, other: np.ndarray) -> bool:
        """Whether a turn or a mirror lays one profile on another with waves of the same heights."""
        assert self.places is not None
        size = np.maximum(abs(one), abs(other)).max(axis=0)
        both = np.stack([one, other]) / np.where(size > 0, size, 1)
        pair, axes = np.nan_to_num(self.places.spread(both)), self.axes
        a, b = (each - each.mean(axis=axes, keepdims=True) for each in pair)
        if min(abs(a).max(), abs(b).max()) < _ALIASING:
            return True
        rest = tuple(set(range(a.ndim)) - set(axes))
        finer = [_SHIFTS_PER_CELL * a.shape[axis] for axis in axes]
        needed = _OVERLAP * np.linalg.norm(a) * np.linalg.norm(b) * a.size / a.sum(axis=axes).size
        for mirror in product(*[((), (axis,)) for axis in axes]):
            waves = [np.fft.fftn(each, axes=axes) for each in (a, np.flip(b, sum(mirror, ())))]
            cross = (waves[0] * waves[1].conj()).sum(axis=rest)
            padded = np.zeros(finer, complex)
            padded[np.ix_(*(np.fft.ifftshift(np.arange(n) - n // 2) for n in cross.shape))] = cross
            if np.fft.fftn(padded).real.max() >= needed:
                return True
        return False

    def sliding(self, states: np.ndarray) -> np.ndarray:
        """The number of ways in which each state can slide. Each has an eigenvalue near zero."""
        if not self:
            return np.zeros(len(states), int)
        states = np.nan_to_num(states)
        size = abs(states).max(axis=1, keepdims=True)
        slopes = [self.turned(states, k) - self.turned(states, k, -1) for k in self.axes]
        ways = np.stack(slopes, axis=1) / np.where(size > 0, size, 1)[:, None]
        lengths = np.linalg.svd(ways.reshape(*ways.shape[:2], states[:1].size), compute_uv=False)
        # Oblique stripes move alike along both axes, but for the error of these differences.
        return (lengths > np.maximum(_LEVEL, 0.1 * lengths[:, :1])).sum(axis=1)

    def crests(self, states: np.ndarray, given: Range) -> np.ndarray:
        """A number for the strongest wave of each cycle that goes round, and else zero.

        Every place sees the same of such a cycle, whether it has one crest, or two, or none.
        """
        if not self or not len(states):
            return np.zeros(len(states), int)
        assert self.places is not None
        swing = (given.high - given.low).max(axis=1, keepdims=True)
        swing = np.where(swing > _LEVEL * abs(given.high).max(axis=1, keepdims=True), swing, np.inf)
        now, mean = (
            (self.placeless(each) * ~self._is_mean / swing).max(axis=2)
            for each in (states, given.mean)
        )
        goes_round = (now.max(axis=1) > SAME_CYCLE) & (mean.max(axis=1) < _LEVEL)
        number = np.zeros(len(states), int)
        for axis, place in zip(self.axes, self._indices[:, now.argmax(axis=1)], strict=True):
            size = self.places.shape[axis]
            number = number * size + np.minimum(place, size - place)
        return number * goes_round

    @property
    def _indices(self) -> np.ndarray:
        """Of each cell along each ring."""
        assert self.places is not None
        return self.places.gather(np.indices(self.places.shape)[list(self.axes)], 0)

    @property
    def _is_mean(self) -> np.ndarray:
        return self._indices.sum(axis=0)[:, None] == 0
