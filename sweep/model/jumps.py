"""A model's events and generations, as the kernels take them. A generation is an event too."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from sweep.errors import ModelError
from sweep.model.edits import as_it_is_now
from sweep.model.events import SIGNS, Event
from sweep.model.model import Model, local_model
from sweep.model.params import Params
from sweep.model.rates import rates
from sweep.spelling import suggest
from sweep_kernels.events import triggers
from sweep_kernels.events.form import as_one_flow


def events_of(model: Model) -> tuple[Event, ...]:
    return local_model(model).events


def has_jumps(model: Model) -> bool:
    return model.discrete or bool(events_of(model))


def flow(model: Model, t: Any, y: jax.Array, p: Params) -> jax.Array:
    """The rates between jumps."""
    return jnp.zeros_like(y) if model.discrete else rates(model, t, y, p)


def overall_rates(model: Model) -> triggers.Function:
    """Flow and jumps in one, for questions about the model's form. See `as_one_flow`."""
    return as_one_flow(partial(flow, model), kernel_events(lambda: model), model.nonnegative)


def kernel_events(current: Callable[[], Model]) -> tuple[triggers.Event, ...]:
    """They ask for the `current` model whenever they are traced."""
    model, found = current(), []
    if model.discrete:
        found.append(triggers.Event(partial(_generation, current), _first_generation, _one))
    for number, event in enumerate(events_of(model)):
        change, when, at, every = (
            partial(part, current, number) for part in (_change, _condition, _times, _period)
        )
        found.append(
            triggers.Event(change, when=when, signs=SIGNS[event.direction], stops=event.stop)
            if event.when is not None
            else triggers.Event(
                change, at, None if event.every is None else every, stops=event.stop
            )
        )
    return tuple(found)


def parts(event: triggers.Event, t: Any, y: jax.Array, p: Params) -> list[jax.Array]:
    """All that an event computes."""
    timing = [each(p) for each in (event.at, event.every) if each is not None]
    return [event.change(t, y, p), *timing, *([event.when(t, y, p)] if event.when else [])]


def kinds(events: tuple[triggers.Event, ...]) -> list[Any]:
    """What their `parts` leave out."""
    return [[e.at is not None, e.every is not None, list(e.signs), e.stops] for e in events]


def _generation(current: Callable[[], Model], t: Any, y: jax.Array, p: Params) -> jax.Array:
    return rates(current(), t - 1, y, p)


def _one(_: Params) -> jax.Array:
    return jnp.ones(())


def _first_generation(_: Params) -> jax.Array:
    return jnp.ones(1)


def _change(current: Callable[[], Model], number: int, t: Any, y: jax.Array, p: Params) -> Any:
    model = current()
    event, species = events_of(model)[number], model.species
    if (change := event.change) is None:
        return y

    def local(t: Any, y: jax.Array, p: Params) -> jax.Array:
        with as_it_is_now():
            returned = change(t, y, p)
        if hasattr(returned, "keys"):
            for name in set(returned) - set(species):  # type: ignore[arg-type]
                raise ModelError(
                    f"The event {event.name!r} changes {name!r}, which is no species. "
                    f"{suggest(name, species)}"
                )
            given: Any = returned
            return jnp.stack(
                [
                    _real(given[name], y.dtype, (), f"The new {name!r} of the event {event.name!r}")
                    if name in given
                    else y[place]
                    for place, name in enumerate(species)
                ]
            )
        return _real(returned, y.dtype, y.shape, f"The change of the event {event.name!r}")

    return local(t, y, p) if model.space is None else model.space.in_cells(local, t, y, p)


def _condition(current: Callable[[], Model], number: int, t: Any, y: jax.Array, p: Params) -> Any:
    event = events_of(current())[number]
    assert event.when is not None
    with as_it_is_now():
        returned = event.when(t, y, p)
    if returned is not None and jnp.asarray(returned).dtype == bool:
        raise ModelError(
            f"The condition of the event {event.name!r} is true or false. Return a number that is "
            "zero at the event, like y[0] - p.limit, and give direction='up' or 'down'."
        )
    return _real(returned, y.dtype, (), f"The condition of the event {event.name!r}")


def _times(current: Callable[[], Model], number: int, p: Params) -> jax.Array:
    event = events_of(current())[number]
    if event.at is None:
        return _period(current, number, p)[None]
    times = _looked_up(event.at, p)
    return _real(times, float, (max(jnp.size(times), 1),), f"The times of the event {event.name!r}")


def _period(current: Callable[[], Model], number: int, p: Params) -> jax.Array:
    event = events_of(current())[number]
    return _real(_looked_up(event.every, p), float, (), f"The period of the event {event.name!r}")


def _looked_up(given: Any, p: Params) -> jax.Array:
    with as_it_is_now():
        return jnp.asarray(
            p[given] if isinstance(given, str) else given(p) if callable(given) else given
        )


def _real(returned: Any, dtype: Any, shape: tuple[int, ...], what: str) -> jax.Array:
    if returned is None:
        raise ModelError(f"{what} is None. Its function has to return a value.")
    result = jnp.asarray(returned)
    if jnp.iscomplexobj(result):
        raise ModelError(f"{what} is complex. Use real numbers.")
    if result.shape != shape and not (result.size == 1 and shape in ((), (1,))):
        wanted = f"the shape {shape}" if shape else "one number"
        raise ModelError(f"{what} has the shape {result.shape}, but needs {wanted}.")
    return result.astype(dtype).reshape(shape)
