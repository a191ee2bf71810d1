"""Numbers, lists and ranges, as they are typed in flags and study files."""

import numpy as np

from sweep.decoding import tidy
from sweep.errors import InputError
from sweep.model.equations.expressions import Node, Parser
from sweep.model.equations.scope import Scope
from sweep.model.equations.tokens import Source, tokenize

MOST_VALUES = 100_000_000


def parse_formula(text: str, what: str) -> Node:
    """One formula, on one line or several."""
    return _parser(text, what).whole()


def parse_list(text: str, what: str) -> list[Node]:
    """Formulas with commas between, in square brackets or not."""
    parser = _parser(text, what)
    if parser.next.kind == "[":
        nodes = list(parser.bracketed("]"))
    else:
        nodes = [parser.formula()]
        while parser.accept(","):
            nodes.append(parser.formula())
    parser.expect_end("end")
    return nodes


def read_number(text: str, what: str) -> float:
    """A number, or arithmetic such as `8/3` or `2*pi`."""
    return Scope().start([parse_formula(text, what)])[0]


def read_numbers(text: str, what: str) -> list[float]:
    return Scope().start(parse_list(text, what))


def read_range(text: str, what: str) -> np.ndarray:
    """`FROM:TO:COUNT`, `FROM:TO:COUNT:log`, or a list of values."""
    if ":" not in text:
        return np.array(read_numbers(text, what))
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(
            f"{what} is {text!r}. Write FROM:TO:COUNT like 0:1:101, FROM:TO:COUNT:log, or a "
            "list like 0.1,0.5,2."
        )
    first, last, count = (read_number(part, what) for part in parts[:3])
    return spaced(first, last, count, log=len(parts) == 4, what=what)


def spaced(first: float, last: float, count: float, *, log: bool, what: str) -> np.ndarray:
    """`count` values from `first` to `last`, evenly spaced or with even ratios."""
    if not 2 <= count <= MOST_VALUES or count != int(count):
        raise InputError(
            f"{what} asks for {count:g} values. The count is a whole number from 2 to "
            f"{MOST_VALUES:,}: a range is FROM:TO:COUNT, not MATLAB's FROM:STEP:TO."
        )
    if first == last or not np.isfinite([first, last]).all():
        raise InputError(f"{what} runs from {first:g} to {last:g}. Give two different numbers.")
    if log and not (first > 0 and last > 0):
        raise InputError(f"{what} is logarithmic, so both of its ends must be above zero.")
    return np.geomspace(first, last, int(count)) if log else np.linspace(first, last, int(count))


def _parser(text: str, what: str) -> Parser:
    tokens = tokenize(Source(tidy(text), what))
    return Parser([token for token in tokens if token.kind != "newline"])
