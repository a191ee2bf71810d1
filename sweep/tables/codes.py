"""Cells that look like numbers and are none: labels such as 007 or 1.10, and -9999 for no data."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from sweep.tables.cells import Cell
from sweep.tables.header import SAMPLE

WARNED = "warned_of_no_data"  # in a DataFrame's attrs: these columns need no second warning

_NAMES_A_THING = re.compile(
    r"(?:^|[\W_])(?:f?id|code|no|nr|index|row|name|label|point|site|plot|subplot|station|sample|"
    r"transect|quadrat|block|stand|well|tag|section|version)$|(?-i:[a-z]I[Dd])$",
    re.IGNORECASE,
)
_LOSES_DIGITS = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)
_LOSES_SPELLING = re.compile(r"^[0-9]+(?:\.[0-9]+0|[eE][0-9]+)$", re.MULTILINE)
_DECIMALS = re.compile(r"^[0-9]+[.,][0-9]+$", re.MULTILINE)
_NUMERALS = re.compile(r"^[0-9]+(?:[.,][0-9]+)?$", re.MULTILINE)
_MEASURED = re.compile(r"-.*|.*[.,][0-9]{4}.*|.*[eE][-+].*")

# Of GIS software, loggers, integer rasters and NetCDF. The second kind can be true values too.
_NO_DATA = (-999, -999.9, -9999, -9999.9, -99999, -999999, -32767, -32768, -2147483648)
_NO_DATA_IF_FAR = (-99, -99.9, 999, 999.9, 9999, 9999.9, 99999, 32767, 65535)
_HUGE = (9.96e36, 3.5e38)
_FAR = 20


def names_a_thing(name: str) -> bool:
    """Whether a column's name is that of an identifier, and not of a quantity."""
    return bool(_NAMES_A_THING.search(name))


def are_measured(cells: Sequence[Cell]) -> bool:
    """No code is negative or has four decimals."""
    return any(_MEASURED.fullmatch(str(cell)) for cell in cells[:SAMPLE])


def are_codes(name: str, known: Sequence[Cell], quoted: Collection[str], *, is_label: bool) -> bool:
    """Whether distinct cells that all read as numbers must stay text.

    Unless the column `is_label`, it may be a parameter in which someone typed 0.5 and 0.50.
    """
    cells = [cell for cell in known if isinstance(cell, str)]
    text = "\n".join(cells)
    if _LOSES_DIGITS.search(text):
        return True
    if are_measured(known) and not names_a_thing(name):
        return False
    if names_a_thing(name) or is_label:
        plain = (_NUMERALS if names_a_thing(name) else _DECIMALS).findall(text)
        if len({float(cell.replace(",", ".")) for cell in plain}) < len(plain):
            return True
    if not (changed := _LOSES_SPELLING.findall(text)) or are_measured(known):
        return False
    if names_a_thing(name) or any(cell in quoted for cell in changed):
        return True
    # 1.9, 1.10, 1.11: a measurement has a fixed number of decimals, or no zero at the end.
    counted = all(re.fullmatch(r"[1-9][0-9]*\.[1-9][0-9]?", cell) for cell in cells)
    tenth = any(cell.endswith(".10") for cell in changed)
    return is_label and counted and tenth and any(cell[-2] == "." for cell in cells)


def no_data_code(values: np.ndarray) -> float | None:
    """The value, if any, that probably stands for a missing one."""
    known = values[~np.isnan(values)]
    for end in (known.min(), known.max()) if len(known) else ():
        sure = np.isclose(end, _NO_DATA, rtol=1e-7).any() or _HUGE[0] < abs(end) < _HUGE[1]
        if sure or np.isclose(end, _NO_DATA_IF_FAR, rtol=1e-7).any():
            rest = known[known != end]
            if sure and (rest / end).max(initial=0) < 0.5:
                return float(end)
            if len(rest) and np.abs(rest).max() * _FAR < abs(end):
                return float(end)
    return None
