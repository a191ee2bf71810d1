"""Lotka-Volterra competition along an environmental gradient."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import Params
from sweep.spelling import suggest

_LEAST_CAPACITY = 1e-3
_SLOPES_AND_INTERCEPTS = {
    "A": ((1.0, 0.8, 0.0, 0.0), (0.0, 0.0, 0.5, 0.4)),
    "B": ((1.0, 2.0, 0.0, 0.0), (0.0, -0.8, 0.5, 0.4)),
}


def competition(
    *,
    m: ArrayLike | None = None,
    b: ArrayLike | None = None,
    alpha: ArrayLike = 0.6,
    r: ArrayLike = 1.0,
    x: float = 0.5,
    variant: str = "A",
) -> Model:
    """Competitors whose carrying capacities change along a gradient.

        dNᵢ/dt = rᵢNᵢ/Kᵢ · (Kᵢ − Σⱼ αᵢⱼNⱼ),   αᵢᵢ = 1,   Kᵢ = max(mᵢx + bᵢ, 0.001)

    After Omaiye & Mohd (2019), with the floor on K of Mohd et al. (2017). The species are
    `N1`, `N2`, ... The default starts, `favour_N1`, `favour_N2`, ..., put one species at 0.9 K
    and the others at 0.1 K.

    Args:
        m: The slope of each species' carrying capacity. Its length sets the number of species.
        b: Each species' carrying capacity at x = 0.
        alpha: The strength of competition: one number, or a matrix whose entry (i, j) is the effect
            of species j on species i. The diagonal is always 1, also when swept.
        r: The growth rate: one number, or one per species.
        x: The location.
        variant: The defaults of `m` and `b`. `"A"` has K = (x, 0.8x, 0.5, 0.4). `"B"` has K₂ = 2x −
            0.8 instead.

    Returns:
        A model of abundances, with the parameters `x`, `alpha`, `r`, `m` and `b`.

    Raises:
        InputError: The variant is unknown, the shapes do not agree, or the diagonal of `alpha` is
            not 1.

    Examples:
        >>> sweep.models.competition(m=[1, 0], b=[0, 0.5]).species
        ('N1', 'N2')
    """
    chosen = str(variant).upper()
    if chosen not in _SLOPES_AND_INTERCEPTS:
        raise InputError(f"Unknown variant {variant!r}. {suggest(variant, _SLOPES_AND_INTERCEPTS)}")
    default_m, default_b = _SLOPES_AND_INTERCEPTS[chosen]
    slopes = as_numbers(default_m if m is None else m, "m")
    intercepts = as_numbers(default_b if b is None else b, "b")
    if slopes.ndim != 1 or slopes.shape != intercepts.shape or not slopes.size:
        raise InputError(
            f"m has shape {slopes.shape} and b has shape {intercepts.shape}. "
            "Give both as lists with one number per species."
        )
    count = slopes.size
    growth = as_numbers(r, "r")
    if growth.shape not in ((), (count,)):
        raise InputError(f"r has shape {growth.shape}. Give one number, or {count}.")
    if as_numbers(x, "x").ndim:
        raise InputError("x must be one number. To sweep it, put its values in `over`.")
    species = [f"N{i + 1}" for i in range(count)]
    return Model(
        _rhs,
        species,
        {
            "x": x,
            "alpha": _checked_alpha(alpha, count),
            "r": np.broadcast_to(growth, (count,)),
            "m": slopes,
            "b": intercepts,
        },
        nonnegative=True,
        initial={f"favour_{name}": _favouring(i, count) for i, name in enumerate(species)},
        name="competition",
    )


def carrying_capacity(p: Params) -> jax.Array:
    return jnp.maximum(p.m * p.x + p.b, _LEAST_CAPACITY)


def _rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
    capacity = carrying_capacity(p)
    if jnp.ndim(p.alpha):
        crowding = jnp.where(np.eye(y.size, dtype=bool), 1.0, p.alpha) @ y
    else:
        crowding = y + p.alpha * (y.sum() - y)
    return y * (p.r / capacity) * (capacity - crowding)


def _favouring(index: int, count: int) -> Callable[[Params], jax.Array]:
    shares = np.where(np.arange(count) == index, 0.9, 0.1)
    return lambda p: carrying_capacity(p) * shares


def _checked_alpha(alpha: Any, count: int) -> np.ndarray:
    strengths = as_numbers(alpha, "alpha")
    if strengths.shape not in ((), (count, count)):
        raise InputError(
            f"alpha has shape {strengths.shape}. Give one number, or a {count} × {count} matrix."
        )
    if strengths.ndim and (np.diag(strengths) != 1).any():
        raise InputError(
            "The diagonal of alpha must be 1: a species' effect on itself is set by its "
            "carrying capacity."
        )
    return strengths
