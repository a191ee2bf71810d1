"""Figures of local and global sensitivity."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.model.places import cell_dims
from sweep.plot import style, unresolved_markers
from sweep.plot.analyses import parts
from sweep.plot.selection import Selection, caption, facets, selected
from sweep.spelling import suggest
from sweep_kernels.outcomes import Outcome

_VARIABLES = ("elasticity", "derivative", "eigenvalue_elasticity", "eigenvalue_derivative")
_ORDERS = {"first_order": style.BLUE, "total_order": style.ORANGE}


def sensitivity(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    variable: str = "elasticity",
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """A table of sensitivities at a point, lines along x, or a map of each over x and y.

    It shows the first start, unless `select` names another. Maps show one species, which `select`
    must name. With dispersal, the sensitivity is that of the mean density.

    Args:
        ds: A result of `sweep.analysis.sensitivity`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        variable: `"elasticity"`, `"derivative"`, `"eigenvalue_elasticity"` or
            `"eigenvalue_derivative"`.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: Axes to draw in: one for a table, one for each species along x, or one for each
            parameter's map. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `variable`, `select`, `ax` or `path`
            cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.sensitivity(model, parameters=["x", "alpha"])
        >>> figure = sweep.plot.sensitivity(ds)
    """
    parts.check(ds, "sensitivity", path)
    _check_variable(variable, _VARIABLES)
    ds, axes = parts.shown(ds, x, y, select, ["parameter"])
    ds = parts.one_start(ds)
    values, label = ds[variable], variable.replace("_", " ")
    if along := [dim for dim in cell_dims(ds) if dim in values.dims]:
        weights = ds["state"] if variable == "elasticity" else 1.0 * ds["state"].notnull()
        values = (values * weights).sum(along, min_count=1) / weights.sum(along).where(
            lambda w: w != 0
        )
    settled = ds["outcome"].isin([Outcome.steady, Outcome.cycle, Outcome.irregular])
    singular = ds["eigenvalue_singular" if "eigenvalue" in variable else "singular"]
    marks = {parts.SINGULAR: singular, parts.UNRESOLVED: ~settled}
    if len(axes) == 2:
        if values.sizes.get("species", 1) > 1:
            example = {"species": str(ds["species"].values[0])}
            raise InputError(f"The maps show one species. Choose it, like select={example}.")
        values = values.isel(species=0, missing_dims="ignore")
        colours = parts.signed_colours(values)
        blank = [Patch(color=unresolved_markers.NOT_RUN, label="absent, or no value")]
        key = blank if values.isnull().any() else []
        figure = parts.maps(ax, values, axes, "parameter", marks, label, colours, handles=key)
        return style.finish(figure, path)
    if "species" not in values.dims:
        values = values.expand_dims("species" if "species" in values.coords else {"species": [""]})
    if not axes:
        figure, main = style.axes(ax, _table_size(ds.sizes["parameter"]))
        table = values.transpose("parameter", "species").values
        rows, columns = parts.names(values["parameter"]), parts.names(values["species"])
        parts.number_table(main, table, rows, columns, label)
        flagged = [words for words, where in marks.items() if where.any()]
        moving = [] if ds["outcome"] == Outcome.steady or flagged else ["no steady state"]
        style.title(main, caption(values), *flagged, *moving)
        return style.finish(figure, path)
    figure, grid = parts.panels(ax, values.sizes["species"], "species")
    for index, (panel, name) in enumerate(zip(grid, parts.names(values["species"]), strict=True)):
        handles = parts.lines(panel, values.isel(species=index), axes[0], "parameter", marks)
        panel.set_ylabel(label, fontsize=style.FONT_SIZE)
        style.title(panel, name, caption(values))
    for panel in grid:
        parts.signed_scale(panel, values)
    style.shared_legend(figure, grid, handles + parts.mark_entries(marks), own=ax is None)
    return style.finish(figure, path)


def range_limit_sensitivity(
    table: pd.DataFrame,
    *,
    variable: str = "elasticity",
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """The `"elasticity"` or `"derivative"` of each limit. A cross marks one that does not exist.

    Args:
        table: A result of `sweep.analysis.range_limit_sensitivity`.
        variable: `"elasticity"` or `"derivative"`.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `table` is not such a result or is empty, or `variable`, `ax` or `path` cannot
            be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> table = sweep.analysis.range_limit_sensitivity(
        ...     model, "x", (0.1, 1), parameters="alpha", points=16
        ... )
        >>> figure = sweep.plot.range_limit_sensitivity(table)
    """
    parts.check(table, "range_limit_sensitivity", path)
    _check_variable(variable, _VARIABLES[:2])
    if table.empty:
        raise InputError("There is no range limit in this result, and so nothing to draw.")
    wide = table.pivot(index="parameter", columns=["species", "value"], values=variable)
    wide = wide.loc[table["parameter"].unique()]
    name = style.label(table.attrs["parameter"])
    limits = [f"{style.label(species)}\n{value:.4g}" for species, value in wide.columns]
    figure, main = style.axes(ax, _table_size(len(wide)))
    parts.number_table(main, wide.to_numpy(), list(map(style.label, wide.index)), limits, variable)
    main.set_xlabel(f"limit along {name}", fontsize=style.FONT_SIZE)
    return parts.finish(figure, table, path, ax)


def sobol(
    ds: xr.Dataset,
    x: str | None = None,
    *,
    select: Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Sobol indices with their intervals, in a panel for each output.

    With `x`, a dimension such as `time`, the total indices are drawn as lines along it. It shows
    the first start, unless `select` names another.

    Args:
        ds: A result of `sweep.analysis.sobol`.
        x: A dimension to draw lines along. By default there are bars.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        ax: Axes to draw in, one for each panel. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.sobol(model, {"x": (0.4, 0.6), "b[1]": (0.4, 0.6)}, samples=64)
        >>> figure = sweep.plot.sobol(ds)
    """
    parts.check(ds, "sobol", path)
    ds = parts.one_start(selected(ds, select))
    ds = ds if "parameter" in ds.dims else ds.expand_dims("parameter")
    dims = [str(dim) for dim in ds["total_order"].dims if dim != "parameter"]
    if x is not None and x not in dims:
        raise InputError(f"{x!r} does not vary in this result. {suggest(x, dims)}")
    outputs = facets(ds, [dim for dim in dims if dim != x])
    figure, grid = parts.panels(ax, len(outputs), "output")
    for panel, part in zip(grid, outputs, strict=True):
        marks = {parts.UNRESOLVED: part["unresolved"] > 0}
        if x is None:
            handles = _index_bars(panel, part)
        else:
            band = part["total_order_low"], part["total_order_high"]
            handles = parts.lines(panel, part["total_order"], x, "parameter", {}, band)
            panel.set_ylabel("total Sobol index", fontsize=style.FONT_SIZE)
        species = parts.names(part["species"]) if "species" in part.coords else []
        doubt = (
            f"{int(part['unresolved'].sum())} unresolved" if marks[parts.UNRESOLVED].any() else ""
        )
        style.title(panel, *species, caption(part), doubt)
    style.shared_legend(figure, grid, handles, own=ax is None)
    return parts.finish(figure, ds, path, ax)


def _index_bars(ax: Axes, ds: xr.Dataset) -> list[Any]:
    places = np.arange(ds.sizes["parameter"])
    for offset, (order, colour) in zip((-0.18, 0.18), _ORDERS.items(), strict=True):
        ax.barh(places + offset, ds[order].values, 0.34, color=colour)
        ax.hlines(places + offset, ds[f"{order}_low"], ds[f"{order}_high"], style.INK, lw=1)
    if ds["total_order"].isnull().all():
        words = "missing values" if ds["missing"] else "constant"
        ax.text(0.5, 0.5, words, ha="center", color=style.GREY, transform=ax.transAxes)
    ax.axvline(0, color=style.INK, linewidth=0.7)
    ax.set_yticks(places, parts.names(ds["parameter"]))
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.set_xlabel("Sobol index", fontsize=style.FONT_SIZE)
    style.open_frame(ax)
    return [Patch(color=colour, label=order.replace("_", " ")) for order, colour in _ORDERS.items()]


def _check_variable(variable: str, known: tuple[str, ...]) -> None:
    if variable not in known:
        raise InputError(f"Unknown variable {variable!r}. {suggest(variable, known)}")


def _table_size(rows: int) -> tuple[float, float]:
    return style.SIZE[0], float(np.clip(1.2 + 0.24 * rows, 2.6, 10))
