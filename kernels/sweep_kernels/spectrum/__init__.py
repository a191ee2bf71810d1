"""The rightmost eigenvalues of a reaction-diffusion Jacobian."""

import numpy as np
from scipy.linalg import eigvals_banded, eigvalsh_tridiagonal

from sweep_kernels.spectrum.jacobian import Jacobian
from sweep_kernels.spectrum.search import search

__all__ = ["rightmost"]

_DENSE_SIZE = 150


def rightmost(blocks: np.ndarray, coupling: np.ndarray, periodic: bool, count: int) -> np.ndarray:
    """The `count` eigenvalues with the largest real parts, largest first, with multiplicity.

    Deterministic and thread-safe. NaN stands for eigenvalues that the matrix does not have, and
    for all of them if it is not finite.

    Args:
        blocks: The diagonal blocks, (cells, species, species), with the Laplacian's diagonal.
        coupling: The diagonal of every off-diagonal block, D / width², (species,).
        periodic: Whether the last cell is coupled to the first.
    """
    blocks, coupling = np.asarray(blocks, np.float64), np.asarray(coupling, np.float64)
    best = np.empty(0, complex)
    if np.isfinite(blocks).all() and np.isfinite(coupling).all():
        for group in _groups(blocks):
            part = Jacobian(blocks[:, group[:, None], group], coupling[group], periodic)
            floor = best[-1].real if 0 < count == len(best) else -np.inf
            found = np.concatenate([best, _candidates(part, count, floor)])
            best = found[np.lexsort((-found.imag, -found.real))][:count]
    return np.concatenate([best, np.full(count - len(best), complex(np.nan, np.nan))])


def _groups(blocks: np.ndarray) -> list[np.ndarray]:
    """Sets of species that all affect each other, smallest first. Each has its own spectrum."""
    reaches = (blocks != 0).any(axis=0) | np.eye(blocks.shape[1], dtype=bool)
    for _ in range(len(reaches).bit_length()):
        reaches = reaches @ reaches
    leaders = (reaches & reaches.T).argmax(axis=1)
    return sorted((np.flatnonzero(leaders == each) for each in np.unique(leaders)), key=len)


def _candidates(jacobian: Jacobian, count: int, floor: float) -> np.ndarray:
    """Eigenvalues, among them those of the rightmost `count` that lie to the right of `floor`."""
    cells, species, _ = jacobian.blocks.shape
    if np.all(jacobian.coupling <= np.finfo(float).eps * abs(jacobian.blocks).max()):
        return np.linalg.eigvals(jacobian.blocks).ravel()
    if species == 1 and 0 < count < cells:
        wanted = {"select": "i", "select_range": (cells - count, cells - 1)}
        if jacobian.periodic:
            return eigvals_banded(jacobian.band[: jacobian.bandwidth + 1], **wanted)
        beside = np.full(cells - 1, jacobian.coupling[0])
        return eigvalsh_tridiagonal(jacobian.blocks.ravel(), beside, **wanted)
    if jacobian.size > max(_DENSE_SIZE, 8 * count):
        found = search(jacobian.balanced(), count, floor)
        if found is not None:
            return found
    return np.linalg.eigvals(jacobian.sparse.toarray())
