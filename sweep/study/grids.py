"""The grid of a study: ranges, lists, tables and rasters."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.grid.grid import Grid
from sweep.grid.targets import names_parameter
from sweep.model.equations.values import read_range, spaced
from sweep.model.model import Model
from sweep.study.document import Document
from sweep.study.files import TABLE_OPTIONS, renamed, spelling, table_of
from sweep.study.sections import NUMBER, Types, check_keys
from sweep.tables.raster import layers, named, names_raster, read_raster

_MOST_LABELS = 20
_RANGE: Types = {"from": NUMBER, "to": NUMBER, "count": (int,), "log": (bool,)}
_TABLE: Types = {"table": (str,), **TABLE_OPTIONS}
_RASTER: Types = {"raster": (str,), "rename": (dict,), "bounds": (list,), "crs": (str,)}


def study_grid(document: Document, model: Model) -> list[Any]:
    """The `over` of the study: one factor for each key of [grid], in order."""
    over: list[Any] = []
    for key, entry in document.section("grid").items():
        with document.explaining("[grid]"):
            if isinstance(entry, dict) and "table" in entry:
                over.append(_table(document, model, key, entry))
            elif isinstance(entry, dict) and "raster" in entry:
                over.append(_raster(document, model, key, entry))
            elif names_raster(entry):
                over.append(named(read_raster(document.path(entry)), spelling(key, model)))
            else:
                if isinstance(entry, dict):  # so that a slip in "table" is told as one
                    check_keys(entry, {**_RANGE, "table": (str,), "raster": (str,)}, key)
                over.append({spelling(key, model): axis_values(entry, key)})
    return over


def grid_files(document: Document) -> list[Path]:
    """The files that the grid is read from."""
    given = document.section("grid").values()
    entries = [each for each in given if isinstance(each, dict)]
    entries += [{"raster": each} for each in given if names_raster(each)]
    return [document.path(e[key]) for e in entries for key in ("table", "raster") if key in e]


def axis_values(entry: Any, what: str) -> Any:
    """`{ from, to, count, log }`, text such as `"0:1:101"`, or a list."""
    if isinstance(entry, dict):
        check_keys(entry, _RANGE, what, required=("from", "to", "count"))
        log = entry.get("log", False)
        return spaced(entry["from"], entry["to"], entry["count"], log=log, what=what)
    if isinstance(entry, str):
        return read_range(entry, what)
    return entry if isinstance(entry, list) else np.array([entry])


def _table(document: Document, model: Model, key: str, entry: dict[str, Any]) -> pd.DataFrame:
    check_keys(entry, _TABLE, key)
    table = table_of(document, entry["table"], entry, model)
    for name in entry.get("rename", {}).values():
        if names_parameter(model, name):  # as a label, 1.5 and 1.50 were kept apart as codes
            with suppress(ValueError, TypeError):
                table[name] = table[name].astype(float)
    return table


def _raster(document: Document, model: Model, key: str, entry: dict[str, Any]) -> xr.Dataset:
    """A file's only map stands for the parameter that the key names, unless it names one itself."""
    check_keys(entry, _RASTER, key)
    options = {name: entry[name] for name in ("bounds", "crs") if name in entry}
    maps = renamed(read_raster(document.path(entry["raster"]), **options), entry)
    name, found = spelling(key, model), layers(maps)
    if names_parameter(model, name) and name not in maps.variables and len(found) == 1:
        own = names_parameter(model, found[0]) and found[0] != Path(entry["raster"]).stem
        return maps if own else named(maps, name)
    return maps


def columns_in_words(document: Document, model: Model, grid: Grid) -> str:
    """What the study's tables and rasters sweep, and what they do not. Empty if it has none."""
    if not (files := grid_files(document)):
        return ""
    axes = {spelling(key, model) for key in document.section("grid")} & set(grid.sizes)
    swept = [each.key for each in grid.swept if each.key not in axes]
    used = {*grid.sizes, *swept, *(f"{axis}_values" for axis in axes)}
    labels = [name for name, each in grid.coords.items() if each.ndim and name not in used]
    words = f"Swept from {', '.join(file.name for file in files)}: {', '.join(swept)}."
    more = f" and {len(labels) - _MOST_LABELS} more" if len(labels) > _MOST_LABELS else ""
    return words + f" Kept as labels: {', '.join(labels[:_MOST_LABELS])}{more}." * bool(labels)
