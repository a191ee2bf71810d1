"""A food web of five species, with four laws of growth."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import Params
from sweep.spelling import suggest

_SPECIES = ("A", "B", "C", "D", "E")


def food_web(*, variant: str = "final", **params: ArrayLike) -> Model:
    """A food web in which A eats B, and B and C share the basal species D and E.

    After Trehan (2007). B prefers D and C prefers E. Besides eating and being eaten, each species
    grows per head at a rate that depends on the variant:

        logistic   a − bn
        cubic      an − bn² − l
        allee      2abn − bn² + l − a²
        final      (2abn − bn²) · food/(food + ε) + l − a² for predators; D and E as in allee

    The paper gives r and ε. The other values, and the start with every species at 1, are ours:
    with them all five species coexist.

    Args:
        variant: `"logistic"`, `"cubic"`, `"allee"` or `"final"`.
        **params: `a`, `b` and `l`, each one number or five; the attack rates `c1` (of A), `d2` (of
            B) and `c3` (of C); `r`, the weight of the second prey; and `epsilon`.

    Returns:
        A model of the abundances `A` to `E`.

    Raises:
        InputError: The variant or a parameter is unknown, or a value has the wrong shape.

    Examples:
        >>> sweep.models.food_web(variant="logistic", a=2).params["a"].tolist()
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """
    chosen = str(variant).lower()
    if chosen not in _VARIANTS:
        raise InputError(f"Unknown variant {variant!r}. {suggest(variant, _VARIANTS)}")
    rhs, growth, attack = _VARIANTS[chosen]
    defaults: dict[str, Any] = {name: np.full(5, value) for name, value in growth.items()}
    defaults |= {"c1": attack, "d2": attack, "c3": attack, "r": 0.1}
    if chosen == "final":
        defaults["epsilon"] = 0.01
    model = Model(
        rhs, _SPECIES, defaults, nonnegative=True, initial=[1.0] * 5, name=f"{chosen} food_web"
    )
    return model.replace(params=params)


def _logistic(t: Any, y: jax.Array, p: Params) -> jax.Array:
    return y * (p.a - p.b * y + _feeding(y, p, 1.0))


def _cubic(t: Any, y: jax.Array, p: Params) -> jax.Array:
    return y * (y * (p.a - p.b * y) - p.l + _feeding(y, p, 1.0))


def _allee(t: Any, y: jax.Array, p: Params) -> jax.Array:
    return y * (p.b * y * (2 * p.a - y) + p.l - p.a**2 + _feeding(y, p, 1.0))


def _final(t: Any, y: jax.Array, p: Params) -> jax.Array:
    _, B, _, D, E = y
    food = jnp.stack([B, D + E, D + E])
    fed = jnp.concatenate([food / (food + p.epsilon), jnp.ones(2, y.dtype)])
    return y * (p.b * y * (2 * p.a - y) * fed + p.l - p.a**2 + _feeding(y, p, 1 - p.r))


def _feeding(y: jax.Array, p: Params, first: Any) -> jax.Array:
    """Gains less losses per head. `first` is the weight of a predator's preferred prey."""
    A, B, C, D, E = y
    return jnp.stack(
        [
            p.c1 * B,
            p.d2 * (first * D + p.r * E) - p.c1 * A,
            # The paper subtracts C's gain from E in all but the logistic variant.
            p.c3 * (first * E + p.r * D),
            -p.d2 * first * B - p.c3 * p.r * C,
            -p.d2 * p.r * B - p.c3 * first * C,
        ]
    )


# The equations, every species' growth parameters, and every attack rate.
_VARIANTS = {
    "logistic": (_logistic, {"a": 1.0, "b": 1.0}, 0.5),
    "cubic": (_cubic, {"a": 5.0, "b": 1.0, "l": 1.0}, 0.5),
    "allee": (_allee, {"a": 1.0, "b": 1.0, "l": 0.2}, 0.05),
    "final": (_final, {"a": 1.0, "b": 1.0, "l": 0.2}, 0.05),
}
