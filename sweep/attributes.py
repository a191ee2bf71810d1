"""Attributes of results, in the forms that memory, a store and NetCDF can all hold."""

import math
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """`value` as JSON can hold it, so that attributes are the same in memory and in a store."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, int | float) else str(value)


def flags(codes: Iterable[IntEnum]) -> dict[str, Any]:
    """The CF attributes that say what each code means."""
    return {
        "flag_values": [code.value for code in codes],
        "flag_meanings": " ".join(code.name for code in codes),
    }
