"""A predator and its prey along a gradient of stress."""

from typing import Any

import jax
import jax.numpy as jnp

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import Params


def predator_prey(
    *,
    x: float = 0.5,
    r: float = 1.0,
    c: float = 0.02,
    g: float = 1.0,
    a: float = 0.1,
    b: float = 1.0,
    k: float = 0.4,
    m: float = 0.2,
) -> Model:
    """The Rosenzweig-MacArthur model with a loss that grows along a gradient.

        dN/dt = (r − cN − gx)N − aNP/(1 + akN)
        dP/dt = baNP/(1 + akN) − (m + gx)P

    After Shamad & Mohd (2022). The default start is (N, P) = (10, 5).

    Args:
        x: The location.
        r: The prey's growth rate.
        c: The prey's self-limitation.
        g: The steepness of the gradient.
        a: The attack rate.
        b: The predators born for each prey eaten.
        k: The handling time.
        m: The predator's death rate.

    Returns:
        A model of the prey `N` and the predator `P`.

    Raises:
        InputError: A parameter is not one finite number.

    Examples:
        >>> sweep.models.predator_prey(k=0.7).species
        ('N', 'P')
    """
    model = Model(
        _rhs,
        ["N", "P"],
        {"x": x, "r": r, "c": c, "g": g, "a": a, "b": b, "k": k, "m": m},
        nonnegative=True,
        initial=[10.0, 5.0],
        name="predator_prey",
    )
    for name, value in model.params.items():
        if value.ndim:
            raise InputError(f"{name} must be one number. To sweep it, put its values in `over`.")
    return model


def _rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
    prey, predator = y
    attack = p.a / (1 + p.a * p.k * prey)
    stress = p.g * p.x
    return jnp.stack(
        [
            prey * (p.r - p.c * prey - stress - attack * predator),
            predator * (p.b * attack * prey - p.m - stress),
        ]
    )
