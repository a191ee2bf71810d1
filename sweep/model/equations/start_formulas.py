"""Starts whose entries may be formulas of the parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from sweep.errors import InputError
from sweep.model.equations.expressions import Node
from sweep.model.equations.scope import Scope
from sweep.model.equations.values import parse_formula, parse_list
from sweep.spelling import suggest


def read_starts(initial: Any, scope: Scope) -> Any:
    """`initial` as `run` takes it.

    A start is a list in species order, a mapping from species to entry, or text with commas.
    An entry is a number or a formula. Any other kind of start passes through.
    """
    if isinstance(initial, Mapping) and not _by_species(initial, scope):
        return {label: _read(start, scope, f"Start {label!r}") for label, start in initial.items()}
    return _read(initial, scope, "The start")


def _by_species(initial: Mapping[str, Any], scope: Scope) -> bool:
    entries = all(isinstance(entry, Real | str) for entry in initial.values())
    listed = any(isinstance(entry, str) and "," in entry for entry in initial.values())
    named = [key in scope.species for key in initial]
    return entries and any(named) and not (listed and _lists(initial))


def _lists(initial: Mapping[str, Any]) -> bool:
    return any(len(parse_list(str(text), f"Start {key!r}")) > 1 for key, text in initial.items())


def _read(start: Any, scope: Scope, what: str) -> Any:
    if isinstance(start, Mapping):
        start = _in_order(start, scope, what)
    if isinstance(start, str):
        nodes = parse_list(start, what)
    elif isinstance(start, list | tuple) and any(isinstance(entry, str) for entry in start):
        nodes = [_entry(entry, what) for entry in start]
    else:
        return start
    if len(nodes) != len(scope.species):
        raise InputError(
            f"{what} has {len(nodes)} values. Give one for each species, in the order "
            f"{', '.join(scope.species)}."
        )
    return scope.start(nodes)


def _in_order(start: Mapping[str, Any], scope: Scope, what: str) -> list[Any]:
    for name in start:
        if name not in scope.species:
            raise InputError(f"{what}: unknown species {name!r}. {suggest(name, scope.species)}")
    if missing := [name for name in scope.species if name not in start]:
        raise InputError(f"{what} has no value for {', '.join(missing)}. Give one, even if 0.")
    return [start[name] for name in scope.species]


def _entry(entry: Any, what: str) -> Node:
    if isinstance(entry, bool) or not isinstance(entry, Real | str):
        raise InputError(f"{what} holds {entry!r:.60}. Give a number, or a formula as text.")
    return parse_formula(str(entry), what)
