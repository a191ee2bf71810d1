"""Two species in any kind of interaction, alone or along a gradient of stress."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import Params
from sweep.spelling import suggest

_SPECIES = ("N1", "N2")
_SIGNS = {
    "mutualism": "++",
    "commensalism": "+0",
    "predation": "+-",
    "amensalism": "-0",
    "competition": "--",
    "neutralism": "00",
}
_STRENGTH = 0.5
_SATURATIONS = ("b1", "b2", "h1", "h2", "e1", "e2", "a1", "a2")
# Species 1's growth rate at x = 0, and its slope, in each panel of the paper's Fig. 5.
_PANELS = {"c": (2000, -4.0), "d": (2000, -3.6), "e": (2000, -2.7), "f": (900, -9.0)}


def pairwise(*, interaction: str = "competition", **params: float) -> Model:
    """Two species that help, harm or ignore each other, with effects that saturate.

        dN₁/dt = N₁ (g₁ − d₁N₁ + c₁N₂/(1 + c₁b₂N₂ + c₁h₂N₁) − q₁N₂/(1 + q₁e₁N₁ + q₁a₂N₂))

    and the same with 1 and 2 exchanged. After Godsoe et al. (2017), equation 4. The default
    starts, `N1_rare` and `N2_rare`, put one species at g/d and the other at a hundredth of that.

    Args:
        interaction: `"mutualism"`, `"commensalism"`, `"predation"` (N1 eats N2), `"amensalism"`,
            `"competition"` or `"neutralism"`; or the signs of the effects on N1 and N2, like
            `"-+"`. A plus sets that species' c to 0.5, and a minus its q.
        **params: Any of `g1`, `d1`, `c1`, `q1`, `b1`, `h1`, `e1`, `a1`, and the same with 2.

    Returns:
        A model of the abundances `N1` and `N2`.

    Raises:
        InputError: The interaction or a parameter is unknown.

    Examples:
        >>> model = sweep.models.pairwise(interaction="predation")
        >>> float(model.params["c1"]), float(model.params["q2"])  # N1 gains and N2 loses
        (0.5, 0.5)
    """
    signs = _signs(interaction)
    defaults = {"g1": 5.0, "g2": 5.0, "d1": 1.0, "d2": 1.0}
    for letter, wanted in (("c", "+"), ("q", "-")):
        defaults |= {f"{letter}{i}": _STRENGTH * (signs[i - 1] == wanted) for i in (1, 2)}
    model = Model(
        _rhs,
        _SPECIES,
        defaults | dict.fromkeys(_SATURATIONS, 0.1),
        nonnegative=True,
        initial=_one_rare(),
        name="pairwise",
    )
    return model.replace(params=params)


def stress_gradient(*, panel: str = "c", **params: float) -> Model:
    """The pairwise model along a gradient on which benefit turns into harm.

        growth rate: gᵢ + sᵢx,   cᵢ = max(kᵢ(switch − x), 0),   qᵢ = max(kᵢ(x − switch), 0)

    After Godsoe et al. (2017), Fig. 5, where x runs from 0 to about 1000. A negative kᵢ puts the
    harm at small x instead. The default starts are those of `pairwise`.

    Args:
        panel: The panel of that figure, `"c"` to `"f"`, which sets `g1` and `s1`.
        **params: Any of `x`, `switch`, `g1`, `s1`, `k1`, `d1`, `b1`, `h1`, `e1`, `a1`, and the same
            with 2.

    Returns:
        A model of the abundances `N1` and `N2`, at the location `x`.

    Raises:
        InputError: The panel or a parameter is unknown.

    Examples:
        >>> float(sweep.models.stress_gradient(panel="f").params["g1"])
        900.0
    """
    chosen = str(panel).lower()
    if chosen not in _PANELS:
        raise InputError(f"Unknown panel {panel!r}. {suggest(panel, _PANELS)}")
    g1, s1 = _PANELS[chosen]
    gradient = {"x": 300, "switch": 300, "g1": g1, "g2": 1000, "s1": s1, "s2": -1.5}
    local = {"k1": 0.01, "k2": 0.01, "d1": 0.1, "d2": 0.1}
    model = Model(
        _rhs_along_gradient,
        _SPECIES,
        gradient | local | dict.fromkeys(_SATURATIONS, 0.001) | {"b2": 0.0005},
        nonnegative=True,
        initial=_one_rare(),
        name="stress_gradient",
    )
    return model.replace(params=params)


def _rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
    n1, n2 = y
    benefit1 = p.c1 * n2 / (1 + p.c1 * (p.b2 * n2 + p.h2 * n1))
    benefit2 = p.c2 * n1 / (1 + p.c2 * (p.b1 * n1 + p.h1 * n2))
    harm1 = p.q1 * n2 / (1 + p.q1 * (p.e1 * n1 + p.a2 * n2))
    harm2 = p.q2 * n1 / (1 + p.q2 * (p.e2 * n2 + p.a1 * n1))
    return jnp.stack(
        [n1 * (p.g1 - p.d1 * n1 + benefit1 - harm1), n2 * (p.g2 - p.d2 * n2 + benefit2 - harm2)]
    )


def _rhs_along_gradient(t: Any, y: jax.Array, p: Params) -> jax.Array:
    here = dict(vars(p))
    for i in (1, 2):
        effect = p[f"k{i}"] * (p.switch - p.x)
        here[f"g{i}"] = p[f"g{i}"] + p[f"s{i}"] * p.x
        here[f"c{i}"], here[f"q{i}"] = jnp.maximum(effect, 0), jnp.maximum(-effect, 0)
    return _rhs(t, y, Params(here))


def _one_rare() -> dict[str, Callable[[Params], jax.Array]]:
    return {
        "N1_rare": lambda p: _typical(p) * jnp.array([0.01, 1.0]),
        "N2_rare": lambda p: _typical(p) * jnp.array([1.0, 0.01]),
    }


def _typical(p: Params) -> jax.Array:
    """g/d, kept positive and finite for an obligate mutualist or an unlimited species."""
    growth, crowding = jnp.abs(jnp.stack([p.g1, p.g2])), jnp.stack([p.d1, p.d2])
    return jnp.where(growth > 0, growth, 1.0) / jnp.where(crowding > 0, crowding, 1.0)


def _signs(interaction: str) -> str:
    name = str(interaction).strip().lower().replace("−", "-")
    signs = _SIGNS.get(name, name)
    if len(signs) != 2 or not set(signs) <= set("+-0"):
        raise InputError(
            f"Unknown interaction {interaction!r}. {suggest(interaction, _SIGNS)} "
            "The signs of the effects on N1 and N2 will also do, like '-+'."
        )
    return signs
