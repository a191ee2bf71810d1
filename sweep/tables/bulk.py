"""A long file: its few unusual lines are read as rows, and pandas reads the columns."""

import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sweep.errors import ParseError
from sweep.tables.cells import MISSING, Row
from sweep.tables.codes import are_measured, names_a_thing
from sweep.tables.delimited import ONE_COLUMN, delimited_rows
from sweep.tables.header import SAMPLE
from sweep.tables.numbers import Column, marks_shown

LEAST_BYTES = 50_000
_MOST_CELLS = 100_000_000
_PIECE = 2**18
_TOP, _BOTTOM = 2 * SAMPLE, 20
_ANY_CASE = sorted(
    {
        "".join(letters)
        for word in MISSING
        for letters in product(*({each, each.upper()} for each in word))
    }
)

Columns = list[Column | np.ndarray]
Spans = list[tuple[int, int]]


class Irregular(Exception):
    """The file must be read row by row, which also finds the words for any fault in it."""


class Bulk:
    """The lines of a file in UTF-8 whose cells hold no line ends."""

    def __init__(self, data: bytes, name: str, delimiter: str, header: int | None) -> None:
        if len(data) < LEAST_BYTES or not delimiter.isascii():
            raise Irregular
        self.delimiter = delimiter
        self.data = data if data.endswith(b"\n") else data + b"\n"
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.ends = np.concatenate(list(self._places("\n")))
        self.starts = np.append(0, self.ends[:-1] + 1)
        self.seen = self._unusual()
        usual = np.flatnonzero(~self.seen)
        self.seen[usual[: _TOP + max(header or 0, 0)]] = self.seen[usual[-_BOTTOM:]] = True
        numbers = np.flatnonzero(self.seen & (self.ends > self.starts))
        lines = [self._line(at).decode() for at in numbers]
        if any(line.count('"') % 2 and line.lstrip()[:1] not in "#%" for line in lines):
            raise Irregular
        try:
            rows = delimited_rows("\n".join(lines), name, delimiter)
        except ParseError:
            raise Irregular from None
        self.rows = [row._replace(line=int(numbers[row.line - 1]) + 1) for row in rows]

    def _line(self, at: int | np.integer) -> bytes:
        return self.data[self.starts[at] : self.ends[at]]

    def _unusual(self) -> np.ndarray:
        """The lines that may be empty, comments, rules or totals."""
        rule = np.zeros(256, bool)
        rule[list(f' \t"\n{self.delimiter}-=:+'.encode())] = True
        first = self.bytes[self.starts]
        unusual = (first == ord("#")) | (first == ord("%"))
        some = np.flatnonzero(rule[first])
        starts, ends = self.starts[some], self.ends[some]
        places = (np.minimum(starts + 1, ends), np.minimum(starts + 2, ends), ends - 1)
        unusual[some] = np.logical_and.reduce([rule[self.bytes[at]] for at in places])
        unusual |= self.starts == self.ends
        found = [at for word in (b"otal", b"OTAL") for at in self._find(word)]
        for mark in (b"#", b"%"):
            if mark in self.data:
                found += [match.end() - 1 for match in re.finditer(rb"\n +" + mark, self.data)]
        unusual[np.searchsorted(self.ends, found)] = True
        return unusual

    def _find(self, word: bytes) -> list[int]:
        if not all(letter in self.data for letter in set(word)):  # far faster, if it is so
            return []
        return [match.start() for match in re.finditer(re.escape(word), self.data)]

    def lines(self, top: Row, body: Sequence[Row]) -> np.ndarray:
        """The numbers of the lines that hold points, if `body` has those among `rows`."""
        kept, header = ~self.seen, self._line(top.line - 1)
        alike = np.flatnonzero(self.ends - self.starts == len(header))
        for at, byte in enumerate(header[:100]):
            alike = alike[self.bytes[self.starts[alike] + at] == byte]
        kept[[at for at in alike if self._line(at) == header]] = False
        kept[: top.line] = False
        kept[[row.line - 1 for row in body]] = True
        return np.flatnonzero(kept) + 1

    def columns(
        self,
        lines: np.ndarray,
        names: Sequence[str],
        sample: Sequence[Column],
        parameters: Collection[str] | None,
        quoted: Collection[str],
    ) -> Columns:
        """Numbers where the `sample` and pandas leave no doubt, and otherwise the cells."""
        if len(lines) * len(names) > _MOST_CELLS:
            raise Irregular
        data = self._only(lines)
        shown, marks = marks_shown(sample), sample[0].marks
        mark = next(iter(shown)) if len(shown) == 1 else marks[0]
        settled = len(shown) == 1 or (not shown and self.delimiter != ";")
        plain, whole = [], set()
        for at, (name, column) in enumerate(zip(names, sample, strict=True)):
            if mark not in column.readings or mark == self.delimiter or not column.known:
                continue
            is_whole = all(re.fullmatch(r"[-+]?[0-9]+", str(cell)) for cell in column.known)
            is_label = parameters is not None and name not in parameters
            coded = is_label or names_a_thing(name) or any(c in quoted for c in column.known)
            if name in (parameters or ()) or (not is_whole and not coded):
                plain += [at] * (settled or is_whole)
            elif is_whole:
                whole.add(at)
            elif settled and are_measured(column.known) and not names_a_thing(name):
                plain.append(at)
        if whole and not self._has_leading_zeros():
            plain += whole
        frame = self._read(data, len(lines), len(names), plain, mark)
        doubtful = [at for at in plain if not _are_numbers(frame[at], at in whole, settled)]
        if doubtful:
            plain = [at for at in plain if at not in doubtful] if shown else []
            frame = self._read(data, len(lines), len(names), plain, mark)
        columns: Columns = [
            _owned(frame[at]) if at in plain else Column(self._cells(frame[at]), marks)
            for at in range(len(names))
        ]
        if plain and marks_shown(columns) - {mark}:
            frame = self._read(data, len(lines), len(names), [], mark)
            columns = [Column(self._cells(frame[at]), marks) for at in range(len(names))]
        last = columns[max(at for at, each in enumerate(sample) if not each.is_empty)]
        if self.delimiter == " " and isinstance(last, Column) and (last.cells == "").any():
            raise Irregular
        return columns

    def _only(self, lines: np.ndarray) -> Spans:
        gaps = np.flatnonzero(np.diff(lines) > 1)
        firsts, lasts = lines[np.append(0, gaps + 1)] - 1, lines[np.append(gaps, -1)] - 1
        return list(zip(self.starts[firsts].tolist(), (self.ends[lasts] + 1).tolist(), strict=True))

    def _places(self, character: str) -> Iterator[np.ndarray]:
        """In pieces that stay in the processor's cache."""
        for start in range(0, len(self.bytes), _PIECE):
            yield np.flatnonzero(self.bytes[start : start + _PIECE] == ord(character)) + start

    def _has_leading_zeros(self) -> bool:
        for start in range(0, len(self.bytes), _PIECE):
            piece = self.bytes[start : start + _PIECE + 2]
            before, first, second = piece[:-2], piece[1:-1], piece[2:]
            begins = (before <= ord('"')) | (before == ord(self.delimiter))  # or space, or line end
            if (begins & (first == ord("0")) & (second >= ord("0")) & (second <= ord("9"))).any():
                return True
        return False

    def _read(
        self, data: Spans, rows: int, width: int, plain: list[int], mark: str
    ) -> pd.DataFrame:
        spaced = self.delimiter == " "
        missing = [word for word in _ANY_CASE if word or not spaced]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    io.BufferedReader(_Stream(self.data, data)),
                    sep={" ": r"\s+", ONE_COLUMN: "\x1f"}.get(self.delimiter, self.delimiter),
                    header=None,
                    names=range(width),
                    index_col=False,
                    dtype={at: object for at in range(width) if at not in plain},
                    keep_default_na=False,
                    na_values=dict.fromkeys(plain, missing),
                    decimal=mark if plain else ".",
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    engine="c",
                    **_exactly(),
                )
        except (ValueError, OverflowError, pd.errors.ParserWarning):
            raise Irregular from None
        if len(frame) != rows:
            raise Irregular
        return frame

    def _cells(self, column: pd.Series) -> np.ndarray:
        cells = np.empty(len(column), object)
        try:
            cells[:] = list(map(str.strip, column.to_numpy()))
        except TypeError:  # pandas ends a short row with NaN
            cells[:] = list(map(str.strip, column.fillna("").to_numpy()))
        return cells


class _Stream(io.RawIOBase):
    """Some spans of `data` as a file, which spares a copy of them all."""

    def __init__(self, data: bytes, spans: Spans) -> None:
        self.view, self.spans = memoryview(data), spans[::-1]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        done = 0
        while self.spans and done < len(buffer):
            start, end = self.spans.pop()
            stop = min(end, start + len(buffer) - done)
            buffer[done : done + stop - start] = self.view[start:stop]
            done += stop - start
            self.spans += [(stop, end)] * (stop < end)
        return done


@cache
def _exactly() -> dict[str, Any]:
    """Older pandas loses the last digit unless told not to, and newer pandas warns if told."""
    values = [1 / count for count in range(1, 100)]
    found = pd.read_csv(io.StringIO("\n".join(map(repr, values))), header=None)[0].tolist()
    return {} if found == values else {"float_precision": "round_trip"}


def _owned(column: pd.Series) -> np.ndarray:
    """The values of a frame that is thrown away, so they need no copy."""
    values = column.to_numpy()
    values.flags.writeable = True
    return values


def _are_numbers(column: pd.Series, whole: bool, settled: bool) -> bool:
    """pandas also takes inf and True, and a label must keep its digits."""
    values = column.to_numpy()
    if values.dtype.kind == "i":
        return bool(values.min() > -1e15 and values.max() < 1e15)
    if values.dtype.kind != "f" or not settled or np.isinf(values).any():
        return False
    return not whole or not ((values % 1 > 0) | (np.abs(values) >= 1e15)).any()
