"""From the formulas of an event to an `Event`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sweep.decoding import tidy
from sweep.errors import InputError
from sweep.model.equations.event_syntax import FORMS, WrittenEvent
from sweep.model.equations.expressions import Node
from sweep.model.equations.program import Formulas, Program
from sweep.model.equations.scope import Scope
from sweep.model.equations.statements import parse_statements
from sweep.model.equations.tokens import Source, Token
from sweep.model.events import Event
from sweep.spelling import suggest


class Change(NamedTuple):
    """The new values of some species."""

    species: tuple[str, ...]
    formulas: Formulas

    def __call__(self, t: Any, y: Any, p: Any) -> dict[str, Any]:
        return dict(zip(self.species, self.formulas.evaluate(t, y, p), strict=True))


def change_of(program: Program, steps: Mapping[str, int]) -> Change | None:
    return Change(tuple(steps), program.extract(list(steps.values()))) if steps else None


def _time_of(program: Program, steps: Sequence[int]) -> Any:
    """One time or several, in the plainest form that `Event` takes."""
    values = [program.value(step) for step in steps]
    if None not in values:
        return values if len(values) > 1 else values[0]
    if len(steps) > 1:
        return program.extract(steps).start
    operation, _, detail = program.steps[steps[0]]
    if operation == "parameter" and not detail[1]:
        return detail[0]
    return program.extract(steps).number


def event_at(place: Token, change: Any, **timing: Any) -> Event:
    """An event whose faults are told with their line."""
    try:
        return Event(change, **timing)
    except InputError as error:
        raise place.error(str(error)) from None


def parse_events(events: Any) -> list[WrittenEvent | Event]:
    """The `events` of `Model.from_equations`: text, an `Event`, or a list of these."""
    listed = [] if events is None else [events] if isinstance(events, str | Event) else events
    if not isinstance(listed, list | tuple) or not all(isinstance(e, str | Event) for e in listed):
        raise InputError(
            f"events must be a list of sweep.Event or of text, like ['every 1: N = N/2'], not "
            f"{events!r:.60}."
        )
    found: list[WrittenEvent | Event] = []
    for number, each in enumerate(listed, 1):
        if isinstance(each, Event):
            found.append(each)
            continue
        what = f"Event {number}" if len(listed) > 1 else "The event"
        statements = parse_statements(Source(tidy(each), what))
        for other in statements.definitions:
            raise other.name.error(f"This is no event, and commas join what one sets. {FORMS}")
        found += statements.events
    return found


def compile_events(events: Sequence[WrittenEvent | Event], scope: Scope) -> list[Event]:
    return [each if isinstance(each, Event) else _compiled(each, scope) for each in events]


def _compiled(written: WrittenEvent, scope: Scope) -> Event:
    program = scope.program
    timing: dict[str, Any] = {}
    if written.condition is not None:
        step, timing["direction"] = _crossing(written.condition, scope)
        timing["when"] = program.extract([step]).quantity
    if written.period is not None:
        timing["every"] = _time_of(program, [scope.unchanging(written.period, "A period")])
    if len(written.times) == 1 and (array := scope.array_named(written.times[0])):
        timing["at"] = array
    elif written.times:
        timing["at"] = _time_of(program, [scope.unchanging(e, "A time") for e in written.times])
    name = written.name.text if written.name else None
    change = change_of(program, _new_values(written, scope))
    return event_at(written.trigger, change, **timing, stop=written.stop, name=name)


def _new_values(written: WrittenEvent, scope: Scope) -> dict[str, int]:
    by_key = {scope.key(name): name for name in scope.species}
    steps: dict[str, int] = {}
    for name, formula in written.changes:
        species = by_key.get(scope.find(name.text))
        if species is None:
            raise name.error(
                f"{name.text!r:.60} is no species, and an event sets only those. "
                f"{suggest(name.text[:60], scope.species)} Define a parameter on a line of its "
                "own, or if the event is to change it, make it a species whose rate is 0."
            )
        if species in steps:
            raise name.error(f"This event sets {name.text!r} twice. Keep one, or write two events.")
        steps[species] = scope.lower(formula, {})
    return steps


def _crossing(condition: Node, scope: Scope) -> tuple[int, str]:
    """The number that is zero as the condition becomes true, and the direction that it takes."""
    program, place = scope.program, condition.token
    step = scope.lower(condition, {})
    formulas = program.extract([step])
    if not formulas.reads("state", "time"):
        raise place.error("This condition names no species and no time, so it never changes.")
    if not formulas.reads("state") and formulas.reads("mod"):
        raise place.error("For an event that repeats, write every T: ..., or every T from 0.5: ...")
    operation, inputs, _ = program.steps[step]
    if operation in ("==", "<", "<="):
        return program.apply("-", *inputs), "both" if operation == "==" else "down"
    return _margin(program, step, place), "up"


def _margin(program: Program, test: int, place: Token) -> int:
    """A number that is positive where the test holds."""
    margins: dict[int, int] = {}
    for number, (operation, inputs, _) in program.extract([test]).steps.items():
        if operation in (">", ">=", "<", "<="):
            margins[number] = program.apply("-", *inputs[:: 1 if ">" in operation else -1])
        elif operation in ("&", "|", "not") and all(each in margins for each in inputs):
            joined = {"&": "min", "|": "max", "not": "negative"}[operation]
            margins[number] = program.apply(joined, *(margins[each] for each in inputs))
    if test not in margins:
        raise place.error(
            "A condition is a comparison, like N > K or N == K. Those with < and > may be joined, "
            "like N > K & P < 1."
        )
    return margins[test]
