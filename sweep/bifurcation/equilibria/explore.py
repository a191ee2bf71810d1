"""Follow every branch of equilibria that the seeds and the branch points lead to, once each."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.bifurcation.equilibria.hopf import describe_hopf
from sweep.bifurcation.equilibria.problem import Equilibria, spectrum
from sweep.bifurcation.equilibria.seeds import Seeds
from sweep.bifurcation.equilibria.switching import (
    Start,
    communities_at,
    crossing_branches,
    on_a_continuum,
    ready_invaders,
)
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch, follow_both_ways
from sweep.bifurcation.path import OUT_OF_WORK, TOO_COARSE, End, Sample
from sweep.bifurcation.tolerances import AT_ONE_VALUE, SAME
from sweep.bifurcation.work import SPENT
from sweep.dynamics.tolerances import ROUNDED_ZERO

SLIDING = (
    "patterns on a ring with no gradient can slide, so they are not followed "
    "(zero flux on half of the ring gives the symmetric ones)"
)
_LEFT_OUT = f"more branches of equilibria are not followed ({SPENT})"
_DOUBTFUL = f"the {{}} at {{:.6g}} cannot be trusted ({TOO_COARSE.reason})"
_SYMMETRIC = "several patterns arise together at {:.6g}, and some of their branches may be missing"
_MEETS = End("meets a multiple branch point")
_NEARBY, _SHORTEST_LINE, _SEED_REACH = 0.05, 1e-3, 1e-5  # distances
_NOT_GROWING, _ZERO_EIGENVALUE = 1e-6, 1e-9  # of the largest growth rate, and eigenvalue
_DETOUR = 1.1  # the way between two samples through a solution on their arc, by their distance
_NEAR_CEILING = 0.1  # a seed above this share of the ceiling is not followed
_CONTINUA_SPREAD, _CROSSES_AT_END = 1e-3, 1e-9  # of the span
_LEAST_SEED_PACE, _VERTICAL_PACE = 1e-7, 1e-8
# Other points are known this many times less well than folds, and multiple ones only so closely.
_LOOSER_THAN_FOLDS, _SAME_MULTIPLE_POINT = 30, 1e-3
_SAME_INVASION = 1e-3  # of the span, in a fast flow
_SINGULAR = ("fold", "branch_point", "line_of_equilibria")


@dataclass(eq=False)
class Point:
    """A special point, and the branch that it was first found on."""

    kind: str
    value: float
    state: np.ndarray
    branch: Branch
    sample: Sample
    facts: dict[str, Any] = field(default_factory=dict)


def too_many(most_branches: int) -> str:
    return f"there are more than max_branches={most_branches} branches"


def is_line(branch: Branch) -> bool:
    """Whether the whole branch lies at one parameter value."""
    values = np.array([sample.u[-1] for sample in branch.samples])
    first, last = branch.samples[0].u, branch.samples[len(values) // 2].u
    problem = branch.problem
    far = problem.distance(last, first) > _SHORTEST_LINE
    return far and bool(np.ptp(values) < AT_ONE_VALUE * problem.sizes(first)[-1])


def _changes_an_attractor(point: Point) -> bool:
    growth = point.sample.info.whole.real
    return bool(growth[0] <= _NOT_GROWING * np.abs(growth).max() or len(growth) == 1)


def _is_flat_fold(branch: Branch, sample: Sample) -> bool:
    """Whether one eigenvalue crosses zero where the branch turns back too gently to be seen there.

    So it does where a front stands in a long stream, far from both ends.
    """
    event, own = sample.event, np.abs(sample.info.own).min(initial=np.inf)
    if event is None or event.kind != "branch_point" or event.facts != {"multiplicity": 1}:
        return False
    if any(abs(each[0]) < own for each in sample.info.invaders):
        return False
    place = next(index for index, each in enumerate(branch.samples) if each is sample)
    moved = np.array([each.u[-1] - sample.u[-1] for each in branch.samples])
    clear = np.flatnonzero(np.abs(moved) > SAME * branch.problem.sizes(sample.u)[-1])
    before, after = clear[clear < place], clear[clear > place]
    return bool(len(before) and len(after) and moved[before[-1]] * moved[after[0]] > 0)


def on_branch(branch: Branch, u: np.ndarray) -> bool:
    """Whether `u`, a solution of the same equations, lies on the branch."""
    path, sizes, lengths = branch.outline
    gaps = branch.problem.gap(u, path)
    distances = np.linalg.norm(gaps / sizes, axis=1)
    onward = np.linalg.norm(gaps[1:] / sizes[:-1], axis=1)
    near = np.flatnonzero(distances[:-1] + onward < _DETOUR * lengths)
    return distances.min() < SAME or any(
        branch.problem.holds(*branch.samples[index : index + 2], u) for index in near
    )


class Explorer:
    """The branches and points found so far, and in `gaps` what has been left out."""

    def __init__(self, family: Family, most_branches: int) -> None:
        self.family, self.most_branches = family, most_branches
        self.branches: list[Branch] = []
        self.points: list[Point] = []
        self.gaps: set[str] = set()
        self._full = False
        self._continua: list[float] = []
        self._unswitched: deque[Point] = deque()

    def explore(self, seeds: Seeds) -> None:
        for state, value in zip(seeds.states, seeds.values[:, 0], strict=True):
            if self._full:
                break
            self._from_seed(state, value)
            # Attractors come first, in case there are too many branches to follow them all.
            while point := next(filter(_changes_an_attractor, self._unswitched), None):
                self._unswitched.remove(point)
                self._switch(point)
        while self._unswitched and not self._full:
            self._switch(self._unswitched.popleft())
        self.points.sort(key=lambda point: point.value)
        for point in self.points:
            if "coarse" in point.facts or self._drifts(point):
                self.gaps.add(_DOUBTFUL.format(point.kind, point.value))
        for branch in self.branches:
            first, last = (
                _MEETS
                if end.early
                and end is not OUT_OF_WORK
                and self._at_multiple_point(branch.problem, sample.u)
                else end
                for end, sample in zip(
                    branch.ends, (branch.samples[0], branch.samples[-1]), strict=True
                )
            )
            branch.ends = (first, last)

    def _from_seed(self, state: np.ndarray, value: float) -> None:
        if (np.abs(state) > _NEAR_CEILING * self.family.ceiling).any():
            return
        community = self.family.community((np.abs(state) > ROUNDED_ZERO * self.family.scale).any(0))
        problem = Equilibria(community)
        u = np.append(community.restrict(state), value)
        if not problem.is_inside(u) or self._known(problem, u):
            return
        if self.family.can_slide(state):
            self.gaps.add(SLIDING)
            return
        found = problem.correct(u, np.eye(len(u))[-1] * problem.sizes(u), _SEED_REACH)
        rates = np.abs(spectrum(community, problem.linearise(u)).own)
        singular = found is None or (rates <= _ZERO_EIGENVALUE * rates.max(initial=0)).any()
        if (
            singular
            and on_a_continuum(community, state, value)
            and problem.null_directions(u).shape[1] > 1
        ):
            self._continua.append(value)
            if np.ptp(self._continua) > _CONTINUA_SPREAD * np.ptp(self.family.spans):
                self.gaps.add("some equilibria are not isolated at any value, and are left out")
        elif found is not None and problem.pace(*found) > _LEAST_SEED_PACE:
            self._follow(Start(problem, *found))

    def _known(self, problem: Equilibria, u: np.ndarray) -> bool:
        return any(
            on_branch(branch, u)
            for branch in self.branches
            if branch.problem.community is problem.community
        )

    def _follow(self, start: Start) -> None:
        problem, u, tangent = start
        low, high = self.family.spans[0]
        if not low <= u[-1] <= high or not problem.is_inside(u):
            return
        first = problem.inspect(u, tangent)
        if not problem.allows(first) or not np.isfinite(first.tests).all():
            return
        if self.family.can_slide(problem.state(u)):
            self.gaps.add(SLIDING)
            return
        if len(self.branches) >= self.most_branches or self.family.work.exhausted:
            self.gaps.add(_LEFT_OUT if self.family.work.exhausted else too_many(self.most_branches))
            self._full = True
            return
        # The corrector's tangent is from before its last step, which tells beside a branch point.
        u, tangent = problem.correct(u, tangent, SAME) or (u, tangent)
        if problem.pace(u, tangent) < _VERTICAL_PACE:
            problem = Equilibria(problem.community, vertical=True)
        branch = follow_both_ways(problem, u, tangent if tangent[-1] >= 0 else -tangent)
        if len(branch.samples) < 3 or self._repeats(branch, u):
            if OUT_OF_WORK in branch.ends:
                self.gaps.add(_LEFT_OUT)
            return
        self.branches.append(branch)
        for sample in branch.samples:
            if sample.event is None or not sample.event.kind:
                continue
            # Only rounding decides whether a crossing exactly at an end lies within the span.
            if (
                min(sample.u[-1] - low, high - sample.u[-1])
                < _CROSSES_AT_END * problem.sizes(sample.u)[-1]
            ):
                sample.event = None
            else:
                self._record(branch, sample)

    def _repeats(self, branch: Branch, start: np.ndarray) -> bool:
        """Next to a very degenerate point, rounding can make a known branch look new."""
        problem = branch.problem
        far = [each.u for each in branch.samples if problem.distance(each.u, start) > _NEARBY]
        if not far:
            return any(end.early for end in branch.ends) and self._at_multiple_point(problem, start)
        return all(self._known(problem, u) for u in far[:: 1 + len(far) // 6])

    def _at_multiple_point(self, problem: Equilibria, u: np.ndarray) -> bool:
        return any(
            problem.distance(np.append(problem.community.restrict(point.state), point.value), u)
            < _NEARBY
            for point in self.points
            if point.kind != "hopf" and point.facts.get("multiplicity", 1) > 1
        )

    def _record(self, branch: Branch, sample: Sample) -> None:
        problem, event = branch.problem, sample.event
        assert isinstance(problem, Equilibria) and event is not None
        if self.family.is_directed and _is_flat_fold(branch, sample):
            event.kind, event.facts["flat"] = "fold", True
        point = Point(
            event.kind, sample.u[-1], problem.state(sample.u), branch, sample, event.facts
        )
        self._add(point)
        if point.kind != "hopf" and "frequency" in event.facts:
            facts = {"frequency": event.facts["frequency"], "detail": "with a zero eigenvalue"}
            self._add(replace(point, kind="hopf", facts=facts))

    def _add(self, point: Point) -> None:
        for other in self.points:
            if self._same(point, other):
                most = max(each.facts.get("multiplicity", 1) for each in (point, other))
                if other.facts.get("indirect") and not point.facts.get("indirect"):
                    # An eigenvalue that crosses fixes the point better than one that touches.
                    other.value, other.state, other.facts = point.value, point.state, point.facts
                    other.branch, other.sample = point.branch, point.sample
                other.facts["multiplicity"] = most
                return
        self.points.append(point)
        if point.kind == "hopf":
            simple = point.facts.get("multiplicity") == 1
            point.facts |= describe_hopf(
                point.branch.problem, point.sample, point.facts["frequency"], simple
            )
        elif point.kind == "branch_point" and "coarse" not in point.facts:
            self._unswitched.append(point)

    def _same(self, one: Point, other: Point) -> bool:
        if one.kind != other.kind and not (one.kind in _SINGULAR and other.kind in _SINGULAR):
            return False
        shift = abs(one.value - other.value) / self.family.parameter_sizes(np.array([one.value]))[0]
        drifts = SAME < shift < _SAME_INVASION and (self._drifts(one) or self._drifts(other))
        if shift > SAME and not drifts:
            return False
        gap = one.state - other.state
        gap = np.where(self.family.angles, (gap + np.pi) % (2 * np.pi) - np.pi, gap)
        near = SAME if one.kind == other.kind == "fold" else _LOOSER_THAN_FOLDS * SAME
        if other.kind != "hopf" and other.facts.get("multiplicity", 1) > 1:
            near = _SAME_MULTIPLE_POINT
        near = _LOOSER_THAN_FOLDS * shift if drifts else near
        return bool((np.abs(gap) < near * (self.family.scale + np.abs(one.state).max(0))).all())

    def _drifts(self, point: Point) -> bool:
        """Whether a branch ends here because a species in a fast flow vanishes.

        The limiter of its slopes moves that end a little from where the species can invade.
        """
        lost = point.branch.problem.community.present & ~point.state.any(0)
        return "indirect" in point.facts and bool(
            self.family.is_fast(np.array([point.value]))[:, lost].any()
        )

    def _has_many_patterns(self, point: Point) -> bool:
        """A symmetry of the space repeats eigenvalues, and the branches there cannot be counted."""
        family, count = self.family, point.facts.get("multiplicity", 1)
        if family.cells == 1 or count == 1 or (family.rings and count == 2):
            return False
        return count - len(ready_invaders(family, point.state, point.value)) > 1

    def _switch(self, point: Point) -> None:
        if self.family.work.exhausted:
            self.gaps.add(_LEFT_OUT)
            return
        if self._has_many_patterns(point):
            self.gaps.add(_SYMMETRIC.format(point.value))
        for community in communities_at(self.family, point.state, point.value):
            if self.family.rings and point.facts.get("multiplicity") == 2:
                self.gaps.add(SLIDING)
                continue
            if on_a_continuum(community, point.state, point.value):
                point.kind = "line_of_equilibria"
            for start in crossing_branches(community, point.state, point.value):
                if not self._known(start.problem, start.u):
                    self._follow(start)
