"""Find the row of column names, below whatever title the file has."""

import re
from collections.abc import Callable, Sequence
from statistics import median_high

from sweep.errors import ParseError
from sweep.tables.cells import Cell, Row, is_missing, is_number, is_rule, is_word

SAMPLE = 200
UNIT = re.compile(r"[-–]?|\(.*\)|\[.*\]")

_YEAR = re.compile(r"(?:1[89]|2[01])[0-9][0-9]")
_MARK = re.compile(r"(?:#+|%+(?! ?(?:cover|of)\b))\s*", re.IGNORECASE)

Score = Callable[[Row], int]


def candidates(rows: Sequence[Row]) -> list[Row]:
    """The fullest rows of words above the first full row that holds a number, or else that row."""
    sample = [row for row in rows[:SAMPLE] if not is_rule(row)]
    if (found := _first_numbers(sample)) is None:
        return []
    first, usual = found
    above = [row for row in sample if row.line < first.line and not row.numbers]
    fullest = max((row.filled for row in above), default=0)
    only_titles = fullest < first.filled - 1 or (fullest == 1 and all(r.cells[0] for r in above))
    if only_titles and _names_with_numbers(first, [r for r in sample if r.line > first.line]):
        return [first]
    if fullest < usual / 2:
        return []
    widest = [row for row in above if row.filled == fullest]
    words = [row for row in widest if not any(cell and is_missing(cell) for cell in row.cells)]
    return words or widest


def _first_numbers(rows: Sequence[Row]) -> tuple[Row, int] | None:
    """The first full row that holds a number, and how many cells fill a row."""
    numeric = [row for row in rows if row.numbers]
    if not numeric:
        return None
    usual = median_high(row.filled for row in numeric)
    return next(row for row in numeric if row.filled >= usual), usual


def _names_with_numbers(top: Row, below: Sequence[Row]) -> bool:
    """Whether a word heads a column of numbers, or years head columns of something else."""
    for at, cell in enumerate(top.cells):
        column = [c for row in below for c in row.cells[at : at + 1] if not is_missing(c)]
        if is_word(cell) and column and sum(map(is_number, column)) > len(column) / 2:
            return True
    years = [str(cell) for cell in top.cells if is_number(cell)]
    others = (str(cell) for row in below for cell in row.cells)
    return (
        bool(below)
        and len(years) > 1
        and all(map(_YEAR.fullmatch, years))
        and not any(map(_YEAR.fullmatch, others))
    )


def without_comments(rows: Sequence[Row], score: Score = lambda row: 0) -> list[Row]:
    """The rows among which the header is. NumPy and MATLAB write it as a comment."""
    plain = [row for row in rows if not row.comment]
    if len(plain) == len(rows):
        return plain
    found = _first_numbers(plain[:SAMPLE])
    if found is None:  # every site is called like #12, or there are no numbers
        return [row for row in rows if not row.comment or (row.numbers and _may_be_site(row))]
    first = found[0]
    marked = [unmarked(row, first) for row in rows[: rows.index(first)] if row.comment]
    fitting = [
        row
        for row in marked
        if _width(row) == _width(first) or len(row.cells) == len(first.cells)
        if any(is_word(cell) and not UNIT.fullmatch(str(cell)) for cell in row.cells)
    ]
    if not fitting:
        return plain
    best = max(reversed(fitting), key=lambda row: (score(row), not row.numbers))
    others = candidates(plain)
    only_titles = all(row.filled == 1 < best.filled and row.cells[0] for row in others)
    if only_titles or (score(best) and not any(map(score, others))):
        return [best, *(row for row in plain if row.line >= first.line)]
    return plain


def _may_be_site(row: Row) -> bool:
    """Whether a marked row may begin with a name, like #12, # 12 or #ff0000."""
    return bool(re.fullmatch(r"#\S.*|# [0-9]+", str(row.cells[0])))


def unmarked(row: Row, below: Row) -> Row:
    """A comment as a header. Its author need not have used the delimiter of the rows `below`."""
    if not row.comment or any(str(cell).startswith(row.comment[0]) for cell in row.cells[1:]):
        return row._replace(comment="")
    mark = _MARK.match(row.comment)
    text = row.comment[mark.end() if mark else 0 :]
    first = str(row.cells[0])[mark.end() if mark else 0 :].strip('"')
    spaced = bool(mark and mark[0][-1].isspace() and not re.match(r"[,;|]", text))
    cells: list[Cell] = [first, *row.cells[1:]] if first else row.cells[spaced:]
    if not first and "\t" in row.comment[:2] and len(row.cells) == len(below.cells):
        cells = row.cells  # the mark names a column of row numbers
    splits = (re.split(rf"\s*{each}\s*", text) for each in (",", ";", "\t", r"\s"))
    for split in (*splits, cells) if "," in "".join(map(str, cells)) else (cells, *splits):
        if len(split) == _width(below) and not (len(split) == 1 and len(cells) > 1):
            return Row(row.line, [str(cell).strip('"') for cell in split])
    return Row(row.line, cells or [""])


def _width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row.cells) if cell != ""), default=0)


def find_header(rows: Sequence[Row], name: str, line: int | None, score: Score) -> Row:
    """The row on `line`, or else the best candidate. `score` counts the parameters in a row."""
    if not rows:
        raise ParseError(f"{name} is empty. It needs a row of names, and a row for each point.")
    if line is not None:
        for at, row in enumerate(rows):
            if row.line == line:
                return unmarked(row, next((r for r in rows[at + 1 :] if not r.comment), row))
        raise ParseError(f"{name} has nothing on line {line}, where the header should be.")
    lines = {row.line for row in rows}
    rows = without_comments(rows, score) or rows
    named = max(rows[:SAMPLE], key=score)
    found = candidates(rows)
    if score(named) and (named in found or not found):
        return named
    if not found:
        if not any(row.numbers for row in rows[:SAMPLE]):
            return max(rows[:SAMPLE], key=lambda row: row.filled)
        raise ParseError(
            f"{name} has no row of names above its numbers. Add one, or if line {rows[0].line} "
            f"holds the names, pass header={rows[0].line}."
        )
    # Of two such rows, one that an empty line sets apart is a title.
    found = [row for row in found if row.line + 1 in lines] or found[-1:]
    if any(row.cells != found[0].cells for row in found):
        raise ParseError(
            f"{name}: the column names could be on line {found[0].line} or on line "
            f"{found[-1].line}. Remove the other line, or choose one, like header={found[-1].line}."
        )
    return found[0]
