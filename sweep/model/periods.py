"""The periods that a user declares: of a model's forcing, and of its angles."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep.errors import InputError
from sweep.spelling import suggest

# A number, or the name of the parameter that holds it.
Period = float | str


class Periods(NamedTuple):
    forcing: Period | None = None
    turns: tuple[Period, ...] | None = None  # for each species, and zero if it is no angle

    @classmethod
    def of(
        cls, forcing: Any, angles: Any, species: Sequence[str], params: Mapping[str, np.ndarray]
    ) -> "Periods":
        forcing = None if forcing is None else _checked(forcing, "forcing_period", params)
        if angles is None:
            return cls(forcing)
        if not isinstance(angles, Mapping):
            listed = angles if isinstance(angles, list | tuple) else [angles]
            angles = dict.fromkeys(map(str, listed), 2 * math.pi)
        for name in angles:
            if name not in species:
                raise InputError(f"Unknown species {name!r} in angles. {suggest(name, species)}")
        turns = {name: _checked(angles[name], f"The period of {name!r}", params) for name in angles}
        return cls(forcing, tuple(turns.get(name, 0.0) for name in species))

    def __bool__(self) -> bool:
        return self != (None, None)

    def forcing_at(self, p: Any) -> Any:
        return _value(self.forcing, p)

    def turns_at(self, p: Any) -> Any:
        return jnp.stack([jnp.asarray(_value(each, p), float) for each in self.turns or ()], -1)


def _value(period: Period | None, p: Any) -> Any:
    return p[period] if isinstance(period, str) else period


def _checked(given: Any, what: str, params: Mapping[str, np.ndarray]) -> Period:
    if isinstance(given, str):
        numbers = [name for name, value in params.items() if not value.ndim]
        if given not in numbers:
            raise InputError(
                f"{what} is {given!r}, which is no parameter of one number. "
                f"{suggest(given, numbers)}"
            )
        return given
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise InputError(
            f"{what} must be a number above zero or the name of a parameter, not {given!r:.60}."
        )
    return float(given)
