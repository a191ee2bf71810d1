"""What the form of a model's jumps shows, beside that of its flow."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels import jaxprs, structure
from sweep_kernels.events.depth import rewritten
from sweep_kernels.events.triggers import Event, Function
from sweep_kernels.switches.sites import JUMPS
from sweep_kernels.tolerances import uneven

# The sizes of the states at which a change is tried, to see whether it does anything.
_SIZES = 10.0 ** np.array([-15, -6, -2, 0, 2, 6, 15])


def of_change(event: Event, trace: Callable[[Function], Any]) -> structure.Form:
    """Its `multiplicative` species may stay logarithmic: no other species turns into them."""
    closed = trace(partial(rewritten, event.change))
    found = structure.find_form(closed)
    if found.multiplicative.all():
        return found
    feeds = structure.find_readers(closed) & ~np.eye(len(found.multiplicative), dtype=bool)
    return found._replace(multiplicative=found.multiplicative | ~feeds.any(axis=0))


def find_feeds(rhs: Function, events: Sequence[Event], trace: Callable[[Function], Any]) -> Any:
    """Which variable (row) feeds which (column), leaving out what a jump does to its own."""
    feeds = structure.find_readers(trace(rhs))
    for event in events:
        others = ~np.eye(len(feeds), dtype=bool)
        feeds = feeds | (structure.find_readers(trace(event.change)) & others)
        if event.when is not None:
            feeds = feeds | structure.find_readers(trace(event.when))
    return feeds


def as_one_flow(rhs: Function, events: Sequence[Event], nonnegative: bool) -> Function:
    """Rates that stand in for a model with events, wherever only its form is asked about.

    Each change is spread over time, with a weight that is never zero. So they have the model's
    periods, angles and conserved totals, and depend on all that it does.
    """

    def rates(t: Any, y: jax.Array, args: Any) -> jax.Array:
        t = jnp.asarray(t, y.dtype)
        total = rhs(t, y, args)
        for event, weight in zip(events, uneven((len(events),)).tolist(), strict=True):
            then, phase = t, jnp.zeros((), y.dtype)
            first = t if event.at is None else event.at(args).astype(y.dtype)
            if event.when is not None:
                phase = event.when(t, y, args) > 0
            elif event.every is not None:
                laps = (t - first) / event.every(args).astype(y.dtype)
                phase = jnp.where(t < first, 0, laps - jnp.floor(laps)).mean()
            else:
                then, phase = first.min(), (t < first).astype(y.dtype).mean()
            weight = weight * (1 + phase.astype(y.dtype))
            change = event.change(then, y, args) - y
            if event.at is not None:
                weight = weight * _acts(event, t, y, args, nonnegative)
            total = total + weight * change
        return total

    return rates if events else rhs


def _acts(event: Event, t: Any, y: jax.Array, args: Any, nonnegative: bool) -> Any:
    """Whether it may change each entry. A harvest of nothing is no forcing, and has no period."""
    closed = jaxprs.trace(event.change, t, y, args)
    if jaxprs.uses_input(closed, 0) or structure.switches_with(closed, 1, JUMPS):
        return 1
    if jaxprs.is_opaque(closed):
        return 1
    sizes = _SIZES.reshape(-1, *[1] * y.ndim)
    ways = uneven(y.shape, 1) ** 4, uneven(y.shape, 2) ** 4 * (1 if nonnegative else -1)
    probes = jnp.asarray(np.concatenate([sizes * way for way in ways]), y.dtype)
    after = jax.vmap(lambda y: event.change(jnp.zeros((), y.dtype), y, args))(probes)
    return jnp.where(after == probes, 0, jnp.ones_like(probes)).max(axis=0)
