"""Checks that a model suits a question, and of arguments that name its species."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.arguments import as_numbers
from sweep.errors import InputError, ModelError
from sweep.model.jumps import events_of, has_jumps
from sweep.model.model import Model, a_model
from sweep.model.tracing import check_model, is_forced
from sweep.spelling import suggest


def checked_model(model: Any) -> Model:
    check_model(a_model(model))
    return model


def check_no_jumps(model: Model, what: str) -> None:
    if has_jumps(model):
        kind = "is a discrete-time model" if model.discrete else "has events"
        raise ModelError(
            f"The model {kind}, but {what} needs states that change smoothly. Use sweep.run, "
            "with samples= for an orbit diagram, or sweep.analysis.attractors."
        )


def check_no_stops(model: Model, what: str) -> None:
    for event in events_of(model):
        if event.stop:
            raise ModelError(
                f"The event {event.name!r} ends trajectories, but {what} needs their long run. "
                "Leave that event out, or use sweep.run or sweep.simulate, which give stop_time."
            )


def check_autonomous(model: Model, what: str) -> None:
    check_no_jumps(model, what)
    if is_forced(model):
        raise ModelError(
            f"The model depends on t, but {what} needs equilibria, and so rates that do not depend "
            "on t. Use sweep.run, sweep.analysis.attractors or sweep.simulate, or write the "
            "forcing as an oscillator of two more variables."
        )


def check_local(model: Model, what: str) -> None:
    if model.space is not None:
        raise InputError(
            f"{what} needs a model without dispersal, whose state is one number per species. "
            "Pass its local model, model.space.local."
        )


def species_index(model: Model, name: Any) -> int:
    if not isinstance(name, str) or name not in model.species:
        raise InputError(f"Unknown species {name!r}. {suggest(name, model.species)}")
    return model.species.index(name)


def chosen_species(model: Model, names: str | Sequence[str] | None) -> list[int]:
    """The positions of one species, several, or by default all."""
    if names is None:
        return list(range(len(model.species)))
    listed = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    if not listed:
        raise InputError("The list of species is empty. Name at least one.")
    return list(dict.fromkeys(species_index(model, name) for name in listed))


def other_species(model: Model, plane: Sequence[str], at: Any) -> np.ndarray:
    """A state with the values that `at` gives to the species outside `plane`."""
    others = [name for name in model.species if name not in plane]
    at = {} if at is None else at
    if isinstance(at, Mapping):
        chosen = [model.species[species_index(model, name)] for name in at]
    if not isinstance(at, Mapping) or set(chosen) != set(others):
        raise InputError(
            f"at must give a value to each species outside the plane, and to no other, like "
            f"at={dict.fromkeys(others, 0.0)!s:.200}."
        )
    values = [as_numbers(at.get(name, 0), f"at[{name!r}]") for name in model.species]
    if any(value.ndim or (model.nonnegative and value < 0) for value in values):
        raise InputError("Each value in at must be one number, and no abundance may be negative.")
    return np.array(values)
