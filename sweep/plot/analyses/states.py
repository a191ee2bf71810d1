"""Figures of attractors, their basins, and equilibria."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep.errors import InputError
from sweep.model.places import cell_dims, space_dims
from sweep.plot import style, unresolved_markers
from sweep.plot.analyses import parts
from sweep.plot.axis import Axis
from sweep.plot.canvas import canvas, flat_colours
from sweep.plot.selection import Selection, averaged, caption, plane, selected
from sweep_kernels.outcomes import Stability

_FRACTION = "basin fraction"
_NO_ATTRACTOR = {
    "ends on a saddle": style.INK,
    "diverged": "white",
    parts.UNRESOLVED: style.GREY,
}
_FILLS = {
    Stability.stable: "full",
    Stability.unstable: "none",
    Stability.neutral: "left",
    Stability.undetermined: "bottom",
}


def attractors(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Basin fractions with their intervals: bars at a point, lines along x, or maps over x and y.

    Args:
        ds: A result of `sweep.attractors`, with fractions.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: The Axes to draw in; for maps, one for each attractor. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5], alpha=1.5)
        >>> figure = sweep.plot.attractors(sweep.attractors(model, {"x": [0.2, 0.5, 0.9]}))
    """
    parts.check(ds, "attractors", path)
    if "fraction" not in ds:
        raise InputError(
            "This plot shows basin fractions, and the result has none. Draw it with "
            "sweep.plot.summary, or call sweep.attractors with fractions=True."
        )
    ds, axes = parts.shown(ds, x, y, select, ["attractor"])
    ds = ds.isel(attractor=ds["exists"].any([d for d in ds["exists"].dims if d != "attractor"]))
    columns = [ds[f"fraction{end}"].where(ds["exists"]) for end in ("", "_low", "_high")]
    columns = [each.drop_vars("kind") for each in columns]
    for name in ("diverged", "saddle", "unresolved"):
        if (ds[name] > 0).any():
            share = ds[name].expand_dims(attractor=[name])
            extras = (share, share * np.nan, share * np.nan)
            columns = [xr.concat(both, "attractor") for both in zip(columns, extras, strict=True)]
    (fraction, low, high), marks = columns, {parts.UNRESOLVED: ~ds["resolved"]}
    if len(axes) == 2:
        shades = colormaps[style.SEQUENTIAL].with_extremes(bad="white")
        colours = {"cmap": shades, "norm": Normalize(0, 1)}
        borders = fraction.notnull()
        figure = parts.maps(ax, fraction, axes, "attractor", marks, _FRACTION, colours, borders)
        return parts.finish(figure, ds, path, ax)
    figure, main = style.axes(ax)
    handles = []
    if axes:
        handles = parts.lines(main, fraction, axes[0], "attractor", marks, (low, high))
        handles.append(Patch(color=style.PALE, label="95% interval"))
        main.set_ylim(-0.02, 1.02)
        main.set_ylabel(_FRACTION, fontsize=style.FONT_SIZE)
    else:
        parts.bars(main, fraction, marks, (low, high))
        main.set_xlim(0, 1)
        main.set_xlabel(f"{_FRACTION}, with 95% interval", fontsize=style.FONT_SIZE)
    style.title(main, caption(fraction))
    style.legend(main, handles + parts.mark_entries(marks))
    return parts.finish(figure, ds, path, ax)


def basins(
    ds: xr.Dataset,
    *,
    select: Selection = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """The attractor that each start reaches. A dot marks each steady one that is in view.

    Args:
        ds: A result of `sweep.analysis.basins`.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5], alpha=1.5)
        >>> ds = sweep.analysis.basins(model, {"N1": [0.1, 0.3, 0.5], "N2": [0.2, 0.4, 0.6]})
        >>> figure = sweep.plot.basins(ds)
    """
    parts.check(ds, "basins", path)
    first, second = ds.attrs["plane"]
    ds = selected(ds, select)
    dims = [str(dim) for dim in ds["basin"].dims]
    ds, x, y = plane(ds, f"{first}_start", f"{second}_start", dims)
    figure, main = style.axes(ax)
    sheet = canvas(main, ds["basin"], dict.fromkeys([x, str(y)]))
    key = dict(_NO_ATTRACTOR)
    for index, name in enumerate(parts.names(ds["attractor"])):
        key[name] = style.tint(style.colour(index), 0.75 / (1 + index // len(style.COLOURS)))
    codes = sheet.arrange(ds["basin"]) + len(_NO_ATTRACTOR)
    sheet.fill(codes, **flat_colours(list(key.values())))
    sheet.outline(codes)
    patches = [Patch(fc=colour, ec=style.INK, lw=0.4, label=name) for name, colour in key.items()]
    met = sorted(np.unique(codes), key=lambda code: code < len(_NO_ATTRACTOR))
    if not space_dims(ds):
        steady = ds["state"].where(ds["kind"] == "steady").sel(species=[first, second]).values
        (left, right), (bottom, top) = main.get_xlim(), main.get_ylim()
        steady = steady[((steady >= (left, bottom)) & (steady <= (right, top))).all(axis=1)]
        main.plot(*steady.T, **equilibrium_look(Stability.stable), clip_on=False)
    main.set_xlabel(f"{style.label(first)} at the start", fontsize=style.FONT_SIZE)
    main.set_ylabel(f"{style.label(second)} at the start", fontsize=style.FONT_SIZE)
    style.title(main, caption(ds["basin"]))
    style.legend(main, [patches[code] for code in met])
    return parts.finish(figure, ds, path, ax)


def equilibria(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """The equilibria at a point, along x with a panel for each species, or their number over both.

    Stable ones are filled and unstable ones open. A profile is shown by its mean over space.

    Args:
        ds: A result of `sweep.analysis.equilibria`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: Axes to draw in, one for each panel. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.equilibria(sweep.analysis.equilibria(model))
    """
    parts.check(ds, "equilibria", path)
    ds, axes = parts.shown(ds, x, y, select)
    state = ds["state"] if "species" in ds.dims else ds["state"].expand_dims("species")
    state = averaged(state, ds, cell_dims(ds))
    if len(axes) == 2:
        counts = [ds["count"], (ds["stability"] == Stability.stable).sum("equilibrium")]
        both = xr.concat(counts, "which").assign_coords(which=["all equilibria", "stable ones"])
        most = max(int(both.max()), 1)
        shades = colormaps[style.SEQUENTIAL].resampled(most + 1)
        colours = {"cmap": shades, "norm": Normalize(-0.5, most + 0.5)}
        figure = parts.maps(ax, both, axes, "which", {}, "number", colours, both)
        figure.axes[-1].yaxis.set_major_locator(MaxNLocator(integer=True))
        return style.finish(figure, path)
    met = [flag for flag in _FILLS if ((ds["stability"] == flag) & (ds["kind"] != "")).any()]
    key = [Line2D([], [], label=flag.name, **equilibrium_look(flag)) for flag in met]
    if not axes:
        figure, main = style.axes(ax, (style.SIZE[0], min(1.4 + 0.25 * int(ds["count"]), 10)))
        style.legend(main, _listed(main, ds, state) + key)
        return style.finish(figure, path)
    figure, grid = parts.panels(ax, state.sizes["species"], "species", share_y=False)
    axis = Axis.of(ds[axes[0]])
    flags = ds["stability"].transpose(..., "equilibrium").values[axis.order]
    places = np.broadcast_to(axis.centres[:, None], flags.shape)
    for index, (panel, name) in enumerate(zip(grid, parts.names(state["species"]), strict=True)):
        values = state.isel(species=index).transpose(..., "equilibrium").values[axis.order]
        for flag in reversed(met):
            colour = style.GREY if flag == Stability.unstable else style.colour(index)
            look = {**equilibrium_look(flag, colour), "markersize": 2.6, "markeredgewidth": 0.5}
            panel.plot(places[flags == flag], values[flags == flag], **look)
        axis.apply(panel, "x")
        panel.set_ylabel(name, fontsize=style.FONT_SIZE)
        style.title(panel, caption(state))
        style.open_frame(panel)
    style.shared_legend(figure, grid, key, own=ax is None)
    return style.finish(figure, path)


def equilibrium_look(flag: Stability, colour: str = style.INK) -> dict[str, Any]:
    look = {
        **unresolved_markers.marker("unstable", colour),
        "markersize": 6.5,
        "markeredgewidth": 1.1,
    }
    fill = {"markerfacecolor": "white" if flag == Stability.unstable else colour}
    if flag != Stability.unstable:
        fill |= {"fillstyle": _FILLS[flag], "markerfacecoloralt": "white"}
    return {**look, **fill, "path_effects": [], "zorder": 4, "gid": flag.name}


def _listed(ax: Axes, ds: xr.Dataset, state: xr.DataArray) -> list[Any]:
    """A row for each equilibrium, with a marker for each species."""
    count, species = int(ds["count"]), state.sizes["species"]
    for row in range(count):
        flag = Stability(int(ds["stability"][row]))
        for index, value in enumerate(state.isel(equilibrium=row).values):
            offset = 0.5 * (index - (species - 1) / 2) / species
            ax.plot(value, row + offset, **equilibrium_look(flag, style.colour(index)))
    ax.set_yticks(range(count), ds["kind"].values[:count])
    ax.set_ylim(max(count, 1) - 0.5, -0.5)
    ax.grid(axis="y", color=style.PALE, linewidth=0.6)
    ax.set_xlabel("state", fontsize=style.FONT_SIZE)
    style.title(ax, caption(state))
    style.open_frame(ax)
    labels = parts.names(state["species"])
    return [Patch(color=style.colour(index), label=name) for index, name in enumerate(labels)]
