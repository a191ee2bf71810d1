"""What a cell of a table can hold: nothing, a number in some spelling, or text."""

import re
from functools import lru_cache
from typing import NamedTuple

from sweep.spelling import MINUS_SIGNS

MOST_CELLS = 10_000_000
MOST_COLUMNS = 5_000

Cell = str | int | float  # a workbook's numbers need no parsing

MISSING = {
    *("", "na", "n/a", "n.a.", "<na>", "nan", "null", "none", "-", "–", "—", "−", ".", "?"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
}
_MINUS = str.maketrans(MINUS_SIGNS, "-" * len(MINUS_SIGNS))
_RULE = re.compile(r"(?::?-{2,}:?|:-:?|-:|={2,}|[-+=]{4,})?")
_GAPS = " '’\u2009\u202f"


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_GAPS}][0-9]{{3}})+|[0-9]+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _GAPS),
    ",": str.maketrans(",", ".", "." + _GAPS),
}


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    comment: str = ""  # the whole line, if it begins with # or %. It may yet be a header or a site.

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


def is_marked(first: Cell) -> bool:
    """Whether a row that begins with this cell looks like a comment."""
    return isinstance(first, str) and first.startswith(("#", "%")) and not is_missing(first)


def is_rule(row: Row) -> bool:
    """Whether a row is only a line drawn across the table, as in Markdown."""
    return all(_RULE.fullmatch(str(cell)) for cell in row.cells)


def is_word(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_number(cell: Cell, decimal: str) -> float | None:
    """The value of `cell` if its decimal mark is `decimal`, or None if it then is no number."""
    if not isinstance(cell, str):
        return float(cell)
    text = cell if cell.isascii() else cell.translate(_MINUS)
    if len(text) > 400 or not _SPELLINGS[decimal].fullmatch(text):
        return None
    return float(text.translate(_TO_PYTHON[decimal]))


@lru_cache(maxsize=4096)  # the top rows are asked about many times
def is_number(cell: Cell) -> bool:
    return as_number(cell, ".") is not None or as_number(cell, ",") is not None
