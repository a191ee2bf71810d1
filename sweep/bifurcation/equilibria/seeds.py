"""Equilibria to start from: Newton's method from many guesses at once."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep.bifurcation.family import Community, Family
from sweep.bifurcation.scales import fit_scales

_ITERATIONS = 70
_MOST_SUBSETS = 256


@dataclass
class Seeds:
    """Full states, (N, cells, species), and their parameter values, (N, 1)."""

    states: np.ndarray
    values: np.ndarray

    def __add__(self, other: "Seeds") -> "Seeds":
        return Seeds(np.vstack([self.states, other.states]), np.vstack([self.values, other.values]))

    def __getitem__(self, rows: np.ndarray) -> "Seeds":
        return Seeds(self.states[rows], self.values[rows])

    def __len__(self) -> int:
        return len(self.states)


def find_seeds(family: Family, guesses: Seeds, grid: np.ndarray) -> Seeds:
    """Equilibria near `guesses`, in their sub-communities, and wherever else a search finds any.

    This also sets the system's scales, from the equilibria that it finds.
    """
    random = np.random.default_rng(0)
    local = family.cells == 1
    # The work of a guess grows with the cube of the number of unknowns.
    effort = int(np.clip(3e5 / family.count**2, 128, 1536)) if local else 16
    found = settle(family, guesses)
    wide = np.abs(guesses.states[-1:]) + np.zeros((2, 1, 1))
    wide[0] = family.scale
    wide = _scatter(family, random, effort, grid, np.where(wide > 0, wide, family.scale), 6)
    found += settle(family, _thinned(family, random, guesses, effort) + wide)
    fit_scales(family, found.states)
    centres = np.abs((found + guesses).states)
    centres = np.where(centres > 0, centres, family.scale)
    found += settle(family, _scatter(family, random, effort, grid, centres, 1))
    if local:
        # With the parameter free too, the search is drawn to isolas that lie between the values.
        anywhere = family.values_at(random.random((effort, 1)))
        found += settle(family, _scatter(family, random, effort, anywhere, centres, 1), free=True)
    return found


def subsets(count: int, random: np.random.Generator) -> np.ndarray:
    """Every choice among `count` things or, if there are too many, a spread of them."""
    if 2**count <= _MOST_SUBSETS:
        return np.array(list(product([True, False], repeat=count)))
    alone = np.eye(count, dtype=bool)
    chosen = random.random((_MOST_SUBSETS, count)) < random.random((_MOST_SUBSETS, 1))
    return np.vstack([alone.any(0), alone.all(0), alone, ~alone, chosen])


def settle(family: Family, guesses: Seeds, free: bool = False) -> Seeds:
    """The distinct equilibria that Newton's method reaches from `guesses`, in their order."""
    guesses = guesses[np.isfinite(guesses.states).all((1, 2))]
    states, values = guesses.states.copy(), guesses.values.copy()
    converged = np.zeros(len(states), bool)
    if family.nonnegative:
        states = np.maximum(states, 0)
    present = (states != 0).any(1) | (not family.nonnegative)
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        community = family.community(pattern)
        rows = np.flatnonzero(which == number)
        for part in np.array_split(rows, 1 + len(rows) * community.size**2 // 2_000_000):
            if len(part):
                y, values[part], converged[part] = _newton(
                    community, community.restrict(states[part]), values[part], free
                )
                states[part] = community.embed(y)
    states[..., family.angles] = (states[..., family.angles] + np.pi) % (2 * np.pi) - np.pi
    (low, high), margin = family.spans[0], 1e-6 * family.parameter_sizes(values)
    inside = ((low + margin < values) & (values < high - margin))[:, 0]
    found = Seeds(states, values)[converged & inside]
    digits = np.round(np.arcsinh(found.states / (1e-6 * family.scale)), 1 if free else 5)
    places = np.round(found.values / np.ptp(family.spans), 2 if free else 15)
    keys = np.hstack([digits.reshape(len(found), family.cells * family.count), places])
    return found[np.sort(np.unique(keys, axis=0, return_index=True)[1])]


def _newton(
    community: Community, y: np.ndarray, values: np.ndarray, free: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    family, size = community.family, community.size
    converged = np.zeros(len(y), bool)
    if not size:
        return y, values, community.has_totals(y)
    active = np.arange(len(y))
    for _ in range(_ITERATIONS if family.cells == 1 else _ITERATIONS // 3):
        here = y[active]
        f, matrix = community.assemble(community.linearise(here, values[active]))
        sizes = community.sizes(here)
        reach = np.broadcast_to(family.parameter_sizes(values[active]), (len(here), 1))
        matrix = matrix * np.hstack([sizes, free * reach])[:, None]
        rows = np.abs(matrix).max(2)
        matrix, f = matrix / rows[..., None], f / rows
        usable = np.isfinite(matrix).all((1, 2)) & np.isfinite(f).all(1)
        matrix[~usable], f[~usable] = np.eye(size, size + 1), 0
        if free:
            weights = _solve(matrix @ matrix.swapaxes(1, 2), -f)
            step = np.einsum("nij,ni->nj", matrix, weights)
            step /= np.maximum(np.abs(step[:, -1:]) / 0.2, 1)
            values[active] = np.clip(values[active] + step[:, -1:] * reach, *family.spans[0])
        else:
            step = _solve(matrix[..., :size], -f)
        step = step[:, :size] / np.maximum(np.abs(step).max(1, keepdims=True) / 10, 1) * sizes
        moved = here + step
        done = usable & (np.abs(step) <= 1e-9 * np.abs(moved) + 1e-13 * sizes).all(1)
        done &= np.abs(f).max(1) < 1e-8
        # What is no larger than the last correction cannot be told from zero.
        vanished = (np.abs(moved) <= np.abs(step)) & done[:, None]
        if family.cells > 1:
            vanished = np.abs(moved) <= 1e-12 * sizes
            vanished = community.restrict(
                community.embed(vanished).all(1, keepdims=True) & np.ones((family.cells, 1), bool)
            )
        if family.nonnegative:
            moved = np.where(moved < 0, 0.01 * here, moved)
        y[active] = np.where(vanished, 0, moved)
        converged[active[done]] = True
        lost = ~usable | ~(np.abs(moved) < 1e30 * family.scale.max()).all(1)
        if family.nonnegative:
            lost |= ((here + step < -1e-9 * sizes) & (here < 1e-14 * sizes)).any(1) & (
                family.cells == 1
            )
        active = active[~done & ~lost]
        if not len(active):
            break
    return y, values, converged & community.has_totals(y)


def _solve(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrices, sides[..., None])[..., 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        regular = np.where(singular[:, None, None], np.eye(sides.shape[1]), matrices)
        return np.where(
            singular[:, None], np.nan, np.linalg.solve(regular, sides[..., None])[..., 0]
        )


def _thinned(family: Family, random: np.random.Generator, guesses: Seeds, effort: int) -> Seeds:
    """`guesses` with every set of species left out."""
    masks = subsets(family.count, random)
    masks = np.tile(masks, (max(2, min(effort // len(masks), 2 * len(guesses))), 1))
    chosen = guesses[random.integers(len(guesses), size=len(masks))]
    filled = np.where((chosen.states != 0).any(1, keepdims=True), chosen.states, family.scale)
    return Seeds(filled * masks[:, None], chosen.values)


def _scatter(
    family: Family,
    random: np.random.Generator,
    count: int,
    values: np.ndarray,
    centres: np.ndarray,
    decades: float,
) -> Seeds:
    """Random states within some `decades` of `centres`, half of them lacking some species."""
    shape = (count, 1, family.count)
    spread = decades * random.random((count, 1, 1))
    powers = spread * (random.uniform(-1, 1, (count, 1, 1)) + random.uniform(-1, 1, shape))
    states = centres[random.integers(len(centres), size=count)] * 10**powers
    if family.nonnegative:
        masks = subsets(family.count, random)
        states[::2] *= masks[random.integers(len(masks), size=len(states[::2])), None]
    else:
        states *= random.choice([-1, 1], shape)
    return Seeds(states, values[random.integers(len(values), size=count)])
