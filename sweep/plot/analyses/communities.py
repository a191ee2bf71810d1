"""Figures of invasion rates and removal experiments."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.plot import style, unresolved_markers
from sweep.plot.analyses import parts
from sweep.plot.canvas import canvas, flat_colours
from sweep.plot.selection import Selection, caption

_RATE = "invasion growth rate"
_FATES = {
    "survives": style.tint(style.SKY, 0.45),
    "removed": style.INK,
    "secondary extinction": style.VERMILION,
    "absent before": "white",
    parts.UNRESOLVED: style.GREY,
}


def invasion_rates(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Each invader's lowest growth rate: bars at a point, lines along x, or maps over x and y.

    A band or whisker reaches up to the highest rate, where there are several resident attractors.

    Args:
        ds: A result of `sweep.analysis.invasion_rates`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: The Axes to draw in; for maps, one for each invader. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.invasion_rates(model, {"x": [0.2, 0.5, 0.9]})
        >>> figure = sweep.plot.invasion_rates(ds)
    """
    parts.check(ds, "invasion_rates", path)
    ds, axes = parts.shown(ds[["rate", "rate_max", "resolved"]], x, y, select, ["invader"])
    rate, marks = ds["rate"], {parts.UNRESOLVED: ~ds["resolved"]}
    if len(axes) == 2:
        colours = parts.signed_colours(rate)
        figure = parts.maps(ax, rate, axes, "invader", marks, _RATE, colours, rate > 0)
        return style.finish(figure, path)
    figure, main = style.axes(ax)
    handles = []
    if axes:
        handles = parts.lines(main, rate, axes[0], "invader", marks, (rate, ds["rate_max"]))
        parts.signed_scale(main, rate)
        main.set_ylabel(_RATE, fontsize=style.FONT_SIZE)
        if not np.allclose(rate, ds["rate_max"], equal_nan=True):
            handles.append(Patch(color=style.PALE, label="range over the\nresident attractors"))
    else:
        parts.bars(main, rate, marks, (rate, ds["rate_max"]))
        main.set_xlabel(_RATE, fontsize=style.FONT_SIZE)
    style.title(main, caption(ds))
    style.legend(main, handles + parts.mark_entries(marks))
    return style.finish(figure, path)


def removals(
    ds: xr.Dataset,
    x: str | None = None,
    *,
    select: Selection = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """The fate of each species in each experiment, or the number of secondary losses along x.

    It shows the first start, unless `select` names another.

    Args:
        ds: A result of `sweep.analysis.removals`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> ds = sweep.analysis.removals(sweep.models.lotka_volterra(), remove=1)
        >>> figure = sweep.plot.removals(ds)
    """
    parts.check(ds, "removals", path)
    ds, axes = parts.shown(ds, x, None, select, ["removal", "species"])
    ds = parts.one_start(ds)
    if len(axes) == 2:
        raise InputError(
            f"The figure has room for one parameter, but {axes[0]} and {axes[1]} both vary. "
            f"Choose a value, like select={{{axes[1]!r}: ...}}."
        )
    height = float(np.clip(1.2 + 0.22 * ds.sizes["removal"], 2.6, 9))
    figure, main = style.axes(ax, (style.SIZE[0], height))
    ds = ds.assign_coords(removal=parts.names(ds["removal"]))
    if axes:
        _counts(main, ds, axes[0])
    else:
        cases = [ds["removed"], ~ds["resolved"], ds["secondary"], ~ds["after"]]
        tables = [each.broadcast_like(ds["after"]).transpose("removal", ...) for each in cases]
        codes = np.select([each.values for each in tables], [1, 4, 2, 3], 0)
        edges = [np.arange(size + 1) - 0.5 for size in codes.shape[::-1]]
        look = {"edgecolors": style.GREY, "linewidth": 0.4, **flat_colours(list(_FATES.values()))}
        main.pcolormesh(*edges, codes, **look)
        main.set_xticks(range(codes.shape[1]), parts.names(ds["species"]))
        main.set_yticks(range(codes.shape[0]), ds["removal"].values)
        main.set_xlabel("species", fontsize=style.FONT_SIZE)
        main.tick_params(length=0)
        key = [
            Patch(fc=colour, ec=style.GREY, lw=0.4, label=name) for name, colour in _FATES.items()
        ]
        style.legend(main, [key[code] for code in np.unique(codes)])
    main.invert_yaxis()
    main.set_ylabel("removed", fontsize=style.FONT_SIZE)
    style.title(main, caption(ds))
    return parts.finish(figure, ds, path, ax)


def _counts(ax: Axes, ds: xr.Dataset, x: str) -> None:
    counts = ds["extinctions"].assign_coords(removal=np.arange(ds.sizes["removal"]))
    sheet = canvas(ax, counts, {x: None, "removal": "linear"})
    most = int(np.nanmax(counts.values, initial=1))
    shades = [style.tint(style.VERMILION, count / most) for count in range(most + 1)]
    codes = sheet.arrange(counts.fillna(most + 1)).astype(int)
    sheet.fill(codes, **flat_colours([*shades, unresolved_markers.NOT_RUN]))
    sheet.outline(codes)
    ax.set_yticks(counts["removal"], ds["removal"].values)
    key = [Patch(fc=shade, ec=style.INK, lw=0.4, label=str(i)) for i, shade in enumerate(shades)]
    if (codes > most).any():
        sheet.mark(codes > most, **parts.mark_look(parts.UNRESOLVED))
        key.append(parts.mark_entry(parts.UNRESOLVED, int((codes > most).sum())))
    style.legend(ax, key, title="secondary\nextinctions")
