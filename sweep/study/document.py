"""A study as text: read from a TOML file, or written from the command's flags."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep.decoding import read_text
from sweep.errors import InputError, ParseError
from sweep.spelling import MINUS_SIGNS
from sweep.study.sections import FORMAT, check_sections

MOST_BYTES = 1_000_000
_MOST_REPAIRS = 200
_TOO_DEEP = re.compile(r"""(?:[\[{]\s*+){61}|(?:\.[ \t]*+[\w"'-]++[ \t]*+){61}""")
_PLACE = re.compile(r"(.*) \(at line (\d+), column (\d+)\)", re.DOTALL)


@dataclass(frozen=True)
class Document:
    """The checked sections of a study, its text, and the folder that its paths start from."""

    sections: dict[str, Any] = field(default_factory=dict)
    text: str = ""
    name: str = "The command"
    folder: Path = Path()

    @property
    def is_file(self) -> bool:
        return self.name.lower().endswith(".toml")

    def section(self, name: str) -> dict[str, Any]:
        return self.sections.get(name, {})

    def path(self, written: str) -> Path:
        """A path as written in the study, on any system."""
        return self.folder / Path(written.replace("\\", "/")).expanduser()

    def changed(self, changes: Mapping[str, Any]) -> "Document":
        """A study with some keys set anew. Its text says so, as the store must keep what ran."""
        changes = {name: value for name, value in changes.items() if value}
        if not changes:
            return self
        sections = {"format": FORMAT, **self.sections}
        for name, value in changes.items():
            merge = isinstance(value, dict) and name != "starts"
            sections[name] = {**self.section(name), **value} if merge else value
        check_sections(sections, self.name)
        return Document(sections, _as_toml(sections), self.name, self.folder)

    @contextmanager
    def explaining(self, part: str = "") -> Iterator[None]:
        """Say in which part of a study's file an error arose."""
        try:
            yield
        except InputError as error:
            if self.is_file and not str(error).startswith(self.name):
                error.args = (f"{self.name}{part and ', '}{part}: {error}",)
            raise


def read_document(path: str | os.PathLike[str]) -> Document:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A study is the path of a TOML file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    return parse_document(read_text(file, MOST_BYTES, comment="#"), str(file), file.parent)


def parse_document(text: str, name: str, folder: Path) -> Document:
    sections = _parse_toml(text, name)
    check_sections(sections, name)
    return Document(sections, text, name, folder)


def _parse_toml(text: str, name: str) -> dict[str, Any]:
    too_deep = ParseError(f"{name} is nested deeper than the limit of 60 levels.")
    if _TOO_DEEP.search(text):
        raise too_deep
    lines = text.split("\n")
    for repairs in range(_MOST_REPAIRS + 1):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise too_deep from None
        except ValueError as error:
            place = _PLACE.fullmatch(str(error))
            if place is None:
                raise ParseError(f"{name} is not valid TOML: {error}.") from None
            row, column = int(place[2]) - 1, int(place[3]) - 1
            repaired = _repaired(lines[row], column)
            if repaired == lines[row] or repairs * len(text) > 5 * MOST_BYTES:
                raise ParseError(
                    f"{name}, line {row + 1}, column {column + 1}: {place[1]}. "
                    f"{_hint(lines[row], place[1])}\n    {lines[row][:100]}"
                ) from None
            lines[row] = repaired
    raise ParseError(f"{name} has too many typographic signs. Use a plain text editor.")


def _repaired(line: str, column: int) -> str:
    """Undo what a word processor did where TOML stumbled, and quote a key such as α or m[0]."""
    before, after = line[:column], line[column:]
    if re.match(f"[eE]?[{MINUS_SIGNS}]", after):
        return before + re.sub(f"[{MINUS_SIGNS}]", "-", after, count=1)
    if after[:1] in tuple("“”„"):
        return before + re.sub("[“”„]", '"', after, count=2)
    key = re.match(r"\s*(\w+(?:\[[\w, ]+\])?)\s*=", line)
    if key and column < key.end(1):
        return f'"{key[1]}"{line[key.end(1) :]}'
    return line


def _hint(line: str, fault: str) -> str:
    if "overwrite" in fault or "twice" in fault:
        return "Give each key and [section] once."
    if "\\" in line:
        return "Write paths with /, or in 'single quotes'."
    return "Put text and formulas in quotes, and write numbers like 0.5."


def _as_toml(sections: Mapping[str, Any]) -> str:
    tables = {name: value for name, value in sections.items() if isinstance(value, dict)}
    lines = [_pair(name, value) for name, value in sections.items() if name not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
