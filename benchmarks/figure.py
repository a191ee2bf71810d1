"""The work-precision plot."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.accuracy import PERCENTILE
from benchmarks.contenders import OURS
from benchmarks.race import Race
from sweep.plot import style

# A package has a colour, and each of its methods a marker.
_COLOURS = {
    "ode-sweep": style.INK,
    "numbalsoda": style.VERMILION,
    "SciPy": style.GREEN,
    "diffrax": style.BLUE,
    "heyoka": style.PINK,
    "CVODE": style.ORANGE,
    "CuBIE": style.GREEN,
    "DiffEqGPU": style.VERMILION,
}
_MARKERS = {
    "xla": "s",
    "simd": "D",
    "default": "s",
    "DOP853": "^",
    "Tsit5": "^",
    "heyoka": "^",
    "banded": "D",
}


def work_precision(races: Sequence[Race]) -> Figure:
    columns = min(len(races), 3)
    rows = math.ceil(len(races) / columns)
    figure = Figure((max(4.2 * columns, 6.4), 3.5 * rows + 1.3), layout="constrained")
    lines = {}
    for place, race in enumerate(races, 1):
        ax = figure.add_subplot(rows, columns, place)
        _panel(ax, race)
        lines |= {label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(
        lines.values(),
        lines.keys(),
        loc="outside lower center",
        ncols=columns + 1,
        frameon=False,
        title="Lower left is better. Filled: the stated tolerance. Dotted: our error there.",
    )
    return figure


def _panel(ax: Axes, race: Race) -> None:
    for name, ladder in race.ladders.items():
        colour = _COLOURS[name.split()[0].rstrip(",")]
        marker = next((mark for word, mark in _MARKERS.items() if word in name), "o")
        rungs = sorted((r for r in ladder.rungs if 0 < r.error < math.inf), key=lambda r: r.rtol)
        ax.loglog(
            [rung.error for rung in rungs],
            [rung.seconds * 1e6 for rung in rungs],
            color=colour,
            marker=marker,
            markerfacecolor="white",
            markersize=5,
            linewidth=2 if name == OURS else 1.1,
            label=name,
        )
        ax.plot(ladder.stated.error, ladder.stated.seconds * 1e6, marker, color=colour, ms=6)
    ax.axvline(race.ladders[OURS].stated.error, color=style.GREY, linestyle=":", zorder=0)
    ax.set_title(f"{race.workload.key}. {race.workload.title}", fontsize=9.5, loc="left")
    ax.set(xlabel=f"error, {PERCENTILE}th percentile", ylabel="µs per trajectory")
    ax.spines[["top", "right"]].set_visible(False)
