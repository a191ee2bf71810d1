"""Seed curves from one-parameter diagrams across the plane, and follow each once."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep.bifurcation.cycles.explore import CycleExplorer, by_importance, lies_on
from sweep.bifurcation.cycles.first_cycle import settled
from sweep.bifurcation.cycles.orbits import Orbit, chart_at
from sweep.bifurcation.equations import Equations
from sweep.bifurcation.equilibria.explore import Explorer, Point, on_branch, too_many
from sweep.bifurcation.equilibria.switching import ready_invaders
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch, follow_both_ways
from sweep.bifurcation.seeding_sweep import seeding_sweep
from sweep.bifurcation.tolerances import SAME_PARAMETER
from sweep.bifurcation.two_parameters.cycle_curves import (
    CycleCurve,
    CycleFolds,
    CycleInvasions,
    Doublings,
    Tori,
)
from sweep.bifurcation.two_parameters.problems import (
    BranchPoints,
    Curve,
    Folds,
    HopfPoints,
    Invasions,
)
from sweep.bifurcation.work import FOR_CYCLES, FOR_EQUILIBRIA, SPENT, Work
from sweep.grid.targets import find_target
from sweep.model.model import Model
from sweep.model.params import override

_START_REACH, _SHORTEST_CURVE, _SAME_STATE = 1e-3, 1e-4, 1e-4  # distances
_CYCLE_START_REACH, _SAME_CYCLE = 1e-2, 1e-3
_SEEDED, _SEEDED_FOR_CYCLES = 5, 9  # values of the parameter in the coarse sweep of a slice
_FOR_SLICES = 2  # times the work for the cycles of one diagram
_CYCLE_CURVES = {each.kind: each for each in (CycleFolds, Doublings, Tori)}


class Slice(NamedTuple):
    """A diagram in the parameter `varied`, with the other one `held`."""

    steady: Explorer
    periodic: CycleExplorer
    varied: int
    held: float

    def values(self, value: float) -> np.ndarray:
        return np.where(np.arange(2) == self.varied, value, self.held)


class CurveExplorer:
    """The curves in the `box` of the two parameters `names`, and the points on them."""

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, np.ndarray],
        names: list[str],
        box: np.ndarray,
        most_branches: int,
        work: Work,
    ) -> None:
        self.names, self.most_branches, self._work = names, most_branches, work
        targets = tuple(find_target(model, each) for each in names)
        self._equations = Equations(model, fixed, targets, box, work)
        self.family = Family(self._equations, np.ones(len(model.species)))
        self.branches: list[Branch] = []
        self.points: list[Point] = []
        self.gaps: list[str] = []
        self._left_out = 0

    def explore(
        self, initial: Any, slices: int, doublings: int | None, options: Mapping[str, Any]
    ) -> None:
        """Without `doublings`, cycles are left out."""
        allowed = FOR_EQUILIBRIA if doublings is None else _FOR_SLICES * FOR_CYCLES
        with self._work.stage("slices", allowed * (1 + slices // 5)):
            found = list(self._slices(initial, slices, doublings, options))
        families = [each.steady.family for each in found]
        self.family = Family(self._equations, np.median([each.scale for each in families], 0))
        self.family.ceiling = np.max([each.ceiling for each in families], 0)
        self.family.laws, self.family.totals = families[0].laws, families[0].totals
        if self.family.forcing is None:
            with self._work.stage("curves of equilibria", FOR_EQUILIBRIA):
                for line in found:
                    for point in line.steady.points:
                        for problem in self._problems(line.steady.family, point):
                            self._follow(problem, point, line)
        if seeds := [(point, line) for line in found for point in line.periodic.points]:
            with self._work.stage("curves of cycles", _FOR_SLICES * FOR_CYCLES):
                for point, line in sorted(seeds, key=lambda each: by_importance(each[0])):
                    self._from_cycle(point, line)
        self.gaps += sorted(set().union(*(each.steady.gaps for each in found)))
        for line in found:
            self.gaps += self._gaps_of(line)
        if len(self.branches) >= self.most_branches:
            self.gaps.append(too_many(self.most_branches))
        if self._left_out:
            self.gaps.append(f"{self._left_out} point(s) on the slices are not followed ({SPENT})")

    def _slices(
        self, initial: Any, slices: int, doublings: int | None, options: Mapping[str, Any]
    ) -> Iterator[Slice]:
        model, spans, work = self._equations.model, self.family.spans, self._work
        fractions = np.linspace(0.0113, 0.9907, slices) if slices > 1 else np.array([0.5013])
        lines = self.family.values_at(np.column_stack([fractions, fractions]))
        count = _SEEDED if doublings is None else _SEEDED_FOR_CYCLES
        options, left = {**options, "progress": False}, 2 * slices
        for varied, other in ((0, 1), (1, 0)):
            for held in lines[:, other]:
                fixed = override(self._equations.fixed, {self.names[other]: held}, model.species)
                family, seeds, oscillations = seeding_sweep(
                    model, fixed, self.names[varied], spans[varied], initial, count, options, work
                )
                steady = Explorer(family, self.most_branches)
                # A slice may take twice its fair share, for most need far less.
                with work.part(2 / (left + 1), of_rest=True):
                    if family.forcing is None:
                        steady.explore(seeds)
                    periodic = CycleExplorer(
                        family, steady.points, self.most_branches, doublings or 0
                    )
                    if doublings is not None:
                        periodic.explore(oscillations, seeds)
                left -= 1
                yield Slice(steady, periodic, varied, held)

    def _gaps_of(self, line: Slice) -> list[str]:
        """A point that a slice has missed may be the only seed of its curve."""
        gaps = sorted(line.periodic.gaps)
        for branch in line.steady.branches + line.periodic.branches:
            for end, place in zip(branch.ends, (0, -1), strict=True):
                if end.early:
                    value = f"{self.names[line.varied]} = {branch.samples[place].u[-1]:.6g}"
                    gaps.append(f"a branch ends early at {value} ({end.reason})")
        where = f"along {self.names[1 - line.varied]} = {line.held:.6g}"
        return [f"{where}, {each}" for each in dict.fromkeys(gaps)]

    def _problems(self, sliced: Family, point: Point) -> list[Curve]:
        community = self.family.community((point.state != 0).any(0))
        if "coarse" in point.facts:
            return []
        if point.kind in ("fold", "hopf"):
            return [(Folds if point.kind == "fold" else HopfPoints)(community)]
        if point.kind == "nonsmooth":
            return []
        ready = {int(group[0]) for group in ready_invaders(sliced, point.state, point.value)}
        groups = [group for group in community.invaders if group[0] in ready]
        return [Invasions(community, group) for group in groups] or [BranchPoints(community)]

    def _alike(self, problem: Curve | CycleCurve) -> list[Branch]:
        return [
            each
            for each in self.branches
            if type(each.problem) is type(problem)
            and each.problem.group is problem.group
            and each.problem.community is problem.community
        ]

    def _has_room(self) -> bool:
        self._left_out += self._work.exhausted
        return len(self.branches) < self.most_branches and not self._work.exhausted

    def _missed(self, point: Point, line: Slice, why: str = "could not be followed") -> None:
        values = zip(self.names, line.values(point.value), strict=True)
        place = ", ".join(f"{name} = {value:.6g}" for name, value in values)
        self.gaps.append(f"the {point.kind} at {place} {why}")

    def _follow(self, problem: Curve, point: Point, line: Slice) -> None:
        if not len(problem.critical_species):
            return
        if "flat" in point.facts:
            self._missed(point, line, "is too flat to be followed: try a shorter stream")
            return
        y = problem.community.restrict(point.state)
        u = problem.begin(y, line.values(point.value), point.facts.get("frequency", np.nan))
        if any(on_branch(known, u) for known in self._alike(problem)) or not self._has_room():
            return
        problem.heading = np.eye(2)[1 - line.varied]
        direction = np.append(0 * u[:-2], problem.heading) * problem.sizes(u)
        found = problem.correct(u, direction, _START_REACH)
        branch = None if found is None else follow_both_ways(problem, *found)
        if (
            branch is not None
            and problem.distance(branch.samples[0].u, branch.samples[len(branch.samples) // 2].u)
            >= _SHORTEST_CURVE
        ):
            self._keep(branch)
        # A branch point that is due to symmetry need not outlast a change in the second parameter.
        elif self._has_room() and (self.family.is_directed or type(problem) is not BranchPoints):
            self._missed(point, line)

    def _from_cycle(self, point: Point, line: Slice) -> None:
        sliced, sample, values = point.branch.problem, point.sample, line.values(point.value)
        community = self.family.community(sliced.community.present)
        chart, mesh = chart_at(community, sample.info.state), sample.info.mesh
        problems: list[CycleCurve] = [
            CycleInvasions(chart, mesh, community.invaders[index])
            for index in point.facts.get("invading", ())
        ]
        if point.kind in _CYCLE_CURVES:
            problems = [_CYCLE_CURVES[point.kind](chart, mesh)]
        elif not problems:
            self._missed(point, line, "is no invasion, and such points are not followed")
        z = chart.from_state(sliced.chart.to_state(sliced.values(sample.u)))
        u = np.append(z, [sample.u[-2], *values])
        for problem in problems:
            if not self._has_room():
                return
            problem.heading = np.eye(2)[1 - line.varied]
            direction = np.append(0 * u[:-2], problem.heading) * problem.sizes(u)
            start = settled(problem, u, direction, _CYCLE_START_REACH)
            if start is None:
                self._missed(point, line)
            elif not any(lies_on(start[1], known) for known in self._alike(problem)):
                self._keep(follow_both_ways(problem, start[1].u, start[1].tangent))

    def _keep(self, branch: Branch) -> None:
        self.branches.append(branch)
        for sample in branch.samples:
            if (event := sample.event) is not None and event.kind:
                is_cycle = isinstance(sample.info, Orbit)
                state = sample.info.mean if is_cycle else branch.problem.state(sample.u)
                self._record(Point(event.kind, sample.u[-2], state, branch, sample, event.facts))

    def _record(self, point: Point) -> None:
        values, info = point.sample.u[-2:], point.sample.info
        is_cycle = isinstance(info, Orbit)
        slack = (self.family.scale + np.abs(point.state).max(0)) * (
            _SAME_CYCLE if is_cycle else _SAME_STATE
        )
        for other in self.points:
            shift = np.abs(other.sample.u[-2:] - values) / self.family.parameter_sizes(values)
            alike = (
                isinstance(other.sample.info, Orbit) == is_cycle and shift.max() < SAME_PARAMETER
            )
            if alike and (np.abs(other.state - point.state) < slack).all():
                return
        if is_cycle:
            point.facts["period"] = info.period
        elif point.kind != "bogdanov_takens":
            point.facts["frequency"] = info.frequency
        self.points.append(point)
