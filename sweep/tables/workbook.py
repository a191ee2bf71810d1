"""The rows of an xlsx workbook."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from sweep.decoding import tidy
from sweep.errors import InputError, ParseError, SweepError
from sweep.spelling import suggest
from sweep.tables.cells import MOST_CELLS, MOST_COLUMNS, Cell, Row, is_marked
from sweep.tables.header import candidates, without_comments

MOST_UNPACKED = 500_000_000


def workbook_rows(data: bytes, name: str, sheet: str | None) -> list[Row]:
    """The rows that are not empty, of `sheet` or else of the one sheet that holds a table."""
    try:
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > (
            MOST_UNPACKED
        ):
            raise ParseError(f"{name} unpacks past the limit of {MOST_UNPACKED / 1e6:g} MB.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            sheet, rows = _chosen(data, name, sheet)
            _check_formulas(data, name, sheet, rows)
        return rows
    except SweepError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zipfile, XML or openpyxl
        raise ParseError(
            f"{name} cannot be read as an xlsx workbook ({type(error).__name__}: {error!s:.100}). "
            "Save it again as .xlsx or CSV."
        ) from None


def _open(data: bytes, *, values: bool) -> Any:
    import openpyxl

    return closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values))


def _chosen(data: bytes, name: str, sheet: str | None) -> tuple[str, list[Row]]:
    with _open(data, values=True) as book:
        if sheet is not None:
            titles = [t for t in book.sheetnames if t.strip().lower() == str(sheet).strip().lower()]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}"
                )
            return titles[0], list(_rows(book[titles[0]], name))
        shown = [each for each in book.worksheets if each.sheet_state == "visible"]
        sheets = {each.title: list(_rows(each, name)) for each in shown}
    tables = [title for title, rows in sheets.items() if candidates(without_comments(rows))]
    if len(tables) > 1:
        raise ParseError(
            f"{name} has tables on several sheets: {', '.join(tables)}. Choose one, like "
            f"sheet={tables[0]!r}."
        )
    title = tables[0] if tables else max(sheets, key=lambda each: len(sheets[each]))
    return title, sheets[title]


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values) + 1
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if count > MOST_CELLS or len(cells) > MOST_COLUMNS:
            raise ParseError(
                f"{name} is past the limit of {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns."
            )
        if cells:
            yield Row(line, cells, "\t".join(map(str, cells)) if is_marked(cells[0]) else "")


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else tidy(str(value)).strip()


def _check_formulas(data: bytes, name: str, sheet: str, rows: list[Row]) -> None:
    """A formula that no spreadsheet has computed yet would pass for a missing value."""
    computed = {row.line: row.cells for row in rows}
    with _open(data, values=False) as book:
        book[sheet].reset_dimensions()
        formulas = [
            cell for cells in book[sheet].iter_rows() for cell in cells if cell.data_type == "f"
        ]
    if formulas and not any(
        computed.get(cell.row, [])[cell.column - 1 : cell.column] not in ([], [""])
        for cell in formulas
    ):
        raise ParseError(
            f"{name}, cell {formulas[0].coordinate}: the formula has no saved value. Open the "
            "workbook in a spreadsheet program and save it again."
        )
