"""Decide which parameter, if any, a key, column or raster names."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.grid.grid import Swept
from sweep.model.model import Model, free_target
from sweep.model.params import Target
from sweep.model.records import records_of


def find_target(model: Model, key: Any) -> Target:
    """What `key` names, or an error with the nearest name."""
    if not isinstance(key, str):
        raise InputError(f"A parameter is named by text, like 'alpha' or 'm[0]', not {key!r}.")
    if model.space is not None and key in model.space.coordinates:
        raise InputError(
            f"{key!r} is the spatial coordinate of this dispersing model, so it cannot be swept "
            "or fixed: each cell has its own value. Leave it out, or change `span` in disperse."
        )
    if model.space is not None and key.partition("[")[0].strip() in model.space.maps:
        raise InputError(
            f"{key!r} has its own value in each cell, from local, so it cannot be swept or fixed. "
            "Multiply it by another parameter in the model, and sweep that."
        )
    return free_target(model, key)


def names_parameter(model: Model, name: str) -> bool:
    """Whether a column or variable is meant as a parameter, rather than as a label."""
    if name in model.params or (model.space is not None and name in model.space.fixed):
        return True
    if any(name == each.target.name for each in records_of(model)):
        return True
    # "m[0]" is an element, but "x [km]" is a heading with a unit.
    stem = name.partition("[")[0].strip()
    return stem in model.params and model.params[stem].ndim > 0 and name.endswith("]")


def target_shape(model: Model, target: Target) -> tuple[int, ...]:
    return () if target.index else model.params[target.name].shape


def value_dims(model: Model, key: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The result's names for the axes of an array parameter that is swept whole."""
    is_per_patch = model.space is not None and key in model.space.per_patch
    if shape == (len(model.species),) and not is_per_patch:
        return ("species",)
    return tuple(f"{key}_axis{axis}" for axis in range(len(shape)))


def check_overlap(model: Model, swept: Sequence[Swept], params: Mapping[str, Any]) -> None:
    """Refuse a value that another one would silently replace."""
    keys: dict[Target, str] = {}
    for key, target, _ in swept:
        if target in keys:
            raise InputError(f"{keys[target]!r} and {key!r} are the same parameter. Sweep it once.")
        keys[target] = key
    for key in params:
        target = find_target(model, key)
        rival = keys.get(target, keys.get(Target(target.name)))
        if rival is not None:
            raise InputError(
                f"{key!r} is fixed in params, but over sweeps {rival!r}. Remove one of them."
            )
