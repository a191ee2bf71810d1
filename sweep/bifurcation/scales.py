"""How large each species gets, so that nothing depends on the units of a model."""

import numpy as np

from sweep.bifurcation.equations import Equations
from sweep.bifurcation.family import Family

_POWERS = np.arange(-24, 25)
_NEGLIGIBLE = 1e-120


def natural_sizes(equations: Equations, values: np.ndarray) -> np.ndarray:
    """For each species, the density at which it begins to matter; NaN if there is none.

    The Jacobian's diagonal does not depend on the units of the species. The density is the lowest
    at which the species changes an entry by half, in the median over the parameter `values`.
    Failing that, it is the lowest at which it so changes a rate.
    """
    count, cells = equations.count, equations.cells
    sizes = np.full(count, np.nan)
    for index in range(count):
        states = np.full((len(values), len(_POWERS) + 1, cells, count), _NEGLIGIBLE)
        states[:, 1:, :, index] = 10.0 ** _POWERS[:, None]
        at = equations.linearise(
            states.reshape(-1, cells, count), np.repeat(values, states.shape[1], axis=0)
        )
        diagonal = np.diagonal(at.blocks, 0, -1, -2).reshape(states.shape)
        power = _lowest_power(diagonal)
        sizes[index] = 10.0 ** (
            _lowest_power(at.rates.reshape(states.shape)) if np.isnan(power) else power
        )
    return sizes


def driven_sizes(equations: Equations, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`sizes`, with each NaN replaced by how far the other species drive that one, or else by 1."""
    for _ in range(equations.count):
        known = np.nan_to_num(sizes)
        states = np.tile(0.7 * known + _NEGLIGIBLE, (len(values), equations.cells, 1))
        blocks = np.nan_to_num(equations.linearise(states, values).blocks, posinf=0, neginf=0)
        pace = np.abs(np.linalg.eigvals(blocks)).max(-1, keepdims=True)
        driven = np.median(np.abs(blocks) @ known / pace, axis=(0, 1))
        if not (new := np.isnan(sizes) & np.isfinite(driven) & (driven > 1e-60)).any():
            break
        sizes = np.where(new, driven, sizes)
    return np.nan_to_num(sizes, nan=1.0)


def _lowest_power(entries: np.ndarray) -> float:
    """`entries` has the axes (values, densities, cells, species). The first density is nil."""
    changed = np.abs(entries[:, 1:] - entries[:, :1]) > 0.5 * np.abs(entries[:, :1])
    powers = [_POWERS[each[each > 0]] for each in np.moveaxis(changed.argmax(1), -1, 0)]
    return min((np.median(each) for each in powers if len(each)), default=np.nan)


def fit_scales(family: Family, states: np.ndarray) -> None:
    """Set the system's scales from `states`. A species that none of them holds keeps its own."""
    scale, ceiling = family.scale.copy(), family.ceiling.copy()
    for index, column in enumerate(np.abs(states).max(1).T):
        column = column[np.isfinite(column) & (column > 1e-11 * family.scale[index])]
        if len(column):
            small, middle, large = np.quantile(column, [0.15, 0.5, 0.9], method="lower")
            scale[index] = max(small, 1e-6 * middle) if family.cells == 1 else middle
            ceiling[index] = max(1e6 * large, 100 * column.max())
    family.scale = np.where(family.angles, 1.0, scale)
    family.ceiling = np.where(family.angles, np.inf, ceiling)
