"""Time courses."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.plot import selection, style
from sweep.plot.axis import Axis
from sweep.plot.curves import Curves, averaged


def trajectories(
    ds: xr.Dataset,
    *,
    species: str | Sequence[str] | None = None,
    select: selection.Selection = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Each species against time, with a panel for each point and start.

    A dispersing result shows means over the interval, unless `select` names a location.

    Args:
        ds: A result of `simulate`.
        species: The species to show. By default, all.
        select: Values for other dimensions, like `{"x": [0.1, 0.5]}`. The nearest are taken.
        xscale: `"linear"` or `"log"`. By default, as the times are spaced.
        yscale: `"linear"`, the default, or `"log"`.
        ax: One Axes for each panel.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `species`, `select`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.simulate(model, initial=[0.01, 0.25], times=range(30))
        >>> figure = sweep.plot.trajectories(ds)
    """
    style.check_path(path)
    Axis.check_scale(yscale)
    ds = selection.with_species(with_times(ds, select), species)
    axis = Axis.of(ds["time"], xscale)
    parts = selection.facets(ds, [*selection.swept(ds), "initial"])
    curves = Curves(ds, ax, len(parts))
    if along := selection.space_of(ds):
        curves.quantity = f"mean {curves.quantity} over {style.label(along)}"
        parts = [averaged(part, along) for part in parts]
    for panel, part in zip(curves.panels, parts, strict=True):
        curves.draw(panel, part, "time", axis)
        panel.set_yscale(yscale or "linear")
    return curves.finish(parts, axis, path)


def with_times(ds: xr.Dataset, select: selection.Selection) -> xr.Dataset:
    """The selected part of a result that must hold trajectories."""
    selection.check_result(ds)
    ds = selection.selected(ds, select)
    if "time" not in ds["state"].dims:
        raise InputError(
            "This plot needs trajectories, and the dataset has no times. Use "
            "sweep.simulate(..., times=...)."
        )
    return ds
