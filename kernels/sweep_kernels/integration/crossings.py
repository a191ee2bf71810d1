"""Where, within a step, a function of the dense output passes through zero."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def falls_through_zero(
    function: Callable[[Any], Any], early: tuple[Any, Any], late: tuple[Any, Any], tries: int
) -> jax.Array:
    """The time, given a time and a value of at least zero, and a later time and a value below.

    It is false position with the weights of Anderson & Björck (1973). The first try halves the
    step, in case the function has only just left zero.
    """

    def between(ends: tuple[Any, ...]) -> jax.Array:
        t_old, old, t_new, new = ends
        share = new / (new - old)
        return t_new + jnp.where((share >= 0) & (share <= 1), share, 0) * (t_old - t_new)

    def improve(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        t, (t_old, old, t_new, new) = carry
        value = function(t)
        passed = (value < 0) != (new < 0)
        weight = jnp.where(value / new < 1, 1 - value / new, 0.5)
        ends = (jnp.where(passed, t_new, t_old), jnp.where(passed, new, weight * old), t, value)
        return (between(ends), ends), None

    first = 0.5 * (early[0] + late[0]), (*early, *late)
    return jax.lax.scan(improve, first, length=tries)[0][0]


def vertex(left: jax.Array, middle: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The place, from -1 to 1, and the value of the turning point of a parabola through three
    even samples. If it lies beyond them, the middle sample stands in."""
    slope, bend = 0.5 * (right - left), left + right - 2 * middle
    place = jnp.where(jnp.abs(slope) < jnp.abs(bend), -slope / bend, 0)
    return place, middle + 0.5 * slope * place
