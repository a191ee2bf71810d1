"""Where searches begin: boxes of states, and the starts and guesses that cover them."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sweep.arguments import whole_number
from sweep.dynamics.tolerances import RARE
from sweep.model.space import Space
from sweep_kernels.tolerances import uneven

_MOST_SUBSETS = 256
_MOST_WAVES, _STEEPNESS = 8, 4  # of a start that varies in space
_MOST_SMOOTHINGS = 4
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


def mosaics(space: Space, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Starts that pass from these `rows` of a table of states to the next ones and back.

    They are fronts, stripes and spots, or else clusters of patches: (rows, cells, species).
    """
    if space.coordinates:
        shares = [uneven((len(table), 2), 1 + k)[rows] - 0.5 for k in range(len(space.coordinates))]
        signs = _waves(space, shares, rows)
    else:
        signs = np.array([_clusters(space, row) for row in rows.tolist()]).reshape(-1, space.cells)
    one, other = table[rows, None], table[(rows + 1) % len(table), None]
    return one + (other - one) * (1 + np.tanh(_STEEPNESS * signs[..., None])) / 2


def _waves(space: Space, shares: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    places = space.places
    angles = [
        2 * np.pi * (_MOST_WAVES ** (2 * each[:, :1] - 1) * ((index + 0.5) / size) + each[:, 1:])
        for each, index, size in zip(
            shares, places.gather(np.indices(places.shape), 0), places.shape, strict=True
        )
    ]
    # Oblique stripes, spots, and stripes across the first axis or the last.
    forms = [np.cos(sum(angles)), np.cos(angles).mean(axis=0), *np.cos([angles[0], angles[-1]])]
    return np.choose((rows % len(forms))[:, None], forms)


def _clusters(space: Space, seed: int) -> np.ndarray:
    """Each patch on its own or like its neighbours, and from one patch to all but one."""
    random, (targets, sources) = np.random.default_rng(seed), space.transport.links
    heights, count = random.standard_normal(space.cells), space.cells
    for _ in range(random.integers(_MOST_SMOOTHINGS)):
        around = np.bincount(targets, heights[sources], count)
        heights = heights + around / np.maximum(np.bincount(targets, minlength=count), 1) / 2
    return np.where(heights.argsort().argsort() < random.integers(1, count), -1.0, 1.0)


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
