"""Checks of the kinds of argument that many calls take. `what` names it in the message."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import as_numbers


def a_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument must be a sweep.Model, not {type(model).__name__}. Wrap a "
            "function as sweep.Model(rhs, species=[...], params={...}), and call a built-in, as "
            "in sweep.models.competition()."
        )
    return model


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r:.80}.")
    return int(value)


def interval(value: Any, what: str) -> tuple[float, float]:
    ends = as_numbers(value, what)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"{what} must be (low, high) with low < high, not {value!r:.80}.")
    return float(ends[0]), float(ends[1])


def one_density(value: Any, what: str) -> float:
    level = as_numbers(value, what)
    if level.ndim or level < 0:
        raise InputError(f"{what} must be one density, zero or more, not {value!r:.80}.")
    return float(level)


def by_species(values: Mapping[Any, Any], species: Sequence[str], what: str) -> list[Any]:
    """The values of a mapping that names every species, in their order."""
    if set(values) != set(species):
        raise InputError(f"{what} names {list(values)}, but must name each of {list(species)}.")
    return [values[name] for name in species]
