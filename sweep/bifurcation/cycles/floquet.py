"""Floquet multipliers, as complex logarithms so that none overflows."""

from itertools import pairwise

import numpy as np

from sweep.bifurcation.cycles.collocation import stretches
from sweep.bifurcation.tolerances import TINY
from sweep_kernels.stability import rightmost_first

_NEGLIGIBLE = -700.0
_SWEEPS = 5
_DECOUPLED = 1e-11  # what a period still mixes between two groups of orthonormal directions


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


def signed_distance(logs: np.ndarray, side: int) -> float:
    """How far the nearest multiplier is from `side`, with the sign of det(M - side I)."""
    multipliers = np.exp(logs.real.clip(max=0) + 1j * logs.imag)
    factors = multipliers - side * np.exp(-logs.real.clip(0))
    return float(np.copysign(np.abs(factors).min(initial=1), np.cos(np.angle(factors).sum())))


def of_product(factors: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of a product of matrices, the first acting first.

    Rounding in a large product would swamp the eigenvalues near 1. Orthogonal iteration through
    moderate factors (Lust 2001) first parts eigenvalues of very different sizes.
    """
    size = factors.shape[1]
    if not np.isfinite(factors).all():
        return np.full(size, np.nan, complex)
    _, products = stretches(factors, size)
    if len(products) == 1:
        return rightmost_first(_logs(products))
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for product in products:
            basis, triangle = np.linalg.qr(product @ basis)
            triangles.append(triangle)
    turn = first.T @ basis
    cuts = [k for k in range(1, size) if np.abs(turn[k:, :k]).max() < _DECOUPLED]
    parts = [
        _logs([each[start:stop, start:stop] for each in (*triangles, turn)])
        for start, stop in pairwise([0, *cuts, size])
    ]
    return rightmost_first(np.concatenate(parts))


def _logs(factors: list[np.ndarray]) -> np.ndarray:
    product, scale = np.eye(len(factors[0])), 0.0
    for factor in factors:
        product = factor @ product
        largest = np.abs(product).max(initial=TINY)
        product, scale = product / largest, scale + np.log(largest)
    if not np.isfinite(product).all():
        return np.full(len(product), np.nan, complex)
    logs = np.log(np.linalg.eigvals(product).astype(complex) + TINY) + scale
    return logs.real.clip(_NEGLIGIBLE) + 1j * logs.imag
