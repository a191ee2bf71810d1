"""Which of the rows below the header are points, and which name stands over each cell."""

import re
from collections.abc import Collection, Iterable, Sequence
from math import isclose

import numpy as np

from sweep.errors import ParseError
from sweep.tables.cells import Cell, Row, as_number, is_number, is_rule, is_word
from sweep.tables.codes import names_a_thing
from sweep.tables.header import SAMPLE, UNIT
from sweep.warn import warn

_NUMBERED = re.compile(r"# ?[0-9]+")
_TOTAL = r"(?:grand |sub-? ?)?(?:totals?|totale?s|totale|totaal|sum|summe|gesamt|suma|Σ)"
_SUMMARY = re.compile(
    rf"\W*(?:(?P<total>{_TOTAL})|(?P<mean>mean|average|avg)|sd|std|stdev|median)\W*(?:\(.*\))?"
    r"|(?P<group>.+ total|total .+|all(?: \w+)?|overall)",
    re.IGNORECASE,
)


def body_rows(
    rows: Sequence[Row], top: Row, file: str, *, begins_with_parameter: bool
) -> list[Row]:
    """The rows below the header, without comments, units, rules and repeats of the header."""
    repeats = [top.cells, *(row.cells for row in rows if row.line == top.line)]
    body = [
        row for row in rows if row.line > top.line and row.cells not in repeats and not is_rule(row)
    ]
    body = _uncommented(body, file, len(top.cells), begins_with_parameter)
    if body and len(top.cells) > 1 and all(UNIT.fullmatch(str(cell)) for cell in body[0].cells):
        del body[0]
    if not body:
        raise ParseError(f"{file} has no rows below its column names on line {top.line}.")
    return body


def _uncommented(body: list[Row], file: str, width: int, begins_with_parameter: bool) -> list[Row]:
    """A site may be called #12, and so may all of them be, like colours."""
    plain = [row for row in body if not row.comment]
    if not begins_with_parameter and not any(row.numbers for row in plain):
        return [row for row in body if not row.comment or row.numbers]
    has_names = not begins_with_parameter and any(
        is_word(row.cells[0]) or re.match("0[0-9]", str(row.cells[0])) for row in plain[:SAMPLE]
    )
    marked = [(row, _NUMBERED.fullmatch(str(row.cells[0]))) for row in body if row.comment]
    comments = [row for row, numbered in marked if not (numbered and has_names)]
    sites = [row for row in comments if row.numbers and len(row.cells) >= width]
    if not has_names:
        sites = [row for row in sites if _NUMBERED.fullmatch(str(row.cells[0]))]
    if sites and not begins_with_parameter:
        more = f" So are {len(sites) - 1} more." * (len(sites) > 1)
        warn(
            f"{file}, line {sites[0].line}: {sites[0].comment!r:.60} is left out as a comment."
            f"{more} If it is a site, put its name in quotes."
        )
    lines = {row.line for row in comments}
    return [row for row in body if row.line not in lines]


def has_row_names(
    names: Sequence[str],
    body: Sequence[Row],
    file: str,
    delimiter: str,
    quoted: Collection[str],
    *,
    begins_with_parameter: bool,
) -> bool:
    """R's write.table puts no name over its row names, so each row has one cell too many.

    But so it has with a decimal comma among commas, or with a delimiter at its end.
    """
    rows = body[:SAMPLE]
    first = [str(row.cells[0]) for row in rows]
    if any(len(row.cells) != len(names) + 1 for row in rows) or len(set(first)) < len(first):
        return False
    counted = all(row.cells[0] == str(at) for at, row in enumerate(rows[: SAMPLE // 2], 1))
    in_quotes = first[0] in quoted and names[0] in quoted
    trailing = all(row.cells[-1] == "" for row in rows)
    if begins_with_parameter and all(map(is_word, first)):
        return True
    if in_quotes and not trailing:
        return True
    if not counted or (names_a_thing(names[0]) and (trailing or not is_word(rows[0].cells[1]))):
        return False
    if not trailing:
        return delimiter != "," or any("." in str(cell) for cell in rows[0].cells)
    if in_quotes and not all(cell in quoted for cell in rows[0].cells[:-1]):
        return True
    doubt = (
        f"{file}, line {rows[0].line}: each row has one cell more than there are names, and ends "
        f"with an empty one. The first cells, 1, 2, ..., could be {names[0]!r} or R's row names."
    )
    if delimiter == "\t":
        raise ParseError(f"{doubt} Give every column a name, or write it with row.names=FALSE.")
    warn(f"{doubt} They are read as {names[0]!r}. If that is wrong, give them a name.")
    return False


def check_widths(body: Sequence[Row], width: int, top: Row, file: str, delimiter: str) -> None:
    for row in body:
        if delimiter and any(row.cells[width:]):
            raise ParseError(
                f"{file}, line {row.line}: there are {len(row.cells)} cells, but {width} names on "
                f"line {top.line}. Name every column, and put quotes around a cell that holds "
                "the delimiter, such as a decimal comma. From R, write it with row.names=FALSE."
            )
    if delimiter == " ":
        usual = max(row.filled for row in body)
        for row in [row for row in body if len(row.cells) < usual and row.numbers][:1]:
            warn(
                f"{file}, line {row.line}: a cell is missing, and spaces cannot show which. It is "
                "taken to be the last. Write NA for a missing value."
            )


def summary_rows(body: Sequence[Row]) -> list[Row]:
    """The rows named like a total, and those at the end that are named like a mean."""
    found, at_end = [], True
    for row in reversed(body):
        match = _summary(row)
        at_end = at_end and (match is not None or not row.numbers)
        if match and row.numbers and (at_end or match["total"] or match["group"]):
            found.append(row)
    return found[::-1] if len(body) - len(found) >= 1 else []


def true_summaries(
    rows: Sequence[Row],
    columns: Iterable[tuple[int, str, np.ndarray]],
    lines: np.ndarray,
    file: str,
) -> set[int]:
    """The lines of those `rows` that do sum up some column: its place, decimal mark and values."""
    left_out: list[tuple[Row, str]] = []
    columns, kept, since = list(columns), [], 0
    for row in rows:
        match = _summary(row)
        assert match is not None
        group = slice(*np.searchsorted(lines, [since, row.line]))
        parts = [slice(None)] if match["mean"] else [slice(None), group]
        # Of low, high and mean, the last is a scenario.
        least = 3 if match["mean"] else 1 if match["total"] and len(lines) == 1 else 2
        holds = any(
            _sums_up(row.cells[at], mark, values[part], least, mean=bool(match["mean"]))
            for at, mark, values in columns
            for part in parts
            if at < len(row.cells) and match.lastgroup
        )
        is_spread = not match.lastgroup and left_out and left_out[-1][0].line > lines[-1]
        if holds or is_spread:
            left_out.append((row, match[0]))
            since = row.line
        elif match["total"]:
            kept.append((row, match[0]))
    for row, word in left_out[:1]:
        more = f" So are {len(left_out) - 1} more." * (len(left_out) > 1)
        warn(f"{file}, line {row.line}: the row {word!r} is left out as a summary.{more}")
    for row, word in kept[:1]:
        warn(
            f"{file}, line {row.line}: the row {word!r} holds no column's sum, so it is kept as a "
            "point. Remove it if it is none."
        )
    return {row.line for row, _ in left_out}


def _summary(row: Row) -> re.Match[str] | None:
    words = (cell for cell in row.cells if isinstance(cell, str) and cell[:1] not in "0123456789")
    return next(filter(None, (_SUMMARY.fullmatch(cell) for cell in words if len(cell) < 80)), None)


def _sums_up(cell: Cell, mark: str, values: np.ndarray, least: int, *, mean: bool) -> bool:
    values = values[np.isfinite(values)]
    stated = as_number(cell, mark) if is_number(cell) else None
    if not stated or len(values) < least or (mean and values.min() == values.max()):
        return False
    decimals = len(str(cell).partition(mark)[2])
    rounding = 0.5 * 10.0**-decimals if decimals else 0
    return isclose(stated, values.mean() if mean else values.sum(), rel_tol=1e-3, abs_tol=rounding)
