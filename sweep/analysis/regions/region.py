"""A region: a set of attractors, and its name."""

from collections.abc import Callable
from typing import NamedTuple

KINDS = ("steady", "neutral", "cycle", "irregular", "heteroclinic")
DOUBTS = ("not run", "unsettled", "diverged", "failed", "stability unknown", "only unstable")

# What the summary plot tells apart within a kind. A cycle of one period or one peak has no note.
MOTIONS = ("", "period 2", "period 3", "period 4", "period 5 or more", "quasi-periodic", "chaotic")

_MULTISTABLE = {2: "bistable", 3: "tristable", 4: "tetrastable"}


class Attractor(NamedTuple):
    species: tuple[str, ...]
    kind: str
    motion: str = ""  # one of `MOTIONS`


class Region(NamedTuple):
    """The distinct attractors reached at a point, and why there may be more."""

    attractors: tuple[Attractor, ...]
    doubts: tuple[str, ...] = ()

    @property
    def category(self) -> str:
        count = len(self.attractors)
        if count != 1:
            return _MULTISTABLE.get(count, "multistable") if count else "no attractor"
        species, kind, _ = self.attractors[0]
        if kind != "steady":
            return kind
        return {0: "none present", 1: "one species"}.get(len(species), "coexistence")

    def name(self, listed: Callable[[tuple[str, ...]], str] = " + ".join) -> str:
        """Like "bistable: N1 or N3". `listed` writes out a community."""
        if self.category in ("no attractor", "none present"):
            return self.category
        if self.category == "one species":
            return f"{listed(self.attractors[0].species)} alone"
        parts = []
        for each in dict.fromkeys(self.attractors):
            notes = [each.kind] if each.kind not in ("steady", self.category) else []
            notes = [each.motion] if each.motion else notes
            if (times := self.attractors.count(each)) > 1:
                notes.append(f"{times} states")
            community = listed(each.species) if each.species else "no species"
            parts.append(f"{community} ({', '.join(notes)})" if notes else community)
        return f"{self.category}: {' or '.join(parts)}"
