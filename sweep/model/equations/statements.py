"""Sort the lines of equation text into derivatives, helpers, starts and aux quantities."""

from dataclasses import dataclass, field

from sweep.model.equations.expressions import Parser
from sweep.model.equations.scope import Definition
from sweep.model.equations.tokens import Source, Token, tokenize

_FORMS = "Write dN/dt = ..., N' = ..., N(0) = ..., name = ... or f(x) = ..."
_KEYWORDS = {"aux": "aux", "init": "starts"} | dict.fromkeys(("par", "param", "params"), "helpers")


@dataclass
class Statements:
    derivatives: list[Definition] = field(default_factory=list)
    helpers: list[Definition] = field(default_factory=list)
    starts: list[Definition] = field(default_factory=list)
    aux: list[Definition] = field(default_factory=list)


def parse_statements(source: Source) -> Statements:
    parser = Parser(_join_lines(tokenize(source, _without_matlab_comments(source.text))))
    found, keyword = Statements(), "helpers"
    while parser.next.kind != "end":
        if parser.accept("newline") or parser.accept(";"):
            keyword = "helpers"
            continue
        if parser.next.text in _KEYWORDS and parser.tokens[parser.position + 1].kind == "name":
            keyword = _KEYWORDS[parser.take().text]
        group, name, arguments = left_side(parser)
        definition = Definition(name, parser.formula(), arguments)
        if arguments and keyword != "helpers":
            raise name.error("A start or an aux quantity takes no arguments.")
        getattr(found, group or keyword).append(definition)
        # After a comma comes another statement, unless the comma was meant as a decimal one.
        if parser.next.kind == "," and parser.tokens[parser.position + 1].kind != "number":
            parser.take()
        else:
            parser.expect_end("newline", ";", "end")
    return found


def left_side(parser: Parser) -> tuple[str | None, Token, tuple[Token, ...]]:
    """Read up to the = sign: "derivatives", "starts" or None, the name, and its arguments."""
    name, group = parser.take(), None
    arguments: tuple[Token, ...] = ()
    if name.kind != "name":
        raise name.error(f"A line cannot begin with {name.text!r}. {_FORMS}")
    if parser.accept("/", "name"):
        name, group = _differentiated(name, parser.tokens[parser.position - 1]), "derivatives"
    elif parser.accept("'"):
        group = "derivatives"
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
    elif parser.next.kind == "(":
        inside = parser.bracketed(")")
        arguments = tuple(node.token for node in inside)
        if len(inside) == 1 and inside[0].kind == "number" and not arguments[0].text.strip("0."):
            group, arguments = "starts", ()
        elif any(node.kind != "name" for node in inside):
            raise name.error(
                f"The arguments of a function must be names. Maps, as in {name.text}(t+1), are "
                f"not supported, and a start is written {name.text}(0)."
            )
        elif len({token.text for token in arguments}) < len(arguments):
            raise name.error(f"Two arguments of {name.text} have one name. Rename one.")
    if not parser.accept("="):
        raise parser.next.error(f"An = is needed here. {_FORMS}")
    return group, name, arguments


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
    """Drop each line end that lies inside a formula: those before a line with no = sign."""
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
        if len(joined) > 1 and line[0].kind != "end" and not any(t.kind == "=" for t in line):
            unfinished = joined[-2].kind in Parser.levels or joined[-2].kind == "="
            if depth > 0 or unfinished or line[0].kind in Parser.levels:
                joined.pop()
        joined.extend(line)
        depth += sum((token.kind == "(") - (token.kind == ")") for token in line)
    return joined
