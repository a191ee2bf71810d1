"""Turn a record's times, which may be dates, into the model's own."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sweep.errors import InputError
from sweep.spelling import suggest

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 7 * 86400}
_IN_YEAR = {"month": 12, "year": 1}
_YEAR = 365.25
# The days in a year of climate models' calendars.
_OTHER_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_DAY_FIRST = ("%d.%m.%Y", "%d/%m/%Y", "%d-%m-%Y", "%d-%b-%Y", "%d %b %Y")
_FORMATS = [day + clock for day in (*_DAY_FIRST, "%m/%d/%Y") for clock in _CLOCKS]


def read_times(given: Any, what: str) -> np.ndarray:
    """Floats, durations, NumPy's dates in UTC, or the dates of a climate model's calendar."""
    column = pd.Series(given).infer_objects()
    if column.isna().any() or (column.dtype.kind == "O" and (column == "").any()):
        raise InputError(f"{what} has a value with no time. Fill it in, or drop that row.")
    if column.dtype.kind in "iuf":
        if np.isinf(times := column.to_numpy(float)).any():
            raise InputError(f"{what} has an infinite time. To keep its last value, use extend.")
        return times
    if column.dtype.kind == "m" or hasattr(column.iloc[0], "calendar"):
        return column.to_numpy()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind != "M":
        column = _parsed(column.astype(str).str.strip(), what)
    return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("M8[us]")


def are_dates(times: np.ndarray) -> bool:
    return times.dtype.kind in "MO"


def unit_named(unit: Any) -> str:
    name = str(unit).lower().removesuffix("s")
    if name not in _SECONDS | _IN_YEAR:
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, _SECONDS | _IN_YEAR)}")
    return name


def model_times(times: np.ndarray, unit: str | None, origin: Any, what: str) -> np.ndarray:
    """The time since `origin`, in the `unit` if they are dates or durations."""
    if not are_dates(times) and not (origin is None or isinstance(origin, Real)):
        raise InputError(f"{what} has no dates, so origin must be a number, not {origin!r:.60}.")
    if times.dtype.kind == "f":
        return times - (origin or 0)
    if unit is None:
        raise InputError(
            f"{what} has dates or durations for times. Say what the model's unit of time is, "
            "like unit='day' or unit='year'."
        )
    year = _OTHER_YEARS.get(getattr(times[0], "calendar", ""), _YEAR)
    seconds = _SECONDS[unit] if unit in _SECONDS else year * _SECONDS["day"] / _IN_YEAR[unit]
    if not are_dates(times):
        return times / np.timedelta64(1, "s") / seconds - (origin or 0)
    elapsed = (times - _date_like(times[0], origin)).astype("m8[us]")
    return elapsed / np.timedelta64(1, "s") / seconds


def _date_like(example: Any, origin: Any) -> Any:
    if isinstance(origin, Real) and not isinstance(origin, np.datetime64):
        raise InputError(f"origin must be a date, like '2001-01-01', not {origin!r}.")
    date = read_times([origin], "origin")[0]
    if getattr(date, "calendar", None) == getattr(example, "calendar", None):
        return date
    if hasattr(date, "calendar"):
        raise InputError("The records' dates are in different calendars. Convert them to one.")
    parts = ("year", "month", "day", "hour", "minute", "second")
    plain = date.astype(datetime.datetime)
    return example.replace(microsecond=0, **{part: getattr(plain, part) for part in parts})


def _parsed(text: pd.Series, what: str) -> pd.Series:
    """Dates that can be read in one way only."""

    def reading(form: str) -> pd.Series:
        return pd.to_datetime(text, format=form, errors="coerce", utc=True)

    # ISO 8601 would take the codes 01 to 12 and the like for years.
    if (best := reading("ISO8601").where(text.str.match(r"\d{4}"))).notna().all():
        return best
    first = text.iloc[:1]
    fitting = [
        form
        for form in _FORMATS
        if pd.to_datetime(first, format=form, errors="coerce").notna().all()
    ]
    readings = [reading(form) for form in fitting]
    whole = [each for each in readings if each.notna().all()]
    if not whole:
        best = max([best, *readings], key=lambda each: each.count())
        raise InputError(
            f"{what} has the time {text[best.isna()].iloc[0]!r:.60}, which is neither a number nor "
            "a date like the others. Write dates as 2001-12-31."
        )
    if (differs := whole[0] != whole[-1]).any():
        raise InputError(
            f"{what} has dates like {text[differs].iloc[0]!r}, where the day or the month may come "
            "first. Write them as 2001-12-31."
        )
    return whole[0]
