"""Find every value at which the communities that can persist change.

The attractors are listed at scanned stations. One whose species are missing at the next station is
followed until it ends. New stations go between the ends that are found, and just beyond them,
until each gap between stations holds one end at most.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from sweep.analysis.core.attractor_search import DIVERGED, kicked
from sweep.analysis.core.outcomes import Outcomes, community, on_a_line
from sweep.analysis.core.sites import Sites
from sweep.analysis.limits.following import Leg, follow
from sweep.analysis.limits.gradient import (
    ABSENT,
    CONTINGENT,
    PRESENT,
    UNBOUNDED,
    Edge,
    Findings,
    Gradient,
    Limit,
)
from sweep.analysis.limits.near_zero_minima import MOST_HALVINGS, beside_minima, steady_margins
from sweep.warn import warn

_KINDS = ("degenerate", "invasion", "fold", "hopf", "threshold", "jump")  # the most telling first
_BEYOND = 1e-4  # of the span
_MOST_ROUNDS = 12
_LINES_AT_THRESHOLDS = 2

Community = tuple[bool, ...]


@dataclass
class _Found:
    attractor: Outcomes
    community: Community
    margins: np.ndarray | None = None
    ends: dict[int, Edge] = field(default_factory=dict)  # by direction


@dataclass
class _Station:
    value: float
    found: list[_Found]
    scanned: bool

    @property
    def communities(self) -> set[Community]:
        return {each.community for each in self.found}

    def status(self, species: int) -> str:
        holds = {each[species] for each in self.communities}
        if len(holds) != 1:
            return CONTINGENT if holds else UNBOUNDED
        return PRESENT if holds.pop() else ABSENT


def community_limits(gradient: Gradient, chosen: list[int]) -> Findings:
    scan = _Scan(gradient)
    scan.visit(gradient.scanned, scanned=True)
    for _ in range(MOST_HALVINGS):
        if not scan.look_into_minima():
            break
    for _ in range(_MOST_ROUNDS):
        scan.connect()
        if not scan.look_closer():
            break
    scan.connect()
    stations = scan.stations
    if scan.lines > _LINES_AT_THRESHOLDS:
        warn(
            "The model has lines of equilibria along the span, as when a total is conserved. Its "
            "limits then depend on the start, and those found hold only for the starts tried."
        )
    limits = []
    for left, right in pairwise(stations):
        changed = [index for index in chosen if left.status(index) != right.status(index)]
        if changed:
            value, error, kind, edges = _located(_clusters(_edges(left, right)))
            # A threshold at the very end of the span has only one side.
            if min(abs(value - end) for end in gradient.span) > error or kind == "jump":
                sides = {i: (left.status(i), right.status(i)) for i in changed}
                limits += [Limit(i, value, *sides[i], kind, error, edges) for i in changed]
    first = {index: stations[0].status(index) for index in chosen} if stations else {}
    if len(stations) > 1:
        first = {index: stations[1].status(index) for index in chosen}
    first |= {limit.species: limit.below for limit in reversed(limits)}
    return Findings(limits, first, sorted(scan.unresolved))


class _Scan:
    def __init__(self, gradient: Gradient) -> None:
        self.gradient, self.field = gradient, gradient.scanned.field
        self.stations: list[_Station] = []
        self.lines = 0  # of equilibria, at the inner scanned values
        self.tried: list[float] = []
        self.unresolved: set[float] = set()

    def visit(self, sites: Sites, *, scanned: bool, seeds: np.ndarray | None = None) -> None:
        """Add a station at each site whose attractors can be told."""
        if seeds is not None:
            sites = replace(sites, starts=np.hstack([sites.starts, seeds[:, None]]))
        searched = self.gradient.search(sites)
        margins = steady_margins(sites[searched.site], searched.found)
        loose = on_a_line(sites[searched.site], searched.found)
        self.lines += scanned * int(
            (loose & (searched.site > 0) & (searched.site < len(sites) - 1)).sum()
        )
        for site, value in enumerate(sites.swept[self.gradient.name].tolist()):
            rows = np.flatnonzero(searched.site == site)
            found = [self._found(searched.found[[row]], margins[row]) for row in rows]
            # Close to a threshold, a state that is called neutral may be anything.
            resolved = searched.resolved[site] and (
                scanned or not searched.found.neutral[rows].any()
            )
            # Extra stations lie close to a threshold, where slow starts are no news.
            if scanned and not resolved:
                self.unresolved.add(value)
            unbounded = resolved and (searched.reached[site] == DIVERGED).any()
            if unbounded or (found and (scanned or resolved)):
                self.stations.append(_Station(value, found, scanned))
        self.stations.sort(key=lambda station: station.value)

    def connect(self) -> None:
        """Follow each attractor that a neighbouring station lacks: it ends, or is added there."""
        while work := self._loose_ends():
            legs = [Leg(each.attractor, here.value, there.value) for each, here, there in work]
            results = follow(self.gradient, legs)
            for (each, here, there), result in zip(work, results, strict=True):
                if isinstance(result, Edge):
                    each.ends[_direction(here, there)] = result
                elif result is None:
                    self.stations = [station for station in self.stations if station is not there]
                    self.unresolved |= {there.value} if there.scanned else set()
                elif each.community not in there.communities:
                    there.found.append(self._found(result))

    def look_into_minima(self) -> bool:
        """Add stations where a species nearly comes or goes, and then recedes."""
        values = np.array([station.value for station in self.stations])
        tables: dict[Community, np.ndarray] = {}
        for row, station in enumerate(self.stations):
            for each in station.found:
                if each.community not in tables:
                    tables[each.community] = np.full((len(values), self.field.species + 1), np.nan)
                table = tables[each.community]
                table[row] = np.fmin(table[row], np.nan if each.margins is None else each.margins)
        near = {
            value for table in tables.values() for value in beside_minima(values, table).tolist()
        }
        if wanted := sorted(near - set(self.tried)):
            self.tried += wanted
            self.visit(self.gradient.with_starts(wanted), scanned=False)
        return bool(wanted)

    def look_closer(self) -> bool:
        """Add stations between distinct ends, and beyond an end that nothing takes over from."""
        wanted: dict[float, Edge] = {}
        step = _BEYOND * self.gradient.width
        for left, right in pairwise(self.stations):
            clusters = _clusters(_edges(left, right))
            for lower, upper in pairwise(clusters):
                below, above = _sharpest(lower), _sharpest(upper)
                wanted[(below.value + below.error + above.value - above.error) / 2] = below
            if len(clusters) == 1 and len({edge.direction for edge in clusters[0]}) == 1:
                edge = _sharpest(clusters[0])
                value = edge.value + edge.direction * (step + edge.error)
                fresh = all(abs(value - other) > step / 2 for other in self.tried)
                if (
                    fresh
                    and edge.attractor.steady[0]
                    and left.value < value + edge.direction * step < right.value
                ):
                    wanted[value] = edge
        values = [value for value in wanted if value not in self.tried]
        if values:
            self.tried += values
            seeds = kicked(np.vstack([wanted[value].attractor.state for value in values]))
            self.visit(self.gradient.with_starts(values), scanned=False, seeds=seeds)
        return bool(values)

    def _found(self, attractor: Outcomes, margins: np.ndarray | None = None) -> _Found:
        held = community(self.gradient.scanned, attractor)[0]
        return _Found(attractor, tuple(held.tolist()), margins)

    def _loose_ends(self) -> list[tuple[_Found, _Station, _Station]]:
        work = []
        for left, right in pairwise(self.stations):
            for here, there in ((left, right), (right, left)):
                direction = _direction(here, there)
                for each in here.found:
                    end = each.ends.get(direction)
                    known = end is not None and (there.value - end.value) * direction >= 0
                    if not known and each.community not in there.communities:
                        work.append((each, here, there))
        return work


def _direction(here: _Station, there: _Station) -> int:
    return 1 if there.value > here.value else -1


def _edges(left: _Station, right: _Station) -> list[Edge]:
    """The ends of the communities that only one of two neighbours holds."""
    return [
        each.ends[_direction(here, there)]
        for here, there in ((left, right), (right, left))
        for each in here.found
        if each.community not in there.communities
    ]


def _clusters(edges: list[Edge]) -> list[list[Edge]]:
    """Group the ends that coincide. A vague end joins a sharp one, but never links two."""
    clusters: list[list[Edge]] = []
    for edge in sorted(edges, key=lambda edge: edge.error):
        gaps = [abs(edge.value - each[0].value) - each[0].error for each in clusters]
        if gaps and min(gaps) <= edge.error:
            clusters[int(np.argmin(gaps))].append(edge)
        else:
            clusters.append([edge])
    return sorted(clusters, key=lambda each: each[0].value)


def _sharpest(cluster: list[Edge]) -> Edge:
    return cluster[0]


def _located(clusters: list[list[Edge]]) -> tuple[float, float, str, tuple[Edge, ...]]:
    """The value, error and kind of a change, and the ends that fix it."""
    sharp = [e for each in clusters for e in each if e.error <= 10 * _sharpest(each).error]
    low, high = _sharpest(clusters[0]), _sharpest(clusters[-1])
    error = (high.value - low.value) / 2 + max(low.error, high.error)
    kind = min((edge.kind for edge in sharp), key=_KINDS.index)
    return (low.value + high.value) / 2, error, kind, tuple(sharp)
