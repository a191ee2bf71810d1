"""The records that a study's parameters follow."""

import datetime
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.forcing.driving import drive
from sweep.grid.targets import names_parameter
from sweep.model.model import Model
from sweep.spelling import suggest
from sweep.study.document import Document
from sweep.study.files import TABLE_OPTIONS, renamed, table_of
from sweep.study.sections import NUMBER, Types, check_keys
from sweep.tables.raster import is_raster, read_raster

_OF_DRIVE: Types = {
    **dict.fromkeys(("hold", "extend"), (bool,)),
    **dict.fromkeys(("by", "time", "unit"), (str,)),
    "repeat": NUMBER,
    "origin": (*NUMBER, str, datetime.date, datetime.datetime),
}
_KEYS: Types = {"file": (str,), "times": (list,), "values": (list,), **_OF_DRIVE, **TABLE_OPTIONS}


def forcing_entries(document: Document) -> dict[str, dict[str, Any]]:
    """A file's name alone is short for `{ file = ... }`."""
    entries = {}
    for key, entry in document.section("forcing").items():
        if not isinstance(entry, str | dict):
            raise InputError(
                f"{key} is no record. Put each under a heading with its parameter's name, like "
                '[forcing.T], with file = "weather.csv" below it.'
            )
        entries[key] = {"file": entry} if isinstance(entry, str) else entry
        check_keys(entries[key], _KEYS, key)
    return entries


def forcing_files(document: Document) -> list[Path]:
    return [document.path(e["file"]) for e in forcing_entries(document).values() if "file" in e]


def driven_by(document: Document, model: Model, key: str, entry: dict[str, Any]) -> Model:
    """A key that is no parameter stands for a file whose columns name parameters."""
    options = {name: entry[name] for name in _OF_DRIVE if name in entry}
    given = entry.keys() - options.keys()
    record: Any
    if given == {"times", "values"}:
        return drive(model, {key: (entry["times"], entry["values"])}, **options)
    if "file" not in given or given & {"times", "values"}:
        raise InputError("A record needs a file, or else only its times and values as two lists.")
    if not is_raster(path := document.path(entry["file"])):
        record = table_of(document, entry["file"], entry)
    elif extra := given - {"file", "rename"}:
        raise InputError(f"{min(extra)} is for a table, and {path} is none. Remove it.")
    else:
        record = renamed(read_raster(path), entry)
    if names_parameter(model, key):
        return drive(model, {key: record}, **options)
    try:
        return drive(model, record, **options)
    except InputError as error:
        if any(names_parameter(model, str(name)) for name in record):
            raise
        raise InputError(
            f"{key!r} is no parameter. {suggest(key, model.params)} Nor can {path.name} stand for "
            f"several: {error}"
        ) from None
