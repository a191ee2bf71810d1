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


def excesses(events: Sequence[Event], t: Any, y: jax.Array, args: Any) -> jax.Array:
    """How far beyond zero each trigger's condition is in this state."""
    never = jnp.full((), -jnp.inf, y.dtype)
    return jnp.stack(
        [
            never if event.when is None else sign * event.when(t, y, args)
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
    times, passed = event.at(args).astype(t.dtype), _passed(event, t, args)
    if event.every is not None:
        times = times + (passed - 1) * event.every(args).astype(t.dtype)
    return jnp.where(passed > 0, times, 0).max()


def _passed(event: Event, t: Any, args: Any) -> jax.Array:
    """How often each of its times has come."""
    assert event.at is not None
    first = event.at(args).astype(t.dtype)
    if event.every is None:
        return (t >= first).astype(first.dtype)
    return jnp.maximum(jnp.floor((t - first) / event.every(args).astype(t.dtype)) + 1, 0)
