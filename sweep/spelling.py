"""Suggestions for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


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
