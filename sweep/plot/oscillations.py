"""Figures of motion that goes on: the map of the Lyapunov exponent, and the orbit diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from sweep.analysis.regions import Catalogue, check_long_run
from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.plot import selection, stops, style, unresolved_markers
from sweep.plot.axis import Axis
from sweep.plot.canvas import Cells, canvas
from sweep.plot.region_notes import reach
from sweep.plot.summary import mark_unresolved
from sweep.store.blocks import blocks_of_chunks
from sweep_kernels.outcomes import Outcome, Stability

_EXPONENT = "largest Lyapunov exponent"
_OUTLIERS = 2  # per cent of the values at each end, which do not set the scale
_MOST_DOTS = 2_000_000


def lyapunov(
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
    """The largest Lyapunov exponent among the attractors reached, over one or two parameters.

    It is positive for chaos. It is zero on a torus, and on a cycle that nothing forces. Over one
    parameter it is a curve, with its uncertainty.

    Args:
        ds: A result of `sweep.run`.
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
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.lyapunov(sweep.run(model, {"x": [0.2, 0.4, 0.6, 0.8]}))
    """
    style.check_path(path)
    name, error = (_variable(ds, each) for each in ("lyapunov", "lyapunov_error"))
    ds = selection.selected(ds, select)
    ds, x, y = selection.plane(ds, x, y, selection.swept(ds))
    catalogue = Catalogue()
    codes = catalogue.classify(ds, local=False)
    figure, main = style.axes(ax)
    sheet = canvas(main, codes, {x: xscale} if y is None else {x: xscale, y: yscale})
    rates, errors = (sheet.arrange(codes.copy(data=each)) for each in _largest(ds, name, error))
    label = _EXPONENT + ", per generation" * ("discrete_time" in ds.attrs)
    shown = rates[np.isfinite(rates)] if np.isfinite(rates).any() else np.zeros(1)
    low = min(np.percentile(shown, _OUTLIERS), 0)
    high = max(np.percentile(shown, 100 - _OUTLIERS), shown.max() * (y is None), 0)
    least = 0.05 * (high - low) or 1.0
    low, high = min(low, -least), max(high, least)
    rates[rates == -np.inf] = 2 * low  # a multiplier of zero, which is off any scale
    if y is None and isinstance(sheet, Cells):
        sheet.span_y(1.1 * low, 1.3 * high)
        main.axhline(0, color=style.GREY, linewidth=0.6)
        band = rates[0] - errors[0], rates[0] + errors[0]
        main.fill_between(sheet.x.centres, *band, color=style.BLUE, alpha=0.25, linewidth=0)
        main.plot(sheet.x.centres, rates[0], ".-", color=style.BLUE, markersize=2, linewidth=0.8)
        main.set_ylabel(label, fontsize=style.FONT_SIZE)
    else:
        image = sheet.fill(rates, cmap=style.DIVERGING, norm=TwoSlopeNorm(0, low, high))
        ends = [["neither", "max"], ["min", "both"]][int(shown.min() < low)][
            int(shown.max() > high)
        ]
        bar = figure.colorbar(image, ax=main, label=label, extend=ends, pad=0.03)
        # Each side has a scale of its own, so give each its ticks.
        bar.set_ticks(
            [float(f"{each:.1g}") for each in (0.7 * low, 0.3 * low, 0, 0.3 * high, 0.7 * high)]
        )
    numbers = sheet.arrange(codes)
    stopped = np.array([region.category == "stopped" for region in catalogue.regions])[numbers]
    handles = [*stops.paint(sheet, stopped), *mark_unresolved(sheet, numbers, catalogue)]
    style.legend(main, handles, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=2)
    style.footnote(main, reach(catalogue.attrs, " "))
    pad = 6 + 16 * -(-len(handles) // 2)
    main.set_title(selection.caption(codes), fontsize=style.FONT_SIZE, pad=pad)
    return style.finish(figure, path)


def orbit_diagram(
    ds: xr.Dataset,
    x: str | None = None,
    *,
    species: str | Sequence[str] | None = None,
    select: selection.Selection = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Each species' peaks along a parameter, or under periodic forcing its value once a period.

    A steady state or a simple cycle is one dot, a doubled cycle two, and chaos a band. For a
    discrete-time model the dots are successive generations.

    Args:
        ds: A result of `run` with `samples`, like `sweep.run(model, over, samples=100)`.
        x: A swept parameter. By default, the one that varies.
        species: The species to show, each in a panel. By default, all.
        select: A value for each other dimension. All starts are drawn, unless one is selected.
        xscale: `"linear"` or `"log"`. By default, as the values are spaced.
        yscale: `"linear"`, the default, or `"log"`.
        ax: One Axes for each species.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `species`, `select`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.run(model, {"x": [0.2, 0.4, 0.6, 0.8]}, samples=10)
        >>> figure = sweep.plot.orbit_diagram(ds, species="N1")
    """
    style.check_path(path)
    name = _variable(ds, "samples")
    if yscale not in (None, "linear", "log"):
        raise InputError(f"yscale must be 'linear' or 'log', not {yscale!r:.60}.")
    ds = selection.with_species(selection.selected(ds, select), species)
    ds, x, y = selection.plane(ds, x, None, selection.swept(ds))
    if y is not None:
        raise InputError(
            f"An orbit diagram has one parameter, but {x} and {y} both vary. Choose a value of "
            f"one, like select={{{y!r}: {ds[y].values.flat[0]}}}."
        )
    if ds[name].size > _MOST_DOTS * ds.sizes["species"]:
        raise InputError("There are more samples than a figure can show. Select fewer points.")
    axis, (dim,) = Axis.of(ds[x], xscale), ds[x].dims
    figure, panels = style.panels(
        ax, ds.sizes["species"], columns=1 + (ds.sizes["species"] > 3), share_y=False
    )
    samples = ds[name].where(ds["stability"] != Stability.unstable).transpose("species", dim, ...)
    dots = samples.values.reshape(*samples.shape[:2], -1)[:, axis.order]
    outcomes = ds["outcome"].transpose(dim, ...).values.reshape(ds.sizes[dim], -1)[axis.order]
    handles: dict[str, Artist] = {}
    for panel, values, label in zip(panels, dots, ds["species"].values, strict=True):
        look: dict[str, Any] = {
            "markersize": 1.2 if dots.shape[1] > 100 else 2,
            "markeredgewidth": 0,
        }
        places = axis.centres.repeat(values.shape[1])
        panel.plot(places, values.ravel(), ".", color=style.INK, rasterized=True, **look)
        for outcome in (Outcome.unsettled, *unresolved_markers.NO_STATE):
            if (where := (outcomes == outcome).any(axis=1)).any():
                doubt, floor = outcome.name.replace("_", " "), panel.get_xaxis_transform()
                at = axis.centres[where], np.full(where.sum(), 0.025)
                panel.plot(*at, **unresolved_markers.marker(doubt), transform=floor)
                handles[doubt] = unresolved_markers.legend_entry(doubt)
        for entry in stops.shade(panel, axis, (outcomes == Outcome.stopped).all(axis=1)):
            handles["stopped"] = entry
        if (some := (outcomes == Outcome.stopped).std(axis=1) > 0).any():
            floor = panel.get_xaxis_transform()
            at = axis.centres[some], np.full(some.sum(), 0.015)
            panel.plot(*at, **stops.marker(stops.COLOUR), transform=floor)
            handles["some"] = stops.marker_entry(stops.COLOUR, "some starts stopped")
        axis.apply(panel, "x")
        panel.set_yscale(yscale or "linear")
        panel.set_ylabel(style.label(label), fontsize=style.FONT_SIZE)
        panel.margins(x=0)
        style.open_frame(panel)
    style.title(panels[0], selection.caption(ds))
    style.shared_legend(figure, panels, list(handles.values()), own=ax is None)
    return style.finish(figure, path)


def _variable(ds: xr.Dataset, wanted: str) -> str:
    check_long_run(ds)
    if (name := name_of(ds, wanted)) is None:
        how = ", with samples=100" if wanted == "samples" else ", into a new store if it has one"
        raise InputError(f"The result has no {wanted!r}. Run the sweep again{how}.")
    return name


def _largest(ds: xr.Dataset, name: str, error: str) -> np.ndarray:
    """Over the starts that reach an attractor: the exponent and its error."""
    grid = selection.swept(ds)
    found = np.empty([2, *(ds.sizes[dim] for dim in grid)], np.float32)
    for block in blocks_of_chunks(ds[name], grid):
        part = ds[[name, error, "stability"]].isel(block).compute().transpose(*grid, ...)
        target = found[(slice(None), *block.values())]
        rates, errors, stability = (part[key].values.reshape(*target.shape[1:], -1) for key in part)
        rates = np.where(stability == Stability.unstable, np.nan, rates)
        best = np.where(np.isnan(rates), -np.inf, np.nan_to_num(rates)).argmax(axis=-1)[..., None]
        target[...] = [np.take_along_axis(each, best, -1)[..., 0] for each in (rates, errors)]
    return found
