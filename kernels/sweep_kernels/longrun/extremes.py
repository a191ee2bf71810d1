"""The lowest point, highest point, integral and peaks of an orbit, from the dense output."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.crossings import vertex
from sweep_kernels.integration.stepping import Attempt, Stepper
from sweep_kernels.lanes import Changes, Lane, Stage, Types
from sweep_kernels.solvers.combine import combine

_BOOLE = (7 / 90, 32 / 90, 12 / 90, 32 / 90, 7 / 90)
# A variable has turned once it has come back by this share of its swing.
_TURNED = 1e-5


def columns(state: jax.ShapeDtypeStruct, shared: Types) -> Types:
    """A variable has been `heading` up (1) or down (-1) as far as `farthest`, since it turned."""
    types = dict.fromkeys(("total", "heading", "farthest", "turnings"), state)
    if "sample_numbers" in shared:
        shape = (*shared["sample_numbers"].shape, *state.shape)
        types |= {"samples": jax.ShapeDtypeStruct(shape, state.dtype), "sampled": state}
    return types | {"measuring": jax.ShapeDtypeStruct((), np.bool_)}


def stage(stepper: Stepper) -> Stage:
    return Stage(partial(_measure, stepper), lambda lane, tried: tried.accepted & lane["measuring"])


def sample(coords: Coordinates, lane: Lane, where: Any, u: jax.Array) -> Changes:
    """Keep these values, if the run keeps any."""
    if "samples" not in lane:
        return {}
    place = (lane["sample_numbers"][:, None] == lane["sampled"]) & where
    return {"samples": jnp.where(place, u, lane["samples"]), "sampled": lane["sampled"] + where}


def _measure(stepper: Stepper, lane: Lane, attempt: Attempt) -> Changes:
    """From the start of the step to the lane's time."""
    coords, span = stepper.coords, lane["t"] - attempt.t0
    inner = [stepper.state_at(attempt, attempt.t0 + i / 4 * span) for i in range(1, 4)]
    samples = [attempt.u0, *inner, lane["u"]]
    low = high = samples[-1]
    for i in range(3):
        peak = vertex(*samples[i : i + 3])[1]
        low, high = jnp.minimum(low, peak), jnp.maximum(high, peak)
    area = span * combine(_BOOLE, [coords.leave(u, lane) for u in samples])
    return _turn(coords, lane, low, high) | {
        "low": jnp.minimum(lane["low"], low),
        "high": jnp.maximum(lane["high"], high),
        "total": lane["total"] + area,
    }


def landed(coords: Coordinates, lane: Lane, lasts: jax.Array) -> Changes:
    """The state after a jump may be a peak, which no step would show."""
    changes, counts = _turn(coords, lane, lane["u"], lane["u"]), lasts & lane["measuring"]
    return {name: jnp.where(counts, new, lane[name]) for name, new in changes.items()}


def _turn(coords: Coordinates, lane: Lane, low: jax.Array, high: jax.Array) -> Changes:
    """For a lane that has been as `low` and as `high` on the way to its state."""
    rising = lane["heading"] > 0
    farthest = jnp.where(
        rising, jnp.maximum(lane["farthest"], high), jnp.minimum(lane["farthest"], low)
    )
    turned = jnp.abs(farthest - lane["u"]) > _TURNED * (lane["high"] - lane["low"])
    peaked = turned & rising
    if coords.system.forced:
        peaked &= lane["t_strobe"] == jnp.inf
    return sample(coords, lane, peaked, farthest) | {
        "heading": jnp.where(turned == rising, -1, 1),
        "farthest": jnp.where(turned, lane["u"], farthest),
        "turnings": lane["turnings"] + turned,
    }
