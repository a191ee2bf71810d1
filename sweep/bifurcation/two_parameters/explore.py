"""Seed curves from one-parameter diagrams across the plane, and follow each once."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.bifurcation.equations import Equations
from sweep.bifurcation.equilibria.explore import Explorer, Point, on_branch, too_many
from sweep.bifurcation.equilibria.switching import ready_invaders
from sweep.bifurcation.family import Family
from sweep.bifurcation.follow import Branch, follow_both_ways
from sweep.bifurcation.seeding_sweep import seeding_sweep
from sweep.bifurcation.tolerances import SAME_PARAMETER
from sweep.bifurcation.two_parameters.problems import (
    BranchPoints,
    Curve,
    Folds,
    HopfPoints,
    Invasions,
)
from sweep.grid.targets import find_target
from sweep.model.model import Model
from sweep.model.params import override

_START_REACH, _SHORTEST_CURVE, _SAME_STATE = 1e-3, 1e-4, 1e-4  # distances


class CurveExplorer:
    """The curves in the `box` of the two parameters `names`, and the points on them."""

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, np.ndarray],
        names: list[str],
        box: np.ndarray,
        most_branches: int,
    ) -> None:
        self.names, self.most_branches = names, most_branches
        self._equations = Equations(model, fixed, tuple(find_target(model, each) for each in names))
        self.family = Family(self._equations, box, np.ones(len(model.species)))
        self.branches: list[Branch] = []
        self.points: list[Point] = []
        self.gaps: list[str] = []

    def explore(self, initial: Any, slices: int, options: Mapping[str, Any]) -> None:
        found = list(self._slices(initial, slices, options))
        families = [explorer.family for explorer, _, _ in found]
        self.family = Family(
            self._equations, self.family.spans, np.median([each.scale for each in families], 0)
        )
        self.family.ceiling = np.max([each.ceiling for each in families], 0)
        self.family.laws, self.family.totals = families[0].laws, families[0].totals
        for explorer, varied, held in found:
            for point in explorer.points:
                values = np.where(np.arange(2) == varied, point.value, held)
                for problem in self._problems(explorer.family, point):
                    self._follow(problem, point, values, varied)
        self.gaps += sorted(set().union(*(explorer.gaps for explorer, _, _ in found)))
        if len(self.branches) >= self.most_branches:
            self.gaps.append(too_many(self.most_branches))

    def _slices(
        self, initial: Any, slices: int, options: Mapping[str, Any]
    ) -> Iterator[tuple[Explorer, int, float]]:
        model, spans = self._equations.model, self.family.spans
        fractions = np.linspace(0.0113, 0.9907, slices) if slices > 1 else np.array([0.5013])
        for varied, other in ((0, 1), (1, 0)):
            for held in self.family.values_at(np.column_stack([fractions, fractions]))[:, other]:
                fixed = override(self._equations.fixed, {self.names[other]: held}, model.species)
                family, seeds, _ = seeding_sweep(
                    model, fixed, self.names[varied], spans[varied], initial, 5, options
                )
                explorer = Explorer(family, self.most_branches)
                explorer.explore(seeds)
                yield explorer, varied, held

    def _problems(self, sliced: Family, point: Point) -> list[Curve]:
        community = self.family.community((point.state != 0).any(0))
        if point.kind in ("fold", "hopf"):
            return [(Folds if point.kind == "fold" else HopfPoints)(community)]
        if point.kind == "nonsmooth":
            return []
        ready = {int(group[0]) for group in ready_invaders(sliced, point.state, point.value)}
        groups = [group for group in community.invaders if group[0] in ready]
        return [Invasions(community, group) for group in groups] or [BranchPoints(community)]

    def _follow(self, problem: Curve, point: Point, values: np.ndarray, varied: int) -> None:
        if len(self.branches) >= self.most_branches or not len(problem.critical_species):
            return
        y = problem.community.restrict(point.state)
        u = problem.begin(y, values, point.facts.get("frequency", np.nan))
        for known in self.branches:
            other = known.problem
            alike = type(other) is type(problem) and other.group is problem.group
            if alike and other.community is problem.community and on_branch(known, u):
                return
        problem.heading = np.eye(2)[1 - varied]
        direction = np.append(0 * u[:-2], problem.heading) * problem.sizes(u)
        found = problem.correct(u, direction, _START_REACH)
        branch = None if found is None else follow_both_ways(problem, *found)
        if (
            branch is None
            or problem.distance(branch.samples[0].u, branch.samples[len(branch.samples) // 2].u)
            < _SHORTEST_CURVE
        ):
            # A branch point need not outlast a change in the second parameter.
            if not isinstance(problem, BranchPoints):
                place = ", ".join(
                    f"{name} = {value:.6g}" for name, value in zip(self.names, values, strict=True)
                )
                self.gaps.append(f"the {point.kind} at {place} could not be followed")
            return
        self.branches.append(branch)
        for sample in branch.samples:
            if sample.event is not None and sample.event.kind:
                kind, facts, state = sample.event.kind, sample.event.facts, problem.state(sample.u)
                self._record(Point(kind, sample.u[-2], state, branch, sample, facts))

    def _record(self, point: Point) -> None:
        values, sizes = point.sample.u[-2:], self.family.scale + np.abs(point.state).max(0)
        for other in self.points:
            close = np.abs(
                other.sample.u[-2:] - values
            ) < SAME_PARAMETER * self.family.parameter_sizes(values)
            if close.all() and (np.abs(other.state - point.state) < _SAME_STATE * sizes).all():
                return
        info = point.sample.info
        if point.kind != "bogdanov_takens":
            point.facts["frequency"] = info.frequency
        self.points.append(point)
