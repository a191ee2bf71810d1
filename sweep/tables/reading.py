"""Read a table of points from a CSV or xlsx file, as people really save them."""

import os
import re
from collections import Counter
from itertools import product
from math import isclose
from pathlib import Path

import pandas as pd

from sweep.decoding import decode, read_bytes
from sweep.errors import InputError, ParseError
from sweep.model.model import Model
from sweep.tables.cells import MOST_CELLS, Cell, Row, as_number
from sweep.tables.columns import match_columns
from sweep.tables.delimited import delimited_rows
from sweep.tables.header import find_header
from sweep.tables.numbers import typed_columns
from sweep.tables.raster import is_raster
from sweep.tables.workbook import workbook_rows
from sweep.warn import warn

MOST_BYTES = 100_000_000
_UNIT = re.compile(r"[-–]?|\(.*\)|\[.*\]")
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum):?", re.IGNORECASE)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str],
    *,
    model: Model | None = None,
    sheet: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A DataFrame with one row per point, to pass to `run` as `over`.

    What the file does not make plain is an error that names the option to settle it.

    Args:
        path: A CSV, other delimited text, or xlsx file.
        model: If given, columns take the spelling of the parameters that they name, and text
            among those values is an error.
        sheet: The name of a workbook's sheet.
        header: The line of the column names, counted from 1 as a spreadsheet does.
        delimiter: The character between cells.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The code page of a file that is not Unicode, like `"cp1250"`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    file = Path(path).expanduser()
    if is_raster(file):
        raise InputError(
            f"{file} is a raster, not a table. Read it with sweep.read_raster, or give it as "
            "--raster, or as `raster` in a study."
        )
    name, data = str(file), read_bytes(file, MOST_BYTES)
    if data.startswith(_OLD_EXCEL):
        raise ParseError(f"{name} is an old .xls workbook, or has a password. Save it as .xlsx.")
    if data.startswith(_ZIP):
        rows, delimiter = workbook_rows(data, name, sheet), ""
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    else:
        rows, delimiter = delimited_rows(decode(data, name, encoding), name, delimiter)
    top = find_header(rows, name, header, lambda row: _count_parameters(row, model))
    body = _body(rows, top, name, ragged=not delimiter)
    cells = _columns(top, body, name)
    matches = match_columns(cells, model) if model else {}
    columns = typed_columns(
        cells,
        [row.line for row in body],
        name,
        parameters=matches if model else None,
        decimal=decimal,
        delimiter=delimiter,
    )
    return pd.DataFrame({matches.get(key, key): column for key, column in columns.items()})


def _count_parameters(row: Row, model: Model | None) -> int:
    if model is None or row.numbers > row.filled - 1:
        return 0
    try:
        return len(match_columns(_names(row), model))
    except InputError:  # it names parameters, and the clash is reported once it is the header
        return 1


def _names(top: Row) -> list[str]:
    names = [" ".join(str(cell).split()) for cell in top.cells]
    return [names[0].removeprefix("# "), *names[1:]]


def _body(rows: list[Row], top: Row, name: str, *, ragged: bool) -> list[Row]:
    """The rows below the header, without comments, units, totals and repeats of the header."""
    body = [
        row
        for row in rows
        if row.line > top.line
        and row.cells != top.cells
        and not (str(row.cells[0]).startswith("# ") and not row.numbers)
    ]
    if body and len(top.cells) > 1 and all(_UNIT.fullmatch(str(cell)) for cell in body[0].cells):
        del body[0]
    if len(body) > 2 and _is_total(body):
        warn(f"{name}, line {body[-1].line}: the row {body[-1].cells[0]!r} is left out as a total.")
        del body[-1]
    if not body:
        raise ParseError(f"{name} has no rows below its column names on line {top.line}.")
    width = len(top.cells)
    for row in body:
        if not ragged and any(row.cells[width:]):
            raise ParseError(
                f"{name}, line {row.line}: there are {len(row.cells)} cells, but {width} names on "
                f"line {top.line}. Name every column, and put quotes around a cell that holds "
                "the delimiter, such as a decimal comma."
            )
    return body


def _is_total(body: list[Row]) -> bool:
    """Whether the last row is named like a total, and holds the sum of a column."""
    *rows, last = body
    if not _SUMMARY.fullmatch(str(last.cells[0])):
        return False
    for (column, cell), mark in product(enumerate(last.cells), ".,"):
        above = [as_number(row.cells[column], mark) for row in rows if column < len(row.cells)]
        values, stated = [each for each in above if each is not None], as_number(cell, mark)
        if values and stated and isclose(stated, sum(values), rel_tol=1e-3):
            return True
    return False


def _columns(top: Row, body: list[Row], name: str) -> dict[str, list[Cell]]:
    width = max(len(row.cells) for row in (top, *body))
    if width * len(body) > MOST_CELLS:
        raise ParseError(f"{name} is past the limit of {MOST_CELLS:,} cells.")
    names = _names(top) + [""] * (width - len(top.cells))
    for title, count in Counter(names).items():
        if title and count > 1:
            raise ParseError(f"{name}, line {top.line}: two columns are named {title!r}.")
    columns = {}
    for number, title in enumerate(names):
        cells = [row.cells[number] if number < len(row.cells) else "" for row in body]
        if title or any(cell != "" for cell in cells):
            columns[title or f"column {number + 1}"] = cells
    return columns
