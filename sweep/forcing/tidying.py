"""Put a record in order: each time once, no gaps, and closed into a cycle if it repeats."""

from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.warn import warn

# The share of a period within which two times are the same, as those of a file are rounded.
_SAME_TIME = 1e-9
# A period that leaves so many of the longest interval unmeasured may be in another unit.
_LONG_WRAP, _FEW_TIMES = 3, 4


class Tidy(NamedTuple):
    times: np.ndarray
    values: np.ndarray  # (sites, times), and zero for a site with none
    starts: np.ndarray  # of the time that each site's values cover, or NaN if it has none
    ends: np.ndarray


def tidied(
    times: np.ndarray, values: np.ndarray, hold: bool, period: float | None, what: str
) -> Tidy:
    times, values = _each_time_once(times, values, what)
    measured = ~np.isnan(values)
    known = measured.any(axis=1)
    if len(times) < 2 or not known.any():
        raise InputError(
            f"{what} needs values at two times or more. For a constant, set the parameter."
        )
    first = np.where(known, times[measured.argmax(axis=1)], np.nan)
    # A held value lasts until the next time, and the last as long as the one before it.
    ends = np.append(times[1:], 2 * times[-1] - times[-2]) if hold else times
    last = np.where(known, ends[-1 - measured[:, ::-1].argmax(axis=1)], np.nan)
    values[~known] = 0
    if period is not None:
        times, values = _closed(times, values, hold, period, what)
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        values[row] = _bridged(times, values[row], hold, period)
    values.flags.writeable = False
    return Tidy(times, values, first, last)


def _each_time_once(
    times: np.ndarray, values: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(times, kind="stable")
    times, values = times[order], values.take(order, axis=1)
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if len(firsts) == len(times):
        return times, values
    low, high = (each.reduceat(values, firsts, axis=1) for each in (np.fmin, np.fmax))
    if (low < high).any():
        site, at = np.argwhere(low < high)[0]
        raise InputError(
            f"{what} has both {low[site, at]:g} and {high[site, at]:g} at t = "
            f"{times[firsts[at]]:g}. Keep one value for each time. If they belong to different "
            "sites, name that column, like by='site'. For a jump, use hold=True."
        )
    return times[firsts], np.ascontiguousarray(low)


def _closed(
    times: np.ndarray, values: np.ndarray, hold: bool, period: float, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """With a last point one period after the first."""
    length, longest = times[-1] - times[0], np.diff(times).max()
    if length > period * (1 + _SAME_TIME):
        raise InputError(
            f"{what} lasts {length:.10g}, which is longer than repeat={period:.10g}. Give the time "
            "after which all of it repeats, or cut it to one period."
        )
    if length < period * (1 - _SAME_TIME):
        if period - length > _LONG_WRAP * longest and len(times) > _FEW_TIMES:
            warn(
                f"{what} covers only {length:g} of repeat={period:g}, and has no value for the "
                "rest. Check that both are in the model's unit of time."
            )
        return np.append(times, times[0] + period), np.hstack([values, values[:, :1]])
    first, last = values[:, 0], values[:, -1]
    values[:, 0], values[:, -1] = (
        np.where(a == a, a, b) for a, b in [(first, last), (last, first)]
    )
    if (abs(first - last) > _SAME_TIME * (np.nanmax(values, 1) - np.nanmin(values, 1))).any():
        longer = 2 * times[-1] - times[-2] - times[0]
        effect = "is never used" if hold else "is followed by a jump"
        warn(
            f"{what} ends one period after it begins, but on another value, which {effect}. If "
            f"the first value comes one step later, give repeat={longer:g}."
        )
    return np.append(times[:-1], times[0] + period), values


def _bridged(times: np.ndarray, values: np.ndarray, hold: bool, period: float | None) -> np.ndarray:
    """As if the missing values' rows were not there."""
    measured = ~np.isnan(values)
    at, known = times[measured], values[measured]
    if period is not None and not measured[0]:
        at = np.concatenate([at[-1:] - period, at, at[:1] + period])
        known = np.concatenate([known[-1:], known, known[:1]])
    if hold:
        return known[np.maximum(np.searchsorted(at, times, "right") - 1, 0)]
    return np.interp(times, at, known)
