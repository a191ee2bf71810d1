"""The one test for conserved totals: weighted sums of the rates that vanish at every probe."""

from collections.abc import Callable

import numpy as np

from sweep_kernels.tolerances import ROUNDINGS, uneven

# Rates(states): both have the shape (rows, cells, species).
Rates = Callable[[np.ndarray], np.ndarray]

_SPARE_PROBES = 4
_SPREAD = 3.0  # e-folds between the lowest and the highest probe of an abundance
LEAST_WEIGHT = 1e-9  # of a law's largest term; a smaller one is rounding error


def probes(y: np.ndarray, reach: np.ndarray | None = None) -> list[np.ndarray]:
    """States around `y`: within `reach` of it, or else multiples, in which a zero stays zero."""
    turns = range(1, y.shape[-1] + _SPARE_PROBES + 1)
    shifts = [_SPREAD * (uneven(y.shape[1:], turn) - 1).astype(y.dtype) for turn in turns]
    return [y * np.exp(shift) if reach is None else y + reach * shift for shift in shifts]


def vanishing_sums(flows: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights w with w · flow = 0 for every flow, and how many there are.

    Args:
        flows: (rows, probes, cells, species). A total is summed over the cells.
        among: (rows, species): the species that may have a weight.

    Returns:
        (rows, species, species), with the weights first and zeros after them; and their number.
    """
    eps, count = np.finfo(flows.dtype).eps, flows.shape[-1]
    flows = np.where(among[:, None, None], flows, 0).astype(float)
    sound = np.isfinite(flows).all(axis=(2, 3))
    flows[~sound] = 0
    gross = abs(flows).sum(axis=2)
    units = gross.max(axis=1, keepdims=True)
    units[units == 0] = 1
    scaled = flows.sum(axis=2) / units
    # A row for each species left out keeps its weight at zero.
    matrix = np.concatenate([scaled, np.eye(count) * ~among[:, None]], axis=1)
    _, singular, directions = np.linalg.svd(matrix, full_matrices=False)
    null = (singular <= 10 * ROUNDINGS * eps) & (sound.sum(axis=1) >= count)[:, None]
    directions[abs(directions) < LEAST_WEIGHT] = 0
    return (directions * null[..., None] / units)[:, ::-1], null.sum(axis=1)


def count_totals(
    rates: Rates, y: np.ndarray, size: np.ndarray | None, among: np.ndarray
) -> np.ndarray:
    """How many zero eigenvalues of each equilibrium `y` are due to conserved totals.

    Totals of the survivors count too: once an epidemic is over, S is constant at any value.
    `size` is each variable's own, for a general model, in which zero may be no extinction.
    """
    there = (y != 0).any(axis=1)
    flows = np.stack([rates(each) for each in probes(y)], axis=1)
    is_community = ~((flows != 0).any(axis=(1, 2)) & ~there & among).any(axis=1)
    count = vanishing_sums(flows, there & among)[1] * is_community
    if size is None:
        return count
    flows = np.stack([rates(each) for each in probes(y, np.maximum(abs(y), size))], axis=1)
    return np.maximum(count, vanishing_sums(flows, (there | (size > 0).any(axis=1)) & among)[1])


def pull(weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The least change of state, in units of `sizes`, that adds one to each total."""
    scaled = weights * sizes[..., None, :]
    lengths = np.linalg.norm(scaled, axis=-1, keepdims=True)
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(scaled / lengths, rcond=LEAST_WEIGHT) / lengths.swapaxes(-1, -2)
    return sizes[..., None] * inverse
