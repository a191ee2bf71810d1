"""From an .ode file to the arguments of a `Model`."""

from pathlib import Path
from typing import Any

from sweep.errors import ParseError
from sweep.model.equations.expressions import Node
from sweep.model.equations.scope import Rates, check_names
from sweep.model.equations.tokens import Source, Token
from sweep.model.equations.xppaut.declarations import Declarations, parse_declarations
from sweep.model.equations.xppaut.flags import changed_parameters, compile_flag
from sweep.model.equations.xppaut.formulas import XppScope
from sweep.spelling import suggest


def compile_ode(source: Source, folder: Path = Path()) -> dict[str, Any]:
    """Names keep the letter case of their declaration. A variable with no start begins at 0.

    The files of tables are looked for in `folder`.
    """
    found = parse_declarations(source, folder)
    if not found.derivatives:
        fault = "has no differential equation or map. Write one like x'=-x."
        if found.skipped:
            raise found.skipped[0].error(f"This line is no statement, and the file {fault}")
        raise ParseError(f"{source.name} {fault}")
    states = [each.name for each in found.derivatives]
    others = [each.name for each in found.helpers] + [each.name for each in found.tables]
    others += [token for token, _ in found.params]
    check_names([*states, *others], states, XppScope)
    check_names([each.name for each in found.aux if each.name.text.lower() != "t"], [], XppScope)
    discrete = _is_discrete(found)
    variables = [token.text for token in states]
    params = {token.text: value for token, value in found.params}
    changed = changed_parameters(found.flags, list(params))
    rows = [variables, found.fixed, found.constants]
    scope = XppScope([*variables, *changed], params, found.helpers, rows, found.tables)
    if found.t0 and found.t0[1]:
        scope.time = scope.program.apply("+", scope.time, scope.program.constant(found.t0[1]))
    scope.resolve_helpers()
    _check_order(found, scope)
    formulas = [each.formula for each in found.derivatives]
    rates = Rates(scope, [*formulas, *[_zero(states[0])] * len(changed)])
    aux = {each.name.text: scope.formulas([each.formula]).quantity for each in found.aux}
    if found.t0 and found.t0[1]:
        found.t0[0].warn(f"Times in results count from t0: time 0 is t = {found.t0[1]:g}.")
    return {
        "rhs": rates,
        "species": scope.species,
        "params": params,
        "initial": _start(found, scope, changed),
        "aux": aux,
        "events": [compile_flag(flag, scope) for flag in found.flags],
        "discrete": discrete,
    }


def _is_discrete(found: Declarations) -> bool:
    """One x(t+1) makes every equation a map, whatever the method."""
    if not (found.iterates or "map" in found.forms):
        return False
    if found.flags:
        raise found.flags[0].place.error(
            "Events (global) are not supported in a map, where XPPAUT puts them between two "
            "generations. Write the change into the map, with if(...)then(...)else(...)."
        )
    rate = found.forms.get("rate") or found.forms.get("prime")
    if rate and not found.iterates:
        rate.warn(
            f"The file has a map, so this is the next value of {rate.text} and not its rate, as in "
            f"XPPAUT. If that is meant, write {rate.text}(t+1)=..."
        )
    return True


def _zero(place: Token) -> Node:
    return Node("number", place._replace(kind="number", text="0"))


def _check_order(found: Declarations, scope: XppScope) -> None:
    for each in found.derived:
        if scope.program.reads(scope.at_start(scope.lower(each.formula, {})), "state", "time"):
            raise each.name.error(
                "A derived parameter cannot depend on variables or time. Remove the ! to make "
                "it a fixed quantity."
            )
    computed = {*map(scope.key, found.fixed), *(scope.key(e.name.text) for e in found.derived)}
    for name, *_ in found.tables:
        for key in computed.intersection(scope.helpers_in(scope.helpers[scope.key(name.text)])):
            name.warn(
                f"This table uses {scope.helpers[key].name.text!r}. Its value is taken, where "
                "XPPAUT would take 0, as it fills its tables first."
            )
    places = {scope.key(name): place for place, name in enumerate(found.fixed)}
    for key, place in places.items():
        later = [k for k in scope.helpers_in(scope.helpers[key]) if places.get(k, -1) > place]
        if later:
            scope.helpers[key].name.warn(
                f"{scope.helpers[later[0]].name.text!r} is used before its definition. Its current "
                "value is taken, where XPPAUT would take a stale one."
            )


def _start(found: Declarations, scope: XppScope, changed: list[str]) -> object:
    formulas = {scope.key(name.text): _zero(name) for name, _, _ in found.derivatives}
    for name, formula, _ in found.starts:
        if scope.key(name.text) not in formulas:
            raise name.error(
                f"{name.text!r:.60} has a start but no equation. "
                f"{suggest(name.text[:60], scope.species)}"
            )
        formulas[scope.key(name.text)] = formula
    own = [Node("name", name) for name, _ in found.params if name.text in changed]
    return scope.start([*formulas.values(), *own])
