"""Carrying out events: the jump of a lane's state, and of its tangents.

A lane holds each trigger's "levels", and how often its event is "due". Events of one moment act
one at a time, the first in the model's list first, and a jump may make others due.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.events import triggers
from sweep_kernels.events.depth import rewritten
from sweep_kernels.integration import modes, sizes, status, switching
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import STATUS, Changes, Lane, changed, keep
from sweep_kernels.outcomes import Outcome

# Events have piled up after so many in a row, each within this share of the time of the last.
_MOST_IN_A_ROW, _ONE_MOMENT = 32, {"float64": 1e-9, "float32": 1e-5}


def begin(coords: Coordinates, lane: Lane) -> Changes:
    """For a lane whose modes have just been read at t = 0. Only a timed event can be due."""
    events = coords.system.events
    changes = resume(coords, lane)
    changes["due"] = jnp.where(triggers.conditional(events), 0, -changes["levels"])
    changes["event_count"] = jnp.zeros(len(events), int)
    if "event_numbers" in lane:
        shape = (len(events), len(lane["event_numbers"]))
        changes["event_time"] = jnp.full(shape, jnp.nan, coords.dtype)
    sound = triggers.has_sound_times(events, coords.system.args(lane))
    return changes | {STATUS: jnp.where(sound, lane[STATUS], int(Outcome.failed))}


def resume(coords: Coordinates, lane: Lane) -> Changes:
    """For a lane that has been put somewhere. The events of that moment are behind it."""
    levels = switching.levels(modes.holding(coords, sliding=False), lane)
    never = jnp.full((), -jnp.inf, coords.dtype)
    return {"levels": levels, "due": 0 * levels, "t_jump": never, "in_a_row": jnp.zeros((), int)}


def notice(coords: Coordinates, lane: Lane) -> Changes:
    """For a lane whose modes have been renewed."""
    levels = switching.levels(coords, lane)
    return {"levels": levels, "due": lane["due"] + jnp.maximum(lane["levels"] - levels, 0)}


def is_due(lane: Lane) -> jax.Array:
    return jnp.any(lane["due"] > 0)


def have_piled_up(coords: Coordinates, lane: Lane) -> jax.Array:
    """Whether steps that have shrunk to nothing did so among ever closer events."""
    return (lane["in_a_row"] > 0) & _is_at_last_jump(coords, lane)


def run_out(coords: Coordinates, lane: Lane) -> Changes:
    """An abundance that is driven below zero meets a condition that it can only touch."""
    u = coords.by_kind(lambda: lane["u"], lambda: lane["u"] * (lane["u"] > lane["floor"]))
    y, args = coords.inside(u, coords.args(lane)[1]), modes.params_of(coords, lane)
    met = (lane["levels"] > 0) & (triggers.excesses(coords.system.events, lane["t"], y, args) >= 0)
    return {
        "u": u,
        "due": lane["due"] + met,
        STATUS: jnp.where(met.any(), status.RUNNING, lane[STATUS]),
    }


def jump(coords: Coordinates, lane: Lane, tangents: bool = False) -> Changes:
    """Carry out the first event that is due. `coords` holds the lane's modes."""
    events, t, owners = coords.system.events, lane["t"], triggers.owners(coords.system.events)
    chosen = jnp.where(lane["due"] > 0, owners, len(events)).min()
    own, acts = owners == chosen, np.arange(len(events)) == chosen
    is_timed = jnp.any(own & ~triggers.conditional(events))

    def leap(t: Any, u: jax.Array) -> tuple[jax.Array, Changes]:
        return _leap(coords, lane, t, u, lambda *state: _changed(coords, lane, chosen, *state))

    u, changes = leap(t, lane["u"])
    changes |= {"u": keep(u)} | sizes.grow(coords, lane, u, False)
    changes["due"] = jnp.maximum(lane["due"] - own, 0)
    if len(coords.sites.located):
        changes |= switching.after_jump(coords, lane, changed(lane, changes), own)
    if triggers.conditional(events).any():
        # No event sets itself off by its own jump.
        found = notice(coords, changed(lane, changes))
        changes |= found | {"due": jnp.where(own, changes["due"], found["due"])}
    if tangents:
        changes["tangent"] = _carried(coords, lane, changed(lane, changes), leap)

    in_a_row = jnp.where(_is_at_last_jump(coords, lane), lane["in_a_row"] + ~is_timed, 0)
    most = _MOST_IN_A_ROW + len(events)
    size = coords.by_kind(lambda: u - np.log(coords.huge), lambda: jnp.abs(u) - coords.huge)
    endings = (
        (jnp.any(u != u), Outcome.failed),
        (jnp.any(size > 0), Outcome.diverged),
        (jnp.any(acts & np.array([each.stops for each in events])), Outcome.stopped),
        ((in_a_row > most) | (lane["due"].max() > 1e3 * most), Outcome.piled_up),
    )
    reason, ends = lane[STATUS], jnp.array(False)
    for holds, outcome in reversed(endings):
        reason, ends = jnp.where(holds, int(outcome), reason), ends | holds
    if "event_numbers" in lane:
        place = acts[:, None] & (lane["event_numbers"] == lane["event_count"][:, None])
        changes["event_time"] = jnp.where(place, t, lane["event_time"])
    return changes | {
        "due": jnp.where(ends, 0, changes["due"]),
        "event_count": lane["event_count"] + acts,
        "t_jump": t,
        "in_a_row": in_a_row,
        STATUS: reason,
    }


def _is_at_last_jump(coords: Coordinates, lane: Lane) -> jax.Array:
    return lane["t"] - lane["t_jump"] <= _ONE_MOMENT[coords.dtype.name] * lane["t"] + 1e-30


def _changed(
    coords: Coordinates, lane: Lane, chosen: Any, t: Any, y: jax.Array, sinking: Any
) -> jax.Array:
    """The state after the chosen event."""
    args, new = modes.params_of(coords, lane), None
    for number, event in enumerate(coords.system.events):
        then = t if event.at is None else triggers.latest_time(event, lane["t_read"], args)
        its = rewritten(event.change, then, y, args, sinking)
        new = its if new is None else jnp.where(chosen == number, its, new)
    assert new is not None
    return keep(new)


def _leap(
    coords: Coordinates, lane: Lane, t: Any, u: jax.Array, change: Callable[..., jax.Array]
) -> tuple[jax.Array, Changes]:
    """The new `u`, and who is alive.

    A change sees no density below the floor. What lies deeper is carried over by its elasticity,
    which is 1 for a dilution and 0 for a stocking.
    """
    if not coords.system.nonnegative:
        return change(t, u, None), {}
    alive, zero = coords.args(lane)[1], jnp.zeros((), u.dtype)
    level = coords.lifted(u) if coords.any_log else u
    density: Any = jnp.exp(level) if coords.any_log else None
    y = keep(coords.inside(u, alive, density))
    depth = coords.by_kind(lambda: y * (u - level), lambda: jnp.zeros_like(u))
    new, deeper = jax.jvp(lambda *at: change(t, *at), (y, zero), (depth, zero + 1))
    gone = new <= 0
    deeper = deeper / jnp.where(gone, 1, new)
    deeper = jnp.where(gone | ~jnp.isfinite(deeper), 0, deeper)

    def log() -> jax.Array:
        killed = jnp.where(alive > 0, jnp.minimum(u + 0.5 * coords.dead, coords.dead), u)
        kept = level + jnp.log(jnp.where(gone, density, new) / density) + deeper
        return jnp.where(gone, jax.lax.stop_gradient(killed), kept)

    def linear() -> jax.Array:
        # Exactly at zero a tangent must pass, to show how a trace would grow.
        value = jnp.where(new < 0, 0, new * jnp.exp(deeper))
        return jnp.where(~gone & (value < lane["floor"]), lane["floor"], value)

    living = {"alive": jnp.where(gone, 0, jnp.ones_like(u))} if coords.any_log else {}
    return coords.by_kind(log, linear), living


def _carried(coords: Coordinates, old: Lane, new: Lane, leap: Callable[..., Any]) -> jax.Array:
    """The tangents. A neighbour meets a condition later by its "delay", and makes that up after."""
    t, u = old["t"], old["u"]

    def through(delay: Any, way: jax.Array) -> jax.Array:
        moved = jax.jvp(lambda t, u: leap(t, u)[0], (t, u), (delay, way))[1]
        return jnp.where(jnp.isfinite(moved), moved, 0)

    if not len(coords.sites.located):
        return jax.vmap(lambda way: through(0 * t, way))(old["tangent"])
    before, after = (keep(coords.field(t, each["u"], coords.args(each))) for each in (old, new))
    return jax.vmap(lambda delay, way: through(delay, way + delay * before) - delay * after)(
        old["delay"], old["tangent"]
    )
