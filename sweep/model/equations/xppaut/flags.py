"""XPPAUT's `global` flags, as events."""

import re
from typing import NamedTuple

from sweep.model.equations.event_syntax import Assignment
from sweep.model.equations.events import change_of, event_at
from sweep.model.equations.expressions import Node
from sweep.model.equations.operations import TESTS
from sweep.model.equations.tokens import MINUS_SIGNS, NAME, Token, number_value
from sweep.model.equations.xppaut.formulas import XppParser, XppScope
from sweep.model.equations.xppaut.lines import Line
from sweep.model.events import Event
from sweep.spelling import suggest

_FLAG = re.compile(
    rf"([-+{MINUS_SIGNS}]?[01])(?![\w.])\s*+(?:\{{([^{{}}]++)\}}\s*+|([^{{}}]++))\{{([^{{}}]++)\}}"
)
_ACTION = re.compile(rf"\s*+({NAME})\s*+=(?!=)")
_FORM = "Write it like global 1 x-1 {x=0;y=y+1}, with the sign 1, -1 or 0."
_UNUSED = {
    "out_put": "out_put is not used. Ask simulate for event_times instead.",
    "no_interp": "no_interp is not used: the event comes at its exact time.",
}


class Flag(NamedTuple):
    place: Token
    sign: int
    condition: Node
    actions: tuple[Assignment, ...]


def parse_flag(line: Line, place: Token) -> Flag:
    """`line` is what follows the keyword."""
    match = _FLAG.match(line.text)
    if match is None:
        raise place.error(f"This global cannot be read. {_FORM}")
    if line.text[match.end() :].strip(" ;"):
        line.at(match.end()).warn("What follows the closing brace is skipped, as in XPPAUT.")
    condition = line.part(*match.span(2 if match[2] else 3))
    actions, inside = [], line.part(*match.span(4))
    for piece in re.finditer(r"[^;\s][^;]*", inside.text):
        action = inside.part(*piece.span())
        if not (left := _ACTION.match(action.text)) or left.end() == len(action.text):
            raise action.at().error(f"This is not name=formula. {_FORM}")
        formula = XppParser(action.part(left.end()).tokens()).whole()
        actions.append(Assignment(action.at(0, left[1]), formula))
    sign = int(number_value(match[1]))
    return Flag(place, sign, XppParser(condition.tokens()).whole(), tuple(actions))


def changed_parameters(flags: list[Flag], params: list[str]) -> list[str]:
    """Those that some flag sets. They have to become variables."""
    targets = {XppScope.key(name.text): name for flag in flags[::-1] for name, _ in flag.actions}
    changed = [name for name in params if XppScope.key(name) in targets]
    for name in changed:
        targets[XppScope.key(name)].warn(
            f"An event sets the parameter {name!r}, so it is also a variable, after the others, "
            "whose rate is 0. The default start gives it the parameter's value, and a start of "
            "your own must give it one. In a nonnegative model it cannot go below 0."
        )
    return changed


def compile_flag(flag: Flag, scope: XppScope) -> Event:
    steps, stop = _actions(flag, scope)
    program = scope.program
    change, gap = change_of(program, steps), scope.lower(flag.condition, {})
    if flag.sign == 0:
        if program.steps[gap].operation != "time":
            raise flag.place.error(
                "With the sign 0, XPPAUT acts only if a step happens to end exactly on zero. So "
                "only global 0 t is read, which acts at the start, with t0=0. Use the sign 1 for "
                "a rise through zero, -1 for a fall, or a line for each."
            )
        return event_at(flag.place, change, at=0.0, stop=stop)
    if program.steps[gap].operation in (*TESTS, "heav"):
        raise flag.condition.token.error(
            "This condition is only ever 0 or 1, so XPPAUT never sees it cross zero. Write a "
            "difference, like x-1."
        )
    when, direction = program.extract([gap]).quantity, "up" if flag.sign > 0 else "down"
    return event_at(flag.place, change, when=when, direction=direction, stop=stop)


def _actions(flag: Flag, scope: XppScope) -> tuple[dict[str, int], bool]:
    """Each formula sees the variables that were set before it.

    Parameters and fixed quantities keep their old values until all are done.
    """
    by_key = {scope.key(name): name for name in scope.species}
    steps: dict[str, int] = {}
    stop = False
    for name, formula in flag.actions:
        key = scope.key(name.text)
        with scope.having({n: step for n, step in steps.items() if n not in scope.params}):
            step = scope.lower(formula, {})
        if key in by_key:
            steps[by_key[key]] = step
        elif key in _UNUSED:
            name.warn(_UNUSED[key])
        elif key != "arret":
            raise name.error(
                f"{name.text!r:.60} is no variable or parameter, so a global cannot set it. "
                f"{suggest(name.text[:60], [*scope.species, *scope.params])}"
            )
        elif (value := scope.program.value(step)) is None:
            raise name.error("arret takes only a number here, like arret=1.")
        else:
            stop |= value > 0
    return steps, stop
