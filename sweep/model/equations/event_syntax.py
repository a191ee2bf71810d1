"""Read a statement like `harvest: every T from 0.5: N = (1 - h)*N`."""

from typing import NamedTuple

from sweep.model.equations.expressions import Node, Parser
from sweep.model.equations.tokens import Token

_TRIGGERS = ("at", "every", "when")
FORMS = "Write at 10: N = ..., every T from 0.5: N = ..., or when N < 0.01: stop."
_ENDS = ("newline", ";", "end")


class Assignment(NamedTuple):
    name: Token
    formula: Node


class WrittenEvent(NamedTuple):
    trigger: Token  # the word at, every or when
    name: Token | None
    times: tuple[Node, ...]  # all of them, or the first of a periodic event
    period: Node | None
    condition: Node | None
    changes: tuple[Assignment, ...]
    stop: bool

    @property
    def formulas(self) -> list[Node]:
        timing = [*self.times, *filter(None, (self.period, self.condition))]
        return [*timing, *(each.formula for each in self.changes)]


def begins_event(parser: Parser) -> bool:
    """The triggers are not reserved: `at = 1` and `when(x) = ...` define names."""
    first, second = parser.next, parser.ahead(1)
    if first.kind != "name":
        return False
    if second.kind == ":":
        return True
    if first.text.lower() not in _TRIGGERS:
        return False
    if second.kind != "(":
        return second.kind in ("name", "number", "-")
    depth, count = 1, 2
    while depth and (kind := parser.ahead(count).kind) not in _ENDS:
        depth, count = depth + (kind == "(") - (kind == ")"), count + 1
    return parser.ahead(count).kind != "="


def parse_event(parser: Parser) -> WrittenEvent:
    first = parser.next
    name = first if parser.accept("name", ":") else None
    trigger = parser.take()
    word = trigger.text.lower()
    if word not in _TRIGGERS:
        raise trigger.error(
            f"A name and a colon begin an event, so at, every or when comes next. {FORMS}"
        )
    times: list[Node] = []
    period = condition = None
    if word == "when":
        condition = _condition(parser)
    elif word == "every":
        period = parser.formula()
        if parser.next.text.lower() == "from":
            parser.take()
            times.append(_time(parser))
    else:
        times.append(_time(parser))
        while parser.accept(","):
            times.append(_time(parser))
    if not parser.accept(":") and parser.next.kind not in _ENDS:
        joins = parser.next.text.lower() in ("and", "or")
        mend = "Join conditions with & or |." if joins else FORMS
        raise parser.next.error(f"A colon is needed here. {mend}")
    changes, stop = _actions(parser, first.indent)
    if not (changes or stop or name):
        raise trigger.error(
            "This event does nothing. After a colon, say what it changes, or stop. To record only "
            f"its times, give it a name, like crossing: {word} ..."
        )
    return WrittenEvent(trigger, name, tuple(times), period, condition, tuple(changes), stop)


def _time(parser: Parser) -> Node:
    if parser.next.text == "t":
        parser.accept("name", "=")
    return parser.formula()


def _condition(parser: Parser) -> Node:
    left = parser.formula()
    if parser.next.kind != "=":
        return left
    sign = parser.take()._replace(kind="==")
    return Node("chain", sign, (left, parser.formula()), (sign,))


def _actions(parser: Parser, indent: int) -> tuple[list[Assignment], bool]:
    """The rest of the statement, or if that is empty, the lines that are indented below it."""
    changes, stop = [], False
    is_block = parser.next.kind == "newline"
    is_due = parser.next.kind not in _ENDS
    while is_due or (is_block and _goes_on(parser, indent)):
        if parser.next.text.lower() == "stop" and parser.ahead(1).kind in (",", *_ENDS):
            stop = bool(parser.take())
        else:
            changes.append(_assignment(parser))
        is_due = parser.next.kind == "," and parser.ahead(1).kind != "number"
        if is_due:
            parser.take()
            is_due = parser.next.kind not in _ENDS or _goes_on(parser, indent)
        else:
            parser.expect_end(*_ENDS)
    return changes, stop


def _goes_on(parser: Parser, indent: int) -> bool:
    """Take the end of a statement, if the next one is indented by more than `indent`."""
    count = 0
    while parser.ahead(count).kind in ("newline", ";"):
        count += 1
    following = parser.ahead(count)
    if following.kind == "end" or following.indent <= indent:
        return False
    parser.position += count
    return True


def _assignment(parser: Parser) -> Assignment:
    name = parser.take()
    sign = parser.next
    if name.kind == "name" and parser.accept("="):
        return Assignment(name, parser.formula())
    if name.kind == "name" and sign.kind in ("+", "-", "*", "/") and parser.accept(sign.kind, "="):
        return Assignment(
            name, Node("chain", sign, (Node("name", name), parser.formula()), (sign,))
        )
    raise name.error("An event sets species, like N = N/2 or N += 1, or it says stop.")
