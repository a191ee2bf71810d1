"""Read a table of points from a CSV or xlsx file, as people really save them."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sweep.decoding import decode, read_bytes
from sweep.errors import InputError, ParseError
from sweep.model.model import Model
from sweep.tables.body import body_rows, check_widths, has_row_names, summary_rows, true_summaries
from sweep.tables.bulk import Bulk, Columns, Irregular
from sweep.tables.cells import MOST_CELLS, Row, is_number
from sweep.tables.codes import WARNED, no_data_code
from sweep.tables.columns import match_columns
from sweep.tables.delimited import GUESSED_FROM, delimited_rows, dialect, quoted_cells
from sweep.tables.header import SAMPLE, find_header
from sweep.tables.numbers import Column, marks_shown, typed_columns
from sweep.tables.raster import is_raster
from sweep.tables.workbook import workbook_rows
from sweep.warn import warn

MOST_BYTES = 500_000_000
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
        model: If given, columns take the spelling of the parameters that they name, and text among
            those values is an error.
        sheet: The name of a workbook's sheet.
        header: The line of the column names, counted from 1 as a spreadsheet does.
        delimiter: The character between cells.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The code page of a file that is not Unicode, like `"cp1250"`.

    Returns:
        A column for each of the file's columns.

    Raises:
        InputError: The file is missing or is a raster, or an option cannot be used.
        ParseError: The file cannot be read as a table, or can be read in more than one way.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("sites.csv").write_text("site;x\\nmarsh;0,25\\nridge;0,75\\n")
        >>> sweep.read_table("sites.csv")["x"].tolist()
        [0.25, 0.75]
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
    marks = decimal or ".,"
    if data.startswith(_ZIP):
        rows = workbook_rows(data, name, sheet)
        text_cells = {cell for row in rows for cell in row.cells if isinstance(cell, str)}
        return _Table(name, model, header, marks, "", text_cells, rows).frame()
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    top, delimiter, data = _as_utf8(data, name, encoding, delimiter)
    options = name, model, header, marks, delimiter, quoted_cells(top)
    with suppress(Irregular):
        bulk = Bulk(data, name, delimiter, header)
        return _Table(*options, bulk.rows, bulk).frame()
    return _Table(*options, delimited_rows(data.decode(), name, delimiter)).frame()


def _as_utf8(
    data: bytes, name: str, encoding: str | None, delimiter: str | None
) -> tuple[str, str, bytes]:
    """The top of a text file, its delimiter, and all of it tidied. Plain ASCII needs no copy."""
    if encoding is None and data.isascii() and not any(each in data for each in b"\r\0\x1a`~"):
        top = data[:GUESSED_FROM].decode()
        text, found = dialect(top, name, delimiter)
        if text == top:
            return top, found, data
    text, found = dialect(decode(data, name, encoding), name, delimiter)
    return text[:GUESSED_FROM], found, text.encode()


@dataclass(frozen=True)
class _Table:
    """`rows` are all the rows, or with a `bulk`, those at either end and the unusual ones."""

    file: str
    model: Model | None
    header: int | None
    marks: str
    delimiter: str  # none for a workbook
    quoted: Collection[str]
    rows: list[Row]
    bulk: Bulk | None = None

    def frame(self) -> pd.DataFrame:
        top = find_header(self.rows, self.file, self.header, self._count_parameters)
        body, names, width = self._body(top)
        matches = match_columns(filter(None, names), self.model) if self.model else {}
        parameters = matches if self.model else None
        # Where every number is in quotes, they say nothing.
        bare = any(is_number(cell) and cell not in self.quoted for cell in body[0].cells)
        quoted = self.quoted if bare else ()

        def read(left_out: Collection[int]) -> tuple[np.ndarray, Columns, set[str]]:
            rows = [row for row in body if row.line not in left_out]
            if self.bulk is None:
                return np.array([row.line for row in rows]), [*self._columns(rows, names)], set()
            lines, sample = self.bulk.lines(top, rows), self._columns(rows[:SAMPLE], names)
            columns = self.bulk.columns(lines, names, sample, parameters, quoted)
            if not all(isinstance(each, Column) and each.is_empty for each in columns[width:]):
                raise Irregular
            return lines, columns, marks_shown(sample)

        summaries = summary_rows(body)
        lines, columns, shown = read({row.line for row in summaries})
        if summaries:
            left_out = true_summaries(summaries, self._readings(columns), lines, self.file)
            if len(left_out) < len(summaries):
                lines, columns, shown = read(left_out)
        named = {
            name or f"column {at + 1}": column
            for at, (name, column) in enumerate(zip(names, columns, strict=True))
            if name or not isinstance(column, Column) or not column.is_empty
        }
        typed = typed_columns(
            named,
            lines,
            self.file,
            parameters=parameters,
            shown=shown,
            delimiter=self.delimiter,
            quoted=quoted,
        )
        frame = pd.DataFrame(
            {matches.get(name, name): each for name, each in typed.items()}, copy=False
        )
        for name in typed if parameters is None else parameters:
            key = matches.get(name, name)
            if self._warn_of_values(name, key, typed[name], lines):
                frame.attrs.setdefault(WARNED, []).append(key)
        return frame

    def _count_parameters(self, row: Row) -> int:
        if self.model is None or row.numbers > row.filled - 1:
            return 0
        try:
            return len(match_columns(_names(row), self.model))
        except InputError:  # it names parameters, and the clash is reported once it is the header
            return 1

    def _body(self, top: Row) -> tuple[list[Row], list[str], int]:
        """The rows, a name or none for each of their cells, and how many the header covers."""
        names = _names(top)
        for title, count in Counter(names).items():
            if title and count > 1:
                raise ParseError(f"{self.file}, line {top.line}: two columns are named {title!r}.")
        swept = bool(self._count_parameters(Row(top.line, top.cells[:1])))
        body = body_rows(self.rows, top, self.file, begins_with_parameter=swept)
        if self.delimiter and has_row_names(
            names, body, self.file, self.delimiter, self.quoted, begins_with_parameter=swept
        ):
            names = ["", *names]
        check_widths(body, len(names), top, self.file, self.delimiter)
        widest = max(len(row.cells) for row in body)
        return body, names + [""] * (widest - len(names)), len(names)

    def _columns(self, rows: Sequence[Row], names: Sequence[str]) -> list[Column]:
        if len(names) * len(rows) > MOST_CELLS:
            raise ParseError(f"{self.file} is past the limit of {MOST_CELLS:,} cells.")
        return [
            Column([row.cells[at] if at < len(row.cells) else "" for row in rows], self.marks)
            for at in range(len(names))
        ]

    def _readings(self, columns: Columns) -> Iterator[tuple[int, str, np.ndarray]]:
        for at, column in enumerate(columns):
            if isinstance(column, Column):
                yield from ((at, mark, column.numbers(mark)) for mark in column.readings)
            else:
                yield from ((at, mark, column) for mark in self.marks)

    def _warn_of_values(self, name: str, key: str, values: np.ndarray, lines: np.ndarray) -> bool:
        """Whether it warned of a code for no data."""
        if values.dtype.kind not in "if":
            return False
        if (code := no_data_code(values)) is not None:
            warn(
                f"{self.file}, line {lines[np.argmax(values == code)]}: {code:g} in column "
                f"{name!r} is taken as a value. If it means no data, leave the cell empty."
            )
        if name == "X" != key and len(values) > 2 and (values == np.arange(len(values)) + 1).all():
            warn(
                f"{self.file}: the column 'X' is read as the parameter {key!r}, but counts 1, 2, "
                "3, as R's row names do. Rename it if it is not the parameter."
            )
        return code is not None


def _names(top: Row) -> list[str]:
    names = [" ".join(str(cell).split()) for cell in top.cells]
    return [names[0].removeprefix("# "), *names[1:]]
