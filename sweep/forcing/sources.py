"""Find the times, values and sites of a record in a table, a labelled array or a pair of arrays."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.forcing.dates import read_times
from sweep.model.model import Model
from sweep.spelling import suggest
from sweep.tables.codes import WARNED, no_data_code
from sweep.tables.columns import match_columns
from sweep.tables.raster import is_raster
from sweep.tables.reading import read_table
from sweep.warn import warn

_TIME_NAMES = ("t", "time", "times", "date", "dates", "datetime", "timestamp")
_UNIT_NAMES = re.compile(r"(second|minute|hour|day|week|month|year|generation)s?|doy")
_MOST_VALUES = 2**28
_CODING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


class Source(NamedTuple):
    """A record as it was given: in any order, and with NaN for a missing value."""

    times: np.ndarray
    values: np.ndarray  # (sites, times)
    sites: xr.DataArray | None = None  # the number of each one's row
    blanks: int = 0  # values that were left empty


def read_sources(model: Model, given: Any, time: str | None, by: str | None) -> dict[str, Source]:
    """By the parameter that follows each."""
    if isinstance(given, pd.Series | xr.DataArray) and given.name is not None:
        given = {given.name: given}
    elif isinstance(given, str | os.PathLike | pd.DataFrame | xr.Dataset):
        given = _by_parameter(model, _opened(given), time, by)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "records must be a mapping from parameter to record, like {'T': 'weather.csv'}, or a "
            "table whose columns name parameters."
        )
    return {key: _source(model, key, _opened(each), time, by) for key, each in given.items()}


def _opened(given: Any) -> Any:
    if not isinstance(given, str | os.PathLike):
        return given
    if is_raster(Path(given)):
        raise InputError(
            f"{given} is not a table. Give drive xarray.open_dataset(path) in its place."
        )
    return read_table(given)


def _by_parameter(model: Model, table: Any, time: str | None, by: str | None) -> dict[str, Any]:
    if isinstance(table, xr.Dataset):
        names = [str(name) for name in table.data_vars]
    else:
        table = _with_index_as_columns(table, by)
        taken = _time_name(_kinds(table), time, "The table", ()), by
        names = [name for name in table.columns if name not in taken]
    if not (matches := match_columns(names, model)):
        raise InputError(
            f"Nothing in the table names a parameter: it has {names!s:.200}. Say which parameter "
            f"follows it, like {{{next(iter(model.params), 'T')!r}: table}}."
        )
    if isinstance(table, xr.Dataset):
        return {key: table[name] for name, key in matches.items()}
    kept = [name for name in table.columns if name not in names]
    return {key: table[[*kept, name]].rename(columns={name: key}) for name, key in matches.items()}


def _source(model: Model, key: str, given: Any, time: str | None, by: str | None) -> Source:
    what = f"The record of {key!r}"
    if isinstance(given, xr.Dataset):
        names = [str(name) for name in given.data_vars]
        given = given[_value_name(model, key, names, what, "variable")]
    if isinstance(given, pd.Series):
        times = given.index if given.index.nlevels == 1 else None
        if isinstance(times, pd.RangeIndex):
            raise InputError(
                f"{what} is a Series with no times in its index. Give (times, values), or set the "
                "index."
            )
        given = given.rename(key).to_frame() if times is None else (times, given)
    if isinstance(given, pd.DataFrame):
        source = _of_table(model, key, given, time, by, what)
    elif isinstance(given, xr.DataArray):
        source = _of_array(given, time, what)
    elif isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]) == 1:
        source = _of_pair(given[0], given[1], by, what)
    else:
        raise InputError(
            f"{what} must be the path of a table, a DataFrame, a Series, a DataArray or a pair "
            f"(times, values), not {type(given).__name__}."
        )
    if not getattr(given, "attrs", {}).get(WARNED) and (code := no_data_code(source.values)):
        warn(f"{what} holds {code:g}, which is taken as a value. If it means no data, put NaN.")
    return source


def _of_pair(times: Any, given: Any, by: str | None, what: str) -> Source:
    values = _numbers(given, what)
    if values.shape[:1] != (len(times),) or values.ndim > 1 + (by is not None):
        raise InputError(
            f"{what} has {len(times)} times, but values of shape {values.shape}. Give one value "
            "for each time, or with by='site' a column of them for each site."
        )
    sites = xr.DataArray(np.arange(values.shape[1]), dims=by) if values.ndim > 1 else None
    return _whole(times, np.atleast_2d(values.T), sites, what)


def _whole(times: Any, values: np.ndarray, sites: xr.DataArray | None, what: str) -> Source:
    if not values.size:
        raise InputError(f"{what} is empty. Give at least two times.")
    missing = np.isnan(values)
    return Source(read_times(times, what), values, sites, missing[~missing.all(axis=1)].sum())


def _of_array(array: xr.DataArray, time: str | None, what: str) -> Source:
    if _CODING & set(array.attrs):
        coded = array.to_dataset(name="the record")
        array = xr.decode_cf(coded, decode_times=False, decode_coords=False)["the record"]
    kinds = {str(dim): str(array[dim].dtype.kind) for dim in array.dims}
    if time in array.coords and array[time].ndim == 1:
        dim = array[time].dims[0]
    else:
        time = dim = _time_name(kinds, time, what, list(kinds) * (len(kinds) == 1), "dimension")
    if time not in array.coords:
        raise InputError(f"{what} has no times. Give its dimension {time!r} a coordinate.")
    times, array = array[time].values, array.transpose(..., dim)
    values = _numbers(array.values, what).reshape(int(np.prod(array.shape[:-1])), len(times))
    sites = None
    if array.ndim > 1:
        coords = {name: c for name, c in array.coords.items() if dim not in c.dims}
        numbers = np.arange(len(values)).reshape(array.shape[:-1])
        sites = xr.DataArray(numbers, coords, array.dims[:-1])
    return _whole(times, values, sites, what)


def _of_table(
    model: Model, key: str, table: pd.DataFrame, time: str | None, by: str | None, what: str
) -> Source:
    table = _with_index_as_columns(table, by)
    kinds = {name: kind for name, kind in _kinds(table).items() if name != by}
    if time != key and len(kinds) > 1 and key not in _TIME_NAMES:
        kinds.pop(key, None)
    alone = list(kinds)[:1] if len(kinds) + (key in table) == 2 else ()
    time = _time_name(kinds, time, what, alone)
    names = [name for name in table.columns if name not in (time, by)]
    if by is not None and by not in table:
        if key in names:
            raise InputError(f"{what} has no column {by!r} of sites. {suggest(by, names)}")
        columns = [_numbers(table[name], f"{what}, in the column {name!r},") for name in names]
        sites = xr.DataArray(np.arange(len(names)), {by: np.array(names, object)}, by)
        return _whole(table[time], np.array(columns), sites, what)
    values = _numbers(table[_value_name(model, key, names, what, "column")], what)
    if by is None or not len(table):
        return _whole(table[time], values[None], None, what)
    return _of_long_table(read_times(table[time], what), values, table[by].rename(by), what)


def _of_long_table(times: np.ndarray, values: np.ndarray, labels: pd.Series, what: str) -> Source:
    """A time that one site has twice gets a second column, for the check of repeated times."""
    rows, names = pd.factorize(labels)
    if (rows < 0).any() or (labels == "").any():
        raise InputError(f"{what} has a row with no {labels.name}. Fill it in, or drop the row.")
    moments, distinct = pd.factorize(times)
    again = pd.Series(rows).groupby([rows, moments]).cumcount().to_numpy()
    columns, kept = pd.factorize(moments + again * len(distinct))
    if len(names) * len(kept) > _MOST_VALUES:
        raise InputError(
            f"{what} has {len(kept):,} different times among {len(names):,} sites, which is too "
            "many to hold for each. Resample the sites to the same times."
        )
    wide = np.full((len(names), len(kept)), np.nan)
    wide[rows, columns] = values
    sites = xr.DataArray(np.arange(len(names)), {labels.name: np.asarray(names)}, str(labels.name))
    blanks = (np.isnan(values) & ~np.isnan(wide).all(axis=1)[rows]).sum()
    return Source(np.asarray(distinct)[kept % len(distinct)], wide, sites, blanks)


def _with_index_as_columns(table: pd.DataFrame, by: str | None) -> pd.DataFrame:
    index = table.index
    if index.nlevels == 1 and index.name is None and index.dtype.kind not in "iu":
        known = any(_stem(str(name)) in _TIME_NAMES and name != "T" for name in table.columns)
        table = table if known else table.rename_axis("time")
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    table = (table.reset_index(levels) if levels else table).rename(columns=str)
    if by is not None and by not in table:
        table = table.rename(columns=lambda name: by if name.lower() == by.lower() else name)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The table has two columns named {twice!r}. Rename or drop one.")
    return table


def _kinds(table: pd.DataFrame) -> dict[str, str]:
    return {str(name): dtype.kind for name, dtype in table.dtypes.items()}


def _stem(name: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"[(\[].*|[\s_]", "", name).lower()


def _time_name(
    kinds: dict[str, str], time: str | None, what: str, otherwise: Any, noun: str = "column"
) -> str:
    if time is not None:
        if time not in kinds:
            raise InputError(f"{what} has no {noun} {time!r} of times. {suggest(time, kinds)}")
        return time
    # A capital T is a temperature.
    named = [name for name in kinds if _stem(name) in _TIME_NAMES and not re.match(r"T\b", name)]
    dated = [name for name, kind in kinds.items() if kind in "Mm"]
    counted = [name for name in kinds if _UNIT_NAMES.fullmatch(_stem(name))]
    found = named or dated or counted or list(otherwise)
    if len(found) != 1:
        raise InputError(
            f"{what} has the {noun}s {list(kinds)!s:.200}. Say which one holds the times, like "
            f"time={(found or list(kinds) or ['day'])[0]!r}."
        )
    return found[0]


def _value_name(model: Model, key: str, names: list[str], what: str, noun: str) -> str:
    found = [name for name in names if name == key]
    found = found or [name for name, each in match_columns(names, model).items() if each == key]
    if len(found := found or names) != 1:
        raise InputError(
            f"{what} has the {noun}s {names!s:.200} beside its times. Name the one with its values "
            f"{key!r}. If it has several sites, say so, like by='site'."
        )
    return found[0]


def _numbers(given: Any, what: str) -> np.ndarray:
    try:
        if isinstance(given, pd.Series) and given.dtype.kind not in "Mm":
            values = pd.to_numeric(given.where(given != "")).to_numpy(float, na_value=np.nan)
        elif np.asarray(given).dtype.kind in "biufO":
            values = np.ma.filled(np.ma.asarray(given, float), np.nan)
        else:
            raise TypeError(f"they are of the type {np.asarray(given).dtype}")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} has values that are not numbers ({error!s:.100}). Leave a missing one empty."
        ) from None
    if np.isinf(values).any():
        raise InputError(f"{what} holds infinity. Give finite numbers, or NaN for a missing one.")
    return values
