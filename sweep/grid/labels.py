"""Labels that ride along with a grid, in the few types that every store can hold."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.attributes import plain
from sweep.grid.grid import Grid
from sweep.warn import warn

_LONGEST_RENAMED = 60  # characters, of up to four bytes


def column_values(column: pd.Series | pd.Index) -> np.ndarray:
    """A NumPy array for a pandas column of any type. A missing number becomes NaN."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        return np.asarray(column)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column).tz_convert(None).to_numpy()
    if pd.api.types.is_numeric_dtype(dtype):
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    return column.to_numpy(object)


def label(variable: xr.Variable) -> xr.Variable:
    """A copy that holds numbers, truth values, times or text. Missing text is empty."""
    values = np.array(variable.values)
    if values.dtype.kind in "Mm":
        values = _in_finest_unit(values)
    elif values.dtype.kind not in "biuf":
        values = as_text(values)
    return xr.Variable(variable.dims, values, plain(variable.attrs), fastpath=True)


def giving_way(
    grid: Grid, taken: Collection[str], allows: Callable[[str], bool] = lambda name: True
) -> Grid:
    """`grid`, with a new name for each label whose own is `taken`, or that no store `allows`."""
    fixed = {*grid.sizes, *(each.key for each in grid.swept)}
    coords: dict[str, xr.Variable] = {}
    for name, coord in grid.coords.items():
        new = name
        if name not in fixed and (name in taken or not allows(name)):
            if not allows(name):
                new = re.sub(r"[^\w()\[\]%+ -]", "_", name).lstrip("_ ")[:_LONGEST_RENAMED]
            while new in {*taken, *fixed, *grid.coords, *coords} or not allows(new):
                new = f"{new or 'label'}_"
            cause = "The result has its own" if name in taken else "A store cannot hold the name"
            warn(f"{cause} {name!r:.80}, so the label of that name is called {new!r}.")
        coords[new] = coord
    return replace(grid, coords=coords)


def _in_finest_unit(times: np.ndarray) -> np.ndarray:
    """Nanoseconds reach only from 1678 to 2262, and NumPy wraps what lies beyond."""
    for unit in ("ns", "us", "ms"):
        fine = times.astype(f"{times.dtype.kind}8[{unit}]")
        if np.array_equal(fine.astype(times.dtype), times, equal_nan=True):
            return fine
    return times


def as_text(values: Any) -> np.ndarray:
    """An object array of `str`, so that no label is ever cut to a fixed width."""
    given = np.asarray(values, object)
    text = np.empty(given.size, object)
    text[:] = [_text(each) for each in given.ravel()]
    return text.reshape(given.shape)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if pd.isna(value) is True else str(value)
