"""From equations as text to the arguments of a `Model`."""

from collections.abc import Iterable, Mapping, Sequence
from inspect import signature
from typing import Any

from sweep.arguments import as_numbers
from sweep.decoding import tidy
from sweep.errors import InputError, ParseError
from sweep.model.equations.event_syntax import WrittenEvent
from sweep.model.equations.events import compile_events, parse_events
from sweep.model.equations.expressions import Node, Parser
from sweep.model.equations.maps import MapScope, is_discrete
from sweep.model.equations.scope import Definition, Rates, Scope, check_names
from sweep.model.equations.start_formulas import read_starts
from sweep.model.equations.statements import Statements, left_side, parse_statements
from sweep.model.equations.tokens import Source, tokenize
from sweep.model.equations.values import parse_formula
from sweep.spelling import near_parameter, plain, spelt_out, suggest
from sweep.warn import warn


def compile_equations(equations: Any, params: Any = None, **options: Any) -> dict[str, Any]:
    """From text, a list of lines, or a mapping from species to its formula.

    The options are those of `compile_statements`.
    """
    known = list(signature(compile_statements).parameters)[2:]
    for option in options:
        if option not in known:
            raise InputError(f"Unknown option {option!r}. {suggest(option, known)}")
    if isinstance(equations, Mapping):
        statements = Statements()
        for key, formula in equations.items():
            _add_equation(statements, key, formula)
    elif isinstance(equations, str):
        statements = parse_statements(Source(tidy(equations)))
    elif isinstance(equations, list | tuple) and all(isinstance(each, str) for each in equations):
        statements = parse_statements(Source(tidy("\n".join(equations))))
    else:
        raise InputError(
            "equations must be text, a list of lines, or a mapping from species to formula, not "
            f"{type(equations).__name__}. For a file, use sweep.load_model."
        )
    return compile_statements(statements, params, **options)


def compile_statements(
    statements: Statements,
    params: Mapping[str, Any] | None = None,
    *,
    nonnegative: bool = False,
    initial: Any = None,
    name: str = "equations",
    species: Sequence[str] | None = None,
    aux: Mapping[str, Any] | None = None,
    events: Any = None,
    discrete: bool | None = None,
) -> dict[str, Any]:
    """A helper that is a plain number is a parameter."""
    if not statements.derivatives:
        raise ParseError(
            "There is no differential equation or map. Write one like dN/dt = r*N*(1 - N/K), or "
            "N(t+1) = r*N(t)*(1 - N(t))."
        )
    discrete = is_discrete(statements, discrete)
    states = [each.name for each in statements.derivatives]
    _check_after_events(statements)
    check_names([*states, *(each.name for each in statements.helpers)], states, Scope)
    derivatives = _ordered(statements.derivatives, species)
    names = [each.name.text for each in derivatives]
    events = [*statements.events, *parse_events(events)]
    formulas = [each.formula for each in statements.definitions]
    formulas += [
        node for each in events if isinstance(each, WrittenEvent) for node in each.formulas
    ]
    values, helpers = _parameters(statements, params, formulas)
    scope = MapScope(derivatives, values, helpers) if discrete else Scope(names, values, helpers)
    scope.resolve_helpers()
    rates = Rates(scope, (each.formula for each in derivatives))
    written = _start(statements.starts, scope)
    return {
        "rhs": rates,
        "species": names,
        "params": values,
        "nonnegative": nonnegative,
        "initial": written if initial is None else read_starts(initial, scope),
        "name": name,
        "aux": _aux(statements.aux, aux or {}, scope),
        "events": compile_events(events, scope),
        "discrete": discrete,
    }


def _check_after_events(statements: Statements) -> None:
    """What was meant as part of an event would be told as a second definition."""
    species = {each.name.text for each in statements.derivatives}
    for name, _, _ in statements.helpers if statements.events else ():
        if name.text in species and name.offset > statements.events[0].trigger.offset:
            raise name.error(
                f"{name.text!r} is a species. If an event is to set it, join it to the event with "
                "a comma, or indent all that the event sets on lines below its colon."
            )


def _add_equation(statements: Statements, key: Any, formula: Any) -> None:
    what = f"The equation for {key!r}"
    parser = Parser(tokenize(Source(f"{key} =", what)))
    group, name, arguments = left_side(parser)
    if group == "starts" or arguments or parser.next.kind != "end":
        raise name.error("The keys of a mapping are species. Give helpers and starts as text.")
    statements.derivatives.append(Definition(name, parse_formula(str(formula), what)))
    if group:
        statements.forms.setdefault(group, name)


def _ordered(derivatives: list[Definition], species: Sequence[str] | None) -> list[Definition]:
    by_name = {each.name.text: each for each in derivatives}
    if species is None:
        return derivatives
    if isinstance(species, str) or sorted(map(str, species)) != sorted(by_name):
        raise InputError(f"species must list {list(by_name)} in some order, not {species!r}.")
    return [by_name[name] for name in species]


def _parameters(
    statements: Statements, params: Any, formulas: list[Node]
) -> tuple[dict[str, Any], list[Definition]]:
    """The parameters' values, and the helpers that are not parameters."""
    if params is not None and not (
        isinstance(params, Mapping) and all(isinstance(key, str) for key in params)
    ):
        raise InputError("params must be a mapping from name to value, like {'alpha': 0.6}.")
    given = {key: as_numbers(value, f"Parameter {key!r}") for key, value in (params or {}).items()}
    if "t" in given:
        raise InputError("params holds 't', which is the time. Choose another name.")
    if len({plain(key) for key in given}) < len(given):
        raise InputError(f"Two of the params {list(given)} are one name, spelt in two ways.")
    defined = [each.name.text for each in (*statements.derivatives, *statements.helpers)]
    exact = set(map(plain, defined))
    # "alpha" in params sets the α of the text, unless the text has an alpha too.
    overrides = {spelt_out(key) for key in given if plain(key) not in exact}
    taken = {*map(spelt_out, defined), *map(spelt_out, given)}
    keys = set(map(plain, given))
    values: dict[str, Any] = {}
    helpers = []
    for group in (statements.derivatives, statements.helpers):
        for each in group:
            text = each.name.text
            number = group is statements.helpers and _is_number(each, taken)
            if plain(text) in keys or spelt_out(text) in overrides:
                if not number:
                    raise each.name.error(f"{text!r} is defined here and in params. Keep one.")
            elif number:
                values[text] = Scope().start([each.formula])[0]
            elif group is statements.helpers:
                helpers.append(each)
    _warn_of_slips(formulas, given, values)
    return {**values, **given}, helpers


def _warn_of_slips(formulas: list[Node], given: Iterable[str], written: Iterable[str]) -> None:
    """A misspelt key of `params` would leave the text's own number in force."""
    used = {spelt_out(node.token.text) for formula in formulas for node in formula.walk()}
    for key in given:
        if spelt_out(key) not in used and (near := near_parameter(key, written)):
            warn(f"The equations do not use {key!r} of params. If it is {near!r}, rename it.")


def _is_number(helper: Definition, taken: set[str]) -> bool:
    named = [node for node in helper.formula.walk() if node.kind in ("name", "call", "index")]
    return not helper.arguments and all(
        (word := spelt_out(node.token.text)) not in taken
        and (word in Scope.functions if node.kind == "call" else word == "pi")
        for node in named
    )


def _start(starts: list[Definition], scope: Scope) -> Any:
    if not starts:
        return None
    keys = [scope.key(name) for name in scope.species]
    formulas = {}
    for name, formula, _ in starts:
        key = scope.find(name.text)
        if key not in keys:
            raise name.error(f"{name.text!r} is no species. {suggest(name.text, scope.species)}")
        if key in formulas:
            raise name.error(f"{name.text!r} has two starts. Keep one.")
        formulas[key] = formula
    for key in keys:
        if key not in formulas:
            raise starts[0].name.error(f"{key!r} has no start. Add {key}(0) = ..., even if 0.")
    return scope.start([formulas[key] for key in keys])


def _aux(written: list[Definition], given: Mapping[str, Any], scope: Scope) -> dict[str, Any]:
    check_names([each.name for each in written], [], Scope)
    aux = {each.name.text: scope.formulas([each.formula]).quantity for each in written}
    for name, value in given.items():
        if isinstance(value, str):
            value = scope.formulas([parse_formula(value, f"aux {name!r}")]).quantity
        aux[name] = value
    return aux
