"""A region: a set of attractors, and its name."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

KINDS = ("steady", "neutral", "cycle", "irregular", "heteroclinic")
DOUBTS = (
    *("not run", "unsettled", "diverged", "failed"),
    *("stability unknown", "only unstable", "piled up"),
)

# What the summary plot tells apart within a kind. A cycle of one period or one peak has no note.
MOTIONS = ("", "period 2", "period 3", "period 4", "period 5 or more", "quasi-periodic", "chaotic")
# And what tells apart states that have one kind and the same species.
LEVELS = ("low", "middle", "high")
FORMS = ("", *LEVELS, "patterned")

_MULTISTABLE = {2: "bistable", 3: "tristable", 4: "tetrastable"}

Listed = Callable[[tuple[str, ...]], str]


class Attractor(NamedTuple):
    species: tuple[str, ...]
    kind: str
    motion: str = ""  # one of `MOTIONS`
    form: str = ""  # one of `FORMS`
    gauge: str = ""  # the species that is low or high, if there are several
    resources: tuple[str, ...] = ()  # those of `species` that the user calls so

    @property
    def consumers(self) -> tuple[str, ...]:
        return tuple(name for name in self.species if name not in self.resources)

    def without_level(self) -> "Attractor":
        return self._replace(form="", gauge="") if self.form in LEVELS else self


# To be stopped by an event is no attractor, but it is an answer, and so it is listed with them.
STOPPED = Attractor((), "stopped")
OUTSIDE = Attractor((), "no habitat")


class Region(NamedTuple):
    """The distinct attractors at a point, and why there may be more."""

    attractors: tuple[Attractor, ...]
    doubts: tuple[str, ...] = ()

    @property
    def lasting(self) -> tuple[Attractor, ...]:
        """Those that are attractors indeed."""
        return tuple(each for each in self.attractors if each not in (STOPPED, OUTSIDE))

    @property
    def stops(self) -> bool:
        return STOPPED in self.attractors

    @property
    def category(self) -> str:
        if OUTSIDE in self.attractors:
            return OUTSIDE.kind
        count = len(self.lasting)
        if self.stops and count < 2:
            return "partly stopped" if count else "stopped"
        if count != 1:
            return _MULTISTABLE.get(count, "multistable") if count else "no attractor"
        (only,) = self.attractors
        if only.kind != "steady":
            return only.kind
        if only.form == "patterned":
            return "patterned"
        if not only.consumers:
            return "resources only" if only.species else "none present"
        return "one species" if len(only.consumers) == 1 else "coexistence"

    def with_resources(self, resources: Collection[str]) -> "Region":
        return self._replace(
            attractors=tuple(
                each._replace(resources=tuple(name for name in each.species if name in resources))
                for each in self.attractors
            )
        )

    def name(self, listed: Listed = " + ".join) -> str:
        """Like "bistable: N1 or N3". `listed` writes out a community."""
        category = self.category
        if self.stops:
            rest = f"{Region(self.lasting).name(listed)}, or " if self.lasting else ""
            return f"{rest}stopped by an event"
        if category in ("no attractor", "none present", OUTSIDE.kind):
            return category
        alike: dict[Attractor, Counter[str]] = {}
        for each in self.attractors:
            shared = each._replace(form="level") if each.form in LEVELS else each
            alike.setdefault(shared, Counter())[each.form] += 1
        bases = {each.resources if each.consumers else () for each in alike}
        base = bases.pop() if len(bases) == 1 < len(alike) else ()
        parts = []
        for each, forms in alike.items():
            community = listed(each.consumers or each.species) if each.species else "no species"
            if each.consumers and each.resources and not base:
                community += f" on {listed(each.resources)}"
            elif category == "one species":
                community += " alone"
            notes = _notes(each, forms, category, listed)
            parts.append(f"{community} ({', '.join(notes)})" if notes else community)
        words = " or ".join(parts) + (f", on {listed(base)}" if base else "")
        return words if category == "one species" else f"{category}: {words}"


def _notes(attractor: Attractor, forms: Counter[str], category: str, listed: Listed) -> list[str]:
    form = " or ".join(forms) + (f" {listed((attractor.gauge,))}" if attractor.gauge else "")
    notes = [note for note in (attractor.motion or attractor.kind, form) if note]
    notes = [note for note in notes if note not in ("steady", category)]
    return notes + [f"{forms.total()} states"] * (forms.total() > len(forms))
