"""How every plot marks the points whose answer is missing or in doubt."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from sweep.plot import style
from sweep_kernels.outcomes import Outcome

NOT_RUN = "#E4E4E4"
NO_STATE = {
    Outcome.not_run: "not run",
    Outcome.diverged: "diverged",
    Outcome.failed: "failed",
    Outcome.piled_up: "piled up",
}

_MARKERS = {
    "not run": "_",
    "unsettled": "+",
    "diverged": "^",
    "failed": "x",
    "piled up": "v",
    "stability unknown": "s",
    "only unstable": "o",
    "unstable": "o",
}
_WORDS = {
    "only unstable": "only unstable states",
    "unstable": "unstable steady state",
    "piled up": "events piled up",
}


def marker(doubt: str, colour: str = style.INK) -> dict[str, Any]:
    """Keywords for `ax.plot`. A white rim keeps the marker visible on any colour."""
    return {
        "linestyle": "none",
        "marker": _MARKERS[doubt],
        "markersize": 3.6,
        "markeredgewidth": 0.7,
        "markerfacecolor": "none",
        "color": style.GREY if doubt == "not run" else colour,
        "path_effects": [withStroke(linewidth=1.7, foreground="white")],
        "zorder": 2.5,
        "gid": doubt,
    }


def legend_entry(doubt: str, points: int | None = None, words: str | None = None) -> Line2D:
    words = words or _WORDS.get(doubt, doubt)
    if points is not None:
        words += f" ({points:,} point{'s' if points != 1 else ''})"
    return Line2D([], [], **{**marker(doubt), "markersize": 5}, label=words)
