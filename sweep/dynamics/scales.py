"""How large each species gets, before any trajectory shows it, so that no search assumes a unit."""

import numpy as np

from sweep.dynamics.vector_field import VectorField
from sweep_kernels.stability import loop_rates

_POWERS = np.arange(-24, 25)
_NIL = 1e-120
_LEAST_REAL = 1e-60  # less than this comes of `_NIL` alone
_FAR_BELOW = 10  # times: a start so far below what a species is driven to is not its size
_ROUNDING = 1e-14  # of the fastest loop: what is left on the diagonal of terms that cancel
_UNEVEN = 0.7  # of the known sizes, to keep off their equilibria


def typical_sizes(field: VectorField, theta: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each species, over a few rows of `theta`: the density at which it begins to matter.

    Failing that, it is its largest value in `starts` or how far the others drive it, or else 1.
    """
    largest = abs(starts).reshape(-1, field.species).max(axis=0, initial=0)
    with np.errstate(all="ignore"):
        sizes = np.array([_size_alone(field, theta, index) for index in range(field.species)])
        others = _UNEVEN * np.where(np.isnan(sizes), largest, sizes)
        for index in np.flatnonzero(np.isnan(sizes) & field.model.nonnegative).tolist():
            sizes[index] = _size_among(field, theta, index, others)
        sizes = _driven_sizes(field, theta, np.where(np.isnan(sizes), largest, sizes), sizes)
    return np.where(sizes > 0, sizes, 1.0)


def _size_alone(field: VectorField, theta: np.ndarray, index: int) -> float:
    """The lowest density at which a species changes the Jacobian's diagonal by half, or a rate.

    The diagonal does not depend on the units of the species.
    """
    for entries in _scan(field, theta, index, np.zeros(field.species)):
        at_nil = abs(entries[:, :1])
        size = _lowest_density(entries, np.where(at_nil > _LEAST_REAL, at_nil, np.inf))
        if not np.isnan(size):
            break
    return size


def _size_among(field: VectorField, theta: np.ndarray, index: int, others: np.ndarray) -> float:
    """The same among `others`, for a species that acts only through them, as a disease does."""
    diagonal, _ = _scan(field, theta, index, others)
    pace = abs(diagonal[:, :1]).max(axis=-1, keepdims=True)
    return _lowest_density(diagonal, np.where(pace > _LEAST_REAL, pace, np.inf))


def _scan(
    field: VectorField, theta: np.ndarray, index: int, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal and the rates: (rows, densities, cells, species). The first density is nil."""
    states = np.tile(others + _NIL, (len(theta), len(_POWERS) + 1, field.cells, 1))
    states[..., index] = np.append(_NIL, 10.0**_POWERS)[:, None]
    at = field.in_cells(theta.repeat(states.shape[1], 0), states.reshape(-1, *states.shape[2:]))
    diagonal = np.diagonal(at.blocks, 0, -1, -2).reshape(states.shape)
    rounded = abs(diagonal - diagonal[:, :1]) < _ROUNDING * loop_rates(at.blocks).reshape(
        states.shape
    )
    return np.where(rounded, diagonal[:, :1], diagonal), at.rates.reshape(states.shape)


def _lowest_density(entries: np.ndarray, reference: np.ndarray) -> float:
    """At which some entry has changed by half of `reference`, as the median over the rows."""
    changed = np.abs(entries[:, 1:] - entries[:, :1]) > 0.5 * reference
    powers = [_POWERS[each[each > 0]] for each in np.moveaxis(changed.argmax(1), -1, 0)]
    return 10.0 ** min((np.median(each) for each in powers if len(each)), default=np.nan)


def _driven_sizes(
    field: VectorField, theta: np.ndarray, sizes: np.ndarray, natural: np.ndarray
) -> np.ndarray:
    """Raise those without a `natural` size to what the others give them in the shortest time."""
    for _ in range(np.isnan(natural).sum()):
        states = np.tile(_UNEVEN * sizes + _NIL, (len(theta), field.cells, 1))
        blocks = np.nan_to_num(field.in_cells(theta, states).blocks, posinf=0, neginf=0)
        pace = np.abs(np.linalg.eigvals(blocks)).max(-1, keepdims=True)
        driven = np.median((np.abs(blocks) * sizes).max(axis=-1) / pace, axis=(0, 1))
        raised = np.isnan(natural) & (driven > np.maximum(_FAR_BELOW * sizes, _LEAST_REAL))
        if not (raised := raised & np.isfinite(driven)).any():
            break
        sizes = np.where(raised, driven, sizes)
    return sizes
