"""The phase portrait."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.plot import style
from sweep.plot.analyses import parts
from sweep.plot.analyses.states import equilibrium_look
from sweep_kernels.outcomes import Outcome, Stability


def phase_portrait(
    ds: xr.Dataset, *, legend: bool = True, ax: Axes | None = None, path: style.Destination = None
) -> Figure:
    """Streamlines of the flow, both isoclines, the equilibria and any trajectories.

    Args:
        ds: A result of `sweep.analysis.phase_portrait`.
        legend: Whether to draw the legend.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.phase_portrait(model, bounds=(0, 1), points=11)
        >>> figure = sweep.plot.phase_portrait(ds)
    """
    parts.check(ds, "phase_portrait", path)
    figure, main = style.axes(ax, (5.8, 4.2))
    x, y, names = ds["horizontal"].values, ds["vertical"].values, parts.names(ds["species"])
    flow = np.ma.masked_invalid(ds["flow"].transpose("species", "vertical", "horizontal").values)
    look: Any = {
        "color": "#B4B4B4",
        "linewidth": 0.55,
        "arrowsize": 0.75,
        "density": 0.9,
        "zorder": 1,
    }
    main.streamplot(x, y, *flow, **look)
    handles: list[Any] = []
    for index, (name, curve) in enumerate(zip(names, ds["isocline"].values, strict=True)):
        dashes: Any = {"linestyle": "--" if index else "-", "color": style.colour(index)}
        handles += main.plot(*curve.T, linewidth=1.8, label=f"{name} isocline", **dashes)
    if "trajectory" in ds:
        for states, outcome in zip(ds["trajectory"].values, ds["outcome"].values, strict=True):
            (drawn,) = main.plot(*states.T, ".-", color=style.INK, linewidth=0.8, markevery=[0])
            if outcome != Outcome.completed and (known := np.isfinite(states).all(axis=1)).any():
                main.plot(*states[known][-1], **parts.mark_look(parts.UNRESOLVED))
        drawn.set_label("trajectory")
        handles += [
            drawn,
            *parts.mark_entries({parts.UNRESOLVED: ds["outcome"] != Outcome.completed}),
        ]
    states = ds["state"].values
    inside = ((states >= (x[0], y[0])) & (states <= (x[-1], y[-1]))).all(axis=1)
    for flag in map(Stability, np.unique(ds["stability"].values[inside])):
        chosen = inside & (ds["stability"].values == flag)
        main.plot(*states[chosen].T, **equilibrium_look(flag), clip_on=False)
        handles.append(Line2D([], [], label=flag.name, **equilibrium_look(flag)))
    main.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    main.set_xlabel(names[0], fontsize=style.FONT_SIZE)
    main.set_ylabel(names[1], fontsize=style.FONT_SIZE)
    if legend:
        style.legend(main, handles)
    return style.finish(figure, path)
