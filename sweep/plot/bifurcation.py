"""Bifurcation diagrams, and curves of bifurcations in two parameters."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.places import NETWORK, Places
from sweep.plot import style
from sweep.plot.axis import Axis
from sweep.spelling import suggest
from sweep_kernels.outcomes import Stability

# Continuation imports JAX and much of SciPy, which no other plot should wait for.
if TYPE_CHECKING:
    from sweep.bifurcation.results import Curves, Diagram

__all__ = ["bifurcation", "bifurcation_curves"]

# The abbreviations are those of AUTO and MatCont, where these have one.
_POINTS = {
    "fold": ("LP", "o", "fold"),
    "branch_point": ("BP", "s", "branch point"),
    "hopf": ("HB", "D", "Hopf point"),
    "line_of_equilibria": ("LE", "X", "line of equilibria"),
    "nonsmooth": ("NS", "P", "jump in stability"),
    "cycle_fold": ("LPC", "v", "fold of cycles"),
    "period_doubling": ("PD", "^", "period doubling"),
    "torus": ("TR", "p", "torus point"),
    "cycle_branch_point": ("BPC", "h", "branch point of cycles"),
    "cusp": ("CP", "o", "cusp"),
    "bogdanov_takens": ("BT", "s", "Bogdanov–Takens"),
    "generalized_hopf": ("GH", "D", "generalized Hopf"),
    "zero_hopf": ("ZH", "^", "zero–Hopf"),
    "double_hopf": ("HH", "p", "double Hopf"),
    "double_zero": ("", ".", "two zero eigenvalues"),
    "cycle_cusp": ("CPC", "v", "cusp of cycles"),
    "resonance": ("R", "X", "strong resonance"),
    "cycle_interaction": ("", "P", "two bifurcations of a cycle"),
}
_DASHED, _DOTTED = (0, (4, 2)), (0, (1, 1.5))
_LINES: dict[tuple[str, str], dict[str, Any]] = {
    ("equilibrium", "stable"): {"color": style.INK, "lw": 1.8, "zorder": 3},
    # White gaps keep the dashes of branches that coincide from adding up to a solid line.
    ("equilibrium", "unstable"): {"color": style.GREY, "lw": 0.9, "ls": _DASHED, "gapcolor": "w"},
    ("equilibrium", "neutral"): {"color": style.INK, "lw": 1.4, "ls": _DOTTED},
    ("cycle", "stable"): {"color": style.GREEN, "lw": 1.8, "zorder": 2.8},
    ("cycle", "unstable"): {"color": style.BLUE, "lw": 1.1, "ls": _DASHED, "zorder": 2.5},
    ("cycle", "neutral"): {"color": style.GREEN, "lw": 1.2, "ls": _DOTTED},
    ("cycle", "undetermined"): {"color": style.ORANGE, "lw": 1.2, "ls": _DOTTED},
}
_CURVE_COLOURS = {
    "fold": style.BLUE,
    "branch_point": style.INK,
    "hopf": style.VERMILION,
    "cycle_fold": style.SKY,
    "period_doubling": style.ORANGE,
    "torus": style.PINK,
    "cycle_branch_point": style.GREEN,
}
_HALO = [withStroke(linewidth=2.6, foreground="white")]
_MOST_LABELS = 16


def bifurcation(
    diagram: "Diagram",
    species: str | Sequence[str] | None = None,
    *,
    location: float | str | Sequence[float] | None = None,
    unstable: bool = True,
    labels: bool = True,
    yscale: str | None = None,
    ax: style.Panels = None,
    path: style.Destination = None,
) -> Figure:
    """Draw a diagram: stable solid, unstable dashed, and cycles by their least and greatest value.

    Args:
        diagram: A result of `sweep.continuation`.
        species: One name or several, each in its own panel. By default all.
        location: For a model in space, show one place and not the mean: a position along an
            interval, a pair of them in a landscape, or the name or number of a patch.
        unstable: Whether to show unstable solutions, and the points that lie only on them.
        labels: Whether to write each point's abbreviation beside it.
        yscale: `"linear"` (the default) or `"log"`, for the densities.
        ax: Axes to draw in, one for each panel.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `diagram` is not such a result, or a species, `location`, `yscale`, `ax` or
            `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> diagram = sweep.continuation(model, "x", (0.1, 1), cycles=False)
        >>> figure = sweep.plot.bifurcation(diagram, "N1")
    """
    from sweep.bifurcation.results import Diagram

    if not isinstance(diagram, Diagram):
        raise InputError(
            f"bifurcation draws a result of sweep.continuation, not {type(diagram).__name__}. "
            "For curves in two parameters, use bifurcation_curves."
        )
    style.check_path(path)
    Axis.check_scale(yscale)
    data = diagram.dataset
    names = _chosen(data, species)
    low, high, where = _envelope(data, location)
    figure, panels = style.panels(ax, len(names), columns=2 if len(names) < 5 else 3, share_y=False)
    value, handles = data["value"].values, {}
    for name, panel in zip(names, panels, strict=True):
        bottom, top = (each.sel(species=name).values for each in (low, high))
        for kind, stability, rows in _runs(data):
            if stability == "unstable" and not unstable:
                continue
            kind = "cycle" if kind == "cycle" else "equilibrium"
            look = _LINES[kind, stability]
            for edge in (top, bottom) if kind == "cycle" else (top,):
                panel.plot(value[rows], edge[rows], **look)
            if (kind, stability) == ("cycle", "stable"):
                shade = style.tint(style.GREEN, 0.1)
                panel.fill_between(
                    value[rows], bottom[rows], top[rows], color=shade, lw=0, zorder=0
                )
            handles[kind, stability] = Line2D([], [], label=f"{stability} {kind}", **look)
        panel.set_xlim(data.attrs["spans"][0])
        if yscale == "log":
            panel.set_yscale("log", nonpositive="mask")
        else:
            _frame_finite(panel, data, bottom, top)
        panel.set_xlabel(style.label(data.attrs["names"][0]))
        panel.set_ylabel(style.label(name) + where)
        if ax is None and len(panels) > 1:
            panel.tick_params(labelbottom=True)
        markers = _mark(panel, data, value, top, unstable, labels)
    lines = [handles[key] for key in _LINES if key in handles]
    if ax is None and lines:
        _legend_below(figure, lines + markers)
    else:
        style.legend(panels[-1], lines + markers)
    return style.finish(figure, path)


def bifurcation_curves(
    curves: "Curves",
    *,
    x: str | None = None,
    unstable: bool = False,
    labels: bool = True,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """Draw curves of bifurcations, alone or over the axes of a summary plot.

    Args:
        curves: A result of `sweep.bifurcation.curves`.
        x: The parameter on the horizontal axis. By default the one that `ax` is labelled with, or
            else the first.
        unstable: Also show, dashed, where the equilibrium or cycle is unstable in other directions,
            so that no attractor changes.
        labels: Whether to write each point's abbreviation beside it.
        ax: Axes to draw in, such as `sweep.plot.summary(ds).axes[0]`.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `curves` is not such a result, or `x`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spans = {"x": (0.05, 1), "alpha": (0.55, 0.8)}
        >>> curves = sweep.bifurcation.curves(model, spans, slices=1)
        >>> figure = sweep.plot.bifurcation_curves(curves)
    """
    from sweep.bifurcation.results import Curves

    if not isinstance(curves, Curves):
        raise InputError(
            "bifurcation_curves draws a result of sweep.bifurcation.curves, not "
            f"{type(curves).__name__}."
        )
    style.check_path(path)
    data = curves.dataset
    figure, ax = style.axes(ax)
    names = list(data.attrs["names"])
    if x is not None and x not in names:
        raise InputError(f"Unknown parameter {x!r} in x. {suggest(x, names)}")
    swapped = x == names[1] if x else ax.get_xlabel() in (names[1], style.label(names[1]))
    order = [1, 0] if swapped else [0, 1]
    across, up = data["value"].values.T[order]
    limits = (
        [ax.get_xlim(), ax.get_ylim()] if ax.has_data() else np.array(data.attrs["spans"])[order]
    )
    handles = {}
    for kind, stability, rows in _runs(data):
        dashed = stability == "unstable"
        if dashed and not unstable:
            continue
        look: dict[str, Any] = {"color": _CURVE_COLOURS[kind], "lw": 0.8 if dashed else 1.4}
        look["ls"] = _DASHED if dashed else "-"
        ax.plot(
            across[rows], up[rows], path_effects=[] if dashed else _HALO, zorder=3 - dashed, **look
        )
        words = _POINTS[kind][2] + (" (unstable)" if dashed else "")
        handles[kind, dashed] = Line2D([], [], label=words, **look)
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.set_xlabel(ax.get_xlabel() or style.label(names[order[0]]))
    ax.set_ylabel(ax.get_ylabel() or style.label(names[order[1]]))
    entries = [handles[key] for key in sorted(handles)] + _mark(
        ax, data, across, up, unstable, labels
    )
    if ax.get_legend() is None and not figure.legends:
        style.legend(ax, entries)
    elif entries:
        _legend_below(figure, entries)
    return style.finish(figure, path)


def _legend_below(figure: Figure, handles: list[Line2D]) -> None:
    place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
    figure.legend(
        handles=handles, loc=place, frameon=False, fontsize=style.SMALL_FONT_SIZE, ncols=3
    )


def _chosen(data: xr.Dataset, species: str | Sequence[str] | None) -> list[str]:
    known = list(data["species"].values)
    names = known if species is None else [species] if isinstance(species, str) else list(species)
    for name in names or [""]:
        if name not in known:
            raise InputError(f"Unknown species {name!r}. {suggest(name, known)}")
    return names


def _envelope(data: xr.Dataset, location: Any) -> tuple[xr.DataArray, xr.DataArray, str]:
    places = Places.of(data)
    if places is None:
        if location is not None:
            raise InputError("location is for a dispersing model, and this one is local.")
        return data["minimum"], data["maximum"], ""
    if location is None:
        where = ", mean over patches" if places.kind == NETWORK else ", spatial mean"
        return data["spatial_mean_minimum"], data["spatial_mean_maximum"], where
    index, where = (_patch if places.kind == NETWORK else _cell)(places, location)
    cell = data.isel(dict(zip(places.dims, index, strict=True)))
    return cell["minimum"], cell["maximum"], where


def _patch(places: Places, location: Any) -> tuple[list[int], str]:
    names = [str(each) for each in places.labels[places.dims[0]].values]
    if (name := str(location)) not in names:
        raise InputError(f"There is no patch {location!r}. {suggest(name, names)}")
    return [names.index(name)], f" in patch {style.text(name)}"


def _cell(places: Places, location: Any) -> tuple[list[int], str]:
    position, index, words = as_numbers(location, "location").ravel(), [], []
    if len(position) != len(places.dims):
        raise InputError(f"location must give {' and '.join(places.dims)}, not {location!r:.80}.")
    for dim, value in zip(places.dims, position, strict=True):
        centres = places.labels[dim].values
        index.append(int(np.abs(centres - value).argmin()))
        if abs(centres[index[-1]] - value) > 0.501 * (centres[1] - centres[0]):
            raise InputError(f"location={location!r} lies outside the model's interval of {dim}.")
        words.append(f"{style.label(dim)} = {centres[index[-1]]:.3g}")
    if places.habitat is not None and not places.habitat[tuple(index)]:
        raise InputError(f"location={location!r} lies outside the habitat.")
    return index, " at " + ", ".join(words)


def _runs(data: xr.Dataset) -> Iterator[tuple[str, str, slice]]:
    """The stretches of one branch and one stability. Neighbours share their end sample."""
    branch, codes = data["sample_branch"].values, data["stability"].values
    if len(branch) < 2:
        return
    # A step takes the stability of an end that is not itself a threshold.
    threshold = data["special"].values | (codes == Stability.neutral)
    steps = np.where(threshold[:-1] & ~data["special"].values[1:], codes[1:], codes[:-1])
    steps = np.where(branch[:-1] == branch[1:], steps, -1)
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(steps)) + 1, len(steps)]):
        if steps[start] >= 0:
            kind = str(data["branch_kind"].values[branch[start]])
            yield kind, Stability(steps[start]).name, slice(start, stop + 1)


def _frame_finite(ax: Axes, data: xr.Dataset, bottom: np.ndarray, top: np.ndarray) -> None:
    """Keep a branch that runs off to infinity from flattening the others."""
    from sweep.bifurcation.path import UNBOUNDED

    ends = np.array([data["branch_first"].values, data["branch_last"].values])
    branch = data["sample_branch"].values
    runaway = (ends == UNBOUNDED.reason).any(0)[branch]
    if not runaway.any():
        return
    pace = np.abs(np.gradient(data["value"].values)) / np.ptp(data.attrs["spans"][0])
    shown = ~runaway | ((pace > 8e-3) & (np.gradient(branch) == 0))
    shown[data["point_sample"].values] = True
    if shown.any() and (margin := 0.1 * (top[shown].max() - bottom[shown].min())):
        ax.set_ylim(bottom[shown].min() - margin, top[shown].max() + margin)


def _mark(
    ax: Axes, data: xr.Dataset, x: np.ndarray, y: np.ndarray, unstable: bool, labels: bool
) -> list[Line2D]:
    """Mark the special points: filled where an attractor changes, and hollow elsewhere."""
    rows, kinds = data["point_sample"].values, data["point_kind"].values
    hidden = data["unstable_modes"].values[rows] > 0
    handles: dict[str, Line2D] = {}
    written: list[np.ndarray] = []
    to_axes = ax.transData + ax.transAxes.inverted()
    ax.get_ylim()  # settles the limits that `to_axes` depends on
    for index in np.argsort(hidden, kind="stable"):
        if hidden[index] and not unstable:
            continue
        short, marker, words = _POINTS[kinds[index]]
        place = (x[rows[index]], y[rows[index]])
        look: dict[str, Any] = {"marker": marker, "ms": 5, "mec": style.INK, "mew": 0.7, "ls": ""}
        face = "white" if hidden[index] else style.VERMILION
        ax.plot(*place, mfc=face, zorder=5 - hidden[index], **look)
        entry = f"{short}: {words}" if short else words
        handles.setdefault(kinds[index], Line2D([], [], mfc=face, label=entry, **look))
        if kinds[index] == "resonance":
            short += str(data["point_detail"].values[index])[-1]
        spot = to_axes.transform(place)
        crowded = any((np.abs(spot - other) < (0.09, 0.07)).all() for other in written)
        minor = hidden[index] and len(rows) > _MOST_LABELS / 2
        if labels and short and not crowded and not minor and len(written) < _MOST_LABELS:
            written.append(spot)
            right, high = spot > 0.9
            ax.annotate(
                short,
                place,
                (-4 if right else 4, -10 if high else 4),
                textcoords="offset points",
                ha="right" if right else "left",
                fontsize=style.SMALL_FONT_SIZE,
                path_effects=_HALO,
                zorder=6,
            )
    return [handles[kind] for kind in _POINTS if kind in handles]
