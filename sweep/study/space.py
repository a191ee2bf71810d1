"""The space of a study: an interval, a stream, a landscape or a network of patches."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.model.dispersal import disperse
from sweep.model.equations.scope import Scope
from sweep.model.equations.values import parse_formula
from sweep.model.model import Model
from sweep.model.patches import patches
from sweep.study.document import Document
from sweep.study.files import TABLE_OPTIONS, renamed, spelling, table_of
from sweep.study.networks import read_network
from sweep.study.sections import Types, check_keys
from sweep.tables.raster import is_raster, layers, named, read_raster

_OF_NETWORKS = ("network", "directed", "D", "local", "coefficient")
_OPTIONS: dict[str, Types] = {
    "table": {"table": (str,), **TABLE_OPTIONS},
    "raster": {"raster": (str,), "rename": (dict,), "bounds": (list,), "crs": (str,)},
}


def plan_space(document: Document, model: Model, scope: Scope) -> Callable[[Model], Model]:
    """Read the study's files, and make the coordinates known to `scope`, which its starts use."""
    given = dict(document.section("dispersal"))
    if "D" not in given:
        raise InputError("Dispersal needs a diffusion coefficient, like D = 1e-3.")
    if "local" in given:
        given["local"] = _local(document, model, given["local"], "network" in given)
    build: Callable[..., Model] = disperse
    if "network" in given:
        for key in [key for key in given if key not in _OF_NETWORKS]:
            raise InputError(f"{key} is not for a network of patches. Remove it.")
        network = given["network"]
        if isinstance(network, str | dict):
            network = {"table": network} if isinstance(network, str) else network
            check_keys(network, _OPTIONS["table"], "network", required=("table",))
        directed, local = given.pop("directed", None), given.get("local")
        given["network"], given["local"] = read_network(document, model, network, directed, local)
        build = patches
    elif "directed" in given:
        raise InputError("directed only goes with network. Remove it.")
    else:
        _lay_out(document, model, given, scope)
    for key in given.keys() & {"D", "velocity"}:
        given[key] = _rate(given[key], key, scope)
    return partial(build, **given)


def space_files(document: Document) -> list[Path]:
    section = document.section("dispersal")
    entries: list[Any] = [section.get(key) for key in ("network", "habitat", "local")]
    if isinstance(entries[-1], dict) and not _is_file(entries[-1]):
        entries += entries.pop().values()
    names = [
        e if isinstance(e, str) else e.get("table", e.get("raster"))
        for e in filter(_is_file, entries)
    ]
    return [document.path(name) for name in names]


def _is_file(entry: Any) -> bool:
    return isinstance(entry, str) or (isinstance(entry, dict) and bool(entry.keys() & _OPTIONS))


def _read(document: Document, entry: Any, what: str, model: Model | None = None) -> Any:
    """A table or maps. A file's name alone is short for its entry."""
    if isinstance(entry, str):
        entry = {"raster" if is_raster(document.path(entry)) else "table": entry}
    check_keys(entry, _OPTIONS["table" if "table" in entry else "raster"], what)
    if "table" in entry:
        return table_of(document, entry["table"], entry, model)
    options = {name: entry[name] for name in ("bounds", "crs") if name in entry}
    return renamed(read_raster(document.path(entry["raster"]), **options), entry)


def _one_map(document: Document, entry: Any, name: str) -> Any:
    if not _is_file(entry):
        return entry
    maps = _read(document, entry, name)
    if not isinstance(maps, xr.Dataset):
        raise InputError(
            f"The file for {name} must be a raster. Give a table for all of local at once, like "
            'local = "sites.csv".'
        )
    found = layers(maps)
    return maps[found[0]] if len(found) == 1 else named(maps, name)[name]


def _local(document: Document, model: Model, entry: Any, in_patches: bool) -> Any:
    if _is_file(entry):
        return _read(document, entry, "local", model)
    for key, values in entry.items():
        if not isinstance(values, list | dict | str) or (in_patches and _is_file(values)):
            raise InputError(
                f"In local, {key} needs a value for each place: a list, or else a raster for a "
                'landscape. Give a table for all of local at once, like local = "sites.csv".'
            )
    return {spelling(key, model): _one_map(document, each, key) for key, each in entry.items()}


def _lay_out(document: Document, model: Model, given: dict[str, Any], scope: Scope) -> None:
    along = given.get("along", "x")
    axes = [along] if isinstance(along, str) else [str(each) for each in along]
    if "habitat" in given:
        given["habitat"] = _one_map(document, given["habitat"], "habitat")
    if isinstance(local := given.get("local"), pd.DataFrame):
        if not set(axes) <= set(local) or local.duplicated(axes).any():
            raise InputError(
                f"The table for local needs one row for each cell, with its centre in the "
                f"column{'s' * (len(axes) > 1)} {' and '.join(axes)}."
            )
        local = given["local"] = local.set_index(axes).select_dtypes("number").to_xarray()
    maps = [given.get("habitat"), *(local.values() if isinstance(local, dict) else [local])]
    axes += [str(dim) for e in maps if isinstance(e, xr.Dataset | xr.DataArray) for dim in e.dims]
    scope.declare(dict.fromkeys(axes, 0.0))


def _rate(given: Any, what: str, scope: Scope) -> Any:
    """Each piece of text in it is a formula of a place's parameters."""
    if isinstance(given, dict):
        return {key: _rate(each, what, scope) for key, each in given.items()}
    if isinstance(given, list):
        return [_rate(each, what, scope) for each in given]
    if not isinstance(given, str):
        return given
    step = scope.unchanging(parse_formula(given, what), what)
    value = scope.program.value(step)
    return scope.program.extract([step]).number if value is None else value
