"""A switching model with its modes held, as the smooth system that the solvers see.

Where the flow on both sides points at a switch, the state slides along it, under the mixture of
the two flows that keeps it there (Filippov 1988). The sites that it slides along share a *slot*.
"""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Lane
from sweep_kernels.linalg import dense
from sweep_kernels.switches.sites import Held, Sites

_MOST_SLOTS = 4
_CANCELLED = 64  # roundings


class Slides(NamedTuple):
    """For each located site."""

    slot: jax.Array  # from 1, or 0 if the state does not slide along it
    leads: jax.Array  # whether it stands for its slot
    step: jax.Array  # what its mode is greater by on the other side
    pull: Any = None  # the rate at which a state off the switch is drawn to it


class Modes(NamedTuple):
    params: Any
    timed: Held | None
    located: Held | None
    slides: Slides | None
    t_read: Any  # just after the last switch in time


def params_of(coords: Coordinates, lane: Lane) -> Any:
    """The model's own parameters, whether or not `coords` holds modes."""
    args = coords.system.args(lane)
    return args.params if isinstance(args, Modes) else args


def slot_count(coords: Coordinates) -> int:
    return min(len(coords.sites.located), coords.system.shape[-1], _MOST_SLOTS)


def holding(coords: Coordinates, sliding: bool) -> Coordinates:
    """`coords` with the modes that a lane holds."""
    sites = coords.sites
    return _with_args(coords, partial(_modes_of, coords, sliding)) if sites else coords


def at_rest(coords: Coordinates) -> Coordinates:
    """For Newton's method on a state that slides. Only the sites that it slides along are held."""

    def args(lane: Lane) -> Modes:
        located = Held(lane["modes"], jnp.where(lane["slot"] > 0, -jnp.inf, jnp.inf))
        slides = Slides(lane["slot"], lane["leads"], lane["slide_step"], 1 / lane["time_scale"])
        return Modes(coords.system.args(lane), None, located, slides, 0)

    return _with_args(coords, args)


def rates_and_shares(coords: Coordinates, t: Any, y: jax.Array, modes: Modes) -> tuple[Any, Any]:
    """The rates, and for each site that is slid along the share of the flow beyond it."""
    sites, slides = coords.sites, modes.slides
    rates = sites.evaluate(t, y, modes.params, modes.timed, modes.located)[0]
    if slides is None:
        return rates, None
    assert modes.located is not None
    held, members = modes.located, slides.slot == jnp.arange(1, slot_count(coords) + 1)[:, None]
    leaders, unused = members & slides.leads, ~members.any(axis=1)

    def jump(member: jax.Array) -> jax.Array:
        beyond = held._replace(modes=held.modes + jnp.where(member, slides.step, 0))
        other = sites.evaluate(t, y, modes.params, modes.timed, beyond)[0]
        return jnp.where(member.any(), other - rates, 0)

    def margins(t: Any, y: jax.Array) -> jax.Array:
        return jnp.where(leaders, margins_of(sites, t, y, modes)[0], 0).sum(axis=1)

    t, jumps = jnp.asarray(t, y.dtype), jax.vmap(jump)(members)
    off, leaving = jax.jvp(margins, (t, y), (jnp.ones_like(t), rates))
    if slides.pull is not None:
        leaving += slides.pull * off
    effects = jax.vmap(lambda way: jax.jvp(partial(margins, t), (y,), (way,))[1])(jumps).T
    shares = dense.factor(effects, unused.astype(y.dtype)).solve(leaving)
    mixed = rates + (shares[:, None] * jumps).sum(axis=0)
    # What rounding leaves of two flows that cancel would make a state that sticks creep.
    creep = jnp.where(jnp.abs(mixed) < _CANCELLED * coords.eps * jnp.abs(rates), mixed, 0)
    return mixed - jax.lax.stop_gradient(creep), (shares[:, None] * members).sum(axis=0)


def margins_of(sites: Sites, t: Any, y: jax.Array, modes: Modes) -> tuple[jax.Array, jax.Array]:
    """Those of the located sites, and the size of their terms."""
    reading = sites.evaluate(t, y, modes.params, modes.timed, modes.located)[2]
    return sites.located.margins(reading.gaps, reading.modes), reading.sizes


def _modes_of(coords: Coordinates, sliding: bool, lane: Lane) -> Modes:
    sites, timed, located, slides = coords.sites, None, None, None
    least = jnp.where(lane["unheld"] > 0, jnp.inf, -jnp.inf).astype(coords.dtype)
    if len(sites.timed):
        timed = Held(lane["time_modes"], least if coords.singular else None)
    if sites.has_triggers:
        least = jnp.where(sites.triggers >= 0, -jnp.inf, least)
    if sliding:
        slides = Slides(lane["slot"], lane["leads"], lane["slide_step"])
        least = jnp.where(lane["slot"] > 0, -jnp.inf, least)
    if len(sites.located):
        located = Held(lane["modes"], least)
    return Modes(coords.system.args(lane), timed, located, slides, lane["t_read"])


def _with_args(coords: Coordinates, args: Any) -> Coordinates:
    held, diffusion = copy.copy(coords), coords.system.diffusion
    if (local := diffusion) is not None:
        # The cells' Jacobians read their own modes, so they look a little past a switch in time.
        diffusion = replace(
            local,
            blocks=lambda t, y, m: local.blocks(jnp.maximum(t, m.t_read), y, m.params),
            coefficients=lambda modes: local.coefficients(modes.params),
        )
    held.system = replace(
        coords.system,
        rhs=lambda t, y, modes: rates_and_shares(coords, t, y, modes)[0],
        args=args,
        diffusion=diffusion,
    )
    return held
