"""Density along a swept parameter."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analysis.regions import region_table, regions
from sweep.errors import InputError
from sweep.model.places import NETWORK, cell_dims
from sweep.plot import selection, style
from sweep.plot.axis import Axis
from sweep.plot.curves import Curves, last_time, mean_densities
from sweep_kernels.outcomes import Outcome

_VISIBLE = 1e-3  # of a species' highest density


def gradient(
    ds: xr.Dataset,
    x: str | None = None,
    *,
    species: str | Sequence[str] | None = None,
    select: selection.Selection = None,
    xscale: str | None = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Each species' long-run density along a gradient, with the range of any oscillation.

    Each value of another dimension gets a panel, and so does each start if they end differently.
    A dispersing result along a swept parameter shows means over space.

    Args:
        ds: A result of `run`, or of `simulate`, which is shown at its last time.
        x: A swept parameter, a column of a table of points, or the spatial coordinate. By default,
            the first that varies.
        species: The species to show. By default, all.
        select: Values for other dimensions, like `{"alpha": [0.6, 1.4], "initial": "even"}`.
        xscale: `"linear"` or `"log"`. By default, as the values are spaced.
        ax: One Axes for each panel. With a single Axes, all starts are drawn in it.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `species`, `select`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.gradient(sweep.run(model, {"x": [0.2, 0.4, 0.6, 0.8]}))
    """
    style.check_path(path)
    selection.check_result(ds)
    ds = selection.selected(ds, select)
    ds = ds if "time" in (select or {}) else last_time(ds)
    space = cell_dims(ds)
    dims = [*selection.swept(ds), *space]
    if x is None:
        # A list in `select` asks for panels, so that dimension comes last.
        varying = sorted((d for d in dims if ds.sizes[d] > 1), key=lambda d: d in (select or {}))
        if not varying:
            raise InputError("Nothing varies in this result. Sweep a parameter with `over`.")
        x = varying[0]
        if x == "point" and (columns := selection.columns(ds)):
            x = columns[0]
    dim, *more = selection.dims_of(ds, x, dims)
    if more:
        raise InputError(f"{x!r} varies over {dim} and {more[0]}. Select one value of either.")
    axis = Axis.of(ds[x], xscale)
    parts = selection.facets(ds, [each for each in (*dims, "time") if each not in (dim, *space)])
    with_starts = len(parts) * ds.sizes.get("initial", 1)
    if ax is None:
        apart = with_starts <= selection.MOST_PANELS and any(map(_starts_differ, parts))
    else:
        apart = np.asarray(ax, dtype=object).size == with_starts
    if apart:
        parts = [each for part in parts for each in selection.facets(part, ["initial"])]
    parts = [selection.with_species(part, species) for part in parts]
    curves = Curves(parts[0], ax, len(parts))
    if others := [each for each in space if each != dim]:
        curves.quantity = f"mean {curves.quantity} over {selection.space_in_words(ds, others)}"
        parts = [mean_densities(part, others) for part in parts]
    dots = _others_vary(ds, x, dim) or (dim in space and ds.attrs.get("space") == NETWORK)
    for panel, part in zip(curves.panels, parts, strict=True):
        for start in selection.facets(part, ["initial"], most=part.sizes.get("initial", 1)):
            curves.draw(panel, start, dim, axis, dots=dots)
    return curves.finish(parts, axis, path)


def _others_vary(ds: xr.Dataset, x: str, dim: str) -> bool:
    """Whether neighbours along `x` differ in another swept column, so that no line joins them."""
    others = [key for key in json.loads(ds.attrs.get("swept", "[]")) if key not in (x, dim)]
    return any(
        key in ds.coords and dim in ds[key].dims and np.ptp(ds[key].values) for key in others
    )


def _starts_differ(ds: xr.Dataset) -> bool:
    if ds.sizes.get("initial", 1) == 1:
        return False
    if "stability" in ds:
        table = region_table(regions(ds, local=False))
        return bool(((table["attractors"] > 1) | (table["category"] == "partly stopped")).any())
    if ((ds["outcome"] == Outcome.stopped).std("initial") > 0).any():
        return True
    state = ds["state"].compute()
    size = abs(state).max([dim for dim in state.dims if dim != "species"])
    apart = abs(state - state.isel(initial=0)) > _VISIBLE * size
    return bool((apart & ds.get("present", True)).any())
