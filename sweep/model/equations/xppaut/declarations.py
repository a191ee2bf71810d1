"""Sort the statements of an .ode file, and refuse by name what a model cannot hold."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from sweep.model.equations.expressions import Node
from sweep.model.equations.scope import Definition
from sweep.model.equations.statements import Statements, left_side
from sweep.model.equations.tokens import MINUS_SIGNS, NAME, NUMBER, Source, Token, number_value
from sweep.model.equations.xppaut.flags import Flag, parse_flag
from sweep.model.equations.xppaut.formulas import XppParser
from sweep.model.equations.xppaut.lines import Line, logical_lines
from sweep.model.equations.xppaut.tables import Table, parse_table

# XPPAUT goes by the first letter or two of a keyword, so `p`, `par` and `params` are all one.
_KEYWORDS = {
    "p": "par",
    "n": "number",
    "i": "init",
    "au": "aux",
    "d": "done",
    "b": "bdry",
    "se": "set",
    "on": "only",
    "en": "end",
    "w": "wiener",
    "g": "global",
    "ma": "markov",
    "v": "volterra",
    "ta": "table",
    "so": "solve",
    "sp": "special",
    "ex": "export",
    "op": "options",
}
_UNSUPPORTED = {
    "wiener": "Noise (wiener) is",
    "markov": "Noise from Markov chains (markov) is",
    "volterra": "Volterra equations (volterra) are",
    "solve": "Algebraic equations (0= and solve) are",
    "special": "Convolutions and networks (special) are",
    "export": "Compiled right-hand sides (export) are",
    "options": "Option files (options) are",
}
_KEYWORD = re.compile(r"([^\s=('/@!′’]++)(?:$|\s++(?![=('/′’:])|\s++(?=[(:][^=]*$))")
_EQUATION = re.compile(rf"@|!.|.*=|{NAME}\s*(?:['′’](?!s\b)|/\s*dt|\()", re.IGNORECASE)
_BROKEN_DERIVATIVE = re.compile(r"d\w*\s+(?:\w+\s*/\s*)?dt\s*=", re.IGNORECASE)
_SIGNED = re.compile(rf"[-+{MINUS_SIGNS}]?{NUMBER}")
_ITEM = re.compile(r"([^\s,=]+)(?:\s*=\s*([^\s,]*))?")


@dataclass
class Declarations(Statements):
    """`helpers` holds functions, numbers, and fixed and derived quantities."""

    params: list[tuple[Token, float]] = field(default_factory=list)
    constants: list[str] = field(default_factory=list)  # par, number and ! names, in order
    fixed: list[str] = field(default_factory=list)
    derived: list[Definition] = field(default_factory=list)
    aux_formulas: dict[str, list[str]] = field(default_factory=dict)  # by name, in lower case
    skipped: list[Token] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    t0: tuple[Token, float] | None = None
    iterates: bool = False  # the last method that it names is the discrete one


def parse_declarations(source: Source, folder: Path) -> Declarations:
    found = Declarations()
    for line in logical_lines(source):
        word = _KEYWORD.match(line.text)
        if word is None and _EQUATION.match(line.text):
            _statement(line, found)
            continue
        if word is None or (keyword := _keyword(word[1], line)) is None:
            _skip(line)
            found.skipped.append(line.at())
            continue
        rest = line.part(word.end())
        if keyword == "done":
            if _BROKEN_DERIVATIVE.match(line.text):
                raise line.at().error("XPPAUT would take this for done. Write it like dx/dt=...")
            if rest.text or not "done".startswith(word[1].lower().rstrip(".;")):
                line.at().warn(
                    "XPPAUT takes any word that begins with d for done, so the file is read only "
                    "up to here. If this line is a comment, begin it with #."
                )
            break
        if keyword in _UNSUPPORTED:
            raise _unsupported(keyword, line.at())
        if keyword in ("par", "number", "init"):
            _values(keyword, rest, found)
        elif keyword == "aux":
            _add_aux(line, rest, found)
        elif keyword == "global":
            found.flags.append(parse_flag(rest, line.at()))
        elif keyword == "table":
            table, text = parse_table(rest, line.at(), folder)
            formula = None if text is None else XppParser(text.tokens()).whole()
            found.tables.append(table._replace(formula=formula))
        elif keyword == "bdry":
            line.at().warn("Boundary conditions (bdry) are not used: only initial values are.")
        elif keyword == "set":
            line.at().warn("Named sets (set) are not used. Pass such values as params.")
    return found


def _keyword(word: str, line: Line) -> str | None:
    """None for text that declares nothing, though it may begin with a keyword's letter."""
    word = word.lower()
    if word == "a" and re.match(rf"a\s+{NAME}\s*=", line.text, re.IGNORECASE):
        return "aux"
    keyword = _KEYWORDS.get(word[:2]) or _KEYWORDS.get(word[0])
    if keyword in (None, "done") or "=" in line.text:
        return keyword
    return keyword if word.startswith(keyword[:3]) or keyword.startswith(word) else None


def _skip(line: Line) -> None:
    formula = re.match(rf"[-+*/^{MINUS_SIGNS}]\s*[\w(.]|[(]|{NAME}[-+*^]", line.text)
    mend = (
        "If it goes on from the line above, end that line with \\."
        if formula
        else "If it is a comment, begin it with #."
    )
    line.at().warn(f"This line is no statement, and is skipped, as XPPAUT skips such text. {mend}")


def _unsupported(feature: str, place: Token) -> Exception:
    return place.error(
        f"{_UNSUPPORTED[feature]} not supported: only ordinary differential equations and maps are."
    )


def _statement(line: Line, found: Declarations) -> None:
    if line.text[0] == "@":
        _options(line.part(1), found)
        return
    if re.match(r"0\s*=", line.text):
        raise _unsupported("solve", line.at())
    derived = line.text[0] == "!" and len(line.text) > 1
    parser = XppParser(line.part(derived).tokens())
    group, name, arguments = left_side(parser)
    definition = Definition(name, parser.whole(), arguments)
    if derived and (group or arguments):
        raise name.error("A derived parameter is written !name=formula.")
    found.add(group or "helpers", definition)
    if derived:
        found.derived.append(definition)
        found.constants.append(name.text)
    elif group is None and not arguments:
        found.fixed.append(name.text)
    elif group == "starts" and not _SIGNED.fullmatch(line.text.partition("=")[2].strip()):
        name.warn(
            "This start is a formula, and is computed. XPPAUT itself reads only a leading "
            "number here, so its trajectory may differ."
        )


def _values(keyword: str, line: Line, found: Declarations) -> None:
    for item in _ITEM.finditer(line.text):
        name = line.at(item.start(), item[1])
        if "%" in line.text[: item.start() + 1]:  # a comment, to users of MATLAB
            if item[2] is None or not re.fullmatch(NAME, item[1]):
                continue
            name.warn(f"% begins no comment here, so {item[0]:.60} counts, as in XPPAUT. Use #.")
        if keyword == "init":
            name = name._replace(text=item[1].removesuffix("(0)"))
        if not re.fullmatch(NAME, name.text):
            raise name.error(
                f"{item[1]!r:.60} is not a name. Write {keyword} a=1, b=0.5, with plain numbers "
                "and decimal points."
            )
        value = 0.0 if item[2] is None else _number(item[2], line.at(item.start(2)))
        number = Node("number", name._replace(kind="number", text=repr(value)))
        if keyword == "init":
            found.starts.append(Definition(name, number))
            continue
        found.constants.append(name.text)
        if keyword == "par":
            found.params.append((name, value))
        else:
            found.helpers.append(Definition(name, number))


def _number(text: str, place: Token) -> float:
    text = text.removesuffix(";")
    if not _SIGNED.fullmatch(text) or not math.isfinite(number_value(text)):
        raise place.error(
            f"{text!r:.60} is not a plain number, and XPPAUT would misread it. Write its value, "
            "or a derived parameter like !a=1/2."
        )
    return number_value(text)


def _add_aux(line: Line, rest: Line, found: Declarations) -> None:
    """To XPPAUT an aux name is only a column's title, so it may come twice."""
    name, _, formula = rest.text.partition("=")
    if not name.strip() or not formula.strip():
        raise line.at().error("An aux quantity is written aux name=formula.")
    token, spelt = rest.at(0, name.strip()), "".join(formula.lower().split())
    earlier = found.aux_formulas.setdefault(token.text.lower(), [])
    if spelt in earlier:
        return
    earlier.append(spelt)
    if len(earlier) > 1:
        title = f"{token.text}_{len(earlier)}"
        token.warn(f"An earlier aux quantity is called {token.text!r}, so this one is {title!r}.")
        token = token._replace(text=title)
    found.aux.append(Definition(token, XppParser(rest.part(len(name) + 1).tokens()).whole()))


def _options(line: Line, found: Declarations) -> None:
    """Most options steer XPPAUT's windows and solvers. These few change the model."""
    for item in _ITEM.finditer(line.text):
        name, value, place = item[1].lower(), (item[2] or "").lower(), line.at(item.start())
        if name.startswith("meth"):
            found.iterates = value[:1] in ("d", "0")
        elif name == "t0":
            found.t0 = (place, _number(value, place))
        elif name == "fold":
            place.warn(f"fold is not used: {item[2]} is not wrapped around a circle.")
