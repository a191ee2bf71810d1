"""The rows of a CSV file, whatever stands between its cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from sweep.errors import InputError, ParseError
from sweep.tables.cells import MOST_CELLS, MOST_COLUMNS, Row, is_number
from sweep.tables.header import SAMPLE, candidates

# In order of preference: a comma may be a decimal mark, and a space may be part of a name.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = "\0"
_DECLARED = re.compile(r'"?sep=(.)"?[^\S\n]*(?=\n)', re.IGNORECASE)


def delimited_rows(text: str, name: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter."""
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"delimiter must be one character, like ';', not {delimiter!r}.")
    if declared := _DECLARED.match(text):  # Excel's own note
        text, delimiter = text[declared.end() :], delimiter or declared[1].strip('"') or None
    delimiter = delimiter or _guess(text[:500_000], name)
    if text.count(delimiter if delimiter != " " else "\n") + text.count("\n") > 2 * MOST_CELLS:
        raise _too_large(name)
    rows, cells = [], 0
    for row in _rows(text, name, delimiter):
        cells += len(row.cells)
        if cells > MOST_CELLS or len(row.cells) > MOST_COLUMNS:
            raise _too_large(name)
        rows.append(row)
    return rows, delimiter


def _too_large(name: str) -> ParseError:
    return ParseError(
        f"{name} is past the limit of {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. Read it "
        "with pandas, and pass the DataFrame."
    )


def _rows(text: str, name: str, delimiter: str) -> Iterator[Row]:
    # The csv module's strict mode is what notices an open quote, but it also refuses spaces
    # after a closing one.
    mark = re.escape(delimiter)
    if delimiter == " ":
        text = text.replace("\t", " ")
    elif '" ' in text:
        text = re.sub(
            rf'((?:^|{mark}) *+"(?:[^"\n]|"")*+") ++(?={mark}|$)', r"\1", text, flags=re.M
        )
    # A comment is not parsed, as it may hold a stray quote. "#N/A" and "#12" are cells.
    text = re.sub(r"^#(?:[ #][^\n]*)?$", lambda m: _comment(m[0], delimiter), text, flags=re.M)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            row = Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
            if row.filled:
                yield row
    except csv.Error as error:
        raise ParseError(
            f"{name}, line {line}: a quoted cell does not end properly, or is too long ({error}). "
            'Close the quote, and write a quote inside it twice, as "".'
        ) from None


def _comment(line: str, delimiter: str) -> str:
    """Nothing, unless the line may be a header such as `# x,alpha`, or a row of a site `# 3`."""
    return line if delimiter in line and delimiter != " " and not line.count('"') % 2 else ""


def _guess(text: str, name: str) -> str:
    choices = [each for each in _DELIMITERS if each in text]
    return max([_ONE_COLUMN, *choices], key=lambda each: _fit(text, name, each))


def _fit(text: str, name: str, delimiter: str) -> tuple[bool, int, int]:
    """Whether `delimiter` gives a header, and several columns, and how much is numbers."""
    rows: list[Row] = []
    try:
        for row in islice(_rows(text, name, delimiter), SAMPLE):
            rows.append(row._replace(cells=row.cells[:MOST_COLUMNS]))
    except ParseError:
        pass  # the sample may end inside a quote
    heads = candidates(rows)
    if not heads:
        return False, 0, 0
    width = len(heads[0].cells)
    body = [row for row in rows if row.line > heads[0].line]
    even = sum(len(row.cells) == width for row in body) > len(body) / 2
    # Splitting 0,5;0,6 at its commas also gives numbers, but leaves scraps like "5;0".
    numeric = sum(len(str(cell)) + 1 for row in body for cell in row.cells if is_number(cell))
    several = 0 if width == 1 else int(even) if delimiter == " " else 2  # spaces come last
    return numeric > 0, several, numeric
