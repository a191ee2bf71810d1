"""The parameter that limits are sought along, and what is found on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.analysis.core.attractor_search import Search
from sweep.analysis.core.outcomes import Outcomes
from sweep.analysis.core.sites import Sites, prepare
from sweep.arguments import interval, whole_number
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.grid.records import at_one_site
from sweep.grid.targets import find_target
from sweep.model.model import Model

PRESENT, CONTINGENT, ABSENT, UNBOUNDED = "present", "contingent", "absent", "unbounded"

_RESOLUTION = 1e-13
_OFFSET = 0.381966  # of a step, so that no scanned point falls on a round-numbered threshold


class Edge(NamedTuple):
    """Where an attractor ends, or a rare species' growth changes sign on it."""

    value: float
    error: float
    kind: str
    attractor: Outcomes  # one row: its last state
    direction: int = 0  # in which it was followed
    invader: int | None = None  # the species whose niche ends here


class Limit(NamedTuple):
    species: int
    value: float
    below: str
    above: str
    kind: str
    error: float
    edges: tuple[Edge, ...]


class Findings(NamedTuple):
    limits: list[Limit]
    first: dict[int, str]  # each species at the low end of the span
    unresolved: list[float]


@dataclass(frozen=True)
class Gradient:
    name: str
    span: tuple[float, float]
    scanned: Sites
    search: Search
    params: Mapping[str, Any] | None
    initial: Any

    @classmethod
    def of(
        cls,
        model: Model,
        name: str,
        span: Any,
        *,
        points: int,
        params: Mapping[str, Any] | None,
        initial: Any,
        bounds: Any,
        samples: int,
        seed: int,
        threshold: Threshold,
        options: Mapping[str, Any],
    ) -> "Gradient":
        if model.space is not None and name in model.space.coordinates:
            raise InputError(
                f"{name!r} is the spatial coordinate of this dispersing model. For its ranges in "
                "space, pass a result of sweep.run to sweep.analysis.ranges."
            )
        find_target(model, name)
        model = at_one_site(model, params, "The search for limits")
        low, high = interval(span, "span")
        points = whole_number(points, "points", 3)
        inner = (np.arange(points - 2) + 1 - _OFFSET) / (points - 2 + _OFFSET / 2)
        values = np.concatenate([[low], low + inner * (high - low), [high]])
        options = {"progress": False, **options}
        sites, _ = prepare(model, {name: values}, params, initial, options, threshold=threshold)
        search = Search.planned(sites, bounds, samples, seed)
        return cls(name, (low, high), sites, search, params, initial)

    @property
    def values(self) -> np.ndarray:
        return self.scanned.swept[self.name]

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def resolution(self) -> float:
        return _RESOLUTION * max(map(abs, self.span))

    @property
    def scale(self) -> np.ndarray:
        return self.scanned.field.per_entry(self.search.box.scale)

    def at(self, values: Any) -> Sites:
        """Sites with no starts."""
        if self.scanned.totals and len(values):
            return self.with_starts(values).each(1)
        sites = self.scanned.each(1)[np.zeros(len(values), int)]
        return replace(sites, swept={self.name: np.asarray(values, float)})

    def with_starts(self, values: Any) -> Sites:
        base, over = self.scanned, {self.name: values}
        return prepare(base.model, over, self.params, self.initial, base.options, like=base)[0]
