"""The summary plot: which species are present, over two parameters."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.analysis.regions import (
    DOUBTS,
    Attractor,
    Catalogue,
    Region,
    check_classifiable,
    region_table,
    regions,
)
from sweep.dynamics.presence import describe
from sweep.dynamics.results import counters_of
from sweep.errors import InputError
from sweep.plot import style, unresolved_markers
from sweep.plot.canvas import Cells, Dots, canvas, flat_colours
from sweep.plot.region_key import MOST_NAMED, Swatch, SwatchHandler, key
from sweep.plot.selection import Selection, caption, plane, selected, space_of, swept
from sweep.spelling import suggest

_WAYS = ("auto", "species", "count")
_SPECKS = 1e-3  # of the points
_MOST_ENTRIES = 3 * MOST_NAMED


def summary(
    ds: xr.Dataset | xr.DataArray,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    by: str = "auto",
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """Which species are present in the long run, after Omaiye & Mohd (2019, Fig. 3a).

    Each region is a set of attractors. Points where a start did not settle,
    diverged, failed or was not run are marked. A store is read block by block.

    Args:
        ds: A result of `attractors`, of `sweep.analysis.refine` or `regions`, or of `run`. The
            figure then says that it shows only what the starts reach.
        x, y: Swept parameters, columns of a table of points, or the spatial coordinate. By
            default, the first two that vary. With only one, the plot is a strip.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        by: `"species"` names each community, and `"count"` only its number of species. `"auto"`
            names them if there are at most 22 regions.
        xscale, yscale: `"linear"` or `"log"`. By default, as the values are spaced.
    """
    style.check_path(path)
    if by not in _WAYS:
        raise InputError(f"Unknown value {by!r} of by. {suggest(by, _WAYS)}")
    codes, x, y = _codes(ds, x, y, select)
    catalogue, table = Catalogue.of(codes), region_table(codes)
    known = catalogue.regions
    met = _without_specks([known[number] for number in table.index], table["points"].tolist())
    entries, places = key(met, catalogue.species, by)
    if by == "species" and len(entries) > _MOST_ENTRIES:
        raise InputError(
            f"There are {len(entries)} regions, and a legend can name {_MOST_ENTRIES}. Use "
            "by='count', and sweep.analysis.region_table for the names."
        )
    figure, main = style.axes(ax, (7.2, 4.4 if y else 1.2 + 0.2 * min(len(entries), MOST_NAMED)))
    sheet = canvas(main, codes, {x: xscale} if y is None else {x: xscale, y: yscale})
    numbers = sheet.arrange(codes)
    paint = np.zeros(len(known), np.uint8 if len(entries) < 254 else np.int32)
    paint[table.index] = [
        len(entries) + (region.doubts == ("not run",)) if place is None else place
        for region, place in zip(met, places, strict=True)
    ]
    painted = paint[numbers]
    sheet.fill(
        painted, **flat_colours([*(e.colour for e in entries), "white", unresolved_markers.NOT_RUN])
    )
    sheet.outline(painted)
    if len(entries) <= MOST_NAMED:
        sheet.name(painted, {i: (each.letter, each.ink) for i, each in enumerate(entries)})
    handles = [*map(Swatch, entries), *mark_unresolved(sheet, numbers, catalogue)]
    sizes = {"handlelength": 1.7, "handleheight": 1.35, "labelspacing": 0.35}
    style.legend(
        main, handles, handler_map={Swatch: SwatchHandler()}, title=reach(codes.attrs), **sizes
    )
    main.set_title(caption(codes), fontsize=style.FONT_SIZE)
    counters = ", ".join(counters_of(codes))
    style.footnote(main, describe(codes.attrs), counters and f"counters left out: {counters}")
    if ax is None:
        style.make_room_for_legend(figure, main)
    return style.finish(figure, path)


def reach(attrs: Mapping[Any, Any], between: str = "\n") -> str:
    """The words for a map that shows only what given starts reach. None for a search."""
    starts = attrs.get("starts")
    if starts == "search":
        return ""
    which = {None: "the given starts", 1: "one given start"}.get(starts, f"{starts} given starts")
    return f"Reached from {which};{between}there may be other attractors"


def mark_unresolved(sheet: Cells | Dots, numbers: np.ndarray, catalogue: Catalogue) -> list[Line2D]:
    """Mark the points whose region is in doubt, and return the legend's entries."""
    handles = []
    for doubt in DOUBTS:
        affected = np.array([doubt in region.doubts for region in catalogue.regions])
        if affected.any() and (where := affected[numbers]).any():
            sheet.mark(where, **unresolved_markers.marker(doubt))
            handles.append(unresolved_markers.legend_entry(doubt, int(np.count_nonzero(where))))
    return handles


def _without_specks(met: list[Region], points: list[int]) -> list[Region]:
    """A few points that lie exactly on a border are neutral. Let them join the region beside."""
    sizes: Counter[tuple[Attractor, ...]] = Counter()
    for region, count in zip(met, points, strict=True):
        sizes[region.attractors] += count
    few, joined = _SPECKS * sum(points), []
    for region in met:
        twin = tuple(
            each._replace(kind="steady") if each.kind == "neutral" else each
            for each in region.attractors
        )
        is_speck = sizes[region.attractors] < few <= sizes[twin]
        joined.append(region._replace(attractors=twin) if is_speck else region)
    return joined


def _codes(
    ds: xr.Dataset | xr.DataArray, x: str | None, y: str | None, select: Selection
) -> tuple[xr.DataArray, str, str | None]:
    if isinstance(ds, xr.Dataset) and "region" in ds and "regions" in ds["region"].attrs:
        ds = ds["region"].assign_attrs({key: ds.attrs[key] for key in {"starts"} & set(ds.attrs)})
    if isinstance(ds, xr.DataArray) and "regions" in ds.attrs:
        codes = selected(ds, select)
        codes, x, y = plane(codes, x, y, [str(dim) for dim in codes.dims])
        return codes.compute(), x, y
    check_classifiable(ds)
    assert isinstance(ds, xr.Dataset)
    ds = selected(ds, select)
    ds, x, y = plane(ds, x, y, swept(ds), space_of(ds))
    return regions(ds, local=space_of(ds) in (x, y)), x, y
