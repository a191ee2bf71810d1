"""Dates and durations in files. The CF conventions write them as counts of a unit."""

import numpy as np
import xarray as xr

_UNITS = {"D": "days", "s": "seconds", "ms": "milliseconds", "us": "microseconds"}
_NAT = np.iinfo(np.int64).min


def xarray_can_count(times: xr.Variable) -> bool:
    """It counts nanoseconds from the first date, which reach for 292 years."""
    if np.datetime_data(times.dtype)[0] != "ns" or {"units", "calendar"} & set(times.attrs):
        return False
    known = times.values[~np.isnat(times.values)].view(np.int64)
    return not known.size or int(known.max()) - int(known.min()) < 2**63


def counted(times: xr.Variable) -> xr.Variable:
    """Whole numbers of the longest unit that is exact, and for dates since 1970."""
    values, name = times.values, "nanoseconds"
    for unit in _UNITS:
        coarse = values.astype(f"{values.dtype.kind}8[{unit}]")
        if np.array_equal(coarse.astype(values.dtype), values, equal_nan=True):
            values, name = coarse, _UNITS[unit]
            break
    attrs = {**times.attrs, "units": name}
    if values.dtype.kind == "M":
        attrs |= {"units": f"{name} since 1970-01-01", "calendar": "proleptic_gregorian"}
    if np.isnat(values).any():
        attrs["_FillValue"] = _NAT
    return xr.Variable(times.dims, values.view(np.int64), attrs)


def may_be_counted(label: xr.Variable) -> bool:
    """Whether it has the marks that xarray leaves on dates and durations."""
    attrs = label.attrs
    is_date = attrs.get("calendar") == "proleptic_gregorian" and "since" in str(attrs.get("units"))
    return is_date or str(attrs.get("dtype")).startswith("timedelta64")
