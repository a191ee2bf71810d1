"""The keys that a study may hold, and the type of each."""

import datetime
from collections.abc import Mapping
from typing import Any

from sweep.errors import InputError, ParseError
from sweep.spelling import suggest

FORMAT = 1

NUMBER = (int, float)
Types = Mapping[str, tuple[type, ...]]

_TOP: Types = {
    "format": (int,),
    "store": (str,),
    "export": (str, list),
    **dict.fromkeys(("model", "params", "grid", "starts", "dispersal", "settings"), (dict,)),
    "forcing": (dict,),
    "plots": (list,),
}
_SECTIONS: Mapping[str, Types] = {
    "model": {
        **dict.fromkeys(("builtin", "file", "name", "encoding"), (str,)),
        "equations": (str, list, dict),
        "events": (str, list),
        **dict.fromkeys(("nonnegative", "discrete"), (bool,)),
        "options": (dict,),
        "forcing_period": (*NUMBER, str),
        "angles": (list, dict),
    },
    "dispersal": {
        **dict.fromkeys(("D", "velocity"), (*NUMBER, list, dict, str)),
        **dict.fromkeys(("boundary", "habitat", "network"), (str, list, dict)),
        "along": (str, list),
        "cells": (int, list),
        "span": (list,),
        "coefficient": (str,),
        "inflow": (*NUMBER, list, dict),
        "local": (str, dict),
        "directed": (bool,),
    },
    "settings": {
        **dict.fromkeys(("rtol", "t_max", "max_step"), NUMBER),
        "atol": (*NUMBER, list, dict),
        "threshold": (*NUMBER, list, dict, str),
        **dict.fromkeys(("max_steps", "threads", "chunk_size", "samples", "coarse"), (int,)),
        **dict.fromkeys(("spectrum", "search"), (bool,)),
        "bounds": (list, dict),
        **dict.fromkeys(("solver", "backend", "dtype", "device"), (str,)),
        "times": (list, dict, str),
        "event_times": (int,),
    },
}
_WORDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
    datetime.date: "a date",
    datetime.datetime: "a date with a time",
}


def check_sections(sections: Mapping[str, Any], name: str) -> None:
    """Refuse a newer format, an unknown key, and a value of the wrong type."""
    version = sections.get("format", FORMAT)
    if isinstance(version, int) and version != FORMAT:
        raise ParseError(
            f"{name} has format = {version}, but this release reads format {FORMAT}. "
            "Upgrade ode-sweep."
        )
    if isinstance(sections.get("plots"), dict):
        raise InputError(f"{name}: write [[plots]], with double brackets, above each plot.")
    check_keys(sections, _TOP, name)
    for section, types in _SECTIONS.items():
        check_keys(sections.get(section, {}), types, f"{name}, [{section}]")


def check_keys(table: Any, types: Types, where: str, required: tuple[str, ...] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values, not {table!r:.60}.")
    for key, value in table.items():
        if key not in types:
            homes = [f"under [{name}]" for name, keys in _SECTIONS.items() if key in keys]
            homes += ["at the top, above the first [section]"] * (key in _TOP)
            home = f"It belongs {homes[0]}. " if homes else ""
            raise InputError(f"{where}: unknown key {key!r:.60}. {home}{suggest(key[:60], types)}")
        if type(value) not in types[key]:
            kinds = [kind for kind in types[key] if kind is not int or float not in types[key]]
            wanted = " or ".join(_WORDS[kind] for kind in kinds)
            raise InputError(f"{where}: {key} must be {wanted}, not {value!r:.60}.")
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key {key!r}.")
