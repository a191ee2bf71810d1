"""Follow every branch of cycles that the Hopf points and the sweep lead to, once each."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep.bifurcation.cycles import endings, first_cycle
from sweep.bifurcation.cycles.problem import Cycles
from sweep.bifurcation.equilibria.explore import SLIDING, Point, too_many
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch, follow, follow_both_ways
from sweep.bifurcation.path import End, Sample
from sweep.bifurcation.tolerances import AT_ONE_VALUE, SAME_PARAMETER
from sweep.dynamics.tolerances import RARE

_FLAT = 1e-6  # the amplitude below which a cycle is an equilibrium
_TWICE_ROUND = 1e-3  # the asymmetry of a cycle run through twice, as a share of its amplitude
# By `unlike`: the way between two samples through a sweep's cycle, by their distance, plus slack.
_DETOUR, _SWEEP_ERROR = 1.2, 5e-3
_SAME_POINT, _AT_HOPF = 1e-3, 0.05  # how unlike a known special point a cycle may be


class Oscillation(NamedTuple):
    """A cycle that a sweep settled on. States have the shape (cells, species)."""

    value: float
    period: float
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray


def _lies_on(sample: Sample, branch: Branch) -> bool:
    meeting = branch.problem.meeting
    return any(meeting(a, b, sample.u[-1], sample.info) for a, b in pairwise(branch.samples))


def _is_part(old: Branch, new: Branch) -> bool:
    """Whether `new`, from another seed, got past the place where `old` ended early."""
    if old.problem.community is not new.problem.community or not any(end.early for end in old.ends):
        return False
    return all(_lies_on(old.samples[len(old.samples) * k // 6], new) for k in (1, 3, 5))


class CycleExplorer:
    """The branches of cycles and their points, and in `gaps` what has been left out."""

    def __init__(
        self, family: Family, points: list[Point], most_branches: int, doublings: int
    ) -> None:
        self.family, self.most_branches, self.doublings = family, most_branches, doublings
        self.branches: list[Branch] = []
        self.points: list[Point] = []
        self.gaps: set[str] = set()
        self._hopfs = [point for point in points if point.kind == "hopf"]
        self._used: set[int] = set()
        self._unswitched: deque[tuple[Point, int]] = deque()

    def explore(self, oscillations: list[Oscillation]) -> None:
        for point in self._hopfs:
            if id(point) not in self._used and self._has_room():
                self._from_hopf(point)
        self._switch()
        lost = []
        for each in sorted(oscillations, key=lambda each: each.period):
            if not self._resembles_known(each) and self._has_room():
                community = self.family.community((each.state != 0).any(0))
                state = np.where(community.present & ~each.state.any(0), each.mean, each.state)
                start = first_cycle.from_trajectory(community, state, each.value, each.period)
                if start is None:
                    lost.append(each.value)
                self._from_anywhere(start)
                self._switch()
        if lost:
            places = " to ".join(f"{value:.6g}" for value in sorted({min(lost), max(lost)}))
            self._missed(f"cycles that a sweep finds at {places}, perhaps not isolated,")

    def _has_room(self) -> bool:
        if len(self.branches) >= self.most_branches:
            self.gaps.add(too_many(self.most_branches))
        return len(self.branches) < self.most_branches

    def _missed(self, what: str) -> None:
        self.gaps.add(f"{what} could not be followed")

    def _slides(self, start: first_cycle.Start | None) -> bool:
        if start is not None and self.family.can_slide(start[1].info.state):
            self.gaps.add(SLIDING)
            return True
        return False

    def _from_hopf(self, point: Point) -> None:
        self._used.add(id(point))
        start = first_cycle.from_hopf(point)
        if start is None:
            self._missed(f"the cycles born at the Hopf point at {point.value:.6g}")
            return
        problem, first = start
        low, high = self.family.spans[0]
        if low <= first.u[-1] <= high and not self._slides(start):
            samples, end = follow(problem, first)
            samples.insert(0, first_cycle.at_hopf(problem, point, first))
            self._keep(Branch(problem, samples, (End("is born at a Hopf point"), end)), 0)

    def _from_anywhere(self, start: first_cycle.Start | None, depth: int = 0) -> None:
        if start is not None and start[1].info.asymmetry < _TWICE_ROUND * start[1].info.amplitude:
            start = first_cycle.halved(*start)
        if start is not None and self._is_new(*start):
            problem, first = start
            self._keep(follow_both_ways(problem, first.u, first.tangent), depth)

    def _is_new(self, problem: Cycles, first: Sample) -> bool:
        low, high = self.family.spans[0]
        if not low < first.u[-1] < high or first.info.amplitude < _FLAT or not self._has_room():
            return False
        if self._slides((problem, first)):
            return False
        value, near = first.u[-1], AT_ONE_VALUE * self.family.parameter_sizes(first.u[-1:])[0]
        for branch in self.branches:
            if branch.problem.community is not problem.community:
                continue
            # A family of cycles around a centre lies all at one value.
            if all(abs(each.u[-1] - value) < near for each in branch.samples):
                return False
            if _lies_on(first, branch):
                return False
        return True

    def _resembles_known(self, seen: Oscillation) -> bool:
        """Whether a stable cycle already found is `seen`, within the accuracy of a sweep."""
        for branch in self.branches:
            if branch.problem.community is not self.family.community(seen.state.any(0)):
                continue
            for a, b in pairwise(branch.samples):
                if min(a.u[-1], b.u[-1]) <= seen.value <= max(a.u[-1], b.u[-1]):
                    unlike = branch.problem.unlike
                    detour = unlike(a.info, seen) + unlike(b.info, seen)
                    stable = (a.signs[: len(a.info.own)] <= 0).all() or (
                        b.signs[: len(b.info.own)] <= 0
                    ).all()
                    if stable and detour < _DETOUR * unlike(a.info, b.info) + _SWEEP_ERROR:
                        return True
        return False

    def _keep(self, branch: Branch, depth: int) -> None:
        problem, samples = branch.problem, branch.samples
        for old in [each for each in self.branches if _is_part(each, branch)]:
            self.branches = [each for each in self.branches if each is not old]
            self.points = [each for each in self.points if each.branch is not old]
        self.branches.append(branch)
        special = [each for each in samples if each.event and each.event.kind != "hopf"]
        for sample in sorted(
            special, key=lambda each: bool(each.event and "indirect" in each.event.facts)
        ):
            self._record(branch, sample, depth)
        for end, place in zip(branch.ends, (0, -1), strict=True):
            last = samples[place]
            if end is endings.SHRINKS and (hopf := self._hopf_at(problem, last)) is not None:
                self._used.add(id(hopf))
                samples.insert(len(samples) * -place, first_cycle.at_hopf(problem, hopf, last))
            elif end is endings.HALVES:
                self._from_anywhere(first_cycle.halved(problem, last), depth)

    def _hopf_at(self, problem: Cycles, last: Sample) -> Point | None:
        def distance(point: Point) -> float:
            gap = np.abs(point.state - last.info.mean) / (
                self.family.scale + abs(point.state).max(0)
            )
            shift = abs(point.value - last.u[-1]) / self.family.parameter_sizes(last.u[-1:])[0]
            return gap.max() + shift + abs(np.log(point.facts["period"] / last.info.period))

        same = [each for each in self._hopfs if each.branch.problem.community is problem.community]
        nearest = min(same, key=distance, default=None)
        return nearest if nearest is not None and distance(nearest) < _AT_HOPF else None

    def _record(self, branch: Branch, sample: Sample, depth: int) -> None:
        event, orbit, value = sample.event, sample.info, sample.u[-1]
        assert event is not None
        near = SAME_PARAMETER * self.family.parameter_sizes(sample.u[-1:])[0]
        for other in self.points:
            alike = other.kind == event.kind or "indirect" in event.facts
            alike = alike and abs(other.value - value) < near
            if alike and branch.problem.unlike(other.sample.info, orbit) < _SAME_POINT:
                return
        point = Point(event.kind, value, orbit.mean, branch, sample, event.facts)
        point.facts["period"] = orbit.period
        self.points.append(point)
        self._unswitched.append((point, depth))

    def _switch(self) -> None:
        while self._unswitched:
            point, depth = self._unswitched.popleft()
            parent, sample = point.branch.problem, point.sample
            if point.kind == "period_doubling" and depth < self.doublings:
                start = first_cycle.beside(parent, sample, doubled=True)
                if start is None:
                    self._missed(f"the cycles born at the doubling at {point.value:.6g}")
                elif self._is_new(*start):
                    start[0].mesh = start[1].info.mesh
                    samples, end = follow(*start)
                    born = End("is born at a period doubling")
                    self._keep(Branch(start[0], samples, (born, end)), depth + 1)
            elif "invading" in point.facts:
                for index in point.facts["invading"]:
                    self._from_anywhere(
                        self._invaded(point, parent.community.invaders[index]), depth
                    )
            elif point.kind == "cycle_branch_point":
                self._from_anywhere(first_cycle.beside(parent, sample, doubled=False), depth)

    def _invaded(self, point: Point, group: np.ndarray) -> first_cycle.Start | None:
        orbit, present = point.sample.info, point.branch.problem.community.present
        community = self.family.community(present | np.isin(np.arange(self.family.count), group))
        rare = community.present & ~present
        state = np.where(rare, RARE * self.family.scale, orbit.state)
        return first_cycle.from_trajectory(community, state, point.value, orbit.period, rare)
