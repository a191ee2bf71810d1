"""Limits on the step of a forced model, whose rates may change at any time.

Error control sees only what the stages sample. Where the forcing is switched on and off, the
solution between switches is smooth enough for a step to pass over a whole season unseen. So
steps are kept below the shortest time seen between two switches.
"""

from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Changes, Lane

# No step spans more than a share of the time so far, plus a share of a unit of time.
_SMOOTH, _SWITCHED = (0.05, 1.0), (0.02, 0.01)
# In a fast model, that unit is so many of its own time scales.
_SCALES_IN_UNIT = 10
# The stages of a step lie less than 0.6 of it apart, so a step of this many spells samples each.
_SPELLS_IN_STEP = 1.5
# After this many spells without a switch, the forcing is taken to have stopped switching.
_SPELLS_REMEMBERED = 3000


def begin(coords: Coordinates, t: jax.Array) -> Changes:
    return {"t_switch": t, "spell": t + jnp.inf} if coords.switched else {}


def longest_step(coords: Coordinates, lane: Lane) -> jax.Array:
    of_past, of_unit = _SWITCHED if coords.switched else _SMOOTH
    unit = jnp.minimum(
        jnp.minimum(lane["t_end"] * (1 / 200), 1), _SCALES_IN_UNIT * lane["time_scale"]
    )
    longest = of_past * lane["t"] + of_unit * unit
    return jnp.minimum(longest, _SPELLS_IN_STEP * lane["spell"]) if coords.switched else longest


def note_switch(coords: Coordinates, lane: Lane, t1: jax.Array, accepted: Any) -> Changes:
    """A switch shows as a change of the rates in one half of the step, and none in the other."""
    if not coords.switched:
        return {}
    t0, args = lane["t"], coords.args(lane)
    first, middle, last = (coords.field(t, lane["u"], args) for t in (t0, 0.5 * (t0 + t1), t1))
    early, late = jnp.abs(middle - first), jnp.abs(last - middle)
    change = jnp.maximum(early, late)
    abrupt = (jnp.minimum(early, late) < 1e-3 * change) & (change > 1e-6 * jnp.abs(middle))
    switched, since = accepted & jnp.any(abrupt), t1 - lane["t_switch"]
    spell = jnp.where(since > _SPELLS_REMEMBERED * lane["spell"], jnp.inf, lane["spell"])
    return {
        "t_switch": jnp.where(switched, t1, lane["t_switch"]),
        "spell": jnp.where(switched, jnp.minimum(spell, since), spell),
    }
