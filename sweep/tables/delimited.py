"""The rows of a CSV file, whatever stands between its cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

from sweep.errors import InputError, ParseError
from sweep.tables.cells import MOST_CELLS, MOST_COLUMNS, Cell, Row, is_marked, is_number
from sweep.tables.header import SAMPLE, candidates, without_comments

# In order of preference: a comma may be a decimal mark, and a space may be part of a name.
_DELIMITERS = ("\t", ";", "|", ",", " ")
ONE_COLUMN = "\0"
GUESSED_FROM = 500_000  # characters
_LONGEST_PREAMBLE = 5_000
_FENCE = re.compile(r"^ *(?:`{3,}|~{3,}) ?\w* *[,;\t]*$", re.MULTILINE)
_DECLARED = re.compile(r'"?sep=(.)"?[^\S\n]*(?=\n)', re.IGNORECASE)


def dialect(text: str, name: str, delimiter: str | None) -> tuple[str, str]:
    """The text without what merely wraps the table, on the same lines, and the delimiter."""
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"delimiter must be one character, like ';', not {delimiter!r}.")
    if declared := _DECLARED.match(text):  # Excel's own note
        text, delimiter = text[declared.end() :], delimiter or declared[1].strip('"') or None
    text = _unfenced(text)
    return text, delimiter or _guess(text[:GUESSED_FROM], name)


def delimited_rows(text: str, name: str, delimiter: str) -> list[Row]:
    """The rows that are not empty."""
    if text.count(delimiter if delimiter != " " else "\n") + text.count("\n") > 2 * MOST_CELLS:
        raise _too_large(name)
    rows, cells = [], 0
    for row in _rows(text, name, delimiter):
        cells += len(row.cells)
        if cells > MOST_CELLS or len(row.cells) > MOST_COLUMNS:
            raise _too_large(name)
        rows.append(row)
    return rows


def quoted_cells(text: str) -> frozenset[str]:
    """What stands in quotes near the top. R and QGIS quote text, and leave numbers bare."""
    return frozenset(re.findall(r'"([^"\n]*)"', text[:100_000]))


def _unfenced(text: str) -> str:
    """A table that was copied from Markdown may bring its fences, and the prose around them."""
    if not any(mark in text and mark * 3 in text for mark in "`~"):
        return text
    parts = _FENCE.split(text)
    if len(parts) == 3 and parts[1].strip():
        return "\n" * parts[0].count("\n") + parts[1]
    is_closing = len(parts) == 2 and not re.search("[0-9]", parts[1])
    return parts[0] if is_closing else "".join(parts)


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
    lines, number = io.StringIO(text), 1
    for line in lines:
        marked = line.lstrip(" ").startswith(("#", "%"))
        # A comment may hold a stray quote. "#N/A" and "#12" are cells.
        alone = marked and not re.match(r"#(?:\d|N/A)", line)
        source = [line.rstrip("\n")] if alone else chain([line], lines)
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=not alone)
        try:
            cells: list[Cell] = [cell.strip() for cell in next(reader)]
        except csv.Error as error:
            raise ParseError(
                f"{name}, line {number}: a quoted cell does not end properly, or is too long "
                f'({error}). Close the quote, and write a quote inside it twice, as "".'
            ) from None
        if any(cells):
            yield Row(number, cells, line.strip() if marked and is_marked(cells[0]) else "")
        number += reader.line_num


def _guess(text: str, name: str) -> str:
    choices = [each for each in _DELIMITERS if each in text]
    return max([ONE_COLUMN, *choices], key=lambda each: _fit(text, name, each))


def _fit(text: str, name: str, delimiter: str) -> tuple[bool, int, int]:
    """Whether `delimiter` gives a header, and several columns, and how much is numbers."""
    rows: list[Row] = []
    try:
        for row in islice(_rows(text, name, delimiter), _LONGEST_PREAMBLE):
            rows.append(row._replace(cells=row.cells[:MOST_COLUMNS]))
            if len(rows) >= SAMPLE and not rows[-SAMPLE // 2].comment:
                break
    except ParseError:
        pass  # the sample may end inside a quote
    rows = without_comments(rows)[:SAMPLE]
    heads = candidates(rows)
    body = [row for row in rows if not heads or row.line > heads[0].line]
    # Splitting 0,5;0,6 at its commas also gives numbers, but leaves scraps like "5;0".
    numeric = sum(len(str(cell)) + 1 for row in body for cell in row.cells if is_number(cell))
    if not heads:
        in_prose = delimiter == " " and any(row.numbers < row.filled for row in body)
        return False, 0, 0 if in_prose else numeric
    width = len(heads[0].cells)
    even = sum(len(row.cells) == width for row in body) > len(body) / 2
    several = 0 if width == 1 else int(even) if delimiter == " " else 2  # spaces come last
    return numeric > 0, several, numeric
