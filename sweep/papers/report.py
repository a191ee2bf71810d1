"""The comparison of a paper with what is computed."""

import textwrap
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

_WIDTH = 100
_HEADINGS = {
    "printed": "Values printed in the paper",
    "reference": "Values that the paper does not print, from a closed form or SciPy",
    "claim": "Claims of the paper",
    "erratum": "Where the paper is wrong (a mismatch here means that our finding does not hold)",
    "note": "Misprints, and our own choices, which no computation checks",
}


@dataclass(frozen=True)
class Check:
    kind: str
    what: str
    passed: bool
    expected: str = ""
    found: str = ""


class Report:
    """Checks of four kinds, kept apart because they carry different weight, and notes."""

    def __init__(self) -> None:
        self.checks: list[Check] = []

    def printed(self, what: str, text: str, computed: Any, *, exact: bool = False) -> None:
        """A number as the paper prints it: right to its last digit, or to 1e-7 if `exact`."""
        last_digit = 10.0 ** int(Decimal(text).as_tuple().exponent)
        passed = _agree(float(text), computed, 1e-7 if exact else last_digit / 2, 0)
        self.checks.append(Check("printed", what, passed, text, _numbers(computed)))

    def reference(
        self, what: str, expected: Any, computed: Any, *, atol: float = 0, rtol: float = 0
    ) -> None:
        """One number or several that owe nothing to the paper's figures or to this library."""
        passed = _agree(expected, computed, atol, rtol)
        self.checks.append(Check("reference", what, passed, _numbers(expected), _numbers(computed)))

    def claim(self, what: str, holds: Any, found: str) -> None:
        """A statement of the paper, whether it holds, and the evidence."""
        self.checks.append(Check("claim", what, _all(holds), found=found))

    def erratum(self, what: str, refuted: Any, found: str) -> None:
        """A statement of the paper that is wrong, whether the run shows so, and what is true."""
        self.checks.append(Check("erratum", what, _all(refuted), found=found))

    def note(self, what: str) -> None:
        self.checks.append(Check("note", what, True))

    @property
    def mismatches(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def count(self) -> int:
        return sum(check.kind != "note" for check in self.checks)

    def __str__(self) -> str:
        lines = []
        for kind, heading in _HEADINGS.items():
            if checks := [check for check in self.checks if check.kind == kind]:
                lines += ["", f"  {heading}", *map(_entry, checks)]
        return "\n".join(lines)


def _agree(expected: Any, computed: Any, atol: float, rtol: float) -> bool:
    """A missing, extra or NaN value is a disagreement too."""
    wanted, got = (np.ravel(np.asarray(each, float)) for each in (expected, computed))
    return wanted.shape == got.shape and _all(abs(got - wanted) <= atol + rtol * abs(wanted))


def _all(truths: Any) -> bool:
    """Unlike `all`, false when there is nothing to judge."""
    return bool(np.size(truths) and np.all(truths))


def _numbers(values: Any) -> str:
    return ", ".join(f"{each:.7g}" for each in np.ravel(np.asarray(values, float))) or "nothing"


def _entry(check: Check) -> str:
    good = {"erratum": "differs", "note": "-"}.get(check.kind, "ok")
    head, indent = f"    {good if check.passed else 'MISMATCH':<9}", " " * 13
    if check.expected:
        source = "paper" if check.kind == "printed" else "reference"
        line = f"{head}{check.what:<43} {source} {check.expected:<10} computed {check.found}"
        if len(line) <= _WIDTH:
            return line
        details = [f"{source:<9} {check.expected}", f"computed  {check.found}"]
    else:
        details = [f"Found: {check.found}."] if check.found else []
    parts = [(head, check.what), *((indent, detail) for detail in details)]
    return "\n".join(
        textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=indent)
        for first, text in parts
    )
