"""Draw an analysis as bars at one point, as lines along one axis, or as maps over two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from sweep.dynamics.presence import describe
from sweep.errors import InputError
from sweep.plot import style, unresolved_markers
from sweep.plot.axis import Axis
from sweep.plot.canvas import canvas
from sweep.plot.selection import MOST_PANELS, Selection, caption, plane, selected

UNRESOLVED = "unsettled or failed"
SINGULAR = "no derivative"

_MARKERS = {UNRESOLVED: "unsettled", SINGULAR: "failed"}
_OUTLYING = 12  # a value this many times the usual ones is an outlier

Marks = dict[str, xr.DataArray]


def check(result: Any, analysis: str, path: style.Destination) -> None:
    style.check_path(path)
    if getattr(result, "attrs", {}).get("analysis") != analysis or isinstance(result, xr.DataArray):
        raise InputError(f"This plot needs a whole result of sweep.analysis.{analysis}.")


def finish(figure: Figure, result: Any, path: style.Destination, ax: Any) -> Figure:
    """`style.finish` for a figure that shows who is present. It names any threshold."""
    drawn = figure.axes if ax is None else np.ravel(ax)
    panels = [each for each in drawn if each.get_visible() and each.get_label() != "<colorbar>"]
    style.footnote(
        min(panels, key=lambda each: tuple(each.get_position().min[::-1])), describe(result.attrs)
    )
    return style.finish(figure, path)


def shown(
    ds: xr.Dataset, x: str | None, y: str | None, select: Selection, keep: Sequence[str] = ()
) -> tuple[xr.Dataset, list[str]]:
    """The selected part of `ds`, with the dimensions in `keep`, and the names of its axes."""
    ds = selected(ds, select)
    for dim in keep:
        if dim in ds.coords and dim not in ds.dims:
            ds = ds.expand_dims(dim)
    dims = [dim for dim in np.ravel(ds.attrs.get("grid", [])).tolist() if dim in ds.dims]
    if x is None and y is None and all(ds.sizes[dim] == 1 for dim in dims):
        return ds.isel(dict.fromkeys(dims, 0)), []
    ds, x, y = plane(ds, x, y, dims)
    if y is None and ds[x].ndim > 1:
        raise InputError(f"{x!r} varies over several dimensions. Name y too, or use select.")
    return ds, [x] if y is None else [x, y]


def one_start(ds: xr.Dataset) -> xr.Dataset:
    """`ds` at its first start, unless one was selected. The caption names it."""
    return ds.isel(initial=0, missing_dims="ignore")


def names(values: xr.DataArray) -> list[str]:
    """Typeset labels, also of communities like "N1+N3 cycle"."""

    def community(words: str) -> str:
        first, space, rest = words.partition(" ")
        return " + ".join(map(style.label, first.split("+"))) + style.text(space + rest)

    return [community(str(each)) for each in values.values.ravel()]


def panels(ax: Any, count: int, dim: str, **options: Any) -> tuple[Figure, list[Axes]]:
    if not 0 < count <= MOST_PANELS:
        raise InputError(
            f"The figure would have {count} panels, one for each {dim}, and 1 to {MOST_PANELS} "
            f"fit. Choose some, like select={{{dim!r}: [...]}}."
        )
    figure, grid = style.panels(ax, count, columns=2 if count == 4 else 3, **options)
    if ax is None:
        # Keeps the last tick label of a panel clear of the first of the next.
        figure.set_layout_engine("constrained", wspace=0.07)
    return figure, grid


def mark_entry(words: str, points: int) -> Any:
    return unresolved_markers.legend_entry(_MARKERS[words], points, words)


def mark_look(words: str) -> dict[str, Any]:
    return unresolved_markers.marker(_MARKERS[words])


def mark_entries(marks: Marks) -> list[Any]:
    return [mark_entry(words, int(where.sum())) for words, where in marks.items() if where.any()]


def mark_floor(ax: Axes, places: np.ndarray, words: str) -> None:
    """Markers along the bottom of `ax`."""
    if len(places):
        floor = np.full(len(places), 0.025)
        ax.plot(places, floor, transform=ax.get_xaxis_transform(), **mark_look(words))


def lines(
    ax: Axes,
    values: xr.DataArray,
    x: str,
    series: str,
    marks: Marks,
    band: tuple[xr.DataArray, xr.DataArray] | None = None,
) -> list[Any]:
    """A line along `x` for each label of `series`, and the legend's entries for them."""
    axis, dim = Axis.of(values[x]), values[x].dims[0]

    def table(each: xr.DataArray) -> np.ndarray:
        return each.transpose(series, dim).values[:, axis.order]

    handles = []
    for index, (name, row) in enumerate(zip(names(values[series]), table(values), strict=True)):
        drawn = np.pad(np.isfinite(row), 1)
        alone = (drawn[1:-1] & ~drawn[2:] & ~drawn[:-2]).tolist()
        dots = {"marker": ".", "markevery": alone} if any(alone) else {}
        handles += ax.plot(
            axis.centres, row, linewidth=1.6, label=name, **style.line(index), **dots
        )
        if band is not None:
            low, high = (table(each)[index] for each in band)
            ax.fill_between(axis.centres, low, high, color=style.colour(index), alpha=0.2, lw=0)
    for words, where in marks.items():
        anywhere = where.any([each for each in where.dims if each != dim])
        mark_floor(ax, axis.centres[anywhere.values[axis.order]], words)
    axis.apply(ax, "x")
    ax.margins(x=0)
    style.open_frame(ax)
    return handles


def bars(
    ax: Axes,
    values: xr.DataArray,
    marks: Marks,
    band: tuple[xr.DataArray, xr.DataArray] | None = None,
) -> None:
    """A horizontal bar for each label of the one dimension, with whiskers for `band`."""
    places = np.arange(values.size)
    lengths = np.where(np.isfinite(values), values, np.nan)
    ax.barh(places, lengths, 0.65, color=style.SKY, edgecolor=style.INK, linewidth=0.5)
    if band is not None:
        ax.hlines(places, band[0].values, band[1].values, color=style.INK, linewidth=1.1)
    for place in places[np.isinf(values.values)]:
        ax.annotate(" ∞", (0, place), va="center")
    for words, where in marks.items():
        flagged = places[where.broadcast_like(values).values]
        ax.plot(np.zeros(len(flagged)), flagged, **mark_look(words))
    ax.axvline(0, color=style.INK, linewidth=0.7)
    ax.set_yticks(places, names(values[values.dims[0]]))
    ax.set_ylim(max(values.size, 1) - 0.4, -0.6)
    style.open_frame(ax)


def signed_scale(ax: Axes, values: xr.DataArray) -> None:
    """A zero line, and limits that let a few huge values leave the panel, not flatten the rest."""
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    if (usual := _usual_size(values)) is not None:
        finite = values.values[np.isfinite(values.values)].clip(-3 * usual, 3 * usual)
        low, high = min(finite.min(), 0), max(finite.max(), 0)
        ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def signed_colours(values: xr.DataArray | np.ndarray) -> dict[str, Any]:
    finite = abs(np.asarray(values)[np.isfinite(np.asarray(values))])
    reach, usual = finite.max(initial=0) or 1, _usual_size(values)
    norm = Normalize(-reach, reach)
    if usual is not None:
        norm = SymLogNorm(10.0 ** round(float(np.log10(usual))), 2, -reach, reach)
    return {
        "cmap": colormaps[style.DIVERGING].with_extremes(bad=unresolved_markers.NOT_RUN),
        "norm": norm,
    }


def maps(
    ax: Any,
    values: xr.DataArray,
    axes: list[str],
    series: str,
    marks: Marks,
    label: str | None,
    colours: dict[str, Any],
    borders: xr.DataArray | None = None,
    handles: Sequence[Any] = (),
) -> Figure:
    """A map for each label of `series`, with a colour bar called `label` or else a legend."""
    figure, grid = panels(ax, values.sizes[series], series)
    for index, (panel, name) in enumerate(zip(grid, names(values[series]), strict=True)):

        def layer(each: xr.DataArray, index: int = index) -> xr.DataArray:
            return each.isel({series: index}, drop=True, missing_dims="ignore")

        sheet = canvas(panel, layer(values), dict.fromkeys(axes))
        painted = sheet.arrange(layer(values))
        if label is not None:
            painted = painted.clip(colours["norm"].vmin, colours["norm"].vmax)
        image = sheet.fill(painted, **colours)
        if borders is not None:
            sheet.outline(sheet.arrange(layer(borders)))
        for words, where in marks.items():
            if layer(where).any():
                sheet.mark(sheet.arrange(layer(where)), **mark_look(words))
        style.title(panel, name, caption(values))
        if ax is None:
            style.drop_inner_titles(panel)
    if label is not None:
        figure.colorbar(image, ax=grid, label=label, pad=0.03, format=FuncFormatter(_plain))
    if entries := [*handles, *mark_entries(marks)]:
        look = {"frameon": False, "fontsize": style.SMALL_FONT_SIZE}
        if ax is None:
            figure.legend(handles=entries, loc="outside lower center", ncols=2, **look)
        else:
            style.legend(grid[-1], entries)
    return figure


def number_table(
    ax: Axes, table: np.ndarray, rows: list[str], columns: list[str], label: str
) -> None:
    """A grid of coloured cells, with their numbers while those fit. A cross stands for NaN."""
    colours = signed_colours(table)
    image = ax.imshow(table, aspect="auto", **colours)
    if table.shape[0] <= 30 and table.shape[1] <= 12:
        for (row, column), value in np.ndenumerate(table):
            words = "×" if np.isnan(value) else _plain(float(f"{round(value, 10):.3g}") + 0.0)
            dark = abs(colours["norm"](value) - 0.5) > 0.3
            ink, size = "white" if dark else style.INK, style.SMALL_FONT_SIZE - 1
            ax.text(column, row, words, color=ink, size=size, ha="center", va="center")
    ax.set_xticks(range(len(columns)), columns)
    ax.set_yticks(range(len(rows)), rows)
    ax.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.03, format=FuncFormatter(_plain))


def _plain(value: float, _: Any = None) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _usual_size(values: xr.DataArray | np.ndarray) -> float | None:
    """The size of most values, if a few are far larger."""
    sizes = abs(np.asarray(values)[np.isfinite(np.asarray(values))])
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0)]
    usual = float(np.quantile(sizes, 0.75)) if sizes.size else 0.0
    return usual if sizes.max(initial=0) > _OUTLYING * usual else None
