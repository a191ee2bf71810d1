"""Events: the moments at which a model's state jumps."""

import copy
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from numpy.typing import ArrayLike

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.params import Params
from sweep.spelling import suggest

Change = Callable[[jax.Array, jax.Array, Params], ArrayLike | Mapping[str, ArrayLike]]
Condition = Callable[[jax.Array, jax.Array, Params], ArrayLike]
# A number, the name of a parameter, or a function of the parameters.
Time = float | str | Callable[[Params], ArrayLike]

SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}


class Event:
    """A sudden change of the state, such as a harvest, or the end of a trajectory.

    Give its times with `at` or `every`, or its condition with `when`. Events of one moment act in
    the order of the model's list. The state kept at the time of an event is the one after it.

    Args:
        change: A pure JAX function of `(t, y, p)`. It returns the new state, or a mapping from some
            species to their new values. In a `nonnegative` model, less than zero is zero.
        at: A time, a list of times, the name of a parameter that holds them, or a function of `p`.
        every: The period: a number, a parameter's name or a function of `p`. The event first comes
            `at` its time, which by default is one period.
        when: A function of `(t, y, p)` that returns one number. The event comes when that reaches
            zero, also by another event's jump.
        direction: Whether `when` has to rise to zero (`"up"`), fall to it (`"down"`), or `"both"`.
        stop: End the trajectory there, with the outcome `stopped`.
        name: Its label in results. By default `event_1`, `event_2` and so on.

    Raises:
        InputError: It has neither times nor a condition, or both, or a time is negative.

    Examples:
        A population that doubles in a year, and loses a quarter at the end of each.

        >>> import math
        >>> harvest = sweep.Event(lambda t, y, p: 0.75 * y, every=1)
        >>> model = sweep.Model(lambda t, y, p: math.log(2) * y, ["N"], events=[harvest])
        >>> sweep.simulate(model, initial=[4], times=[1, 2])["state"].squeeze().values.round(3)
        array([6., 9.])
    """

    def __init__(
        self,
        change: Change | None = None,
        *,
        at: Time | Sequence[float] | np.ndarray | None = None,
        every: Time | None = None,
        when: Condition | None = None,
        direction: str = "both",
        stop: bool = False,
        name: str | None = None,
    ) -> None:
        for what, function in (("change", change), ("when", when)):
            if function is not None and not callable(function):
                raise InputError(
                    f"An event's {what} must be a function of (t, y, p), not {function!r:.60}. "
                    "For events as text, use Model.from_equations."
                )
        if (when is None) == (at is None and every is None):
            raise InputError(
                "An event needs either its times, as at= or every=, or a condition, as when=. "
                "For both, put the test in its change, with jnp.where."
            )
        if not isinstance(direction, str) or direction not in SIGNS:
            raise InputError(f"Unknown direction {direction!r}. {suggest(direction, SIGNS)}")
        if when is None and direction != "both":
            raise InputError("direction is for an event with a condition. Give when=, or drop it.")
        if stop not in (True, False):
            raise InputError(f"stop must be True or False, not {stop!r:.60}.")
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"An event's name must be text, and not empty, not {name!r:.60}.")
        self.change, self.when, self.direction = change, when, direction
        self.at, self.every = _timing(at, "at"), _timing(every, "every")
        self.stop, self.name = bool(stop), name

    def __repr__(self) -> str:
        given = {"name": self.name, "at": self.at, "every": self.every, "when": self.when}
        parts = [f"{key}={value!r:.40}" for key, value in given.items() if value is not None]
        return f"Event({', '.join(parts + ['stop=True'] * self.stop)})"


def named_events(events: object, params: Mapping[str, np.ndarray]) -> tuple[Event, ...]:
    """A model's own copies, each with a name."""
    listed = [] if events is None else [events] if isinstance(events, Event) else events
    if not isinstance(listed, list | tuple) or not all(isinstance(e, Event) for e in listed):
        raise InputError("events must be a list of sweep.Event, like [sweep.Event(f, every=1)].")
    own = tuple(map(copy.copy, listed))
    for number, event in enumerate(own):
        event.name = event.name or f"event_{number + 1}"
        if event.name in (each.name for each in own[:number]):
            raise InputError(f"Two events are named {event.name!r}. Give each its own name.")
        for what, given in timing_parameters(event).items():
            if given not in params:
                raise InputError(
                    f"The event {event.name!r} has {what}={given!r}, which is no parameter. "
                    f"{suggest(given, params)}"
                )
    return own


def timing_parameters(event: Event) -> dict[str, str]:
    given = {"at": event.at, "every": event.every}
    return {what: name for what, name in given.items() if isinstance(name, str)}


def check_timing(values: ArrayLike, what: str, subject: str = "An event's") -> None:
    least = np.nanmin(values, initial=np.inf)
    if what == "every" and not least > 0:
        raise InputError(f"{subject} period (every) is {least:g}. It must be above zero.")
    if least < 0:
        raise InputError(
            f"{subject} time (at) is {least:g}, but every trajectory starts at t = 0. Use zero or "
            "more."
        )


def check_can_disperse(events: Sequence[Event], discrete: bool) -> None:
    if discrete:
        raise InputError(
            "A discrete-time model cannot be given dispersal, which acts in continuous time. Write "
            "the patches as its species, and their exchange in its function."
        )
    for event in events:
        if event.when is not None:
            raise InputError(
                f"The event {event.name!r} has a condition, which would hold in each place at "
                "another time. A model with dispersal takes only events with at= or every=."
            )


def _timing(given: object, what: str) -> "Time | tuple[float, ...] | None":
    if given is None or isinstance(given, str) or callable(given):
        return given
    values = as_numbers(given, f"An event's {what}")
    if values.ndim > (what == "at") or not values.size:
        wanted = "one time or a list of times" if what == "at" else "one number"
        raise InputError(f"An event's {what} must be {wanted}, not {given!r:.60}.")
    check_timing(values, what)
    return tuple(values.tolist()) if values.ndim else float(values)
