"""Draw each species' density along one axis, as the line plots all do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.dynamics.results import name_of
from sweep.plot import stops, style, unresolved_markers
from sweep.plot.axis import Axis
from sweep.plot.selection import averaged, caption
from sweep_kernels.outcomes import Outcome, Stability

_MOST_MARKERS = 60


class Curves:
    """The panels of one figure, and what their legend must explain."""

    def __init__(self, ds: xr.Dataset, ax: Any, count: int) -> None:
        self.figure, self.panels = style.panels(ax, count, columns=2 if count == 4 else 3)
        self.own_figure = ax is None
        self.quantity = "density" if ds.attrs.get("nonnegative", 1) else "state"
        self.words = {"unstable": "unstable fixed point"} if "discrete_time" in ds.attrs else {}
        self.numbers = ds["species_number"].values.tolist()
        self.handles: dict[Any, Any] = {
            number: Line2D([], [], **style.line(number), label=style.label(name))
            for number, name in zip(self.numbers, ds["species"].values, strict=True)
        }

    def draw(
        self, ax: Axes, ds: xr.Dataset, dim: str, axis: Axis, dots: bool = False, **options: Any
    ) -> None:
        """One line per species of `ds`, which has no other dimension than `dim`.

        Only attractors and trajectories are joined by lines. Whatever else there is gets markers.
        """

        def values(name: str) -> np.ndarray:
            spread = ds[name].variable.set_dims({dim: ds.sizes[dim], "species": len(self.numbers)})
            return spread.values[axis.order]

        x, outcome = axis.centres, values("outcome")[:, 0]
        long_run = "stability" in ds
        y = values("mean" if long_run else "state")
        marked = {}
        if long_run:
            unstable = (outcome == Outcome.steady) & (
                values("stability")[:, 0] == Stability.unstable
            )
            marked = {"unstable": unstable, "unsettled": outcome == Outcome.unsettled}
            y = np.where(marked["unsettled"][:, None], values("state"), y)
        joined = np.isfinite(y).all(axis=1) & ~np.any(list(marked.values()), axis=0)
        moving = long_run & np.isin(outcome, (Outcome.cycle, Outcome.irregular))
        neighbours = np.pad(joined, 1)
        alone = joined & ~neighbours[2:] & ~neighbours[:-2]
        for column, number in enumerate(self.numbers):
            look = {**style.line(number), "linewidth": 1.6, **options}
            if dots:
                look.update(marker=".", linestyle="none")
            elif alone.any():
                look.update(marker=".", markevery=alone.tolist())
            ax.plot(x, np.where(joined, y[:, column], np.nan), **look)
            for doubt, where in marked.items():
                self._mark(ax, doubt, x, y[:, column], where, look["color"])
        if moving.any():
            beside = np.pad(moving, 1)
            bars = moving & (dots | alone)
            band = (moving | beside[2:] | beside[:-2]) & joined & (not dots)
            self._shade(ax, x, values("minimum"), values("maximum"), bars, band, options)
        for code, doubt in unresolved_markers.NO_STATE.items():
            where = (outcome == code) & ~joined
            floor = ax.get_xaxis_transform()
            self._mark(ax, doubt, x, np.full(len(x), 0.025), where, style.INK, transform=floor)
        if dim != "time":
            for entry in stops.shade(ax, axis, (outcome == Outcome.stopped) & ~joined):
                self.handles["stopped"] = entry

    def finish(self, parts: Sequence[xr.Dataset], axis: Axis, path: style.Destination) -> Figure:
        for ax, part in zip(self.panels, parts, strict=True):
            axis.apply(ax, "x")
            ax.margins(x=0)
            ax.set_ylabel(self.quantity, fontsize=style.FONT_SIZE)
            style.title(ax, caption(part))
            style.open_frame(ax)
        handles = list(self.handles.values())
        style.shared_legend(self.figure, self.panels, handles, own=self.own_figure)
        return style.finish(self.figure, path)

    def _mark(
        self,
        ax: Axes,
        doubt: str,
        x: np.ndarray,
        y: np.ndarray,
        where: np.ndarray,
        colour: str,
        **options: Any,
    ) -> None:
        if (places := np.flatnonzero(where)).size:
            places = places[np.unique(places * _MOST_MARKERS // len(x), return_index=True)[1]]
            ax.plot(x[places], y[places], **unresolved_markers.marker(doubt, colour), **options)
            self.handles[doubt] = unresolved_markers.legend_entry(
                doubt, None, self.words.get(doubt)
            )

    def _shade(
        self,
        ax: Axes,
        x: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        bars: np.ndarray,
        band: np.ndarray,
        options: dict[str, Any],
    ) -> None:
        for column, number in enumerate(self.numbers):
            colour, bottom, top = style.colour(number), low[:, column], high[:, column]
            if "linestyle" in options:
                edge = {"linestyle": options["linestyle"], "linewidth": 0.5, "edgecolor": colour}
                ax.fill_between(x, bottom, top, band, facecolor="none", **edge)
            else:
                ax.fill_between(x, bottom, top, band, color=colour, alpha=0.2, linewidth=0)
            ax.vlines(x[bars], bottom[bars], top[bars], color=colour, alpha=0.3)
        self.handles["band"] = Patch(color=style.PALE, label="range of\noscillation")


def mean_densities(ds: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Over these spatial dimensions."""
    names = ["state", "mean", "minimum", "maximum", name_of(ds, "stop_state")]
    names = [name for name in names if name in ds]
    means = {name: averaged(ds[name], ds, dims) for name in names}
    return ds.drop_dims(dims).assign(means)


def last_time(ds: xr.Dataset) -> xr.Dataset:
    """A result of `simulate` at its last time, unless times were selected."""
    return ds.isel(time=-1) if "time" in ds["state"].dims else ds
