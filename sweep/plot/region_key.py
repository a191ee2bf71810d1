"""The colours, letters and names by which the summary plot tells regions apart."""

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, groupby, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.legend_handler import HandlerPatch
from matplotlib.patches import Patch
from matplotlib.text import Text

from sweep.analysis.regions import FORMS, LEVELS, MOTIONS, OUTSIDE, Attractor, Region
from sweep.plot import stops, style

MOST_NAMED = 22

# A hue for each category, from its lightest to its darkest shade. Blue against yellow-to-red
# survives colour blindness, and more attractors are darker.
SHADES = {
    "none present": ("#F4F1EA", "#F4F1EA"),
    "resources only": ("#DDE3C4", "#B4BF8E"),
    "one species": ("#FFFBD1", "#EEDD66"),
    "coexistence": ("#CFE6F7", "#1459A6"),
    "patterned": ("#F6C6DE", "#D96FA8"),
    "neutral": ("#ADADAD", "#8C8C8C"),
    "cycle": ("#B5E6D3", "#1F9078"),
    "quasi-periodic": ("#C9BCE8", "#8F79C9"),
    "irregular": ("#1A5A52", "#0D3833"),
    "heteroclinic": ("#C9B08C", "#8F7148"),
    "stopped": (stops.COLOUR, stops.COLOUR),
    "partly stopped": ("#EFDCCF", "#C9A595"),
    "bistable": ("#FBBE78", "#E8851E"),
    "tristable": ("#D65A3C", "#A92C22"),
    "tetrastable": ("#6E1A55", "#53123F"),
    "multistable": ("#2B1B3D", "#0B0710"),
    OUTSIDE.kind: (style.NO_HABITAT, style.NO_HABITAT),
}
_LETTERS = "ABCDEFGHJKLMQRSTUVWXYZ"  # I and O look like digits, and N and P like species
_FEWEST_LETTERS = 8
_MANY_SPECIES = 5
_MOST_SHADES = 6  # of one hue, that the eye can match with a legend
_LONGEST_LIST = 6
_LINE_WIDTH = 44


class Entry(NamedTuple):
    letter: str
    name: str
    colour: str

    @property
    def ink(self) -> str:
        return style.ink_on(self.colour)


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
    regions: Sequence[Region], species: Sequence[str], by: str, axes: Iterable[Any] = ()
) -> tuple[list[Entry], list[int | None]]:
    """The legend's entries, and the entry of each region: None for one with no attractor.

    No letter is the initial of a species, or of one of the names in `axes`.
    """
    regions = [as_drawn(region) for region in regions]
    if by == "auto":
        regions = _few_enough(regions)
    settled = {region.attractors for region in regions if region.attractors}
    by_count = by == "count" or (by == "auto" and (len(settled) > MOST_NAMED or is_rich(regions)))
    number = {name: index for index, name in enumerate(species)}
    every = {each for attractors in settled for each in attractors}
    resources = {name for each in every for name in each.resources}
    has_patterns = any(each.form == "patterned" for each in every)

    def rank(region: Region) -> tuple[Any, ...]:
        members = [[number[name] for name in each.species] for each in region.attractors]
        size = len(region.attractors[0].consumers) if len(members) == 1 else len(members)
        kinds = [(e.kind, MOTIONS.index(e.motion), FORMS.index(e.form)) for e in region.attractors]
        detail: tuple[Any, ...] = () if by_count else (members, kinds)
        if by_count and region.stops:
            detail = (_count(region, ""),)
        return (list(SHADES).index(_family(region)), size, detail)

    def listed(community: Sequence[str]) -> str:
        peers = [name for name in species if (name in resources) == (community[0] in resources)]
        return _listed(community, peers)

    def name(region: Region) -> str:
        if by_count:
            return _count(region, "consumers" if resources else "species")
        if has_patterns:
            region = Region(tuple(map(_uniform, region.attractors)))
        words = region.name(listed)
        return words.replace(" alone (", " (") if len(species) == 1 else words

    entries: list[Entry] = []
    places: dict[Any, int] = {}
    letters = _letters([*species, *axes])
    ordered = sorted((Region(each) for each in settled), key=rank)
    for category, family in groupby(ordered, key=_family):
        groups = [list(same) for _, same in groupby(family, key=rank)]
        for shade, same in zip(_shades(category, len(groups)), groups, strict=True):
            places.update({region.attractors: len(entries) for region in same})
            letter = "" if category == OUTSIDE.kind else next(letters)
            entries.append(Entry(letter, _wrapped(name(same[0])), shade))
    return entries, [places.get(region.attractors) for region in regions]


def as_drawn(region: Region) -> Region:
    """With one pattern for each community. How many a search meets is largely chance."""
    kept = [
        each
        for place, each in enumerate(region.attractors)
        if each.form != "patterned" or each not in region.attractors[:place]
    ]
    return region._replace(attractors=tuple(kept))


def is_rich(regions: Sequence[Region]) -> bool:
    """Whether there are many species, in more communities than colours can tell apart."""
    species = {name for region in regions for each in region.attractors for name in each.consumers}
    return len(species) >= _MANY_SPECIES and _is_crowded(_few_enough(list(regions)), _MOST_SHADES)


def shows_levels(entries: Sequence[Entry]) -> bool:
    return any(re.search(rf"[(,]\s?({'|'.join(LEVELS)})\b", each.name) for each in entries)


def _few_enough(regions: list[Region]) -> list[Region]:
    """Give up details, the least first, while there are too many regions to tell apart."""

    def without_level(cycle: Attractor) -> Attractor:
        return cycle.without_level() if cycle.kind == "cycle" else cycle

    def without_period(cycle: Attractor) -> Attractor:
        return cycle._replace(motion="") if cycle.kind == "cycle" else cycle

    # Each step has the fewest attractors of a region that it changes, and the shades it allows.
    steps: list[tuple[Callable[[Attractor], Attractor], int, int]] = [
        (without_level, 1, _MOST_SHADES),
        (without_period, 2, _MOST_SHADES),
        (without_period, 1, MOST_NAMED),
        (Attractor.without_level, 1, MOST_NAMED),
    ]
    for step, fewest, shades in steps:
        if _is_crowded(regions, shades):
            regions = [
                Region(tuple(map(step, each.attractors)))
                if len(each.attractors) >= fewest
                else each
                for each in regions
            ]
    return regions


def _is_crowded(regions: Sequence[Region], most_shades: int) -> bool:
    settled = {as_drawn(region).attractors for region in regions if region.attractors}
    shades = Counter(_family(Region(attractors)) for attractors in settled)
    return len(settled) > MOST_NAMED or max(shades.values(), default=0) > most_shades


def _wrapped(name: str) -> str:
    """Lines end between attractors where they can."""
    lines: list[str] = []
    for part in re.split(r" (?=or )(?![^(]*\))", name):
        if lines and len(lines[-1]) + len(part) < _LINE_WIDTH:
            lines[-1] += f" {part}"
        else:
            lines += textwrap.wrap(part, _LINE_WIDTH, break_long_words=False)
    return "\n".join(lines)


def _uniform(attractor: Attractor) -> Attractor:
    is_plain = attractor.species and not attractor.form
    return attractor._replace(form="uniform") if is_plain else attractor


def _family(region: Region) -> str:
    is_torus = region.category == "irregular" and region.attractors[0].motion == "quasi-periodic"
    return "quasi-periodic" if is_torus else region.category


def _shades(category: str, many: int) -> list[str]:
    light, dark = (np.array(to_rgb(each)) for each in SHADES[category])
    depths = np.linspace(0, 1, many) if many > 2 else ([0.5], [0.15, 0.85])[many - 1]
    return [to_hex(tuple(light + depth * (dark - light))) for depth in depths]


def _letters(names: Iterable[Any]) -> Iterator[str]:
    """Single letters and then pairs. Numbers, if the names leave too few letters."""
    initials = {style.label(name).lstrip("\N{ZERO WIDTH SPACE}_")[:1].upper() for name in names}
    free = [letter for letter in _LETTERS if letter not in initials]
    if len(free) < _FEWEST_LETTERS:
        return map(str, count(1))
    return ("".join(each) for length in count(1) for each in product(free, repeat=length))


def _listed(community: Sequence[str], species: Sequence[str]) -> str:
    absent = [name for name in species if name not in community]
    if len(community) <= _LONGEST_LIST or len(absent) > len(community) / 2:
        return " + ".join(map(style.label, community))
    return f"all but {', '.join(map(style.label, absent))}" if absent else f"all {len(species)}"


def _count(region: Region, what: str) -> str:
    if region.stops:
        rest = f"{_count(Region(region.lasting), what)}, or " if region.lasting else ""
        return rest + stops.WORDS
    if region.category == "multistable":
        return f"multistable: {len(region.attractors)} attractors"
    if region.category == "one species" and what == "consumers":
        return "one consumer"
    if len(region.attractors) > 1 or region.category in (
        "one species",
        "resources only",
        "none present",
        OUTSIDE.kind,
    ):
        return region.category
    many = len(region.attractors[0].consumers)
    return f"{_family(region)}: {many} {'consumer' if (many, what) == (1, 'consumers') else what}"
