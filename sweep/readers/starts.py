"""Starts whose entries may be formulas of the parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.readers.expressions import Node
from sweep.readers.scope import Rates, Scope
from sweep.readers.values import parse_formula, parse_list
from sweep.spelling import suggest


def read_starts(initial: Any, model: Model) -> Any:
    """`initial` as `run` takes it.

    A start is a list in species order, a mapping from species to entry, or text with commas.
    An entry is a number or a formula. Any other kind of start passes through.
    """
    if isinstance(initial, Mapping) and not _by_species(initial, model):
        return {label: _read(start, model, f"Start {label!r}") for label, start in initial.items()}
    return _read(initial, model, "The start")


def _by_species(initial: Mapping[str, Any], model: Model) -> bool:
    entries = all(isinstance(entry, Real | str) for entry in initial.values())
    listed = any(isinstance(entry, str) and "," in entry for entry in initial.values())
    named = [key in model.species for key in initial]
    return entries and any(named) and not (listed and _lists(initial))


def _lists(initial: Mapping[str, Any]) -> bool:
    return any(len(parse_list(str(text), f"Start {key!r}")) > 1 for key, text in initial.items())


def _read(start: Any, model: Model, what: str) -> Any:
    if isinstance(start, Mapping):
        start = _in_order(start, model, what)
    if isinstance(start, str):
        nodes = parse_list(start, what)
    elif isinstance(start, list | tuple) and any(isinstance(entry, str) for entry in start):
        nodes = [_entry(entry, what) for entry in start]
    else:
        return start
    if len(nodes) != len(model.species):
        raise InputError(
            f"{what} has {len(nodes)} values. Give one for each species, in the order "
            f"{', '.join(model.species)}."
        )
    return _scope(model).start(nodes)


def _in_order(start: Mapping[str, Any], model: Model, what: str) -> list[Any]:
    for name in start:
        if name not in model.species:
            raise InputError(f"{what}: unknown species {name!r}. {suggest(name, model.species)}")
    if missing := [name for name in model.species if name not in start]:
        raise InputError(f"{what} has no value for {', '.join(missing)}. Give one, even if 0.")
    return [start[name] for name in model.species]


def _entry(entry: Any, what: str) -> Node:
    if isinstance(entry, bool) or not isinstance(entry, Real | str):
        raise InputError(f"{what} holds {entry!r:.60}. Give a number, or a formula as text.")
    return parse_formula(str(entry), what)


def _scope(model: Model) -> Scope:
    if isinstance(model.rhs, Rates):
        return model.rhs.scope
    along = {model.space.along: 0.0} if model.space else {}
    return Scope(model.species, {**model.params, **along})
