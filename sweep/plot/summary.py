"""The summary plot: which species are present, over two parameters."""

from collections import Counter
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
    Resources,
    check_classifiable,
    may_pattern,
    region_table,
    regions,
    with_resources,
)
from sweep.errors import InputError
from sweep.model.places import cell_dims
from sweep.plot import places, style, unresolved_markers
from sweep.plot.canvas import Cells, Dots, flat_colours
from sweep.plot.region_key import (
    MOST_NAMED,
    Entry,
    Swatch,
    SwatchHandler,
    as_drawn,
    is_rich,
    key,
    shows_levels,
)
from sweep.plot.region_notes import notes, reach
from sweep.plot.richness import draw_richness
from sweep.plot.selection import Selection, caption, plane, selected, swept, titles
from sweep.spelling import suggest

_WAYS = ("auto", "species", "count", "richness")
_SPECKS = 1e-3  # of the points
_MOST_ENTRIES = 3 * MOST_NAMED
_ACROSS = 2
_SIZES = {"handlelength": 1.7, "handleheight": 1.35, "labelspacing": 0.35}


def summary(
    ds: xr.Dataset | xr.DataArray,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    by: str = "auto",
    resources: Resources = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """Which species are present in the long run, after Omaiye & Mohd (2019, Fig. 3a).

    Each region is a set of attractors. Points where a trajectory did not settle, diverged, failed
    or was not run are marked. A store is read block by block. A landscape or a network with no
    parameter that varies is drawn as it lies, with the species present in each place.

    Args:
        ds: A result of `attractors`, of `sweep.analysis.refine` or `regions`, or of `run`. The
            figure then says that it shows only what the starts reach.
        x: A swept parameter, a column of a table of points, or the spatial coordinate. By default,
            the first that varies.
        y: The same for the vertical axis. By default, the next that varies. With none, the plot is
            a strip.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        by: `"species"` names each community, and `"count"` only its number of species. `"richness"`
            puts that number on a colour scale, and hatches multistability. `"auto"` names the
            communities while colours can tell them apart.
        resources: The species that are food or nutrients. They do not count towards coexistence.
        xscale: `"linear"` or `"log"`. By default, as the values are spaced.
        yscale: The same for the vertical axis.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `by`, `ax` or `path` cannot be
            used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.run(model, {"x": [0.2, 0.5, 0.9], "alpha": [0.6, 1.5]})
        >>> figure = sweep.plot.summary(ds, path="summary.png")
    """
    style.check_path(path)
    if by not in _WAYS:
        raise InputError(f"Unknown value {by!r} of by. {suggest(by, _WAYS)}")
    codes, x, y = _codes(ds, x, y, select, resources)
    catalogue, table = Catalogue.of(codes), region_table(codes)
    known = catalogue.regions
    drawn = [as_drawn(known[number]) for number in table.index]
    met = dict(zip(table.index, _without_specks(drawn, table["points"].tolist()), strict=True))
    scales = {x: xscale} if y is None else {x: xscale, y: yscale}
    is_strip = y is None and not places.is_network(codes, scales)
    if by == "richness" or (by == "auto" and is_rich(list(met.values()))):
        figure, main = style.axes(ax, (6.0, 2.4 if is_strip else 4.9))
        sheet = places.sheet(main, codes, scales)
        if ax is None and main.get_aspect() != "auto":
            figure.set_layout_engine("compressed")  # the colour bar is as tall as the map
        numbers = sheet.arrange(codes)
        handles: list[Any] = draw_richness(sheet, numbers, list(map(met.get, range(len(known)))))
        handles += mark_unresolved(sheet, numbers, catalogue)
        above: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "ncols": _ACROSS}
        style.legend(main, handles, **above, **_SIZES)
        pad = 6 + 17 * -(-len(handles) // _ACROSS)
        main.set_title(caption(codes), fontsize=style.FONT_SIZE, pad=pad)
        style.footnote(main, reach(codes.attrs, " "), *notes(codes, with_levels=False))
        return style.finish(figure, path)
    entries, slots = key(list(met.values()), catalogue.species, by, titles(codes))
    if by == "species" and len(entries) > _MOST_ENTRIES:
        raise InputError(
            f"There are {len(entries)} regions, and a legend can name {_MOST_ENTRIES}. Use "
            "by='richness', and sweep.analysis.region_table for the names."
        )
    height = 1.2 + 0.2 * min(len(entries), MOST_NAMED) if is_strip else 4.4
    figure, main = style.axes(ax, (7.2, height))
    sheet = places.sheet(main, codes, scales)
    numbers = sheet.arrange(codes)
    paint = np.zeros(len(known), np.uint8 if len(entries) < 254 else np.int32)
    paint[table.index] = [
        len(entries) + (region.doubts == ("not run",)) if place is None else place
        for region, place in zip(met.values(), slots, strict=True)
    ]
    _draw_named(sheet, paint[numbers], entries)
    sheet.outline(_without_levels(paint, met)[numbers])
    handles = [*map(Swatch, entries), *mark_unresolved(sheet, numbers, catalogue)]
    swatches = {Swatch: SwatchHandler()}
    style.legend(main, handles, handler_map=swatches, title=reach(codes.attrs), **_SIZES)
    main.set_title(caption(codes), fontsize=style.FONT_SIZE)
    style.footnote(main, *notes(codes, with_levels=shows_levels(entries)))
    if ax is None:
        style.make_room_for_legend(figure, main)
    return style.finish(figure, path)


def _draw_named(sheet: Cells | Dots, painted: np.ndarray, entries: list[Entry]) -> None:
    colours = [*(each.colour for each in entries), "white", unresolved_markers.NOT_RUN]
    sheet.fill(painted, **flat_colours(colours))
    if len(entries) <= MOST_NAMED:
        sheet.name(painted, {i: (e.letter, e.ink) for i, e in enumerate(entries) if e.letter})


def _without_levels(paint: np.ndarray, met: dict[int, Region]) -> np.ndarray:
    """`paint` for drawing borders. Where low runs into high there is none."""
    merged, firsts = paint.copy(), dict[Any, Any]()
    for number, region in met.items():
        if region.attractors:
            plain = tuple(each.without_level() for each in region.attractors)
            if (first := firsts.setdefault(plain, number)) != number:
                merged[merged == merged[number]] = merged[first]
    return merged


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

    twins: dict[Any, list[tuple[Attractor, ...]]] = {}
    for attractors, size in sizes.items():
        if size >= few and all(each.kind != "neutral" for each in attractors):
            twins.setdefault(_as_steady(attractors), []).append(attractors)
    for region in met:
        is_neutral = any(each.kind == "neutral" for each in region.attractors)
        beside = twins.get(_as_steady(region.attractors), [])
        is_speck = is_neutral and sizes[region.attractors] < few and len(beside) == 1
        joined.append(region._replace(attractors=beside[0]) if is_speck else region)
    return joined


def _as_steady(attractors: tuple[Attractor, ...]) -> tuple[Attractor, ...]:
    return tuple(
        each.without_level()._replace(kind="steady" if each.kind == "neutral" else each.kind)
        for each in attractors
    )


def _codes(
    ds: xr.Dataset | xr.DataArray,
    x: str | None,
    y: str | None,
    select: Selection,
    resources: Resources,
) -> tuple[xr.DataArray, str, str | None]:
    if isinstance(ds, xr.Dataset) and "region" in ds and "regions" in ds["region"].attrs:
        ds = ds["region"].assign_attrs({key: ds.attrs[key] for key in {"starts"} & set(ds.attrs)})
    if isinstance(ds, xr.DataArray) and "regions" in ds.attrs:
        codes = selected(ds, select)
        if x is None and y is None and len(cell_dims(codes)) > 1:
            x, y = places.map_axes(codes)
        codes, x, y = plane(codes, x, y, [str(dim) for dim in codes.dims])
        return with_resources(codes.compute(), resources), x, y
    check_classifiable(ds)
    assert isinstance(ds, xr.Dataset)
    ds = selected(ds, select)
    # In a uniform habitat one location is like another, so space is an axis only on request.
    varies = any(ds.sizes[dim] > 1 for dim in swept(ds))
    space = cell_dims(ds)

    def shows_space() -> bool:
        return any(name in ds.coords and set(ds[name].dims) & set(space) for name in (x, y))

    if len(space) > 1:  # a landscape takes both axes, or has a place selected along the other
        dims = [*swept(ds), *space] if shows_space() or not varies else swept(ds)
        if dims == [*swept(ds), *space] and x is None and y is None:
            x, y = places.map_axes(ds)
        ds, x, y = plane(ds, x, y, dims)
    else:
        is_spare = space and (not (may_pattern(ds) and varies) or shows_space())
        ds, x, y = plane(ds, x, y, swept(ds), space[0] if is_spare else None)
    return regions(ds, local=shows_space(), resources=resources), x, y
