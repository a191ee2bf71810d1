"""Weighted sums of stages."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax


def combine(weights: Iterable[float], stages: Sequence[jax.Array], start: Any = None) -> jax.Array:
    """start + Σ weight · stage. The newest stage comes last, so the rest need not wait for it."""
    total = start
    for weight, stage in zip(weights, stages, strict=False):
        if weight:
            term = float(weight) * stage
            total = term if total is None else total + term
    return total
