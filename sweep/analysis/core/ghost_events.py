"""The events of residents and a ghost, on the clock of one stretch of their run.

Only what recurs has a part in a long-run rate. A map's generation becomes an event like any other.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from sweep.dynamics.tolerances import NEGLIGIBLE, TRACE
from sweep.model.events import SIGNS, Event
from sweep.model.jumps import kernel_events
from sweep.model.model import Model
from sweep.model.params import Params
from sweep_kernels.events import triggers

_DIRECTIONS = {signs: name for name, signs in SIGNS.items()}
_ON_TIME = 1e-9  # of its period, within which an event ended the stretch before
_KILLS = 1e-80  # a factor this small comes of the trace alone


def time_of(clock: Any, p: Params) -> jax.Array:
    return p["_from"] + clock * p["_length"]


def with_traces(both: jax.Array, p: Params) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The residents, the same with a trace of every absent species, and the ghost."""
    count, invading = len(both) // 2, p["_group"] > 0
    y, ghost = both[:count], both[count:]
    traces = jnp.where(invading, TRACE, jnp.where(y == 0, TRACE**1.5, y))
    return y, traces, jnp.where(invading, ghost, 0)


def haunted_events(local: Model) -> dict[str, Any]:
    events = []
    for each in kernel_events(lambda: local):
        change = partial(_change, each)
        if each.when is not None:
            when, direction = partial(_condition, each), _DIRECTIONS[each.signs]
            events.append(Event(change, when=when, direction=direction))
        elif each.every is not None:
            events.append(Event(change, at=partial(_first, each), every=partial(_period, each)))
    return {"events": events}


def _period(event: Any, p: Params) -> jax.Array:
    return event.every(p) / p["_length"]


def _first(event: Any, p: Params) -> jax.Array:
    """Where the forcing repeats, "_phase" is zero, so that rounding cannot add up."""
    at, every = event.at(p), event.every(p)
    laps = (p["_phase"] - at) / every
    ahead = at + jnp.ceil(laps) * every - p["_phase"]
    return jnp.where(jnp.abs(laps - jnp.round(laps)) < _ON_TIME, every, ahead) / p["_length"]


def _condition(event: Any, clock: Any, both: jax.Array, p: Params) -> jax.Array:
    return event.when(time_of(clock, p), with_traces(both, p)[1], p)


def _change(event: triggers.Event, clock: Any, both: jax.Array, p: Params) -> jax.Array:
    """A ghost that a jump supplies from outside becomes infinite."""
    t, invading = time_of(clock, p), p["_group"] > 0
    if event.at is not None and event.every is not None:
        times = event.at(p) + jnp.round((t - event.at(p)) / event.every(p)) * event.every(p)
        t = times[jnp.argmin(jnp.abs(times - t))]
    y, traces, ghost = with_traces(both, p)
    grown = jax.jvp(lambda state: event.change(t, state, p), (traces,), (ghost,))[1]
    factor = jnp.where(invading, grown, 0).sum() / ghost.sum()
    slowed = jnp.where(factor > _KILLS, grown * factor ** (p["_slow"] - 1), 0)
    new = event.change(t, y, p)
    ghost = jnp.where(new > NEGLIGIBLE, jnp.inf, slowed)
    return jnp.concatenate([jnp.where(invading, 0, new), jnp.where(invading, ghost, 0)])
