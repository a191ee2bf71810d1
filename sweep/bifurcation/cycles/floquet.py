"""Floquet multipliers, as complex logarithms so that none overflows."""

import numpy as np

from sweep.bifurcation.cycles.collocation import stretches
from sweep.bifurcation.equilibria.problem import rightmost_first

_NEGLIGIBLE = -700.0


def across_flow(transfers: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, float]:
    """The multipliers other than the trivial one, and how far that one is from 1.

    `flow` is the velocity at the end of each interval. It is projected out of every transfer
    matrix, so the trivial multiplier cannot be confused with one that crosses at 1.
    """
    mirror = flow / np.linalg.norm(flow, axis=1, keepdims=True)
    mirror[:, 0] += np.copysign(1, mirror[:, 0])
    mirror *= 2**0.5 / np.linalg.norm(mirror, axis=1, keepdims=True)
    after, before = mirror[..., None], np.roll(mirror, 1, axis=0)[..., None]
    turned = transfers - after * (after.swapaxes(1, 2) @ transfers)
    turned -= (turned @ before) * before.swapaxes(1, 2)
    if not np.isfinite(turned).all():
        return np.full(flow.shape[1] - 1, np.nan, complex), np.nan
    return of_product(turned[:, 1:, 1:]), float(abs(np.log(np.abs(turned[:, 0, 0])).sum()))


def of_product(factors: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of a product of matrices, the first acting first.

    Rounding in a large product would swamp the eigenvalues near 1. The eigenvalues of the cyclic
    matrix of k moderate factors are their k-th roots, and keep their accuracy.
    """
    size = factors.shape[1]
    _, products = stretches(factors, size)
    count = len(products)
    cyclic = np.zeros((count, size, count, size))
    cyclic[(np.arange(count) + 1) % count, :, np.arange(count)] = products
    roots = np.linalg.eigvals(cyclic.reshape(count * size, -1)).astype(complex)
    turns = np.angle(roots) * count
    chosen = (count == 1) | ((turns > 1e-4 - np.pi) & (turns <= 1e-4 + np.pi))
    logs = (count * np.log(np.abs(roots[chosen]))).clip(_NEGLIGIBLE) + 1j * turns[chosen]
    return np.append(rightmost_first(logs), np.full(size, _NEGLIGIBLE))[:size]
