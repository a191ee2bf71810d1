"""The colours, letters and names by which the summary plot tells regions apart."""

import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.legend_handler import HandlerPatch
from matplotlib.patches import Patch
from matplotlib.text import Text

from sweep.analysis.regions import MOTIONS, Region
from sweep.plot import style

MOST_NAMED = 22

# A hue for each category, from its lightest to its darkest shade. Blue against yellow-to-red
# survives colour blindness, and more attractors are darker.
SHADES = {
    "none present": ("#F4F1EA", "#F4F1EA"),
    "one species": ("#FFFBD1", "#EEDD66"),
    "coexistence": ("#CFE6F7", "#1459A6"),
    "neutral": ("#ADADAD", "#8C8C8C"),
    "cycle": ("#B5E6D3", "#1F9078"),
    "quasi-periodic": ("#C9BCE8", "#8F79C9"),
    "irregular": ("#1A5A52", "#0D3833"),
    "heteroclinic": ("#C9B08C", "#8F7148"),
    "bistable": ("#FBBE78", "#E8851E"),
    "tristable": ("#D65A3C", "#A92C22"),
    "tetrastable": ("#6E1A55", "#53123F"),
    "multistable": ("#2B1B3D", "#0B0710"),
}
_LETTERS = "ABCDEFGHJKLMQRSTUVWXYZ"  # I and O look like digits, and N and P like species
_LONGEST_LIST = 6
_LINE_WIDTH = 44


class Entry(NamedTuple):
    letter: str
    name: str
    colour: str

    @property
    def ink(self) -> str:
        return style.INK if np.dot(to_rgb(self.colour), (0.3, 0.59, 0.11)) > 0.5 else "white"


class Swatch(Patch):
    """A legend entry with its letter inside."""

    def __init__(self, entry: Entry) -> None:
        super().__init__(fc=entry.colour, ec=style.INK, lw=0.4, label=entry.name)
        self.entry = entry


class SwatchHandler(HandlerPatch):
    def legend_artist(self, legend: Any, orig_handle: Any, fontsize: Any, handlebox: Any) -> Any:
        patch: Any = super().legend_artist(legend, orig_handle, fontsize, handlebox)
        entry = orig_handle.entry
        letter = Text(
            patch.get_x() + patch.get_width() / 2,
            patch.get_y() + patch.get_height() / 2,
            entry.letter,
            color=entry.ink,
            fontsize=fontsize - 1,
            ha="center",
            va="center_baseline",
        )
        handlebox.add_artist(letter)
        return patch


def key(
    regions: Sequence[Region], species: Sequence[str], by: str
) -> tuple[list[Entry], list[int | None]]:
    """The legend's entries, and the entry of each region: None for one with no attractor."""
    settled = {region.attractors for region in regions if region.attractors}
    by_count = by == "count" or (by == "auto" and len(settled) > MOST_NAMED)
    number = {name: index for index, name in enumerate(species)}

    def rank(region: Region) -> tuple[Any, ...]:
        members = [[number[name] for name in each.species] for each in region.attractors]
        size = sum(map(len, members)) if len(members) == 1 else len(members)
        kinds = [(each.kind, MOTIONS.index(each.motion)) for each in region.attractors]
        detail = () if by_count else (members, kinds)
        return (list(SHADES).index(_family(region)), size, detail)

    entries: list[Entry] = []
    places: dict[Any, int] = {}
    ordered = sorted((Region(each) for each in settled), key=rank)
    for category, family in groupby(ordered, key=_family):
        groups = [list(same) for _, same in groupby(family, key=rank)]
        for shade, same in zip(_shades(category, len(groups)), groups, strict=True):
            places.update({region.attractors: len(entries) for region in same})
            name = _count(same[0]) if by_count else same[0].name(lambda c: _listed(c, species))
            wrapped = textwrap.fill(name, _LINE_WIDTH, break_long_words=False)
            entries.append(Entry(_letter(len(entries)), wrapped, shade))
    return entries, [places.get(region.attractors) for region in regions]


def _family(region: Region) -> str:
    is_torus = region.category == "irregular" and region.attractors[0].motion == "quasi-periodic"
    return "quasi-periodic" if is_torus else region.category


def _shades(category: str, count: int) -> list[str]:
    light, dark = (np.array(to_rgb(each)) for each in SHADES[category])
    depths = np.linspace(0, 1, count) if count > 2 else ([0.5], [0.15, 0.85])[count - 1]
    return [to_hex(tuple(light + depth * (dark - light))) for depth in depths]


def _letter(index: int) -> str:
    turn, place = divmod(index, len(_LETTERS))
    return _LETTERS[place] + (str(turn + 1) if turn else "")


def _listed(community: Sequence[str], species: Sequence[str]) -> str:
    absent = [name for name in species if name not in community]
    if len(community) <= _LONGEST_LIST or len(absent) > len(community) / 2:
        return " + ".join(map(style.label, community))
    return f"all but {', '.join(map(style.label, absent))}" if absent else f"all {len(species)}"


def _count(region: Region) -> str:
    if region.category == "multistable":
        return f"multistable: {len(region.attractors)} attractors"
    if len(region.attractors) > 1 or region.category in ("one species", "none present"):
        return region.category
    return f"{_family(region)}: {len(region.attractors[0].species)} species"
