"""Find the row of column names, below whatever title the file has."""

from collections.abc import Callable, Sequence
from statistics import median_high

from sweep.errors import ParseError
from sweep.tables.cells import Row, is_missing

SAMPLE = 200


def candidates(rows: Sequence[Row]) -> list[Row]:
    """The fullest rows of words above the first full row that holds a number."""
    sample = rows[:SAMPLE]
    numeric = [row for row in sample if row.numbers]
    if not numeric:
        return []
    usual = median_high(row.filled for row in numeric)
    first = next(row for row in numeric if row.filled >= usual)
    above = [row for row in sample if row.line < first.line and not row.numbers]
    fullest = max((row.filled for row in above), default=0)
    if fullest < usual / 2:
        return []
    widest = [row for row in above if row.filled == fullest]
    words = [row for row in widest if not any(cell and is_missing(cell) for cell in row.cells)]
    return words or widest


def find_header(
    rows: Sequence[Row], name: str, line: int | None, score: Callable[[Row], int]
) -> Row:
    """The row on `line`, or else the best candidate. `score` counts the parameters in a row."""
    if not rows:
        raise ParseError(f"{name} is empty. It needs a row of names, and a row for each point.")
    if line is not None:
        for row in rows:
            if row.line == line:
                return row
        raise ParseError(f"{name} has nothing on line {line}, where the header should be.")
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
    uncommented = [row for row in found if not str(row.cells[0]).startswith("#")] or found
    # Of two such rows, one that an empty line sets apart is a title.
    lines = {row.line for row in rows[:SAMPLE]}
    found = [row for row in uncommented if row.line + 1 in lines] or uncommented[-1:]
    if any(row.cells != found[0].cells for row in found):
        raise ParseError(
            f"{name}: the column names could be on line {found[0].line} or on line "
            f"{found[-1].line}. Remove the other line, or choose one, like header={found[-1].line}."
        )
    return found[0]
