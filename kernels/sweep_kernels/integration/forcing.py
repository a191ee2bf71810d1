"""The limit on the step of a forced model, whose rates may change at any time.

Error control sees only what the stages sample. Steps end on the switches and landmarks that the
trace shows. For all else, no step spans more than a share of the time so far.
"""

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Lane

# A share of the time so far and one of a unit of time, without and with a switch that is lost.
_FOLLOWED, _LOST = (0.05, 1.0), (0.02, 0.01)
# In a fast model, that unit is so many of its own time scales.
_SCALES_IN_UNIT = 10


def longest_step(coords: Coordinates, lane: Lane) -> jax.Array:
    of_past, of_unit = _LOST if coords.sites.lost else _FOLLOWED
    unit = jnp.minimum(
        jnp.minimum(lane["t_end"] * (1 / 200), 1), _SCALES_IN_UNIT * lane["time_scale"]
    )
    return of_past * lane["t"] + of_unit * unit
