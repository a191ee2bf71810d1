"""The special points of cycles: their names, and a check that a branch leaves none unnamed.

The last three tests of a cycle are det(M - 1), det(M + 1) and the slope of the parameter. At a fold
the first and the last change sign together, and at a branch point only one of them does.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import bisect

from sweep.bifurcation.follow import Branch
from sweep.bifurcation.path import Event, Sample
from sweep.bifurcation.tolerances import ON_UNIT_CIRCLE, REAL_ANGLE

_ONE, _MINUS_ONE, _TURN = -3, -2, -1
_TOUCHES_ONE, _FOLD_SLOPE = 1e-3, 1e-4
_TURNS_TOO, _PERIOD_NOISE = 0.02, 1e-6  # the slope of the period: of its change in a bracket, least
_HIDDEN_ACCURACY = 1e-4  # of a bracket
_STANDSTILL = 3e-8  # a change in the parameter that may be the error of the mesh


def classify(at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
    """An event lists under "also" the kinds that are too near to be told from it."""
    own, count = at.info.own, len(at.tests)
    one, minus_one, turn = (count + each in crossed for each in (_ONE, _MINUS_ONE, _TURN))
    inner = crossed[crossed < len(own)]
    invading = crossed[(crossed >= len(own)) & (crossed < count + _ONE)] - len(own)
    flipped = a.signs * b.signs < 0
    if len(invading):
        return Event("cycle_branch_point", {"multiplicity": len(invading), "invading": invading})
    also = ["period_doubling"] * minus_one
    if _hides_a_branch_point(a, b):
        # A multiplier has darted through 1 and back, so only the turn shows the fold.
        if turn:
            return Event("cycle_fold", {"also": also + ["cycle_branch_point"] * one, "darts": True})
        if one:
            return Event("cycle_branch_point", {"also": also, "darts": True})
    if one:
        fold = flipped[_TURN] or abs(at.tests[_TURN]) < _FOLD_SLOPE
        darts = abs(at.tests[_ONE]) > _TOUCHES_ONE
        return Event("cycle_fold" if fold else "cycle_branch_point", {"also": also, "darts": darts})
    if minus_one:
        return Event("period_doubling", {"darts": abs(at.tests[_MINUS_ONE]) > _TOUCHES_ONE})
    if len(inner) > 1 and (np.abs(own[inner].real) < ON_UNIT_CIRCLE + at.info.noise).all():
        angle = np.abs(own[inner].imag).max()
        if REAL_ANGLE < angle < np.pi - REAL_ANGLE:
            facts = {"multiplicity": len(inner) // 2, "frequency": angle / at.info.period}
            return Event("torus", facts)
        kind = "period_doubling" if angle > 1 else "cycle_branch_point"
        return Event(kind, {"multiplicity": len(inner)})
    if not turn or flipped[_ONE]:
        return None
    if not flipped[_TURN]:
        return Event("cycle_fold", {"darts": True})  # one of two within the bracket
    # The side branch of a pitchfork turns back while its multiplier only touches 1.
    touches = abs(at.tests[_ONE]) < _TOUCHES_ONE
    if touches or _is_mirrored(a, b):
        return Event("cycle_branch_point", {"indirect": True, "darts": not touches})
    return Event("cycle_fold", {"darts": True})


def hidden_roots(sample: Callable[[float], Sample]) -> list[tuple[float, int]]:
    """The branch point in a bracket where the branch turns and det(M - 1) keeps its sign."""

    def side(fraction: float) -> float:
        return float(np.copysign(1, sample(fraction).tests[[_ONE, _TURN]].prod()))

    a, b = sample(0.0), sample(1.0)
    if not _hides_a_branch_point(a, b) or side(0.0) == side(1.0):
        return []
    return [(bisect(side, 0, 1, xtol=_HIDDEN_ACCURACY), len(a.tests) + _ONE)]


def _hides_a_branch_point(a: Sample, b: Sample) -> bool:
    clear = (np.abs(a.tests) > a.noise) & (np.abs(b.tests) > b.noise)
    flipped = a.signs * b.signs < 0
    if not (clear[[_ONE, _TURN]].all() and flipped[_TURN] and not flipped[_ONE]):
        return False
    return min(abs(a.tangent[-2]), abs(b.tangent[-2])) > _PERIOD_NOISE and not _is_mirrored(a, b)


def _is_mirrored(a: Sample, b: Sample) -> bool:
    """Whether the period turns where the parameter does, as between two mirror images."""
    if abs(a.tangent[-2] - b.tangent[-2]) < _PERIOD_NOISE:
        return False
    period, value = a.tangent[-2:] / (a.tangent[-2:] - b.tangent[-2:])
    return bool(abs(period - value) < _TURNS_TOO)


def review(branch: Branch) -> Iterator[float]:
    """Drop the points that only noise shows, and give the values where a point is missing."""
    samples = branch.samples
    values = np.array([each.u[-1] for each in samples])
    sizes = [branch.problem.family.parameter_sizes(each.u[-1:])[0] for each in samples]

    def standstill(index: int) -> tuple[int, int]:
        """The nearest samples on both sides at which the parameter clearly differs."""
        apart = np.flatnonzero(np.abs(values - values[index]) > _STANDSTILL * sizes[index])
        return apart[apart < index].max(initial=-1), apart[apart > index].min(initial=len(values))

    for index, sample in enumerate(samples):
        if (event := sample.event) is None or not event.facts.get("darts"):
            continue
        before, after = standstill(index)
        if before < 0 or after == len(values):
            sample.event = None
        elif event.kind == "cycle_fold":
            turns = (values[before] - values[index]) * (values[after] - values[index]) > 0
            others = (each.event for each in samples[before + 1 : after] if each is not sample)
            if not turns or any(each is not None and each.kind == event.kind for each in others):
                sample.event = None
    known, named = None, False
    for index, sample in enumerate(samples):
        growth = slice(len(sample.info.own) + len(sample.info.invaders))
        if sample.event is not None:
            named = True
        elif (np.abs(sample.tests) > sample.noise)[growth].all():
            unstable = int((sample.tests[growth] > 0).sum())
            if known not in (None, unstable) and not named:
                before, after = standstill(index)
                if before >= 0 and after < len(values):
                    yield float(values[index])
            known, named = unstable, False
