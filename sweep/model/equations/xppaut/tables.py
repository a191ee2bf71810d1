"""XPPAUT's `table`: values at evenly spaced points, from a file or from a formula."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.decoding import read_text
from sweep.errors import InputError
from sweep.model.equations.expressions import Node
from sweep.model.equations.lookups import Lookup
from sweep.model.equations.program import Program
from sweep.model.equations.tokens import MINUS_SIGNS, NAME, NUMBER, Token, number_value
from sweep.model.equations.xppaut.lines import Line
from sweep_kernels.switches.tables import Knots

MOST_POINTS = 1_000_000
_MOST_BYTES = 50_000_000
_SIGNED = rf"[-+{MINUS_SIGNS}]?{NUMBER}"
_FORMULA = re.compile(rf"%\s*+([0-9]{{1,9}})\s++({_SIGNED})\s++({_SIGNED})\s++")
_ENTRY = re.compile(rf"\s*+({_SIGNED})(?![\w.]|,[0-9])[\s,;]*+({_SIGNED})?")
_FORMS = "Write table w file.tab, or table w % 51 0 10 formula, with plain numbers."


class Table(NamedTuple):
    """It has `values`, or else a formula of t."""

    name: Token
    knots: Knots
    values: np.ndarray | None = None
    hold: bool = False
    formula: Node | None = None

    @property
    def spacing(self) -> float:
        return (self.knots.last - self.knots.first) / (len(self.knots.points) - 1)


def parse_table(line: Line, place: Token, folder: Path) -> tuple[Table, Line | None]:
    """The table that follows the keyword, and the text of its formula if it has one."""
    named = re.match(rf"({NAME})\s++(?=\S)", line.text)
    if named is None:
        raise place.error(f"This table cannot be read. {_FORMS}")
    name, rest = line.at(0, named[1]), line.part(named.end())
    if rest.text[0] == "@":
        raise rest.at().error("Tables of two arguments (table with @) are not supported.")
    if rest.text[0] != "%":
        try:
            return _from_file(name, folder / rest.text.strip('"').replace("\\", "/")), None
        except InputError as error:
            raise rest.at().error(str(error)) from None
    if (head := _FORMULA.match(rest.text)) is None:
        raise rest.at().error(f"This table cannot be read. {_FORMS}")
    try:
        knots = _knots(int(head[1]), number_value(head[2]), number_value(head[3]))
    except InputError as error:
        raise rest.at().error(str(error)) from None
    return Table(name, knots), rest.part(head.end())


def _knots(count: int, low: float, high: float) -> Knots:
    if 2 <= count <= MOST_POINTS and math.isfinite(high - low):
        points = np.arange(count) * ((high - low) / (count - 1)) + low
        points[-1] = high
        if (np.diff(points) > 0).all():
            return Knots.of(points)
    raise InputError(
        f"The table has {count} points from {low:g} to {high:g}. It needs from 2 to "
        f"{MOST_POINTS:,}, and its first point below its last."
    )


def _from_file(name: Token, path: Path) -> Table:
    lines = read_text(path, _MOST_BYTES).rstrip().split("\n")
    head = re.match(r"([is]?)\s*+([0-9]{1,9})(?![\w.,])", lines[0])
    if head is None:
        raise InputError(
            f"{path} is no table of XPPAUT, which has one number on each line: the count of "
            "points, the first point, the last point, and then the values. For a CSV file, use "
            "sweep.drive or a study's [forcing]."
        )
    if head[1] == "s":
        raise InputError(f"Splines (s, in line 1 of {path}) are not supported. Remove the s.")
    count, numbers = int(head[2]), []
    for number, text in enumerate(lines[1 : count + 3], 2):
        entry = _ENTRY.match(text)
        if entry is None or entry[2] or not math.isfinite(value := number_value(entry[1])):
            raise InputError(
                f"Line {number} of {path} is not one plain number, and XPPAUT would misread it."
            )
        numbers.append(value)
    if len(numbers) < count + 2:
        raise InputError(
            f"{path} announces {count} values, but has {max(len(numbers) - 2, 0)} after the lines "
            "for its first and last point. Mend its first line."
        )
    if len(lines) > count + 3 and _ENTRY.match(lines[count + 3]):
        name.warn(f"{path} has more than the {count} values that it announces. The rest is unused.")
    return Table(name, _knots(count, *numbers[:2]), np.array(numbers[2:]), head[1] == "i")


def look_up(table: Table, values: np.ndarray, x: int, program: Program) -> int:
    """Beyond its ends a table goes on in straight lines, even one of steps."""
    step = program.look_up(Lookup(table.knots, values, table.hold, extrapolate=True), x)
    if not table.hold:
        return step
    low, high, spacing = table.knots.first, table.knots.last, table.spacing
    # XPPAUT rounds the position towards zero, so its first step reaches one interval too far down.
    ends = ((low, "<=", low - spacing, values[:2]), (high, ">=", high, values[-2:]))
    for end, beyond, edge, (before, after) in ends:
        if before != after:
            distance = program.apply("-", x, program.constant(end))
            rise = program.apply("*", distance, program.constant((after - before) / spacing))
            is_out = program.apply(beyond, x, program.constant(edge))
            rise = program.apply("where", is_out, rise, program.constant(0))
            step = program.apply("+", step, rise)
    return step


def between_points(table: Table, formula: int, t: int, x: int, program: Program) -> int:
    """For a formula of parameters, which is worked out only at the two points around `x`."""
    count = len(table.knots.points)
    intervals = np.minimum(np.arange(count, dtype=float), count - 2)
    index = program.look_up(Lookup(table.knots, intervals, hold=True), x)
    spacing, low = program.constant(table.spacing), program.constant(table.knots.first)
    left, right = (
        program.apply("+", program.apply("*", spacing, each), low)
        for each in (index, program.apply("+", index, program.constant(1)))
    )
    before, after = (program.replaced(formula, {t: each}) for each in (left, right))
    share = program.apply("/", program.apply("-", x, left), spacing)
    return program.apply("+", before, program.apply("*", program.apply("-", after, before), share))
