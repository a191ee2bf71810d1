"""The time until an event stops the trajectory, such as the time to extinction."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.plot import selection, style, unresolved_markers
from sweep.plot.canvas import HATCH_WIDTH, Cells, canvas, flat_colours
from sweep.store.blocks import blocks_of_chunks
from sweep_kernels.outcomes import Outcome

_DOUBTS = {Outcome.unsettled: "unsettled", **unresolved_markers.NO_STATE}
_LASTING = (Outcome.steady, Outcome.cycle, Outcome.irregular, Outcome.completed)
_GOES_ON = "#F4F1EA"
_WIDE = 30  # times that differ by this factor get a log scale


def stop_time(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: selection.Selection = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """The time until an event stops the trajectory: a map over two parameters, or a curve over one.

    Of several starts it shows the earliest to be stopped, and hatches where another goes on. Times
    that differ widely get a log scale.

    Args:
        ds: A result of `run` or `simulate`, for a model with an `Event(..., stop=True)`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        xscale: `"linear"` or `"log"`. By default, as the values are spaced.
        yscale: The same for the vertical axis.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> extinct = sweep.Event(when=lambda t, y, p: y[0] - 0.01, stop=True)
        >>> model = sweep.Model(lambda t, y, p: -p["m"] * y, ["N"], {"m": 1}, events=[extinct])
        >>> ds = sweep.simulate(model, {"m": [0.1, 0.2, 0.3]}, initial=[1], times=[100])
        >>> figure = sweep.plot.stop_time(ds)
    """
    style.check_path(path)
    selection.check_result(ds)
    if (name := name_of(ds, "stop_time")) is None:
        raise InputError(
            "The result has no 'stop_time'. Give the model an event that ends the trajectory, like "
            "sweep.Event(when=lambda t, y, p: y[0] - 1e-3, stop=True)."
        )
    ds = selection.selected(ds, select)
    ds, x, y = selection.plane(ds, x, y, selection.swept(ds))
    first, met = _earliest(ds, name)
    figure, main = style.axes(ax)
    sheet = canvas(main, first, {x: xscale} if y is None else {x: xscale, y: yscale})
    times, met = sheet.arrange(first), sheet.arrange(first.copy(data=met))
    stopped, goes_on = np.isfinite(times), met & sum(1 << each for each in _LASTING) > 0
    label = "generations" if "discrete_time" in ds.attrs else "time"
    label += " until stopped" if ds.sizes.get("initial", 1) == 1 else " until a start is stopped"
    positive = times[times > 0]
    is_wide = bool(len(positive)) and positive.max() > _WIDE * positive.min()
    handles: list[Any] = []
    if y is None and isinstance(sheet, Cells):
        is_log = len(positive) and (yscale == "log" or (yscale is None and is_wide))
        if is_log and (times == 0).any():
            main.set_yscale("symlog", linthresh=positive.min(), linscale=0.35)
        bottom = positive.min() / 1.5 if is_log and not (times == 0).any() else 0
        sheet.span_y(bottom, (1.5 if is_log else 1.08) * (positive.max(initial=0) or 1))
        if bottom:
            main.set_yscale("log")
        main.plot(sheet.x.centres, times[0], ".-", color=style.BLUE, markersize=3, linewidth=1)
        main.set_ylabel(label, fontsize=style.FONT_SIZE)
    elif stopped.any():
        norm = LogNorm(positive.min(), positive.max()) if is_wide else Normalize(0)
        shown = np.maximum(times, positive.min()) if is_wide else times
        # Without its darkest end, so that hatching shows on every colour.
        shades = ListedColormap(colormaps[style.SEQUENTIAL](np.linspace(0.2, 1, 256)))
        image = sheet.fill(shown, cmap=shades, norm=norm)
        extend = "min" if is_wide and (times == 0).any() else "neither"
        figure.colorbar(image, ax=main, label=label, extend=extend, pad=0.03)
    if (never := goes_on & ~stopped).any():
        sheet.fill(np.where(never, 0, np.nan), **flat_colours([_GOES_ON]))
        until = f" by t = {float(ds['time'].max()):g}" if "time" in ds.dims else ""
        handles.append(Patch(fc=_GOES_ON, ec=style.INK, lw=0.4, label=f"not stopped{until}"))
    if (some := goes_on & stopped).any():
        sheet.hatch(some, "////")
        words = "another start goes on"
        handles.append(Patch(fc="white", ec=style.INK, lw=0.4, hatch="////", label=words))
        handles[-1].set_hatch_linewidth(HATCH_WIDTH)
    sheet.outline(stopped + 2 * goes_on)
    for outcome, doubt in _DOUBTS.items():
        if (where := met >> outcome & 1 > 0).any():
            sheet.mark(where, **unresolved_markers.marker(doubt))
            handles.append(unresolved_markers.legend_entry(doubt, int(where.sum())))
    style.legend(main, handles, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=2)
    pad = 6 + 16 * -(-len(handles) // 2)
    main.set_title(selection.caption(first), fontsize=style.FONT_SIZE, pad=pad)
    return style.finish(figure, path)


def _earliest(ds: xr.Dataset, name: str) -> tuple[xr.DataArray, np.ndarray]:
    """Over the starts of each point: the first stop, and the outcomes as bits."""
    grid = selection.swept(ds)
    shape = [ds.sizes[dim] for dim in grid]
    first, met = np.empty(shape), np.empty(shape, np.int16)
    for block in blocks_of_chunks(ds[name], grid):
        part, where = ds[[name, "outcome"]].isel(block).transpose(*grid, ...), (*block.values(),)
        times, outcome = (part[key].values.reshape(*met[where].shape, -1) for key in part)
        first[where] = np.fmin.reduce(np.where(outcome == Outcome.stopped, times, np.nan), axis=-1)
        met[where] = np.bitwise_or.reduce(1 << outcome.astype(np.int16), axis=-1)
    coords = {key: each.variable for key, each in ds.coords.items() if set(each.dims) <= set(grid)}
    return xr.DataArray(first, coords, grid), met
