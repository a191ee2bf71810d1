"""Find every special point within one step.

Newton's method is singular at a branch point, so no solution is ever computed at one. The point
is bracketed closely from both sides, and then found on the cubic through the bracket, whose
error is far below rounding.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from sweep.bifurcation.path import Problem, Sample
from sweep.bifurcation.tolerances import OFF_ARC, SOLUTION_ERROR, TINY, TOUCHES_ZERO

_STRAIGHT = 20  # the turn of an arc that can be interpolated, in radians per `Problem.bracket`
_TOO_SHORT = 20  # to be cut again, in times the shortest step
# A test so many times clear of its noise may dip if it heads for zero within so many steps, or
# misses its forecast by this share of its size.
_CLEAR, _LOOK_AHEAD, _ERRATIC = 10, 1.2, 0.8
_SAG = 0.3  # of a test at the ends of a bracket
_CUT_MARGIN = 0.4  # on each side of a root, as a share of `Problem.bracket`
_LEAST_MARGIN, _MOST_MARGIN, _FIRST_CUT, _LAST_CUT = 0.02, 0.2, 0.005, 0.995  # of the step
_ROOT_ACCURACY, _DIP_ACCURACY = 1e-7, 1e-5  # of the bracket


class LostBranch(Exception):
    """The two ends of a step are not joined by a curve of solutions."""


def scan(problem: Problem, a: Sample, b: Sample, slopes: np.ndarray | None) -> list[Sample]:
    """The samples after `a` up to `b`, with the special points among them.

    `slopes` are those of the tests just before `a`. They tell where a test may have crossed zero
    and come back, which its signs at the two ends cannot.
    """
    b.signs = np.where(np.abs(b.tests) > b.noise, np.sign(b.tests), a.signs)
    length = problem.distance(b.u, a.u)
    crossed = a.signs * b.signs < 0
    doubtful = ~crossed & _may_dip(a, b, slopes, length)
    if not crossed.any() and not doubtful.any():
        return [b]
    straight = problem.angle(a.tangent, b.tangent, a.u) < _STRAIGHT * problem.bracket
    if length < _TOO_SHORT * problem.shortest_step or (length < problem.bracket and straight):
        return [*_resolve(problem, a, b, crossed, doubtful), b]
    if problem.work.exhausted:
        raise LostBranch
    samples = [a]
    for end in [*_cuts(problem, a, b, crossed, length), b]:
        samples += scan(problem, samples[-1], end, slopes)
        slopes = slopes_before(problem, samples)
    return samples[1:]


def slopes_before(problem: Problem, samples: list[Sample]) -> np.ndarray:
    """How fast the tests changed on the way to the last sample."""
    before, last = samples[-2:]
    return (last.tests - before.tests) / max(problem.distance(last.u, before.u), TINY)


def _may_dip(a: Sample, b: Sample, slopes: np.ndarray | None, length: float) -> np.ndarray:
    if slopes is None:
        return np.zeros(len(a.tests), bool)
    expected = a.tests + _LOOK_AHEAD * slopes * length
    clear = np.minimum(np.abs(a.tests) - _CLEAR * a.noise, np.abs(b.tests) - _CLEAR * b.noise) > 0
    surprise = np.abs(a.tests + slopes * length - b.tests)
    erratic = surprise > _ERRATIC * np.maximum(np.abs(a.tests), np.abs(b.tests))
    return clear & ((expected * a.signs < 0) | erratic)


def _sags(first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Whether the parabola through these values comes near zero between the ends."""
    bend, tilt = first - 2 * middle + last, (last - first) / 2
    return (np.abs(tilt) < bend) & (middle - tilt**2 / (2 * bend) < _SAG * np.minimum(first, last))


def _cuts(
    problem: Problem, a: Sample, b: Sample, crossed: np.ndarray, length: float
) -> list[Sample]:
    """New solutions on both sides of the first likely root, or else near the middle."""
    plans = [[0.4817], [0.3819]]
    if crossed.any():
        before, after = a.tests[crossed], b.tests[crossed]
        root = float(np.clip(before / (before - after), 0, 1).min())
        margin = min(max(_LEAST_MARGIN, _CUT_MARGIN * problem.bracket / length), _MOST_MARGIN)
        around = [each for each in (root - margin, root + margin) if _FIRST_CUT < each < _LAST_CUT]
        plans.insert(0, around)
    for fractions in plans:
        cuts = []
        for fraction in fractions:
            guess, tangent = problem.between(a, b, fraction)
            found = problem.correct(
                guess, tangent, OFF_ARC * length + SOLUTION_ERROR * problem.tolerance
            )
            if found is None or problem.angle(found[1], tangent, guess) > problem.sharpest_turn:
                break
            cuts.append(_inspect(problem, *found))
        else:
            return cuts
    raise LostBranch


def _resolve(
    problem: Problem, a: Sample, b: Sample, crossed: np.ndarray, doubtful: np.ndarray
) -> list[Sample]:
    known = {0.0: a, 1.0: b}

    def sample(fraction: float) -> Sample:
        if fraction not in known:
            known[fraction] = _inspect(problem, *problem.between(a, b, fraction))
        return known[fraction]

    def root(test: int, low: float, high: float) -> float:
        if not sample(low).tests[test] * sample(high).tests[test] < 0:
            return low
        return brentq(lambda s: sample(s).tests[test], low, high, xtol=_ROOT_ACCURACY, disp=False)

    def narrowed(test: int) -> tuple[float, float]:
        """Tests often share a root, and then the search for one has closed in on the others'."""
        pairs = pairwise(sorted(known))
        flips = (e for e in pairs if known[e[0]].tests[test] * known[e[1]].tests[test] < 0)
        return next(flips, (0.0, 1.0))

    roots = [(root(test, *narrowed(test)), test) for test in np.flatnonzero(crossed).tolist()]
    roots += problem.hidden_roots(sample)
    touched: list[float] = []
    if roots or not (problem.seeks_touches or problem.seeks_dips):
        doubtful = np.zeros_like(doubtful)
    elif not problem.seeks_touches:
        doubtful = doubtful & _sags(*(a.signs * sample(s).tests for s in (0.0, 0.5, 1.0)))
    for test in np.flatnonzero(doubtful).tolist():
        lowest = minimize_scalar(
            lambda s, test=test: a.signs[test] * sample(s).tests[test],
            bounds=(0, 1),
            options={"xatol": _DIP_ACCURACY},
        )
        margin = TOUCHES_ZERO * max(abs(a.tests[test]), abs(b.tests[test])) + a.noise[test]
        if lowest.fun < -margin:
            roots += [(root(test, 0.0, lowest.x), test), (root(test, lowest.x, 1.0), test)]
        elif lowest.fun < margin and not touched:
            touched.append(lowest.x)
    roots.sort()
    gaps = [
        i + 1
        for i, pair in enumerate(pairwise(roots))
        if pair[1][0] - pair[0][0] > problem.together
    ]
    special = []
    for start, stop in pairwise([0, *gaps, len(roots)]) if roots else ():
        tests = np.array([test for _, test in roots[start:stop]])
        # The first tests are the eigenvalues, whose roots are the most accurate.
        at = _copy(sample(roots[start + int(tests.argmin())][0]), a)
        at.event = problem.classify(at, tests, a, b)
        special.append(at)
    if touched and not roots:
        at = _copy(sample(touched[0]), a)
        at.event = problem.touches(at)
        special.append(at)
    return [each for each in special if each.event is not None]


def _copy(sample: Sample, before: Sample) -> Sample:
    copy = Sample(sample.u.copy(), sample.tangent, sample.tests, sample.noise, sample.info)
    copy.signs = before.signs
    return copy


def _inspect(problem: Problem, u: np.ndarray, tangent: np.ndarray) -> Sample:
    sample = problem.inspect(u, tangent)
    if not np.isfinite(sample.tests).all():
        raise LostBranch
    return sample
