"""The logical lines of an .ode file: continuations joined, and arrays written out."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sweep.model.equations.tokens import MOST_CHARACTERS, Source, Token, tokenize

MOST_LINES = 20_000

_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.{2,}\s*(-?[0-9]{1,9})\s*\]")
_BRACKET = re.compile(r"\[([^\[\]]*)\]")
_INDEX = re.compile(r"(-?[0-9]{1,9})|j(?:([-+*])([0-9]{1,9}))?", re.IGNORECASE)
_INTEGRAL = re.compile(r"\bint\s*(?:\[[^\[\]]{0,40}\]\s*)?\{", re.IGNORECASE)


class Line(NamedTuple):
    """Text whose every character knows its offset in the file."""

    text: str
    offsets: Sequence[int]
    source: Source

    def part(self, start: int, stop: int | None = None) -> "Line":
        return Line(self.text[start:stop], self.offsets[start:stop], self.source)

    def at(self, index: int = 0, text: str = "") -> Token:
        """The place of a character, as a name token."""
        return Token("name", text, self.source, self.offsets[min(index, len(self.offsets) - 1)])

    def tokens(self) -> list[Token]:
        return tokenize(self.source, self.text, self.offsets)

    def stripped(self) -> "Line":
        return self.part(len(self.text) - len(self.text.lstrip()), len(self.text.rstrip()))


def logical_lines(source: Source) -> Iterator[Line]:
    """The statements of a file, one by one, so that nothing after `done` is looked at."""
    count = size = 0
    for line in _expanded(_joined(source)):
        count, size = count + 1, size + len(line.text)
        if count > MOST_LINES or size > MOST_CHARACTERS:
            raise line.at().error(
                f"With its arrays written out, the file is past the limit of {MOST_LINES:,} "
                f"statements or {MOST_CHARACTERS:,} characters."
            )
        yield line


def _joined(source: Source) -> Iterator[Line]:
    pieces: list[str] = []
    offsets: list[int] = []
    for match in re.finditer(r"[^\n]*\n", source.text + "\n\n"):
        piece = match[0].rstrip()
        continued = piece.endswith("\\")
        pieces.append(piece[:-1] if continued else match[0][:-1])
        offsets.extend(range(match.start(), match.start() + len(pieces[-1])))
        if continued:
            continue
        line = Line("".join(pieces), offsets, source).stripped()
        if re.match(r"#include\s+\S+$", line.text):
            raise line.at().error("#include is not supported. Paste that file in here.")
        if line.text[:1] in ("#", '"', "“", "”") or line.text[:2] == "''":
            if len(pieces) > 1 and "=" in pieces[-1] and pieces[-1].lstrip()[0] not in '#"':
                line.at().warn("This comment ends in \\, so the next line is a comment too.")
        elif line.text:
            if integral := _INTEGRAL.search(line.text.partition("#")[0]):
                raise line.at(integral.start()).error(
                    "Volterra integrals (int) are not supported: only ordinary differential "
                    "equations are."
                )
            yield line.part(0, len(line.text.partition("#")[0])).stripped()
        pieces, offsets = [], []


def _expanded(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        span = _RANGE.search(line.text)
        if line.text[0] != "%":
            block = [line]
        elif span and not line.text[1 : span.start()].strip():
            block = _block(line, lines)
        else:
            continue  # XPPAUT skips such a line, and MATLAB users write comments so
        if span is None:
            yield _substituted(line, None)
        elif block:
            first, last = int(span[1]), int(span[2])
            step = 1 if first <= last else -1
            for j in range(first, last + step, step):
                yield from (_substituted(each, j, span[0]) for each in block)


def _block(opening: Line, lines: Iterator[Line]) -> list[Line]:
    block: list[Line] = []
    for line in lines:
        if re.match(r"%\s*\[", line.text):
            break
        if line.text[0] == "%":  # whatever follows it
            return block
        block.append(line)
    raise opening.at().error("This block is never closed. End it with a line that holds only %.")


def _substituted(line: Line, j: int | None, span: str = "") -> Line:
    """`line` with each [j+1] replaced by its digits, as text: so `[j-3]^2` may be `-2^2`."""
    pieces: list[str] = []
    offsets: list[int] = []
    done = 0
    for match in _BRACKET.finditer(line.text):
        index = _INDEX.fullmatch("j" if match[0] == span else "".join(match[1].split()))
        if index is None:
            raise line.at(match.start()).error(
                f"XPPAUT does not compute {match[0]:.40}. A line has one range, like [1..5], and "
                "indices like [j], [j+1], [j-1], [j*2] or [3]."
            )
        if index[1]:
            value = int(index[1])
        elif j is None:
            raise line.at(match.start()).error("[j] needs a range on its line, like x[1..5].")
        else:
            by = int(index[3] or 0)
            value = j * by if index[2] == "*" else j - by if index[2] == "-" else j + by
        pieces += [line.text[done : match.start()], str(value)]
        offsets += [*line.offsets[done : match.start()]]
        offsets += [line.offsets[match.start()]] * len(str(value))
        done = match.end()
    text = "".join(pieces) + line.text[done:]
    return Line(text, [*offsets, *line.offsets[done:]], line.source)
