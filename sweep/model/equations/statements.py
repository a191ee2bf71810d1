"""Sort the lines of equation text into equations, helpers, starts, aux quantities and events."""

import re
from dataclasses import dataclass, field

from sweep.model.equations.event_syntax import WrittenEvent, begins_event, parse_event
from sweep.model.equations.expressions import Node, Parser
from sweep.model.equations.scope import Definition
from sweep.model.equations.tokens import Source, Token, tokenize

_FORMS = "Write dN/dt = ..., N' = ..., N(t+1) = ..., N(0) = ..., name = ... or f(x) = ..."
_KEYWORDS = {"aux": "aux", "init": "starts"} | dict.fromkeys(("par", "param", "params"), "helpers")
EQUATIONS = ("rate", "prime", "map")  # dN/dt, N' and N(t+1)
_SUBSCRIPT = re.compile(r"(?<=\w)_\{( *t *(?:[-+] *[0-9]+ *)?)\}")


@dataclass
class Statements:
    """`derivatives` holds each species' equation, and `forms` the first that has each form."""

    derivatives: list[Definition] = field(default_factory=list)
    helpers: list[Definition] = field(default_factory=list)
    starts: list[Definition] = field(default_factory=list)
    aux: list[Definition] = field(default_factory=list)
    events: list[WrittenEvent] = field(default_factory=list)
    forms: dict[str, Token] = field(default_factory=dict)

    @property
    def definitions(self) -> list[Definition]:
        return [*self.derivatives, *self.helpers, *self.starts, *self.aux]

    def add(self, group: str, definition: Definition) -> None:
        if group in EQUATIONS:
            self.forms.setdefault(group, definition.name)
        getattr(self, "derivatives" if group in EQUATIONS else group).append(definition)


def parse_statements(source: Source) -> Statements:
    text = _SUBSCRIPT.sub(r" (\1)", _without_matlab_comments(source.text))
    parser = Parser(_join_lines(tokenize(source, text)))
    found, keyword = Statements(), "helpers"
    while parser.next.kind != "end":
        if parser.accept("newline") or parser.accept(";"):
            keyword = "helpers"
            continue
        if begins_event(parser):
            found.events.append(parse_event(parser))
            continue
        if parser.next.text in _KEYWORDS and parser.tokens[parser.position + 1].kind == "name":
            keyword = _KEYWORDS[parser.take().text]
        group, name, arguments = left_side(parser)
        definition = Definition(name, parser.formula(), arguments)
        if arguments and keyword != "helpers":
            raise name.error("A start or an aux quantity takes no arguments.")
        found.add(group or keyword, definition)
        # After a comma comes another statement, unless the comma was meant as a decimal one.
        if parser.next.kind == "," and parser.tokens[parser.position + 1].kind != "number":
            parser.take()
        else:
            parser.expect_end("newline", ";", "end")
    return found


def left_side(parser: Parser) -> tuple[str | None, Token, tuple[Token, ...]]:
    """Read up to the = sign: one of `EQUATIONS`, "starts" or None, the name, and its arguments."""
    name, group = parser.take(), None
    arguments: tuple[Token, ...] = ()
    if name.kind != "name":
        raise name.error(f"A line cannot begin with {name.text!r}. {_FORMS}")
    if parser.accept("/", "name"):
        name, group = _differentiated(name, parser.tokens[parser.position - 1]), "rate"
    elif parser.accept("'"):
        group = "prime"
        if parser.next.kind == "'":
            raise parser.next.error(
                f"Only first derivatives are read. Write {name.text}' = v and v' = ..."
            )
        if [token.text for token in parser.tokens[parser.position : parser.position + 3]] == [
            "(",
            "t",
            ")",
        ]:
            parser.position += 3
    elif name.text.endswith("_t") and parser.next.kind == "+":
        raise name.error(f"Put the next time in brackets, like {name.text[:-2]}(t+1) = ...")
    elif parser.next.kind == "[":
        inside = parser.bracketed("]")
        if len(inside) > 1 or not is_next_time(inside[0]):
            raise name.error(f"Give the elements of an array in params. {_FORMS}")
        group = "map"
    elif parser.next.kind == "(":
        inside = parser.bracketed(")")
        arguments = tuple(node.token for node in inside)
        if len(inside) == 1 and inside[0].kind == "number" and not arguments[0].text.strip("0."):
            group, arguments = "starts", ()
        elif len(inside) == 1 and is_next_time(inside[0]):
            group, arguments = "map", ()
        elif any(node.kind != "name" for node in inside):
            raise name.error(
                f"The arguments of a function must be names. A map is written {name.text}(t+1), "
                f"and a start {name.text}(0)."
            )
        elif len({token.text for token in arguments}) < len(arguments):
            raise name.error(f"Two arguments of {name.text} have one name. Rename one.")
    if not parser.accept("="):
        raise parser.next.error(f"An = is needed here. {_FORMS}")
    return group, name, arguments


def is_next_time(node: Node) -> bool:
    return [each.token.text.lower() for each in node.walk()] == ["+", "t", "1"]


def _differentiated(above: Token, below: Token) -> Token:
    if above.text[0] not in "dD" or len(above.text) < 2 or below.text.lower() != "dt":
        raise above.error(f"{above.text}/{below.text} is not a derivative in time. {_FORMS}")
    if above.text[1].isdigit():
        raise above.error("Only first derivatives are read, and a name begins with a letter.")
    return above._replace(text=above.text[1:])


def _without_matlab_comments(text: str) -> str:
    # Only whole lines: after a formula, % could be meant as a remainder.
    lines = text.split("\n")
    return "\n".join(" " * len(line) if line.lstrip()[:1] == "%" else line for line in lines)


def _join_lines(tokens: list[Token]) -> list[Token]:
    """Drop each line end that lies inside a formula: those before a line that defines nothing."""
    lines: list[list[Token]] = [[]]
    for token in tokens:
        lines[-1].append(token)
        if token.kind == "newline":
            lines.append([])
    joined: list[Token] = []
    depth = 0
    for line in lines:
        if line[0].kind == "newline":
            continue
        defines = next((token.kind for token in line if token.kind in ("=", ":")), None) == "="
        if len(joined) > 1 and line[0].kind != "end" and not defines:
            unfinished = joined[-2].kind in Parser.levels or joined[-2].kind == "="
            if depth > 0 or unfinished or line[0].kind in Parser.levels:
                joined.pop()
        joined.extend(line)
        depth += sum((token.kind == "(") - (token.kind == ")") for token in line)
    return joined
