"""Checks of the kinds of argument that many calls take. `what` names it in the message."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sweep.errors import InputError


def as_numbers(value: Any, what: str) -> np.ndarray:
    """A read-only float64 copy of a finite number or array."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = raw.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a real number or a rectangular array of them, not {value!r:.80}."
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity. Give finite numbers.")
    array.flags.writeable = False
    return array


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r:.80}.")
    return int(value)


def interval(value: Any, what: str) -> tuple[float, float]:
    ends = as_numbers(value, what)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"{what} must be (low, high) with low < high, not {value!r:.80}.")
    return float(ends[0]), float(ends[1])


def by_species(values: Mapping[Any, Any], species: Sequence[str], what: str) -> list[Any]:
    """The values of a mapping that names every species, in their order."""
    if set(values) != set(species):
        raise InputError(f"{what} names {list(values)}, but must name each of {list(species)}.")
    return [values[name] for name in species]


def per_species(value: Any, species: Sequence[str], what: str) -> np.ndarray:
    """A number for each species, from one for all, a list, or a mapping by name."""
    listed = by_species(value, species, what) if isinstance(value, Mapping) else value
    values = as_numbers(listed, what)
    if values.shape not in ((), (len(species),)):
        raise InputError(
            f"{what} has shape {values.shape}. Give one number, or one for each of the "
            f"{len(species)} species."
        )
    return np.broadcast_to(values, (len(species),))
