"""Equilibria to start from: Newton's method from many guesses at once."""

from dataclasses import dataclass

import numpy as np

from sweep.bifurcation.family import Community, Family
from sweep.bifurcation.tolerances import AT_EDGE
from sweep.dynamics.matching import distinct_states, state_slack
from sweep.dynamics.newton import UNIT_STEPS, find_roots
from sweep.dynamics.seeding import guesses_around, subsets
from sweep.dynamics.tolerances import RARE, ROUNDED_ZERO, SAME_AT_ZERO

_ITERATIONS = 70
_FEWEST_GUESSES, _MOST_GUESSES, _GUESSES_IN_SPACE = 128, 1536, 16
_WORK = 3e5  # guesses times the square of the number of species
_WIDE_DECADES = 6
_ROUNDING = 1e-14  # of the terms of a rate
_REGULAR = 1e-6  # the least singular value of a scaled Jacobian
# With the parameter free, seeds this near in it and in their states would begin the same branch.
_SAME_PLACE, _SAME_BRANCH = 0.01, 0.05
# A species' scale is a low quantile of its equilibria, but not far below their median.
_QUANTILES, _BELOW_MEDIAN = (0.15, 0.5, 0.9), 1e-6
# A branch has gone to infinity this far above most equilibria, and above all.
_ABOVE_MOST, _ABOVE_ALL = 1e6, 100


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

    This also sets the family's scales, from the equilibria that it finds. Those of a forced model
    belong to its mean rates, and are only guesses.
    """
    random = np.random.default_rng(0)
    local, forced = family.cells == 1, family.forcing is not None
    # The work of a guess grows with the cube of the number of unknowns.
    effort = int(np.clip(_WORK / family.count**2, _FEWEST_GUESSES, _MOST_GUESSES))
    effort = _GUESSES_IN_SPACE if not local else _FEWEST_GUESSES if forced else effort
    found = settle(family, guesses)
    wide = np.abs(guesses.states[-1:]) + np.zeros((2, 1, 1))
    wide[0] = family.scale
    wide = _scatter(
        family, random, effort, grid, np.where(wide > 0, wide, family.scale), _WIDE_DECADES
    )
    found += settle(family, _thinned(family, random, guesses, effort) + wide)
    if not forced:
        fit_scales(family, _without_rounding(family, found))
    centres = np.abs((found + guesses).states)
    centres = np.where(centres > 0, centres, family.scale)
    found += settle(family, _scatter(family, random, effort, grid, centres, 1))
    if local and not forced:
        # With the parameter free too, the search is drawn to isolas that lie between the values.
        anywhere = family.values_at(random.random((effort, 1)))
        found += settle(family, _scatter(family, random, effort, anywhere, centres, 1), free=True)
    return found


def _without_rounding(family: Family, seeds: Seeds) -> np.ndarray:
    """The states, with zero for what rounding in the other variables could account for."""
    if family.nonnegative or family.cells > 1 or not len(seeds):
        return seeds.states
    y = seeds.states[:, 0]
    jacobian = family.equations.linearise(seeds.states, seeds.values).blocks[:, 0]
    jacobian = np.nan_to_num(jacobian * family.scale / family.scale[:, None], posinf=0, neginf=0)
    terms = np.abs(jacobian) @ np.abs(y / family.scale)[..., None]
    error = (np.abs(np.linalg.pinv(jacobian)) @ terms)[..., 0] * family.scale
    return np.where(np.abs(y) > _ROUNDING * error, y, 0)[:, None]


def fit_scales(family: Family, states: np.ndarray) -> None:
    """A species that none of the `states` holds keeps its own."""
    scale, ceiling = family.scale.copy(), family.ceiling.copy()
    for index, column in enumerate(np.abs(states).max(1).T):
        column = column[np.isfinite(column) & (column > ROUNDED_ZERO * family.scale[index])]
        if len(column):
            small, middle, large = np.quantile(column, _QUANTILES, method="lower")
            scale[index] = max(small, _BELOW_MEDIAN * middle) if family.cells == 1 else middle
            ceiling[index] = max(_ABOVE_MOST * large, _ABOVE_ALL * column.max())
    family.scale = np.where(family.angles, 1.0, scale)
    family.ceiling = np.where(family.angles, np.inf, ceiling)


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
        y, values[rows], converged[rows] = _equilibria(community, states[rows], values[rows], free)
        states[rows] = community.embed(y)
    states[..., family.angles] = (states[..., family.angles] + np.pi) % (2 * np.pi) - np.pi
    (low, high), margin = family.spans[0], AT_EDGE * family.parameter_sizes(values)
    inside = ((low + margin < values) & (values < high - margin))[:, 0]
    found = Seeds(states, values)[converged & inside]
    places, slack = found.values[:, 0], state_slack(found.states, family.nonnegative)
    if free:
        places, slack = (
            places // (_SAME_PLACE * np.ptp(family.spans)),
            _SAME_BRANCH * abs(found.states),
        )
    slack = np.broadcast_to(slack + SAME_AT_ZERO * family.scale, found.states.shape)
    return found[distinct_states(np.unique(places, return_inverse=True)[1], found.states, slack)]


def _equilibria(
    community: Community, states: np.ndarray, values: np.ndarray, free: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members' states and the parameter, and whether Newton's method found an equilibrium."""
    family, size = community.family, community.size
    if family.nonnegative:
        # The community may hold species that the others supply.
        states = np.where(states.any(1, keepdims=True), states, RARE * family.scale)
    y, reach = community.restrict(states), family.parameter_sizes(values) + 0 * values
    if not size:
        return y, values, community.has_totals(y)

    pattern = family.equations.pattern(len(community.members))

    def value(rows: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        moved = values[rows] + reach[rows] * unknowns[:, size:].sum(1, keepdims=True)
        return moved.clip(*family.spans[0])

    def linearise(rows: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = unknowns[:, :size]
        at = family.equations.linearise(community.embed(y), value(rows, unknowns))
        f, by_parameter = community.restrict(at.rates), community.restrict(at.by_parameter[..., 0])
        blocks, coupling = at.among(community.members)
        if pattern is not None:
            return f, np.hstack([each.reshape(len(y), -1) for each in (blocks, coupling)])
        jacobian = family.equations.dense(blocks, coupling)
        matrix = np.concatenate([jacobian, by_parameter[..., None]], axis=-1)
        matrix[..., size:] *= reach[rows, None]
        if community.held:
            # As equations of their own: a pull towards the totals would swamp a rate per head.
            laws = np.tile(np.pad(community.laws, ((0, 0), (0, 1))), (len(y), 1, 1))
            f = np.hstack([f, y @ community.laws.T - family.totals])
            matrix = np.hstack([matrix, laws])
        return f, matrix[..., : size + free]

    scale = np.tile(family.scale[community.members], family.cells)
    roots = find_roots(
        linearise,
        np.pad(y, ((0, 0), (0, int(free)))),
        UNIT_STEPS * np.append(scale, 1) if free else scale,
        (np.arange(size + free) < size) & family.nonnegative,
        family.cells,
        _ITERATIONS if family.cells == 1 else _ITERATIONS // 3,
        pattern,
    )
    y = roots.y[:, :size]
    if not family.nonnegative:
        y = np.where(np.abs(y) < ROUNDED_ZERO * scale, 0, y)
    rows, found = np.arange(len(y)), roots.converged & community.has_totals(y)
    if free:
        # A line of equilibria draws the search too, and is left to its branch points.
        matrix = linearise(rows[found], roots.y[found])[1] * np.append(scale, 1)
        matrix = np.nan_to_num(matrix / np.abs(matrix).max(2, keepdims=True, initial=0))
        found[found] = np.linalg.svd(matrix[..., :size], compute_uv=False)[:, -1] > _REGULAR
    return y, value(rows, roots.y), found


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
    states = guesses_around(centres, count, decades, random, family.nonnegative)
    return Seeds(states, values[random.integers(len(values), size=count)])
