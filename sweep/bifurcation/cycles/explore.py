"""Follow every branch of cycles that the Hopf points and the sweep lead to, once each."""

from dataclasses import replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from sweep.bifurcation.cycles import endings, first_cycle, naming
from sweep.bifurcation.cycles.problem import Cycles
from sweep.bifurcation.equilibria.explore import SLIDING, Point, too_many
from sweep.bifurcation.equilibria.seeds import Seeds
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch, follow, follow_both_ways
from sweep.bifurcation.path import End, Sample
from sweep.bifurcation.tolerances import AT_ONE_VALUE, ON_UNIT_CIRCLE, SAME_PARAMETER
from sweep.bifurcation.work import SPENT
from sweep.dynamics.tolerances import RARE, SAME_AT_ZERO

_FLAT = 1e-6  # the amplitude below which a cycle is an equilibrium
_TWICE_ROUND = 1e-3  # the asymmetry of a cycle run through twice, as a share of its amplitude
# By `unlike`: the way between two samples through a sweep's cycle, by their distance, plus slack.
_DETOUR, _SWEEP_ERROR = 1.2, 5e-3
_SAME_POINT, _AT_JOINT = 1e-3, 0.05  # how unlike a known special point a cycle may be
_AS_SWEPT = 0.1  # and how unlike the sweep's cycle that it began as
_KEPT_FOR_SEEDS = 0.6  # of the work, until every cycle of the sweep has been tried
_MOST_PLACES = 3
_EVEN_WAVE = 1e-3  # how a travelling wave's extremes differ between cells, as a share of its swing
_MOST_VARIABLES = 2000  # the memory for a cycle grows with their square


class Oscillation(NamedTuple):
    """A cycle that a sweep settled on. States have the shape (cells, species).

    Under forcing, any other attractor is one of period zero: a cycle is sought at its mean.
    """

    value: float
    period: float
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray


def lies_on(sample: Sample, branch: Branch) -> bool:
    meeting = branch.problem.meeting
    return any(meeting(a, b, sample) for a, b in pairwise(branch.samples))


def by_importance(point: Point) -> float:
    """Short cycles come first, and sooner if an attractor changes. Long ones may be endless."""
    orbit = point.sample.info
    growth = np.concatenate([orbit.own, *orbit.invaders]).real
    return float(orbit.period * (2 if (growth > ON_UNIT_CIRCLE + orbit.noise).any() else 1))


def _places(values: list[float]) -> str:
    texts = list(dict.fromkeys(f"{value:.6g}" for value in sorted(values)))
    if len(texts) > _MOST_PLACES:
        return f"{len(texts)} values from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)


def _is_part(old: Branch, new: Branch) -> bool:
    """Whether `new`, from another seed, got past the place where `old` ended early."""
    if old.problem.community is not new.problem.community or not any(end.early for end in old.ends):
        return False
    return all(lies_on(old.samples[len(old.samples) * k // 6], new) for k in (1, 3, 5))


class CycleExplorer:
    """The branches of cycles and their points, and in `gaps` what has been left out."""

    def __init__(
        self, family: Family, points: list[Point], most_branches: int, doublings: int
    ) -> None:
        self.family, self.most_branches, self.doublings = family, most_branches, doublings
        self.branches: list[Branch] = []
        self.points: list[Point] = []
        self._gaps: set[str] = set()
        self._missing: dict[str, list[float]] = {}  # the values at which each kind of gap lies
        self._hopfs = [point for point in points if point.kind == "hopf"]
        self._used: set[Point] = set()
        self._unswitched: list[tuple[Point, int]] = []

    @property
    def gaps(self) -> set[str]:
        return self._gaps | {text.format(_places(at)) for text, at in self._missing.items()}

    def explore(self, oscillations: list[Oscillation], guesses: Seeds) -> None:
        """Attractors come first, in case there is too much to follow. `guesses` need forcing."""
        for point in self._hopfs:
            if point not in self._used and self._has_room(point.value):
                self._from_hopf(point)
        self._switch_first()
        oscillations = sorted(oscillations, key=lambda each: each.period)
        if (forcing := self.family.forcing) is not None:
            # Cycles of one period come before subharmonics, of which there may be no end.
            turns = [each.period / forcing.period(np.array([each.value])) for each in oscillations]
            for each in compress(oscillations, np.round(turns) <= 1):
                self._from_sweep(each)
            oscillations = list(compress(oscillations, np.round(turns) > 1))
            for state, value in zip(guesses.states, guesses.values[:, 0], strict=True):
                self._from_level(state, value)
            self._switch_first()
        for each in oscillations:
            self._from_sweep(each)
            self._switch_first()
        while self._unswitched:
            self._switch(*self._unswitched.pop(0))

    def _has_room(self, value: float) -> bool:
        if self.family.field.size > _MOST_VARIABLES:
            gap = f"cycles of over {_MOST_VARIABLES} variables, as at {{}}, are not followed"
            self._note(gap, value)
            return False
        if len(self.branches) >= self.most_branches:
            self._gaps.add(too_many(self.most_branches))
            return False
        if self.family.work.exhausted:
            self._note(f"cycles that begin at {{}} are not followed ({SPENT})", value)
        return not self.family.work.exhausted

    def _note(self, gap: str, value: float) -> None:
        self._missing.setdefault(gap, []).append(value)

    def _missed(self, what: str, value: float) -> None:
        if self._has_room(value):
            self._note(f"{what} could not be followed", value)

    def _slides(self, start: first_cycle.Start | None, alone: bool = True) -> bool:
        """A travelling wave slides only along itself, if nothing else is born with it."""
        if start is None or not self.family.can_slide((orbit := start[1].info).state):
            return False
        if alone and self.family.forcing is None:
            least = _EVEN_WAVE * (orbit.maximum - orbit.minimum).max(0)
            ends = (orbit.minimum, orbit.maximum)
            if not any(self.family.can_slide(each, least) for each in ends):
                return False
        self._gaps.add(SLIDING)
        return True

    def _from_hopf(self, point: Point) -> None:
        self._used.add(point)
        alone = point.facts.get("multiplicity", 1) == 1
        if not alone and self.family.cells > 1 and not self.family.rings:
            self._note("several cycles are born together at {}, and some are missing", point.value)
        start = first_cycle.from_hopf(point)
        if start is None:
            self._missed("the cycles born at the Hopf point at {}", point.value)
            return
        problem, first = start
        low, high = self.family.spans[0]
        if low <= first.u[-1] <= high and not self._slides(start, alone):
            samples, end = follow(problem, first)
            samples.insert(0, first_cycle.at_hopf(problem, point, first))
            self._keep(Branch(problem, samples, (End("is born at a Hopf point"), end)), 0)

    def _from_level(self, state: np.ndarray, value: float) -> bool:
        """Whether any branch of the species in `state` now reaches `value`."""
        state = np.where(np.abs(state).max(0) > SAME_AT_ZERO * self.family.scale, state, 0)
        community = self.family.community(state.any(0))
        if self._has_room(value):
            self._from_anywhere(first_cycle.from_level(community, state, value))
        own = (each for each in self.branches if each.problem.community is community)
        reaches = ([sample.u[-1] for sample in branch.samples] for branch in own)
        return any(min(values) <= value <= max(values) for values in reaches)

    def _from_sweep(self, seen: Oscillation) -> None:
        if not seen.period:
            if not self._from_level(seen.mean, seen.value):
                self._missed("what a sweep settles on at {} is no known cycle, and", seen.value)
            return
        if self._resembles_known(seen) or not self._has_room(seen.value):
            return
        community = self.family.community((seen.state != 0).any(0))
        state = np.where(community.present & ~seen.state.any(0), seen.mean, seen.state)
        start = first_cycle.from_trajectory(community, state, seen.value, seen.period)
        self._from_anywhere(start)
        if start is None:
            self._missed("cycles that a sweep finds at {}, perhaps not isolated,", seen.value)
        elif self.family.forcing is not None:
            # The sweep steps onto every switch, so it would show one that the mesh has missed.
            problem, first = start
            extremes = {key: getattr(seen, key) for key in ("minimum", "maximum", "mean")}
            if problem.unlike(first.info, replace(first.info, **extremes)) > _AS_SWEPT:
                self._note("a sweep finds other cycles at {} than are followed", seen.value)

    def _from_anywhere(self, start: first_cycle.Start | None, depth: int = 0) -> None:
        if start is not None and start[1].info.asymmetry < _TWICE_ROUND * start[1].info.amplitude:
            start = first_cycle.halved(*start)
        if start is not None and self._is_new(*start):
            problem, first = start
            self._keep(follow_both_ways(problem, first.u, first.tangent), depth)

    def _is_new(self, problem: Cycles, first: Sample) -> bool:
        low, high = self.family.spans[0]
        if not low < first.u[-1] < high or first.info.amplitude < _FLAT:
            return False
        if self._slides((problem, first)):
            return False
        value, near = first.u[-1], AT_ONE_VALUE * self.family.parameter_sizes(first.u[-1:])[0]
        for branch in self.branches:
            if branch.problem.community is not problem.community:
                continue
            # A family of cycles around a centre lies all at one value.
            if len(branch.samples) > 1 and all(
                abs(each.u[-1] - value) < near for each in branch.samples
            ):
                return False
            if lies_on(first, branch):
                return False
        return self._has_room(value)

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
        for value in naming.review(branch):
            self._note("the stability of cycles changes at {}, where no point is named", value)
        special = [each for each in samples if each.event and "joint" not in each.event.facts]
        for sample in sorted(
            special, key=lambda each: bool(each.event and "indirect" in each.event.facts)
        ):
            self._record(branch, sample, depth)
        for end, place in zip(branch.ends, (0, -1), strict=True):
            last = samples[place]
            if end is endings.SHRINKS and (hopf := self._hopf_at(problem, last)) is not None:
                self._used.add(hopf)
                samples.insert(len(samples) * -place, first_cycle.at_hopf(problem, hopf, last))
            elif end is endings.HALVES:
                self._from_anywhere(first_cycle.halved(problem, last), max(depth - 1, 0))
                if (doubling := self._doubling_at(problem, last)) is None:
                    self._missed("the cycles of half the period at {}", last.u[-1])
                else:
                    self._used.add(doubling)
                    doubling.facts.pop("detail", None)
                    joint = first_cycle.at_doubling(problem, doubling.sample, last)
                    samples.insert(len(samples) * -place, joint)

    def _doubling_at(self, problem: Cycles, last: Sample) -> Point | None:
        single = replace(last.info, period=last.info.period / 2)

        def distance(point: Point) -> float:
            shift = abs(point.value - last.u[-1]) / self.family.parameter_sizes(last.u[-1:])[0]
            return problem.unlike(point.sample.info, single) + shift

        same = [each for each in self.points if each.branch.problem.community is problem.community]
        nearest = min((e for e in same if e.kind == "period_doubling"), key=distance, default=None)
        return nearest if nearest is not None and distance(nearest) < _AT_JOINT else None

    def _hopf_at(self, problem: Cycles, last: Sample) -> Point | None:
        def distance(point: Point) -> float:
            gap = np.abs(point.state - last.info.mean) / (
                self.family.scale + abs(point.state).max(0)
            )
            shift = abs(point.value - last.u[-1]) / self.family.parameter_sizes(last.u[-1:])[0]
            return gap.max() + shift + abs(np.log(point.facts["period"] / last.info.period))

        same = [each for each in self._hopfs if each.branch.problem.community is problem.community]
        nearest = min(same, key=distance, default=None)
        return nearest if nearest is not None and distance(nearest) < _AT_JOINT else None

    def _record(self, branch: Branch, sample: Sample, depth: int) -> None:
        event, orbit, value = sample.event, sample.info, sample.u[-1]
        assert event is not None
        near = SAME_PARAMETER * self.family.parameter_sizes(sample.u[-1:])[0]
        for kind in (event.kind, *event.facts.get("also", ())):
            if not any(
                (other.kind == kind or "indirect" in event.facts)
                and abs(other.value - value) < near
                and branch.problem.unlike(other.sample.info, orbit) < _SAME_POINT
                for other in self.points
            ):
                facts = event.facts | {"period": orbit.period}
                self.points.append(Point(kind, value, orbit.mean, branch, sample, facts))
                if kind in ("period_doubling", "cycle_branch_point"):
                    self._unswitched.append((self.points[-1], depth))
        self._unswitched.sort(key=lambda each: by_importance(each[0]))

    def _switch_first(self) -> None:
        while self._unswitched and self.family.work.share_left > _KEPT_FOR_SEEDS:
            self._switch(*self._unswitched.pop(0))

    def _switch(self, point: Point, depth: int) -> None:
        parent, sample = point.branch.problem, point.sample
        if point in self._used or point not in self.points:
            return
        if point.kind == "period_doubling" and depth >= self.doublings:
            point.facts["detail"] = f"doublings={self.doublings} leaves its doubled cycles out"
        elif not self._has_room(point.value):
            return
        elif point.kind == "period_doubling":
            self._from_doubling(point, depth)
        else:
            groups = [parent.community.invaders[i] for i in point.facts.get("invading", ())]
            for start in [self._invaded(point, group) for group in groups] or [
                first_cycle.beside(parent, sample)
            ]:
                if start is None:
                    self._missed("the cycles that branch off at {}", point.value)
                self._from_anywhere(start, depth)

    def _from_doubling(self, point: Point, depth: int) -> None:
        self._used.add(point)
        start, is_near = first_cycle.doubled(point.branch.problem, point.sample)
        if start is None:
            self._missed("the cycles born at the doubling at {}", point.value)
        elif self._is_new(*start):
            problem, first = start
            if not is_near:
                self._note("points may lie unseen just past the doubling at {}", point.value)
            samples, end = follow(problem, first)
            samples.insert(0, first_cycle.at_doubling(problem, point.sample, first))
            self._keep(
                Branch(problem, samples, (End("is born at a period doubling"), end)), depth + 1
            )

    def _invaded(self, point: Point, group: np.ndarray) -> first_cycle.Start | None:
        orbit, present = point.sample.info, point.branch.problem.community.present
        community = self.family.community(present | np.isin(np.arange(self.family.count), group))
        rare = community.present & ~present
        filled = point.branch.problem.range_of(point.sample, group)[:, None]
        # The invader's scale comes from other states, and may be far too large here.
        for share in RARE ** np.arange(1, 4):
            state = np.where(rare, share * self.family.scale * filled, orbit.state)
            start = first_cycle.from_trajectory(community, state, point.value, orbit.period, rare)
            if start is not None:
                return start
        return None
