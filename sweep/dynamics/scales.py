"""How large each species gets, before any trajectory shows it, so that no search assumes a unit."""

import numpy as np

from sweep.dynamics.vector_field import VectorField

_POWERS = np.arange(-24, 25)
_NIL = 1e-120
_LEAST_DRIVEN = 1e-60  # less than this comes of `_NIL` alone
_UNEVEN = 0.7  # of the known sizes, to keep off their equilibria


def typical_sizes(field: VectorField, theta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each species, over a few rows of `theta`: the density at which it begins to matter.

    Failing that, it is its largest value in `starts`, or how far the others drive it, or 1.
    """
    largest = abs(starts).reshape(-1, field.species).max(axis=0, initial=0)
    with np.errstate(all="ignore"):
        sizes = _natural_sizes(field, theta)
        return _driven_sizes(
            field, theta, np.where(np.isnan(sizes) & (largest > 0), largest, sizes)
        )


def _natural_sizes(field: VectorField, theta: np.ndarray) -> np.ndarray:
    """The lowest density at which a species changes the Jacobian's diagonal by half, or a rate.

    The diagonal does not depend on the units of the species. The median is taken over the rows.
    """
    sizes = np.full(field.species, np.nan)
    for index in range(field.species):
        states = np.full((len(theta), len(_POWERS) + 1, field.cells, field.species), _NIL)
        states[:, 1:, :, index] = 10.0 ** _POWERS[:, None]
        at = field.in_cells(theta.repeat(states.shape[1], 0), states.reshape(-1, *states.shape[2:]))
        power = _lowest_power(np.diagonal(at.blocks, 0, -1, -2).reshape(states.shape))
        sizes[index] = 10.0 ** (
            _lowest_power(at.rates.reshape(states.shape)) if np.isnan(power) else power
        )
    return sizes


def _driven_sizes(field: VectorField, theta: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    while np.isnan(sizes).any():
        known = np.nan_to_num(sizes)
        states = np.tile(_UNEVEN * known + _NIL, (len(theta), field.cells, 1))
        blocks = np.nan_to_num(field.in_cells(theta, states).blocks, posinf=0, neginf=0)
        pace = np.abs(np.linalg.eigvals(blocks)).max(-1, keepdims=True)
        driven = np.median(np.abs(blocks) @ known / pace, axis=(0, 1))
        if not (new := np.isnan(sizes) & np.isfinite(driven) & (driven > _LEAST_DRIVEN)).any():
            break
        sizes = np.where(new, driven, sizes)
    return np.nan_to_num(sizes, nan=1.0)


def _lowest_power(entries: np.ndarray) -> float:
    """`entries` has the axes (rows, densities, cells, species). The first density is nil."""
    changed = np.abs(entries[:, 1:] - entries[:, :1]) > 0.5 * np.abs(entries[:, :1])
    powers = [_POWERS[each[each > 0]] for each in np.moveaxis(changed.argmax(1), -1, 0)]
    return min((np.median(each) for each in powers if len(each)), default=np.nan)
