"""Time courses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.model.places import cell_dims
from sweep.plot import selection, stops, style
from sweep.plot.axis import Axis
from sweep.plot.curves import Curves, mean_densities
from sweep_kernels.outcomes import Outcome

_MOST_JOINED = 200  # generations
_SAME_TIME = 1e-12  # a sample this near an event holds the state after it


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

    A discrete-time model has a dot for each generation. Jumps are upright if the result has their
    times, as from `simulate(..., event_times=100)`, and a square marks where an event stopped the
    trajectory. A dispersing result shows means over space, unless `select` names a location.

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
    axis = time_axis(ds, xscale)
    parts = selection.facets(ds, [*selection.swept(ds), "initial"])
    curves = Curves(ds, ax, len(parts))
    if space := cell_dims(ds):
        curves.quantity = f"mean {curves.quantity} over {selection.space_in_words(ds, space)}"
        parts = [mean_densities(part, space) for part in parts]
    for panel, part in zip(curves.panels, parts, strict=True):
        _draw(curves, panel, part, axis)
        panel.set_yscale(yscale or "linear")
    return curves.finish(parts, axis, path)


def time_axis(ds: xr.Dataset, scale: str | None) -> Axis:
    axis = Axis.of(ds["time"], scale)
    is_map = "discrete_time" in ds.attrs and axis.title == "time"
    return replace(axis, title="generation") if is_map else axis


def _draw(curves: Curves, panel: Axes, part: xr.Dataset, axis: Axis) -> None:
    times = axis.centres
    states = part["state"].transpose("time", "species").values[axis.order]
    when, where = name_of(part, "stop_time"), name_of(part, "stop_state")
    if when and where and part["outcome"] == Outcome.stopped:
        end, last = float(part[when]), part[where].values
        panel.update_datalim([(times[0], 0), (times[-1], 0)], updatey=False)
        if times[0] <= end <= times[-1]:
            for number, value in zip(curves.numbers, last, strict=True):
                panel.plot(end, value, **stops.marker(style.colour(number)), clip_on=False)
            curves.handles["stop"] = stops.marker_entry()
            times, states = np.r_[times[times < end], end], np.vstack([states[times < end], last])
        elif end < times[0]:
            (curves.handles["stopped"],) = stops.shade(panel, axis, np.ones(len(times), bool))
    look: dict[str, Any] = {}
    if "discrete_time" in part.attrs:
        size = np.clip(250 / len(times), 1.5, 3.5)
        look = {"marker": "o", "markersize": size, "markeredgewidth": 0, "linewidth": 0.4}
        if len(times) > _MOST_JOINED or (np.diff(times) != 1).any():
            look["linestyle"] = "none"  # a line would hide them, or the generations between
        if axis.scale == "linear":
            panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    elif name := name_of(part, "event_time"):
        times, states = with_jumps(times, states, part[name].values)
    course = xr.Dataset(
        {"state": (("time", "species"), states), "outcome": part["outcome"].variable}
    )
    curves.draw(
        panel, course, "time", replace(axis, order=np.arange(len(times)), centres=times), **look
    )


def with_jumps(
    times: np.ndarray, states: np.ndarray, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where one jump lies between two samples, continue the curve to it from either side."""
    events = np.unique(events[(events > times[0]) & (events <= times[-1] * (1 + _SAME_TIME))])
    after = np.searchsorted(times * (1 + _SAME_TIME), events)
    jumps = np.bincount(after, minlength=len(times) + 1)  # in the step that ends at each sample

    def continued(near: int, far: int, time: float) -> np.ndarray:
        if not 0 <= far < len(times) or jumps[max(near, far)] or times[near] == times[far]:
            return states[near]
        steps = min((time - times[near]) / (times[near] - times[far]), 1)
        one, two = states[near], states[far]
        with np.errstate(all="ignore"):  # a falling density must not be carried below zero
            falling = one * (one / two) ** steps
        return np.where((one >= 0) & (one < two / 2), falling, one + steps * (one - two))

    events, after = events[jumps[after] == 1], after[jumps[after] == 1]
    sides = [
        continued(near, far, time)
        for time, i in zip(events, after, strict=True)
        for near, far in ((i - 1, i - 2), (i, i + 1))
    ]
    places, added = after.repeat(2), np.reshape(sides, (-1, states.shape[1]))
    return np.insert(times, places, events.repeat(2)), np.insert(states, places, added, axis=0)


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
