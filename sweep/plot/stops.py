"""How plots show that an event stopped a trajectory. That is an answer, so it has a colour."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.plot import style
from sweep.plot.axis import Axis
from sweep.plot.canvas import Cells, Dots, flat_colours

COLOUR = "#A38F9E"
WORDS = "stopped by an event"

_BEHIND_CURVES = style.tint(COLOUR, 0.4)


def paint(sheet: Cells | Dots, where: np.ndarray) -> list[Patch]:
    """Fill these points of a map, and return the legend's entry if there are any."""
    if not where.any():
        return []
    is_strip = isinstance(sheet, Cells) and len(sheet.dims) == 1
    colour = _BEHIND_CURVES if is_strip else COLOUR
    sheet.fill(np.where(where, 0, np.nan), **flat_colours([colour]))
    return [_entry(colour)]


def shade(ax: Axes, axis: Axis, where: np.ndarray) -> list[Patch]:
    """The same behind the curves along `axis`."""
    if not where.any():
        return []
    axis.apply(ax, "x")
    ends = axis.edges(ax, "x")[np.flatnonzero(np.diff(np.pad(where, 1)))].reshape(-1, 2)
    look: Any = {"color": _BEHIND_CURVES, "linewidth": 0, "zorder": 0, "gid": "stopped"}
    for left, right in ends:
        ax.axvspan(left, right, **look)
    return [_entry(_BEHIND_CURVES)]


def marker(colour: str = style.INK) -> dict[str, Any]:
    """Keywords for `ax.plot`, for the state in which a trajectory was stopped."""
    look = {"linestyle": "none", "marker": "s", "markersize": 4.5, "color": colour}
    return look | {"zorder": 3, "gid": "stopped"}


def marker_entry(colour: str = style.INK, words: str = WORDS) -> Line2D:
    return Line2D([], [], **marker(colour), label=words)


def _entry(colour: str) -> Patch:
    return Patch(fc=colour, ec=style.INK, lw=0.4, label=WORDS)
