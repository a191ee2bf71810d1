"""Follow a curve of solutions by pseudo-arclength continuation (Keller 1977)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from sweep.bifurcation.locate import LostBranch, scan, slopes_before
from sweep.bifurcation.path import OUT_OF_WORK, TOO_COARSE, End, Problem, Sample
from sweep.bifurcation.tolerances import AT_EDGE, SOLUTION_ERROR

EDGE = End("reaches the end of the span")
CLOSED = End("closes on itself")
_FIRST_STEP = 1.37e-3
_NO_ROOM = 1e-11  # the arclength left to the edge
_ALONG_EDGE = 1e-12  # a parameter this slow never reaches its edge
_STRETCH_TO_EDGE = 1.1  # times the step
_SKEW_AS_TURN = 5  # a chord's angle from the bisector counts as this many times the turn
_LEAST_TURN, _TURNED_BACK = 1e-9, 1e-4  # radians
_CORNER_REACH = 0.2  # of the step
_MOST_WORK = 0.5  # of all that is allowed, for one direction of one branch


P = TypeVar("P", bound=Problem)


@dataclass
class Branch(Generic[P]):
    """A curve of solutions, in order, and why it stops at its first and last samples."""

    problem: P
    samples: list[Sample]
    ends: tuple[End, End]

    @cached_property
    def outline(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solutions, their sizes, and the distances between them."""
        path = np.array([sample.u for sample in self.samples])
        sizes = np.array([self.problem.sizes(each) for each in path])
        return path, sizes, np.linalg.norm(np.diff(path, axis=0) / sizes[:-1], axis=1)


def follow_both_ways(problem: Problem, u: np.ndarray, tangent: np.ndarray) -> Branch:
    """The whole branch through the solution `u`."""
    forwards, backwards = problem.inspect(u, tangent), problem.inspect(u, -tangent)
    ahead, last = follow(problem, forwards)
    if last is CLOSED:
        return Branch(problem, ahead, (last, last))
    behind, first = follow(problem, backwards)
    for sample in behind:
        sample.tangent = -sample.tangent
    return Branch(problem, behind[:0:-1] + ahead, (first, last))


def follow(problem: Problem, start: Sample) -> tuple[list[Sample], End]:
    """The samples from `start` on, along its tangent, and why they end."""
    with problem.work.part(_MOST_WORK):
        return _follow(problem, start)


def _follow(problem: Problem, start: Sample) -> tuple[list[Sample], End]:
    samples, slopes, grow = [start], None, True
    here, step = problem.prepare(start), max(_FIRST_STEP, 1.37 * problem.bracket)
    for _ in range(problem.most_steps):
        step = min(step, problem.limit_step(here))
        if _room(problem, here)[0] < _NO_ROOM:
            return samples, EDGE
        if problem.work.exhausted:
            return samples, OUT_OF_WORK
        taken = _step(problem, here, step, slopes, start if len(samples) > 3 else None)
        if taken is None and (step >= problem.shortest_step or problem.work.exhausted):
            step, grow = step / 3, False
            continue
        if taken is None:
            # The equations may be singular or undefined at the very end of the span.
            if _room(problem, here, any_way=True)[0] < max(AT_EDGE, 3 * problem.shortest_step):
                return samples, EDGE
            taken = _turn_corner(problem, here) if problem.has_corners else None
            if (beyond := problem.step_over(here)) is not None:
                taken = [beyond], np.pi, False
            if taken is None:
                return samples, problem.stalled(samples)
            step = 30 * problem.shortest_step
        new, turn, closed = taken
        for sample in new:
            samples.append(sample)
            if sample.event is not None and sample.event.ends:
                return samples, End(sample.event.ends, sample.event.ends == TOO_COARSE.reason)
        end = CLOSED if closed else problem.finished(samples)
        if end is not None:
            return samples, end
        slopes = slopes_before(problem, [here, *new]) if turn < problem.sharpest_turn else None
        factor = np.clip(
            0.6 * problem.sharpest_turn / max(turn, _LEAST_TURN), 0.6, 2.3 if grow else 1
        )
        step, grow = step * float(factor), True
        here = problem.prepare(samples[-1])
    return samples, End(f"stopped after {problem.most_steps} steps", early=True)


def add_samples_at(branch: Branch, values: np.ndarray) -> None:
    """Give the branch a sample wherever its parameter is one of `values`."""
    samples = branch.samples[:1]
    for a, b in pairwise(branch.samples):
        passed = values[(values - a.u[-1]) * (values - b.u[-1]) < 0]
        for value in passed if a.u[-1] < b.u[-1] else passed[::-1]:
            found = branch.problem.at_value(a, b, -1, value)
            if found is not None:
                samples.append(branch.problem.inspect(*found))
        samples.append(b)
    branch.samples = samples


def _room(problem: Problem, here: Sample, any_way: bool = False) -> tuple[float, int, float]:
    """The arclength to the nearest edge of the spans straight ahead, and which edge it is."""
    nearest = (np.inf, -1, 0.0)
    sizes = problem.sizes(here.u)
    for index, (low, high) in enumerate(problem.spans, -len(problem.spans)):
        for edge, outward in ((low, -1), (high, 1)):
            speed = sizes[index] if any_way else outward * here.tangent[index]
            if speed > _ALONG_EDGE * sizes[index]:
                nearest = min(nearest, (outward * (edge - here.u[index]) / speed, index, edge))
    return nearest


def _step(
    problem: Problem, here: Sample, step: float, slopes: np.ndarray | None, start: Sample | None
) -> tuple[list[Sample], float, bool] | None:
    """The new samples, the angle turned through and whether the loop closed, if the step holds."""
    room, index, edge = _room(problem, here)
    to_edge = room < _STRETCH_TO_EDGE * step
    step = room if to_edge else step
    guess = here.u + step * here.tangent
    if to_edge:
        guess[index] = edge
    reach = problem.sharpest_turn * step + SOLUTION_ERROR * problem.tolerance
    found = problem.correct(guess, here.tangent, reach, hold=index if to_edge else None)
    if found is None:
        return None
    turn = problem.angle(here.tangent, found[1], here.u)
    # On one smooth arc the chord bisects the tangents. After a jump to another, it does not.
    bisector = problem.unit(here.tangent, here.u) + problem.unit(found[1], here.u)
    skew = problem.angle(bisector, found[0] - here.u, here.u)
    if (
        max(turn, _SKEW_AS_TURN * (skew - SOLUTION_ERROR * problem.tolerance / step))
        > problem.sharpest_turn
    ):
        return None
    there = problem.inspect(*found)
    for index, (low, high) in enumerate(problem.spans, -len(problem.spans)):
        if not low <= there.u[index] <= high:
            found = problem.at_value(here, there, index, float(np.clip(there.u[index], low, high)))
            if found is None:
                return None
            there = problem.inspect(*found)
    if not np.isfinite(there.tests).all():
        return None
    again = None if start is None else problem.closing(here, there, start)
    there, closed = again or there, again is not None
    try:
        new = _allowed(problem, scan(problem, here, there, slopes))
    except LostBranch:
        return None
    return (new, turn, closed) if new else None


def _allowed(problem: Problem, new: list[Sample]) -> list[Sample]:
    """`new`, cut at the special point after which the solutions do not belong in the diagram."""
    for index, sample in enumerate(new):
        if sample.event is not None and sample.event.ends:
            return new[: index + 1]
        if not problem.allows(sample):
            for back in reversed(range(index)):
                if (event := new[back].event) is not None:
                    event.ends = "leaves the nonnegative states"
                    return new[: back + 1]
            return []
    return new


def _turn_corner(problem: Problem, here: Sample) -> tuple[list[Sample], float, bool] | None:
    """Step past a kink in the equations, such as that of `maximum` or `abs`."""
    beyond = here.u + 10 * problem.shortest_step * here.tangent
    step = 300 * problem.shortest_step
    try:
        tangent = problem.newton(beyond, here.tangent / problem.sizes(beyond) ** 2)[1]
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(tangent).all():
        return None
    tangent = problem.unit(tangent, beyond)
    for direction in (tangent, -tangent):
        found = problem.correct(beyond + step * direction, direction, _CORNER_REACH * step)
        if found is None or problem.angle(found[1], direction, beyond) > problem.sharpest_turn:
            continue
        if problem.angle(found[1], -here.tangent, beyond) < _TURNED_BACK:
            continue
        there = problem.inspect(*found)
        there.signs = np.where(there.signs == 0, here.signs, there.signs)
        if not problem.allows(there):
            continue
        crossed = np.flatnonzero(here.signs * there.signs < 0)
        if len(crossed):
            try:
                here.event = problem.classify(here, crossed, here, there)
            except LostBranch:
                continue
        return [there], np.pi, False
    return None
