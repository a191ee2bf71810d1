"""Decide which columns hold numbers, and with which decimal mark."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sweep.errors import ParseError
from sweep.tables.cells import Cell, as_number, is_missing, is_number, is_word
from sweep.tables.codes import are_codes
from sweep.tables.header import SAMPLE
from sweep.warn import warn

_PLAIN = {".": re.compile(r"[-+0-9.eE\n]*"), ",": re.compile(r"[-+0-9,eE\n]*")}
_WHOLE = re.compile(r"[-+0-9\n]*")


class Column:
    """The cells under one name, and their values under each decimal mark that fits them all."""

    def __init__(self, cells: Sequence[Cell] | np.ndarray, marks: str) -> None:
        self.cells, self.marks = np.asarray(cells, object), marks

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[Cell]]:
        """Each cell's place among the known ones, where -1 is missing."""
        places, distinct = pd.factorize(self.cells)
        known = np.fromiter((not is_missing(cell) for cell in distinct), bool, len(distinct))
        return np.where(known, np.cumsum(known) - 1, -1)[places], distinct[known].tolist()

    @property
    def known(self) -> list[Cell]:
        return self._distinct[1]

    @cached_property
    def readings(self) -> dict[str, np.ndarray]:
        if any(map(is_word, self.cells[:SAMPLE])):
            return {}
        values = {mark: _values(self.known, mark) for mark in self.marks}
        return {mark: each for mark, each in values.items() if each is not None}

    @property
    def is_empty(self) -> bool:
        return all(cell == "" for cell in self.cells)

    def numbers(self, mark: str) -> np.ndarray:
        values = np.append(self.readings[mark], np.nan)[self._distinct[0]]
        whole = (np.abs(values) < 1e15).all() and _WHOLE.fullmatch(_joined(self.known))
        return values.astype(np.int64) if whole else values

    def text(self) -> np.ndarray:
        cells = self.cells
        if pd.api.types.infer_dtype(cells) != "string":
            cells = np.array(list(map(str, cells)), object)
        return np.where(cells == "", None, cells)  # type: ignore[call-overload]

    def line(self, cell: Cell, lines: np.ndarray) -> int:
        return int(lines[np.argmax(self.cells == cell)])


def _joined(cells: Sequence[Cell]) -> str:
    return "\n".join(map(str, cells))


def _values(cells: Sequence[Cell], mark: str) -> np.ndarray | None:
    if any(as_number(cell, mark) is None for cell in cells[:SAMPLE]):
        return None
    text = _joined(cells)
    if _PLAIN[mark].fullmatch(text) and text.count("\n") == len(cells) - 1:
        try:
            return np.array(text.replace(",", ".").split("\n"), float)
        except ValueError:
            return None
    values = [as_number(cell, mark) for cell in cells]
    return None if None in values else np.array(values, float)


def marks_shown(columns: Collection[Any]) -> set[str]:
    """The decimal marks of the columns that can have only one."""
    readings = [each.readings for each in columns if isinstance(each, Column)]
    return {mark for each in readings if len(each) == 1 for mark in each}


def typed_columns(
    columns: Mapping[str, Column | np.ndarray],
    lines: np.ndarray,
    file: str,
    *,
    parameters: Collection[str] | None,
    shown: set[str],
    delimiter: str,
    quoted: Collection[str],
) -> dict[str, np.ndarray]:
    """Each column as numbers or as text. Those in `parameters` must be numbers."""
    shown = shown | marks_shown(columns.values())
    typed = {}
    for name, column in columns.items():
        if not isinstance(column, Column):
            typed[name] = column
            continue
        needed, mark = name in (parameters or ()), None
        if not column.readings:
            _check_text(name, column, lines, file, needed, parameters is None)
        elif needed or not are_codes(name, column.known, quoted, is_label=parameters is not None):
            mark = _mark(column, shown, delimiter)
            if mark is None and (needed or parameters is None):
                raise _ambiguous(name, column, lines, file)
        typed[name] = column.text() if mark is None else column.numbers(mark)
    return typed


def _mark(column: Column, shown: set[str], delimiter: str) -> str | None:
    """The column's decimal mark, given those that the file's other columns show."""
    first, *others = column.readings
    if not others or np.array_equal(column.readings["."], column.readings[","]):
        return first
    if len(shown) == 1:
        return next(iter(shown))
    # 1.234 is taken at face value, except where a semicolon suggests that commas are decimal.
    points_only = "," not in _joined(column.known)
    return "." if points_only and not shown and delimiter != ";" else None


def _ambiguous(name: str, column: Column, lines: np.ndarray, file: str) -> ParseError:
    pairs = zip(column.known, column.readings["."], column.readings[","], strict=True)
    cell, point, comma = next(each for each in pairs if each[1] != each[2])
    return ParseError(
        f"{file}, line {column.line(cell, lines)}: {cell!r} in column {name!r} could "
        f"be {point:g} or {comma:g}. Name the decimal mark: decimal='.' or decimal=','."
    )


def _check_text(
    name: str, column: Column, lines: np.ndarray, file: str, needed: bool, unsure: bool
) -> None:
    """Refuse text among a parameter's values, and point out a stray word among numbers."""
    some = Column(column.cells[: 5 * SAMPLE], column.marks).known
    if not needed and not (unsure and sum(map(is_number, some)) >= max(len(some), 1) / 2):
        return
    cell, fault = next(filter(is_word, column.known), None), "is not a number"
    if cell is None:
        unfit = ([c for c in column.known if as_number(c, mark) is None] for mark in column.marks)
        cell, fault = min(unfit, key=len)[0], "has another decimal mark than the rest"
    where = f"{file}, line {column.line(cell, lines)}: {cell!r:.40} in column {name!r}"
    if needed:
        raise ParseError(f"{where} {fault}. Correct it, or leave the cell empty to skip the row.")
    warn(f"{where} {fault}, so the column is read as text.")
