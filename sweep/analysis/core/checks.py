"""Checks of the arguments that analyses share, and the warning for doubtful results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.analysis.core.field import Field
from sweep.arguments import as_numbers, one_density
from sweep.errors import InputError
from sweep.model.model import Model, a_model, with_sign
from sweep.model.params import override
from sweep.model.tracing import check_model, is_forced
from sweep.spelling import suggest
from sweep.warn import warn

_OPTIONS = (
    *("rtol", "atol", "solver", "backend", "t_max", "max_steps", "max_step"),
    *("device", "threads", "progress"),
)
_PROBES = 16


def checked_model(model: Any) -> Model:
    check_model(a_model(model))
    return model


def populations(model: Any, what: str, params: Mapping[str, Any] | None = None) -> Model:
    """`model` as a nonnegative one, if its equations keep abundances from going negative."""
    if checked_model(model).nonnegative:
        return model
    local = model if model.space is None else model.space.local
    values = {**local.params, **override(model.params, params, model.species)}
    theta = np.concatenate([np.zeros(0), *(values[name].ravel() for name in local.params)])
    count = len(model.species)
    absent = np.tile(np.eye(count, dtype=bool), (_PROBES, 1))
    y = np.where(absent, 0, 10 ** np.random.default_rng(0).uniform(-2, 2, absent.shape))
    f, _ = Field(local).linearise(np.tile(theta, (len(y), 1)), y)
    falling = (absent & (f < 0)).any(axis=0)
    if falling.any():
        raise InputError(
            f"{what} is for abundances, but {model.species[falling.argmax()]!r} can go negative "
            "in this model. If the states are abundances, build it with nonnegative=True."
        )
    return with_sign(model, True)


def check_autonomous(model: Model, what: str) -> None:
    if is_forced(model):
        raise InputError(
            f"{what} needs equilibria, but this model's rates depend on t. "
            "Use sweep.analysis.attractors or sweep.simulate for a forced model."
        )


def check_local(model: Model, what: str) -> None:
    if model.space is not None:
        raise InputError(
            f"{what} needs a model without dispersal, whose state is one number per species. "
            "Pass its local model, model.space.local."
        )


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options to pass on to `run`."""
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"Unknown option {name!r}. {suggest(name, _OPTIONS)}")
    return {name: value for name, value in options.items() if value is not None}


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


def detection_level(threshold: Any) -> float:
    """The density above which a species counts as there: by default, any at all."""
    return 0.0 if threshold is None else one_density(threshold, "threshold")


def warn_unresolved(unresolved: np.ndarray, what: str, where: str) -> None:
    if unresolved.any():
        warn(
            f"{np.count_nonzero(unresolved)} of {unresolved.size} {what} are in doubt, because a "
            f"trajectory did not settle or failed. See `{where}` in the result. A larger "
            "max_steps, or t_max if you set one, may settle them."
        )
