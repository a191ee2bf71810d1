"""Ending steps on a model's switches, and going on beyond them.

A step never passes the lane's "t_switch". That is the next switch in time, or one in the state
that a rejected step has found. There the mode is changed, or the state begins or ends a slide.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.integration import status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.crossings import falls_through_zero, vertex
from sweep_kernels.integration.modes import Modes, margins_of, rates_and_shares, slot_count
from sweep_kernels.lanes import STATUS, Changes, Lane, changed, keep
from sweep_kernels.outcomes import Outcome
from sweep_kernels.switches.sites import Held
from sweep_kernels.tolerances import ROUNDINGS, uneven

NUDGE = 8  # roundings of the clock, past a switch in time
_TRIES = 7
_LOOSEST = 1e-6  # the tolerance to which a switch is always located
# For so many steps no mode is held, after the held rates were not finite or no way on was found.
_UNHELD_STEPS = 8
# Switches found with no step between them: after so many, one is taken as it is, or none is held.
_FUTILE, _MOST_IDLE = 3, 24
_SHORTFALL = 0.02  # of the reach, by which a step aims to end before a switch
_CLOSING = 0.999  # of the way to a switch that is still too far to take at once
# A jump has no first-order correction, so it is timed to this share of the tolerance, with more
# tries.
_PUNCTUAL, _FUTILE_FOR_EVENT = 0.1, 8


class Crossing(NamedTuple):
    """What a step shows of the located sites."""

    margins: jax.Array  # at its end
    found: jax.Array
    t: jax.Array  # by which a switch has been passed
    beyond: jax.Array  # each site's margin at that time, less the least that it may have
    least: jax.Array


def begin(coords: Coordinates, lane: Lane, t: jax.Array, y: jax.Array) -> Changes:
    """The modes at this time and state. `coords` holds none."""
    sites = coords.sites
    if not sites:
        return {}
    count, none = jnp.zeros((), int), jnp.zeros(len(sites.located), coords.dtype)
    changes = _read(coords, t, y, coords.system.args(lane), None) | {"unheld": count}
    if len(sites.located):
        changes |= {"aim": count - 1, "idle": count, "span": t, "slide_step": none}
        changes |= {"slot": none.astype(int), "leads": none > 0, "has_slid": count > 0}
    return changes


def look(
    coords: Coordinates, lane: Lane, t0: Any, t1: Any, u1: jax.Array, state_at: Callable[[Any], Any]
) -> Crossing:
    """At the end and the middle of a step, and where a margin may dip below zero between them."""
    first, half = lane["margins"], 0.5 * (t1 - t0)
    last, noise = _margins(coords, lane, t1, u1)
    middle = _margins(coords, lane, t0 + half, state_at(t0 + half))[0]
    least = _least(lane, noise)
    place, low = vertex(first, middle, last)
    depth = jnp.where((low < middle) & (place != 0), (low - least) / (middle - least), jnp.inf)
    place = jnp.where(depth == depth.min(), place, -1).max()
    t_dip = t0 + half * (1 + jnp.where(depth.min() < jnp.inf, place, -0.5))
    dip = _margins(coords, lane, t_dip, state_at(t_dip))[0]
    t, beyond, found = t1, last - least, jnp.any(last < least)
    for time, margins in ((t0 + half, middle), (t_dip, dip)):
        sooner = jnp.any(margins < least) & (time < t)
        t, beyond = jnp.where(sooner, time, t), jnp.where(sooner, margins - least, beyond)
        found |= sooner
    # The sites of triggers are always held. No other has a margin below zero unless it is.
    found &= (lane["unheld"] == 0) | coords.sites.has_triggers
    return Crossing(last, found, t, beyond, least)


def aim(
    coords: Coordinates, lane: Lane, crossing: Crossing, t0: Any, state_at: Callable[[Any], Any]
) -> Changes:
    """Find the first switch of a rejected step, for the next one to end just short of it."""
    passed, first = crossing.beyond < 0, lane["margins"] - crossing.least
    fall = jnp.where(passed, jnp.abs(first) - crossing.beyond, 1)

    def left(t: Any) -> jax.Array:
        margins = _margins(coords, lane, t, state_at(t))[0] - crossing.least
        return jnp.where(passed, margins / fall, jnp.inf)

    start = jnp.where(passed, first / fall, jnp.inf).min()
    ends = (t0, start), (crossing.t, (crossing.beyond / fall).min())
    t = jnp.where(start < 0, t0, falls_through_zero(lambda t: left(t).min(), *ends, _TRIES))
    span, stuck = crossing.t - t0, lane["idle"] >= _MOST_IDLE
    reach, changes = _reach(coords, lane, span), {}
    if coords.sites.has_triggers:
        # A margin that falls through many decades in one step defeats the search.
        t = jnp.where(lane["idle"] > 1, jnp.minimum(t, t0 + 0.25 * span), t)
        piled = stuck & jnp.any(passed & (coords.sites.triggers >= 0))
        changes[STATUS] = jnp.where(piled, int(Outcome.piled_up), lane[STATUS])
    return changes | {
        "aim": jnp.where(stuck, -1, jnp.argmin(left(t))),
        "span": span,
        "t_switch": jnp.where((t - t0 <= reach) | stuck, t0, t - _SHORTFALL * reach),
        "idle": jnp.where(stuck, 0, lane["idle"] + 1),
        "unheld": jnp.where(stuck, _UNHELD_STEPS, 0),
    }


def take(coords: Coordinates, lane: Lane, tangents: bool) -> Changes:
    """Cross the switch that was aimed at, or begin or end a slide along it.

    What is left of the way to it is made up to first order. The same sum moves the tangents: it is
    the saltation matrix (Aizerman & Gantmakher 1958).
    """
    t, u, (modes, alive) = lane["t"], lane["u"], coords.args(lane)
    located, places = coords.sites.located, jnp.arange(len(lane["modes"]))

    def slopes(pace: float, ways: jax.Array) -> jax.Array:
        def margins(t: Any, u: jax.Array) -> jax.Array:
            return margins_of(coords.sites, t, _state(coords, lane, u), modes)[0]

        return jax.vmap(lambda way: jax.jvp(margins, (t, u), (t * 0 + pace, way))[1])(ways)

    y = _state(coords, lane, u)
    reading = coords.sites.evaluate(t, y, modes.params, modes.timed, modes.located)[2]
    margins, noise = located.margins(reading.gaps, lane["modes"]), _noise(coords, reading.sizes)
    scale = coords.by_kind(lambda: jnp.ones_like(u), lambda: jnp.abs(u) + lane["size"])
    ways = jnp.stack([uneven(u.shape, turn) for turn in (1, 2)]) * jnp.where(scale > 0, scale, 1)
    before = keep(coords.field(t, u, (modes, alive)))
    nearing = slopes(1, before[None])[0]
    # Of switches close together, the one aimed at may not be the first.
    waits = jnp.where((nearing < 0) & (lane["slot"] == 0), margins / -nearing, jnp.inf)
    aimed = places == lane["aim"]
    sooner = (waits.min() < _of_site(aimed, waits)) & (_of_site(aimed, lane["slot"]) == 0)
    sooner &= waits.min() <= _reach(coords, lane, lane["span"])
    chosen = jnp.where(sooner, places == jnp.argmin(waits), aimed)
    one = partial(_of_site, chosen)
    probes = jnp.vstack([slopes(0, ways.astype(u.dtype)), slopes(1, jnp.zeros_like(u)[None])])
    twins = _on_one_surface(coords, chosen, margins, noise, probes) & (lane["slot"] == 0)
    steps = jnp.where(twins, located.steps(reading.gaps, lane["modes"]), 0)
    least = jnp.where(twins | (lane["slot"] > 0), -jnp.inf, 2 * jnp.minimum(margins, 0))
    beyond = modes._replace(located=Held(lane["modes"] + steps, least))
    after = keep(coords.field(t, u, (beyond, alive)))
    speed, onward = -one(nearing), -one(slopes(1, after[None])[0])
    repelled = onward < 0
    jump = (after - before) * jnp.where(repelled, speed / (speed - onward), 1)

    is_there = one(margins) <= one(noise)
    wait = jnp.where(is_there, 0, one(margins) / speed)
    reach, held = _reach(coords, lane, lane["span"]), one(lane["slot"])
    # Rounding can keep a step from getting any nearer.
    fires: Any = False
    if coords.sites.has_triggers:
        fires = jnp.any((steps < 0) & (coords.sites.triggers >= 0))
    tried = lane["idle"] >= jnp.where(fires, _FUTILE_FOR_EVENT, _FUTILE)
    is_near = (speed >= 0) & ((wait <= reach) | (tried & (wait <= 4 * lane["span"]))) & (held == 0)
    slight = jnp.all(jnp.abs(wait * jump) <= _SHORTFALL * _root_rtol(lane) * scale)
    if coords.sites.has_triggers:
        slight &= ~fires | (wait <= _PUNCTUAL * _root_rtol(lane) ** 2 * lane["span"])
    taken = is_near & (slight | tried | (wait <= _blur(coords, t)))
    crosses, slides, closing = taken & ~repelled, taken & repelled, is_near & ~taken
    # The end of a slide is found again in a short step, if the first aim was not true enough.
    releases = (held > 0) & (
        (one(lane["margins"]) < _root_rtol(lane) ** 2) | (reach < 2 * _blur(coords, t)) | tried
    )
    moved = u - jnp.where(taken, wait * jump, 0)
    moved = jnp.where(jnp.abs(moved) < ROUNDINGS * coords.eps * jnp.abs(u), 0, moved)
    changes = {
        "u": coords.by_kind(lambda: moved, lambda: jnp.maximum(moved, 0))
        if coords.any_fed
        else moved,
        "modes": lane["modes"] + jnp.where(crosses, steps, 0),
        "margins": jnp.where(twins & taken, -jnp.inf, lane["margins"]),
        "aim": jnp.where(closing, lane["aim"], -1),
        "t_switch": jnp.where(closing, t + _CLOSING * wait, t),
        "h": jnp.where(
            is_near | releases,
            lane["h"],
            jnp.where(held > 0, 2 * reach, 0.5 * lane["span"] + reach),
        ),
    }
    if modes.slides is None:
        changes[STATUS] = jnp.where(slides, status.SLIDES, lane[STATUS])
        # The kernel that can slide takes the switch again.
        changes["u"] = jnp.where(slides, u, changes["u"])
        taken = crosses
    else:
        share = one(rates_and_shares(coords, t, y, modes)[1])
        changes |= _slots(coords, lane, changes, slides & twins, chosen, steps, share, releases)
    if tangents:
        lead = jnp.where(taken & (speed > 0), one(slopes(0, lane["tangent"])) / speed, 0)
        changes["tangent"] = lane["tangent"] - lead[:, None] * jump
        if coords.system.events:
            changes["delay"] = lead
    return changes


def renew(coords: Coordinates, lane: Lane, overflowed: Any) -> Changes:
    """Read the modes after a switch, and the time of the next one."""
    t, modes = lane["t"], coords.system.args(lane)
    y, held = _state(coords, lane, lane["u"]), None
    changes: Changes = {"unheld": jnp.where(overflowed, _UNHELD_STEPS, lane["unheld"])}
    if len(coords.sites.located):
        unheld = (lane["unheld"] > 0) & (coords.sites.triggers < 0)
        least = jnp.where(unheld, jnp.inf, 2 * jnp.minimum(lane["margins"], 0))
        if modes.slides is not None:
            changes["slot"] = _still_sliding(coords, lane, y, modes)
            least = jnp.where(changes["slot"] > 0, -jnp.inf, jnp.where(lane["slot"] > 0, 0, least))
        held, changes["aim"] = Held(lane["modes"], least), jnp.array(-1)
    changes |= _read(coords, t, y, modes.params, held)
    if modes.slides is not None:
        changes["margins"] = _margins(coords, changed(lane, changes), t, lane["u"])[0]
    return changes


def is_at_switch(coords: Coordinates, lane: Lane) -> jax.Array:
    """A step that ends within rounding error of a jump must not show the state before it."""
    t = lane["t"] * (1 + NUDGE * coords.eps) if coords.system.events else lane["t"]
    return t >= lane["t_switch"]


def levels(coords: Coordinates, lane: Lane) -> jax.Array:
    """Those of the events' triggers, under the modes that the lane holds."""
    y, args = _state(coords, lane, lane["u"]), coords.system.args(lane)
    if not coords.sites:
        return coords.sites.levels(lane["t"], y, args, None, None)
    return coords.sites.levels(lane["t"], y, args.params, args.timed, args.located)


def after_jump(coords: Coordinates, old: Lane, new: Lane, fired: jax.Array) -> Changes:
    """Read again the located sites that a jump has moved, and end slides along them.

    A trigger that has `fired`, and is left on its zero, goes to the side that the state is now
    heading for. So a ball that has bounced is ready to land again.
    """
    t, sites, modes = new["t"], coords.sites, coords.system.args(old)
    y = _state(coords, new, new["u"])
    first = margins_of(sites, t, _state(coords, old, old["u"]), modes)[0]
    last, sizes = margins_of(sites, t, y, modes)
    moved = ~(jnp.abs(last - first) <= _noise(coords, sizes))
    # A site within one that has moved may read its mode, so each is asked again.
    held = Held(
        old["modes"], jnp.where(moved, jnp.inf, 2 * jnp.minimum(first, 0) - _noise(coords, sizes))
    )
    if modes.slides is not None:
        held = held._replace(least=jnp.where(~moved & (old["slot"] > 0), -jnp.inf, held.least))
    changes = _read(coords, t, y, modes.params, held) | {"aim": jnp.array(-1)}
    if modes.slides is not None:
        changes["slot"] = _without_slots_of(old, moved)
    if sites.has_triggers:
        lane = changed(new, changes)

        def margins(t: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
            return _margins(coords, lane, t, u)

        flow = keep(coords.field(t, new["u"], coords.args(lane)))
        now, slopes, noise = jax.jvp(margins, (t, new["u"]), (t * 0 + 1, flow), has_aux=True)
        own = ((sites.triggers[:, None] == np.arange(len(fired))) & fired).any(axis=1)
        noise += 4 * jnp.abs(slopes) * _blur(coords, t)
        turns = own & (now <= noise) & ((slopes < 0) | ((slopes == 0) & (lane["modes"] < 0.5)))
        changes["modes"] = jnp.where(turns, 1 - lane["modes"], lane["modes"])
    return changes | {"margins": _margins(coords, changed(new, changes), t, new["u"])[0]}


def _read(coords: Coordinates, t: Any, y: jax.Array, params: Any, located: Held | None) -> Changes:
    """A switch in time that is within rounding error of now counts as passed."""
    sites, changes = coords.sites, {"t_read": t, "t_switch": t + jnp.inf}

    def timed(now: Any, held: Held | None) -> tuple[Any, Any]:
        def gaps(now: Any) -> tuple[jax.Array, Any]:
            reading = sites.evaluate(now, y, params, held, located)[1]
            return reading.gaps, reading

        return jax.jvp(gaps, (now,), (jnp.ones_like(now),), has_aux=True)[:0:-1]

    held = None
    if len(sites.timed):
        now = t + NUDGE * coords.eps * t + coords.linear_floor
        reading, slopes = timed(now, None)
        blur = NUDGE * coords.eps * reading.sizes / jnp.abs(slopes)
        waits = sites.timed.waits(reading.gaps, slopes, reading.modes)
        now += jnp.where((waits <= blur) & (waits < jnp.inf), 2 * blur, 0).max()
        reading, slopes = timed(now, None)
        wait = sites.timed.waits(reading.gaps, slopes, reading.modes).min()
        changes = {"t_read": now, "t_switch": now + wait, "time_modes": reading.modes}
        held = Held(reading.modes)
    if len(sites.located):
        reading = sites.evaluate(t, y, params, held, located)[2]
        margins = sites.located.margins(reading.gaps, reading.modes)
        changes |= {"modes": reading.modes, "margins": margins}
    return changes


def _slots(
    coords: Coordinates,
    lane: Lane,
    changes: Changes,
    joining: jax.Array,
    chosen: jax.Array,
    steps: jax.Array,
    share: jax.Array,
    releases: jax.Array,
) -> Changes:
    """Begin a slide along the `joining` sites, or end one along the chosen site."""
    slot, numbers = lane["slot"], jnp.arange(1, slot_count(coords) + 1)
    leaving = releases & (slot == _of_site(chosen, slot))
    free = jnp.where((slot == numbers[:, None]).any(axis=1), 0, numbers).max()
    return {
        "modes": changes["modes"] + jnp.where(leaving & (share > 0.5), lane["slide_step"], 0),
        "margins": jnp.where(leaving, -jnp.inf, changes["margins"]),
        "slot": jnp.where(joining, free, jnp.where(leaving, 0, slot)),
        "leads": jnp.where(joining, chosen, lane["leads"]),
        "slide_step": jnp.where(joining, steps, lane["slide_step"]),
        STATUS: jnp.where(joining.any() & (free == 0), int(Outcome.failed), lane[STATUS]),
    }


def _still_sliding(coords: Coordinates, lane: Lane, y: jax.Array, modes: Modes) -> jax.Array:
    """The slots, less those whose switch has just jumped to another place."""
    if modes.timed is None:
        return lane["slot"]
    t = _read(coords, lane["t"], y, modes.params, modes.located)["t_read"]
    old, sizes = margins_of(coords.sites, t, y, modes)
    new, _ = margins_of(coords.sites, t, y, modes._replace(timed=None))
    return _without_slots_of(lane, jnp.abs(new - old) > coords.eps**0.5 * sizes)


def _without_slots_of(lane: Lane, sites: jax.Array) -> jax.Array:
    together = lane["slot"][:, None] == lane["slot"]
    return jnp.where((together & sites).any(axis=1), 0, lane["slot"])


def _on_one_surface(
    coords: Coordinates, chosen: jax.Array, margins: jax.Array, noise: jax.Array, probes: jax.Array
) -> jax.Array:
    """The sites that test what the chosen one does, as when a threshold is written twice."""
    own, tolerance = _of_site(chosen, probes)[:, None], coords.eps**0.5
    largest = jnp.abs(own) == jnp.abs(own).max()
    ratio = jnp.where(largest, probes / own, -jnp.inf).max(axis=0)
    parallel = (jnp.abs(probes - ratio * own) <= tolerance * jnp.abs(probes)).all(axis=0)
    apart = jnp.abs(margins - ratio * _of_site(chosen, margins))
    allowed = noise + ratio * _of_site(chosen, noise) + tolerance * jnp.abs(margins)
    return chosen | (parallel & (ratio > 0) & (apart <= allowed))


def _margins(coords: Coordinates, lane: Lane, t: Any, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    """With their rounding error. A slide goes on while each of its two flows has a share.

    It ends just after that, so that the flow leads away from the switch at once.
    """
    y, modes = _state(coords, lane, u), coords.system.args(lane)
    margins, sizes = margins_of(coords.sites, t, y, modes)
    if modes.slides is not None:
        shares, slid = rates_and_shares(coords, t, y, modes)[1], lane["slot"] > 0
        margins = jnp.where(
            slid, jnp.minimum(shares, 1 - shares) + 2 * _root_rtol(lane) ** 2, margins
        )
        sizes = jnp.where(slid, ROUNDINGS, sizes)
    return margins, _noise(coords, sizes)


def _least(lane: Lane, noise: jax.Array) -> jax.Array:
    """A switch is taken a little early, so a margin may start below zero. It must not fall."""
    first = lane["margins"]
    return jnp.where((first < 0) & (lane["slot"] == 0), first, 0) - noise


def _state(coords: Coordinates, lane: Lane, u: jax.Array) -> jax.Array:
    y = coords.inside(u, lane["alive"] if coords.any_log else None)
    return keep(jnp.where(y < 0, 0, y) if coords.any_fed else y)


def _of_site(chosen: jax.Array, values: jax.Array) -> jax.Array:
    return jnp.where(chosen, values, 0).sum(axis=-1)


def _noise(coords: Coordinates, sizes: jax.Array) -> jax.Array:
    return NUDGE * coords.eps * sizes


def _root_rtol(lane: Lane) -> jax.Array:
    return jnp.sqrt(jnp.minimum(lane.get("strictness", 1) * lane["rtol"], _LOOSEST))


def _reach(coords: Coordinates, lane: Lane, span: jax.Array) -> jax.Array:
    """The time within which a switch is taken at once. Its square is within the tolerance."""
    return _root_rtol(lane) * span + _blur(coords, lane["t"])


def _blur(coords: Coordinates, t: jax.Array) -> jax.Array:
    """A time too short for a step."""
    return min(256 * coords.eps, 2e-6) * t + coords.linear_floor
