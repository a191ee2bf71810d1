"""Figures of range limits and niches."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.plot import style
from sweep.plot.analyses import parts
from sweep.plot.axis import Axis
from sweep.plot.canvas import flat_colours
from sweep.plot.selection import Selection, caption

_STATUSES = {"present": (1.0, ""), "contingent": (0.3, "////"), "unbounded": (0.0, "xxxx")}
_MEANINGS = {
    "present": "present",
    "contingent": "present from\nsome starts",
    "unbounded": "no attractor",
}
_NICHES = {"fundamental": style.ORANGE, "establishment": style.BLUE, "persistence": style.SKY}
_CASES = {
    "outside every niche": "white",
    "grows alone, but excluded": style.tint(style.ORANGE, 0.6),
    "persists only, cannot grow alone": style.PINK,
    "persists only, grows alone": style.SKY,
    "establishes, cannot grow alone": style.GREEN,
    "establishes, grows alone": style.BLUE,
}
_CROWDED = 0.11  # of the span, between two labels


def range_limits(
    table: pd.DataFrame, *, ax: Axes | None = None, path: style.Destination = None
) -> Figure:
    """Each species' range as a bar, with the value of every limit.

    Args:
        table: A result of `sweep.analysis.range_limits`.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `table` is not such a result, or `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.range_limits(sweep.range_limits(model, "x", (0.1, 1), points=16))
    """
    parts.check(table, "range_limits", path)
    (low, high), first = table.attrs["span"], table.attrs["first"]
    figure, main = style.axes(ax, (style.SIZE[0], min(1.1 + 0.5 * len(first), 10)))
    seen = set()
    for row, (species, status) in enumerate(first.items()):
        own = table[table["species"] == species]
        edges, statuses = [low, *own["value"], high], [*own["below"][:1], *own["above"]] or [status]
        for left, right, each in zip(edges, edges[1:], statuses, strict=False):
            if each in _STATUSES:
                main.barh(row, right - left, 0.42, left, **_look(each, style.colour(row)))
                seen.add(each)
        below, previous = False, -np.inf
        for value in own["value"]:
            below = not below and value - previous < _CROWDED * (high - low)
            place: Any = {"ha": "center", "va": "top" if below else "bottom"}
            main.text(value, row + (0.25 if below else -0.23), f"{value:.4g}", size=7.5, **place)
            previous = value
    handles: list[Any] = [
        Patch(label=words, **_look(each, style.GREY))
        for each, words in _MEANINGS.items()
        if each in seen and seen != {"present"}
    ]
    if unresolved := table.attrs["unresolved"]:
        parts.mark_floor(main, np.array(unresolved), parts.UNRESOLVED)
        handles.append(parts.mark_entry(parts.UNRESOLVED, len(unresolved)))
    main.set(xlim=(low, high), ylim=(max(len(first), 1) - 0.4, -0.7))
    main.set_yticks(range(len(first)), [style.label(name) for name in first])
    main.set_xlabel(style.label(table.attrs["parameter"]), fontsize=style.FONT_SIZE)
    style.open_frame(main)
    style.legend(main, handles)
    return parts.finish(figure, table, path, ax)


def niches(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """The three niches of each species: as bars along x, or as a map over x and y.

    Args:
        ds: A result of `sweep.analysis.niches`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: The Axes to draw in; for maps, one for each species. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.niches(sweep.analysis.niches(model, {"x": [0.2, 0.5, 0.9]}))
    """
    parts.check(ds, "niches", path)
    ds, axes = parts.shown(ds, x, y, select, ["species"])
    marks = {parts.UNRESOLVED: ~ds["resolved"]}
    if len(axes) == 2:
        realised = xr.where(ds["establishment"], 2, ds["persistence"].astype(int))
        codes = 2 * realised + ds["fundamental"]
        key = [
            Patch(fc=colour, ec=style.INK, lw=0.4, label=name) for name, colour in _CASES.items()
        ]
        colours, met = flat_colours(list(_CASES.values())), [key[i] for i in np.unique(codes)]
        figure = parts.maps(ax, codes, axes, "species", marks, None, colours, codes, met)
        return parts.finish(figure, ds, path, ax)

    count = ds.sizes["species"]
    figure, main = style.axes(ax, (style.SIZE[0], min(1.2 + 0.6 * count, 10)))
    axis = Axis.of(ds[axes[0]]) if axes else Axis("", np.zeros(1, int), np.zeros(1), ticks=[""])
    axis.apply(main, "x")
    edges = axis.edges(main, "x")
    for row in range(count):
        part = ds.isel(species=row)
        for place, (niche, colour) in enumerate(_NICHES.items()):
            inside = np.pad(part[niche].values.ravel()[axis.order], 1)
            runs = edges[np.flatnonzero(inside[1:] != inside[:-1])].reshape(-1, 2)
            spans = [(left, right - left) for left, right in runs]
            main.broken_barh(spans, (row - 0.36 + 0.25 * place, 0.22), color=colour, linewidth=0)
        doubtful = axis.centres[~part["resolved"].values.ravel()[axis.order]]
        main.plot(doubtful, np.full(len(doubtful), row), **parts.mark_look(parts.UNRESOLVED))
    main.hlines(np.arange(1, count) - 0.5, edges[0], edges[-1], color=style.PALE, linewidth=0.6)
    main.set(xlim=edges[[0, -1]], ylim=(count - 0.5, -0.5))
    main.set_yticks(range(count), parts.names(ds["species"]))
    style.open_frame(main)
    style.title(main, caption(ds))
    key = [Patch(color=colour, label=niche) for niche, colour in _NICHES.items()]
    style.legend(main, key + parts.mark_entries(marks), title="niche")
    return parts.finish(figure, ds, path, ax)


def _look(status: str, colour: str) -> dict[str, Any]:
    strength, hatch = _STATUSES[status]
    return {"facecolor": style.tint(colour, strength), "edgecolor": colour, "hatch": hatch}
