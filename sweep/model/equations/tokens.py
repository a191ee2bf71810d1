"""Split formulas into tokens that remember where they came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sweep.errors import ParseError
from sweep.spelling import MINUS_SIGNS
from sweep.warn import warn

MOST_CHARACTERS = 1_000_000
MOST_TOKENS = 200_000

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_SYNONYMS = {
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys(["×", "·", "⋅", "∙", "∗", ".*"], "*"),
    **dict.fromkeys(["÷", "∕", "⁄", "./"], "/"),
    **dict.fromkeys(["**", ".^"], "^"),
    **dict.fromkeys("′’‘´", "'"),
    **dict.fromkeys(["≠", "~="], "!="),
    "≤": "<=",
    "≥": ">=",
    "&&": "&",
    "||": "|",
    ":=": "=",
}
_SIGNS = sorted([*_SYNONYMS, "<=", ">=", "==", "!=", *"+-*/^<>=&|()[],;:'"], key=len, reverse=True)
NUMBER = rf"(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][-+{MINUS_SIGNS}]?[0-9]+)?"
NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*+"
_TOKEN = re.compile(
    rf"(?P<space>[^\S\n]+|#[^\n]*|(?:\\|\.\.\.)[^\S\n]*(?:#[^\n]*)?\n)|(?P<newline>\n)"
    rf"|(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<raised>⁻?[{_RAISED}]+)"
    rf"|(?P<sign>{'|'.join(map(re.escape, _SIGNS))})|(?P<other>.)"
)
_HINTS = {
    "%": "Use mod(a, b) for a remainder, and # for a comment.",
    "{": "Group with round brackets.",
    "}": "Group with round brackets.",
    "√": "Write sqrt(...).",
    "!": "Write not(...) for a negation.",
    ".": "Formulas hold only names, numbers and the usual functions, like exp(x).",
    "∂": "Write dN/dt, and add diffusion with sweep.disperse.",
}


@dataclass(frozen=True)
class Source:
    """A user's text, and what to call it in a message."""

    text: str
    name: str = ""

    def __post_init__(self) -> None:
        if len(self.text) > MOST_CHARACTERS:
            raise ParseError(
                f"{self.name or 'The text'} is longer than the limit of {MOST_CHARACTERS:,} "
                "characters. Write so large a model as a JAX function."
            )


class Token(NamedTuple):
    kind: str  # "number", "name", "newline", "end", or the sign itself
    text: str
    source: Source
    offset: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.offset) + 1

    @property
    def indent(self) -> int:
        """Of the token's line."""
        text = self.source.text
        before = text[text.rfind("\n", 0, self.offset) + 1 : self.offset].expandtabs()
        return len(before) - len(before.lstrip())

    def error(self, message: str) -> ParseError:
        return ParseError(self._located(message))

    def warn(self, message: str) -> None:
        warn(self._located(message))

    def _located(self, message: str) -> str:
        text = self.source.text
        start = text.rfind("\n", 0, self.offset) + 1
        before = text[start : self.offset][-60:]
        shown = before + text[self.offset : self.offset + 40].partition("\n")[0]
        shown = "".join(each if each.isprintable() else " " for each in shown)
        where = f"{self.source.name}, line" if self.source.name else "At line"
        return (
            f"{where} {self.line}, column {self.offset - start + 1}: {message}\n"
            f"    {shown}\n    {' ' * len(before)}^"
        )


def tokenize(
    source: Source, text: str | None = None, offsets: Sequence[int] | None = None
) -> list[Token]:
    """The tokens of `source`, closed by an "end" token.

    Or those of `text`, a rewritten part of `source` whose characters came from `offsets`.
    """
    text = source.text if text is None else text
    offsets = range(len(text)) if offsets is None else offsets
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match[0]
        if kind == "space":
            continue
        token = Token(kind, word, source, offsets[match.start()])
        if len(tokens) > MOST_TOKENS:
            raise token.error(f"The text is past the limit of {MOST_TOKENS:,} names and signs.")
        if kind == "other":
            raise token.error(f"{word!r} has no meaning here. {_HINTS.get(word, 'Remove it.')}")
        if kind == "raised":
            tokens.append(token._replace(kind="^", text="^"))
            token = token._replace(kind="number", text=word.translate(_LOWERED))
        elif kind == "sign":
            token = token._replace(kind=_SYNONYMS.get(word, word))
        tokens.append(token)
    return [*tokens, Token("end", "", source, offsets[-1] + 1 if offsets else 0)]


def number_value(text: str) -> float:
    """`float`, with any kind of minus sign."""
    return float(re.sub(f"[{MINUS_SIGNS}]", "-", text))
