"""Labels that ride along with a grid, in the few types that every store can hold."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.attributes import plain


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
