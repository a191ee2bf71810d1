"""The summary plot for many species: their number as a colour, and hatching for the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_hex
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sweep.analysis.regions import OUTSIDE, Region
from sweep.plot import places, stops, style, unresolved_markers
from sweep.plot.canvas import HATCH_WIDTH, Cells, Dots, flat_colours
from sweep.plot.region_key import MOST_NAMED

_TEXTURES = {
    "2 attractors": "////",
    "3 or more attractors": "xxxx",
    "oscillation": "...",
    "heteroclinic cycle": "ooo",
    "pattern": "|||",
    "neutral states": "---",
    "some starts stopped": "++",
}


def draw_richness(
    sheet: Cells | Dots, numbers: np.ndarray, regions: Sequence[Region | None]
) -> list[Patch]:
    """Paint `numbers`, and return the legend's entries. A region that is not met is None."""
    met = [each or Region(()) for each in regions]
    counts = np.array([max((len(e.consumers) for e in r.lasting), default=-1) for r in met])
    fewest, most = min(counts[counts >= 0], default=0), max(counts.max(), 0)
    # Without its darkest end, so that hatching shows on every colour.
    scale = colormaps[style.SEQUENTIAL](np.linspace(1, 0.25, most - fewest + 1))
    colours = [to_hex(each) for each in scale]
    not_run = np.array([region.doubts == ("not run",) for region in met])
    stopped = np.array([region.category == "stopped" for region in met])
    outside = np.array([region.category == OUTSIDE.kind for region in met])
    blank = len(colours) + not_run + 2 * stopped + 3 * outside
    paint = np.where(counts < 0, blank, counts - fewest).astype(np.int16)
    painted = paint[numbers]
    sheet.fill(
        painted,
        **flat_colours([*colours, "white", unresolved_markers.NOT_RUN, "white", style.NO_HABITAT]),
    )
    handles = stops.paint(sheet, stopped[numbers]) + [places.outside_entry()] * bool(outside.any())
    for bit, (words, hatch) in enumerate(_TEXTURES.items()):
        if (has := np.array([words in _textures(region) for region in met])).any():
            sheet.hatch(has[numbers], hatch)
            paint = paint.astype(np.int32) + has * (len(colours) + 4) * 2**bit
            handles.append(Patch(fc="white", ec=style.INK, lw=0.4, hatch=hatch, label=words))
            handles[-1].set_hatch_linewidth(HATCH_WIDTH)
    sheet.outline(paint[numbers])
    if len(colours) <= MOST_NAMED:
        shown = np.unique(counts[counts >= 0]).tolist()
        sheet.number(painted, {n - fewest: (str(n), colours[n - fewest]) for n in shown})
    has_resources = any(each.resources for region in met for each in region.attractors)
    label = "consumers" if has_resources else "species"
    is_multistable = any(len(region.lasting) > 1 for region in met)
    label = f"{label} on the richest attractor" if is_multistable else f"number of {label}"
    shades = ScalarMappable(Normalize(fewest - 0.5, most + 0.5), ListedColormap(colours))
    _colour_bar(sheet, shades, label)
    return handles


def _textures(region: Region) -> list[str]:
    count, kinds = len(region.lasting), {each.kind for each in region.attractors}
    holds = [
        count == 2,
        count > 2,
        bool(kinds & {"cycle", "irregular"}),
        "heteroclinic" in kinds,
        any(each.form == "patterned" for each in region.attractors),
        "neutral" in kinds,
        region.stops and count > 0,
    ]
    return [words for words, has in zip(_TEXTURES, holds, strict=True) if has]


def _colour_bar(sheet: Cells | Dots, shades: ScalarMappable, label: str) -> None:
    figure: Any = sheet.ax.figure
    is_strip = isinstance(sheet, Cells) and len(sheet.dims) == 1
    place = {"location": "bottom", "aspect": 35} if is_strip else {"pad": 0.03}
    bar = figure.colorbar(
        shades, ax=sheet.ax, ticks=MaxNLocator(12, integer=True, min_n_ticks=1), **place
    )
    bar.set_label(label, fontsize=style.FONT_SIZE)
    bar.ax.tick_params(labelsize=style.SMALL_FONT_SIZE + 0.5, length=0)
    bar.outline.set_linewidth(0.7)
