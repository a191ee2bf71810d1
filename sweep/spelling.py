"""When two spellings mean one name, and suggestions for misspelt ones."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

MINUS_SIGNS = "−–—‐‑‒﹣－"

_MOST_LISTED = 12
_GREEK = re.compile("[Α-Ωα-ω]")


def suggest(name: object, known: Iterable[object]) -> str:
    """The sentences that follow "Unknown name": the nearest known name, and the choices."""
    names = [str(each) for each in known]
    if not names:
        return "There are none to choose from."
    folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    guess = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are: {listed}."


def plain(name: str) -> str:
    """One form for look-alikes: N₁ is N1, and the micro sign is mu."""
    return unicodedata.normalize("NFKC", name)


def spelt_out(name: str) -> str:
    """`name` with its Greek letters in Latin ones: α₁ is alpha1, and Δ is Delta."""
    return _GREEK.sub(_letter, plain(name))


def _letter(match: re.Match[str]) -> str:
    word = unicodedata.name(match[0], match[0]).split()[-1].lower().replace("lamda", "lambda")
    return word.capitalize() if match[0].isupper() else word


def near_parameter(name: str, parameters: Iterable[str]) -> str | None:
    """The parameter that `name` may be a slip for."""
    folded = {spelt_out(each).casefold(): each for each in parameters}
    stem = spelt_out(name).partition("[")[0].partition("(")[0].strip().casefold()
    nearest = get_close_matches(stem, folded, n=1, cutoff=0.8)
    return folded[nearest[0]] if nearest else None
