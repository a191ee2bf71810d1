"""Pictures of dispersing models."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.errors import InputError
from sweep.model.places import NETWORK, PATCH, cell_dims, habitat_of, space_dims
from sweep.plot import places, selection, style
from sweep.plot.axis import Axis
from sweep.plot.canvas import canvas, flat_colours
from sweep.plot.curves import Curves, last_time
from sweep.plot.trajectories import with_times
from sweep_kernels.outcomes import Outcome, Stability

_UNIFORM = 1e-4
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

    A network has a column for each patch. Of a landscape, `select` a transect, like `{"y": 0.5}`.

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
    along, *more = _space(ds)
    if more:
        raise InputError(
            "A landscape leaves no axis for time. Choose a transect, like select="
            f"{{{more[0]!r}: {ds[more[0]].values[ds.sizes[more[0]] // 2]:.6g}}}, or draw maps with "
            "sweep.plot.profiles(ds, select={'time': [...]})."
        )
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
        image = sheet.fill(sheet.arrange(state), cmap=_shades(ds), **options)
        bar = figure.colorbar(image, ax=panel, label=style.label(part["species"].item()), pad=0.03)
        bar.ax.tick_params(labelsize=style.SMALL_FONT_SIZE)
        style.title(panel, selection.caption(part), _verdict(part))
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
    """Each species' density in space, with a panel for each point and start.

    On an interval or a stream these are curves. A landscape is drawn as a map, and a network as its
    patches and links, with a panel for each species too. Patches lie at their labels `x` and `y`,
    or `lon` and `lat`, and are otherwise laid out by their links.

    Args:
        ds: A result for a dispersing model. One of `simulate` is shown at its last time.
        local: The local model swept along the same coordinate, or the part of `ds` with D = 0. It
            is drawn dashed, for the same start and parameter values as each panel. Only for curves.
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
    along, *more = _space(ds)
    if more or ds.attrs.get("space") == NETWORK:
        if local is not None:
            raise InputError(
                "local is for curves along an interval. Draw it in a figure of its own."
            )
        return style.finish(_maps(ds, ax), path)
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


def _space(ds: xr.Dataset) -> list[str]:
    if not space_dims(ds):
        raise InputError(
            "This needs the whole result of a dispersing model, made with sweep.disperse or "
            "sweep.patches. For a local model, use sweep.plot.gradient."
        )
    if not cell_dims(ds):
        whole = ds.attrs.get("space", "interval")
        raise InputError(
            f"This needs the whole {whole}, so do not select a value of {space_dims(ds)[-1]!r}."
        )
    return places.map_axes(ds)


def _maps(ds: xr.Dataset, ax: style.Panels) -> Figure:
    """A row of panels for each species, on one scale of colours."""
    if ds.attrs["space"] == NETWORK and ds.sizes[PATCH] != ds.attrs["cells"]:
        raise InputError("A network is drawn whole. For some patches, use sweep.plot.gradient.")
    parts = selection.facets(ds, ["species", *selection.swept(ds), "initial", "time"])
    count = ds.sizes["species"]
    each = len(parts) // count
    columns = each if count > 1 < each else 2 if len(parts) == 4 else 3
    rows = -(-len(parts) // columns)
    across, (width, height) = -(-len(parts) // rows), places.extent(ds)
    side = (4.6, 3.0, 2.3, 1.9)[min(across, 4) - 1]
    tall = side * float(np.clip(height / width, 0.3, 1.3)) + 0.4
    size = (side * across + 0.6 + 0.8 * (across if each == 1 else 1), tall * rows + 0.45)
    figure, panels = style.panels(ax, len(parts), columns=columns, size=size)
    if ax is None:
        figure.set_layout_engine("compressed")
    mask = habitat_of(ds)
    for first in range(0, len(parts), each):
        own, grid = parts[first : first + each], panels[first : first + each]
        shown = [_density(part) for part in own]
        known = np.concatenate([values.values[np.isfinite(values.values)] for values in shown])
        norm = _scale(known, from_zero=bool(ds.attrs.get("nonnegative", 1)))
        for panel, part, values in zip(grid, own, shown, strict=True):
            sheet = places.sheet(panel, values, dict.fromkeys(places.map_axes(ds)))
            shades = colormaps[style.SEQUENTIAL].with_extremes(bad="white")
            hollow = {"plotnonfinite": True} if ds.attrs["space"] == NETWORK else {}
            image = sheet.fill(sheet.arrange(values), cmap=shades, norm=norm, **hollow)
            if mask is not None:
                outside = np.where(sheet.arrange(xr.DataArray(mask)), np.nan, 0)
                sheet.fill(outside, **flat_colours([style.NO_HABITAT]))
            words = [style.label(part["species"].item()), selection.caption(part), _verdict(part)]
            style.title(panel, textwrap.fill(", ".join(filter(None, words)), int(13 * side)))
            if ax is None:
                style.drop_inner_titles(panel)
        bar = figure.colorbar(image, ax=grid, pad=0.03, aspect=12 if tall < 2 else 20)
        bar.ax.tick_params(labelsize=style.SMALL_FONT_SIZE)
    return figure


def _scale(values: np.ndarray, from_zero: bool) -> Normalize:
    """Rounding error in a uniform state must not look like a pattern."""
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    if from_zero or high - low <= _UNIFORM * max(-low, high):
        low, high = (0 if from_zero else min(low, 0)), max(high, 0)
    return Normalize(low, high if high > low else 1)


def _density(part: xr.Dataset) -> xr.DataArray:
    moves = "mean" in part and int(part["outcome"]) in (Outcome.cycle, Outcome.irregular)
    values = part["mean" if moves else "state"]
    return values.compute().assign_attrs(part.attrs)


def _verdict(part: xr.Dataset) -> str:
    """What a reader must know of the state in a panel."""
    outcome = Outcome(int(part["outcome"]))
    if outcome in (Outcome.cycle, Outcome.irregular):
        return f"{outcome.name}: mean over time"
    if outcome == Outcome.steady:
        return "unstable" if part["stability"] == Stability.unstable else ""
    return "" if outcome == Outcome.completed else outcome.name.replace("_", " ")


def _shades(ds: xr.Dataset) -> Any:
    shades = colormaps[style.SEQUENTIAL]
    return shades if habitat_of(ds) is None else shades.with_extremes(bad=style.NO_HABITAT)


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
