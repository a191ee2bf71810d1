"""Decide which columns hold numbers, and with which decimal mark."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweep.errors import ParseError
from sweep.tables.cells import Cell, as_number, is_missing, is_number
from sweep.warn import warn

_WHOLE = re.compile(r"[-+]?[0-9]+")
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number, it would lose digits


class Column:
    """The cells under one name, and their values under each decimal mark that fits them all."""

    def __init__(self, name: str, cells: Sequence[Cell], marks: str) -> None:
        self.name, self.cells = name, cells
        self.known = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
        self.readings: dict[str, list[float]] = {}
        for mark in marks:
            values = []
            for cell in self.known:
                if (value := as_number(cell, mark)) is None:
                    break
                values.append(value)
            else:
                self.readings[mark] = values

    def numbers(self, mark: str) -> np.ndarray:
        table = dict(zip(self.known, self.readings[mark], strict=True))
        values = np.array([table.get(cell, np.nan) for cell in self.cells], float)
        whole = all(_WHOLE.fullmatch(str(cell)) for cell in self.known)
        return values.astype(np.int64) if whole and (np.abs(values) < 1e15).all() else values

    def text(self) -> list[str | None]:
        return [str(cell) if cell != "" else None for cell in self.cells]


def typed_columns(
    cells: Mapping[str, Sequence[Cell]],
    lines: Sequence[int],
    file: str,
    *,
    parameters: Collection[str] | None,
    decimal: str | None,
    delimiter: str,
) -> dict[str, np.ndarray | list[str | None]]:
    """Each column as numbers or as text. Those in `parameters` must be numbers."""
    columns = [Column(name, column, decimal or ".,") for name, column in cells.items()]
    shown = {mark for each in columns if len(each.readings) == 1 for mark in each.readings}
    typed: dict[str, np.ndarray | list[str | None]] = {}
    for column in columns:
        needed = column.name in (parameters or ())
        if not column.readings:
            _check_text(column, lines, file, needed, parameters is None, decimal)
        coded = not needed and any(_CODE.fullmatch(str(cell)) for cell in column.known)
        mark = _mark(column, shown, delimiter) if column.readings and not coded else None
        if mark is None and column.readings and not coded and (needed or parameters is None):
            raise _ambiguous(column, lines, file)
        typed[column.name] = column.text() if mark is None else column.numbers(mark)
    return typed


def _mark(column: Column, shown: set[str], delimiter: str) -> str | None:
    """The column's decimal mark, given those that the file's other columns show."""
    first, *others = column.readings
    if not others or column.readings["."] == column.readings[","]:
        return first
    if len(shown) == 1:
        return next(iter(shown))
    # 1.234 is taken at face value, except where a semicolon suggests that commas are decimal.
    points_only = not any("," in str(cell) for cell in column.known)
    return "." if points_only and not shown and delimiter != ";" else None


def _ambiguous(column: Column, lines: Sequence[int], file: str) -> ParseError:
    pairs = zip(column.known, column.readings["."], column.readings[","], strict=True)
    cell, point, comma = next(each for each in pairs if each[1] != each[2])
    return ParseError(
        f"{file}, line {lines[column.cells.index(cell)]}: {cell!r} in column {column.name!r} could "
        f"be {point:g} or {comma:g}. Name the decimal mark: decimal='.' or decimal=','."
    )


def _check_text(
    column: Column, lines: Sequence[int], file: str, needed: bool, unsure: bool, decimal: str | None
) -> None:
    """Refuse text among a parameter's values, and point out a stray word among numbers."""
    if not needed and not (unsure and sum(map(is_number, column.known)) >= len(column.known) / 2):
        return
    fits = {
        mark: [cell for cell in column.known if as_number(cell, mark) is None]
        for mark in decimal or ".,"
    }
    words = [cell for cell in column.known if not is_number(cell)]
    cell = (words or min(fits.values(), key=len))[0]
    fault = "is not a number" if words else "has another decimal mark than the rest"
    where = (
        f"{file}, line {lines[column.cells.index(cell)]}: {cell!r:.40} in column {column.name!r}"
    )
    if needed:
        raise ParseError(f"{where} {fault}. Correct it, or leave the cell empty to skip the row.")
    warn(f"{where} {fault}, so the column is read as text.")
