"""Where searches begin: boxes of states, and the starts and guesses that cover them."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sweep.arguments import whole_number
from sweep.dynamics.tolerances import RARE

_MOST_SUBSETS = 256
FAR = 100  # widths from the origin, beyond which a box is measured by its width


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        """A typical size of each variable. Far from the origin it is the box's width."""
        return np.minimum(np.maximum(abs(self.low), abs(self.high)), FAR * (self.high - self.low))

    def at(self, shares: np.ndarray) -> np.ndarray:
        return self.low + shares * (self.high - self.low)


def sobol_points(count: int, dimensions: int, seed: Any) -> np.ndarray:
    """The first `count` points of a scrambled Sobol sequence in the unit cube (Owen 1998)."""
    from scipy.stats import qmc  # slow to import

    generator = qmc.Sobol(dimensions, rng=whole_number(seed, "seed", 0))
    return generator.random_base2(max(count - 1, 0).bit_length())[:count]


def subsets(count: int, random: np.random.Generator | None = None) -> np.ndarray:
    """Every choice among `count` things, all first. With `random`, a spread if they are many."""
    if random is None or 2**count <= _MOST_SUBSETS:
        return np.array(list(product([True, False], repeat=count)))
    alone = np.eye(count, dtype=bool)
    chosen = random.random((_MOST_SUBSETS, count)) < random.random((_MOST_SUBSETS, 1))
    return np.vstack([alone.any(0), alone.all(0), alone, ~alone, chosen])


def ladder(sizes: np.ndarray, levels: Any, nonnegative: bool) -> np.ndarray:
    """(patterns, levels, species): all the species together, then each alone or all negative."""
    together = _unequal(len(sizes))[None]
    patterns = np.vstack([together, np.eye(len(sizes)) if nonnegative else -together])
    return patterns[:, None] * np.multiply.outer(levels, sizes)


def search_starts(box: Box, samples: int, seed: int, nonnegative: bool) -> np.ndarray:
    """Starts that favour each species in turn, all or none, and `samples` scattered ones."""
    return starts_at(box, sobol_points(samples, len(box.low), seed), nonnegative)


def starts_at(box: Box, scattered: np.ndarray, nonnegative: bool) -> np.ndarray:
    """The same, from any points of the unit cube. Every other one spreads over decades."""
    count, scattered = len(box.low), scattered.copy()
    common = np.vstack([np.eye(count), np.ones((1, count)), np.zeros((1, count))])
    if nonnegative:
        scattered[1::2] = RARE ** scattered[1::2]
    return box.at(np.vstack([np.where(common, 0.9, RARE) * _unequal(count), scattered]))


def guesses_in(box: Box, samples: int, seed: int, nonnegative: bool) -> np.ndarray:
    """Half fill the box. The others spread over many orders of magnitude, within it and beyond."""
    shares = sobol_points(samples, len(box.low), seed)
    points = box.at(shares)
    if nonnegative:
        points[1::2] = box.high * 10 ** (7 * shares[1::2] - 5)
    else:
        points[1::2] = box.at(0.5 + np.sinh(16 * shares[1::2] - 8) / 200)
    return points


def guesses_around(
    centres: np.ndarray, count: int, decades: float, random: np.random.Generator, nonnegative: bool
) -> np.ndarray:
    """Within some `decades` of `centres`, (N, cells, species). Half lack some of the species."""
    shape = (count, 1, centres.shape[-1])
    spread = decades * random.random((count, 1, 1))
    powers = spread * (random.uniform(-1, 1, (count, 1, 1)) + random.uniform(-1, 1, shape))
    states = centres[random.integers(len(centres), size=count)] * 10**powers
    if not nonnegative:
        return states * random.choice([-1, 1], shape)
    masks = subsets(shape[-1], random)
    states[::2] *= masks[random.integers(len(masks), size=len(states[::2])), None]
    return states


def _unequal(count: int) -> np.ndarray:
    """Shares that keep a start off the diagonal that equal competitors never leave."""
    return 1 - 0.2 * (np.arange(count) * 0.618034 % 1)
