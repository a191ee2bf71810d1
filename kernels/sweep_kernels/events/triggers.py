"""What sets events off, written with comparisons and `floor` so that the switches can find it.

Each *trigger* has a *level*, which falls by one whenever its event is due. That of a condition is 1
while it is *armed*: on the side from which it may reach zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.tolerances import uneven

Function = Callable[[Any, jax.Array, Any], jax.Array]


@dataclass(frozen=True)
class Event:
    """It has times `at`, which come again after `every` if there is one, or else a condition.

    That is a number `when`, which counts if it rises to zero after it is multiplied by a sign.
    """

    change: Function
    at: Callable[[Any], jax.Array] | None = None
    every: Callable[[Any], jax.Array] | None = None
    when: Function | None = None
    signs: tuple[int, ...] = (1,)
    stops: bool = False


def owners(events: Sequence[Event]) -> np.ndarray:
    """The event of each trigger."""
    return np.repeat(np.arange(len(events)), [len(each.signs) for each in events])


def conditional(events: Sequence[Event]) -> np.ndarray:
    """Which triggers are conditions."""
    return np.array([each.when is not None for each in events], bool)[owners(events)]


def levels(events: Sequence[Event], t: Any, y: jax.Array, args: Any) -> list[jax.Array]:
    found = []
    for event in events:
        if event.when is not None:
            gap = event.when(t, y, args)
            found += [gap < 0 if sign > 0 else gap > 0 for sign in event.signs]
        else:
            found.append(-jnp.sum(_passed(event, t, args)))
    return found


def are_overrun(events: Sequence[Event], t: Any, y: jax.Array, args: Any) -> jax.Array:
    """Which triggers' conditions are strictly beyond zero in this state."""
    return jnp.stack(
        [
            jnp.array(False) if event.when is None else sign * event.when(t, y, args) > 0
            for event in events
            for sign in event.signs
        ]
    )


def has_sound_times(events: Sequence[Event], args: Any) -> Any:
    sound: Any = True
    for event in events:
        if event.at is not None:
            sound &= jnp.all(event.at(args) >= 0)
        if event.every is not None:
            sound &= (event.every(args) > 0) & (event.every(args) < jnp.inf)
    return sound


def latest_time(event: Event, t: Any, args: Any) -> jax.Array:
    """The last of a timed event's times before `t`, free of the clock's rounding."""
    assert event.at is not None
    times, passed = event.at(args), _passed(event, t, args)
    if event.every is not None:
        times = times + (passed - 1) * event.every(args)
    return jnp.where(passed > 0, times, 0).max()


def as_one_flow(rhs: Function, events: Sequence[Event]) -> Function:
    """Rates that stand in for a model with events, wherever only its form is asked about.

    Each change is spread over time, with a weight that is never zero. So they have the model's
    periods, angles and conserved totals, and depend on all that it does.
    """

    def rates(t: Any, y: jax.Array, args: Any) -> jax.Array:
        total = rhs(t, y, args)
        for event, weight in zip(events, uneven((len(events),)).tolist(), strict=True):
            then, phase = t, jnp.zeros((), y.dtype)
            if event.when is not None:
                phase = event.when(t, y, args) > 0
            elif event.at is not None and event.every is not None:
                laps = (t - event.at(args)) / event.every(args)
                phase = jnp.where(t < event.at(args), 0, laps - jnp.floor(laps)).mean()
            elif event.at is not None:
                then, phase = event.at(args).min(), (t < event.at(args)).astype(y.dtype).mean()
            weight = weight * (1 + phase.astype(y.dtype))
            total = total + weight * (event.change(then, y, args) - y)
        return total

    return rates if events else rhs


def _passed(event: Event, t: Any, args: Any) -> jax.Array:
    """How often each of its times has come."""
    assert event.at is not None
    first = event.at(args)
    if event.every is None:
        return (t >= first).astype(first.dtype)
    return jnp.maximum(jnp.floor((t - first) / event.every(args)) + 1, 0)
