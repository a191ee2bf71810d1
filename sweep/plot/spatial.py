"""Pictures of dispersing models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.analysis.spatial import spatial_dimension
from sweep.errors import InputError
from sweep.plot import selection, style
from sweep.plot.axis import Axis
from sweep.plot.canvas import canvas
from sweep.plot.curves import Curves, last_time
from sweep.plot.trajectories import with_times
from sweep_kernels.outcomes import Outcome

_WITHOUT: dict[str, Any] = {"linestyle": (0, (3, 1.5)), "linewidth": 1.0}


def space_time(
    ds: xr.Dataset,
    *,
    species: str | Sequence[str] | None = None,
    select: selection.Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Density over space and time, with a panel for each species, point and start.

    Args:
        ds: A result of `simulate` for a dispersing model.
        species: The species to show. By default, all.
        select: Values for other dimensions, like `{"k": 0.7}`. The nearest are taken.
        ax: One Axes for each panel.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `species`, `select`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, cells=10, D=1e-5, span=(0.4, 0.7))
        >>> ds = sweep.simulate(spatial, initial=[0.1, 0.1], times=[0, 5, 10])
        >>> figure = sweep.plot.space_time(ds)
    """
    style.check_path(path)
    ds = selection.with_species(with_times(ds, select), species)
    along = spatial_dimension(ds)
    count = ds.sizes["species"]
    parts = selection.facets(ds, [*selection.swept(ds), "initial", "species"])
    columns = count if 1 < count < min(len(parts), 5) else 2 if len(parts) == 4 else 3
    rows = -(-len(parts) // columns)
    size = (3.5 * -(-len(parts) // rows) + 0.3, 2.8 * rows + 0.3) if len(parts) > 1 else None
    figure, panels = style.panels(ax, len(parts), columns=columns, size=size)
    for panel, part in zip(panels, parts, strict=True):
        state = part["state"].compute()
        sheet = canvas(panel, state, {along: "linear", "time": None})
        # An extinct species must not look as if it had a pattern, or a negative density.
        limits = {"vmin": 0, "vmax": float(state.fillna(0).max()) or 1}
        options = limits if ds.attrs.get("nonnegative", 1) else {}
        image = sheet.fill(sheet.arrange(state), cmap=style.SEQUENTIAL, **options)
        bar = figure.colorbar(image, ax=panel, label=style.label(part["species"].item()), pad=0.03)
        bar.ax.tick_params(labelsize=style.SMALL_FONT_SIZE)
        outcome = Outcome(int(part["outcome"]))
        trouble = "" if outcome == Outcome.completed else outcome.name.replace("_", " ")
        style.title(panel, selection.caption(part), trouble)
        if ax is None:
            style.drop_inner_titles(panel)
    return style.finish(figure, path)


def profiles(
    ds: xr.Dataset,
    local: xr.Dataset | None = None,
    *,
    species: str | Sequence[str] | None = None,
    select: selection.Selection = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Each species' density along the interval, with a panel for each point and start.

    Args:
        ds: A result for a dispersing model. One of `simulate` is shown at its last time.
        local: The local model swept along the same coordinate, or the part of `ds` with D = 0. It
            is drawn dashed, for the same start and parameter values as each panel.
        species: The species to show. By default, all.
        select: Values for other dimensions, like `{"D": [1e-4, 1e-3]}`. The nearest are taken.
        ax: One Axes for each panel.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `species`, `select`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, cells=10, D=1e-5, span=(0.4, 0.7))
        >>> figure = sweep.plot.profiles(sweep.simulate(spatial, initial=[0.1, 0.1], times=[100]))
    """
    style.check_path(path)
    selection.check_result(ds)
    ds = selection.with_species(selection.selected(ds, select), species)
    ds = ds if "time" in (select or {}) else last_time(ds)
    along = spatial_dimension(ds)
    parts = selection.facets(ds, [*selection.swept(ds), "initial", "time"])
    matches = [] if local is None else [_matching(local, part, along) for part in parts]
    axis = Axis.of(ds[along], "linear")
    curves = Curves(ds, ax, len(parts))
    if matches:
        curves.handles["with"] = Line2D([], [], color=style.INK, label="with dispersal")
        curves.handles["without"] = Line2D([], [], color=style.INK, label="without", **_WITHOUT)
    for panel, match in zip(curves.panels, matches, strict=False):
        curves.draw(panel, match, along, Axis.of(match[along], "linear"), **_WITHOUT)
    for panel, part in zip(curves.panels, parts, strict=True):
        curves.draw(panel, part, along, axis)
    return curves.finish(parts, axis, path)


def _matching(local: xr.Dataset, part: xr.Dataset, along: str) -> xr.Dataset:
    """The part of `local` with the species, start and parameter values of `part`."""
    selection.check_result(local)
    if along not in local.dims:
        raise InputError(f"local must be swept along {along!r}, like over={{{along!r}: ...}}.")
    local = selection.with_species(local, list(part["species"].values))
    local = local if "time" in part.coords else last_time(local)
    for dim in [str(each) for each in local["state"].dims if each not in (along, "species")]:
        if dim not in part.coords or (dim == "initial" and local.sizes[dim] == 1):
            if local.sizes[dim] > 1:
                raise InputError(
                    f"local varies with {dim}, and the dispersing result does not. Pass the "
                    f"matching part, like local.sel({dim}=...)."
                )
            local = local.isel({dim: 0})
            continue
        wanted = part[dim].item()
        local = selection.selected(local, {dim: wanted})
        if isinstance(wanted, float) and not np.isclose(local[dim].item(), wanted, 1e-6, 0):
            raise InputError(f"local was not run at {dim} = {wanted:g}. Sweep the same values.")
    return local
