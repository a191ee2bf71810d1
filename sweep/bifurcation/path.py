"""A curve of solutions to n equations in n + 1 unknowns, and Newton's method onto it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from sweep.bifurcation.matrices import Matrix, joined, scaled, solve
from sweep.bifurcation.tolerances import CONTRACTION, OFF_ARC, SAME, TINY
from sweep.bifurcation.work import SPENT, Work

_NEWTON_STEPS = 9
_LEAST_PACE, _LONGEST_ARC = 1e-9, 0.15
# Newton steps that no longer shrink are rounding if within so many tolerances, and reach / so many.
_ROUNDING_STEP, _STEPS_IN_REACH = 100, 50
_SAME_WAY = 1  # radians between the tangents where a loop closes
_ARC_START, _ARC_STOP, _ON_ARC, _PAST_ENDS = -0.01, 1.01, 1e-4, 1e-9  # shares of a chord
_LEAST_REACH = 1e-7


@dataclass
class Event:
    """A special point. A branch stops there if `ends` gives the reason."""

    kind: str
    facts: dict[str, Any] = field(default_factory=dict)
    ends: str = ""


@dataclass
class Sample:
    """A solution `u`, whose last entries are the parameters.

    Attributes:
        tests: Functions that change sign at special points. They are continuous along a branch.
        noise: How far from zero each test must be for its sign to count.
        signs: The sign each test had when it last counted.
    """

    u: np.ndarray
    tangent: np.ndarray
    tests: np.ndarray
    noise: np.ndarray
    info: Any = None
    event: Event | None = None
    signs: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.signs = np.where(np.abs(self.tests) > self.noise, np.sign(self.tests), 0)


@dataclass(frozen=True)
class End:
    """Why a branch stops. It is `early` if there may be more of it within the span."""

    reason: str
    early: bool = False


UNBOUNDED = End("grows without bound")
OUT_OF_WORK = End(SPENT, early=True)
TOO_COARSE = End("the cells are too wide for the flow: use more cells", early=True)


class Problem(ABC):
    """One kind of curve: of equilibria, of cycles, or of special points in two parameters."""

    spans: np.ndarray
    work: Work
    longest_step = 0.025
    shortest_step = 1e-9
    sharpest_turn = 0.2
    tolerance = 1e-10
    most_steps = 4000
    bracket = 1e-4  # the length of the arc within which special points are interpolated
    together = 2e-3  # roots within this share of a bracket are one point
    has_corners = False
    seeks_touches = False
    seeks_dips = False  # within a bracket, where its middle shows that a test may cross twice

    @abstractmethod
    def sizes(self, u: np.ndarray) -> np.ndarray:
        """The change in each unknown that counts as a distance of one."""

    @abstractmethod
    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Newton step with `normal @ step = 0`, and the tangent with `normal @ tangent = 1`."""

    @abstractmethod
    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        """Evaluate the tests."""

    @abstractmethod
    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        """Name the point `at`, just between `a` and `b`, where the tests `crossed` vanish."""

    def touches(self, at: Sample) -> Event | None:
        """Name a point where a test reaches zero without crossing it, if `seeks_touches`."""
        return None

    def hidden_roots(self, sample: Callable[[float], Sample]) -> list[tuple[float, int]]:
        """Where in a bracket a test must vanish although its sign is the same at both ends."""
        return []

    def allows(self, sample: Sample) -> bool:
        """Whether a solution belongs in the diagram."""
        return True

    def gap(self, to: np.ndarray, start: np.ndarray) -> np.ndarray:
        return to - start

    def prepare(self, sample: Sample) -> Sample:
        """Adapt the equations to the solution that the next step starts from."""
        return sample

    def limit_step(self, sample: Sample) -> float:
        """Longer where the parameters hardly move, as on the way to infinity."""
        return min(
            self.longest_step / max(self.pace(sample.u, sample.tangent), _LEAST_PACE), _LONGEST_ARC
        )

    def pace(self, u: np.ndarray, tangent: np.ndarray) -> float:
        """How fast the parameters move along the curve."""
        return float(np.linalg.norm((tangent / self.sizes(u))[-len(self.spans) :]))

    def finished(self, samples: list[Sample]) -> End | None:
        """Whether the branch ends at its latest sample."""
        return None

    def step_over(self, here: Sample) -> Sample | None:
        """A solution just beyond a place where the equations change their form."""
        return None

    def stalled(self, samples: list[Sample]) -> End:
        """Explain why no step can be taken from the latest sample."""
        return End("no solution is found beyond this point", early=True)

    def distance(self, to: np.ndarray, start: np.ndarray) -> float:
        return float(np.linalg.norm(self.gap(to, start) / self.sizes(start)))

    def unit(self, direction: np.ndarray, u: np.ndarray) -> np.ndarray:
        return direction / np.linalg.norm(direction / self.sizes(u))

    def angle(self, one: np.ndarray, other: np.ndarray, u: np.ndarray) -> float:
        chord = np.linalg.norm((self.unit(one, u) - self.unit(other, u)) / self.sizes(u))
        return float(2 * np.arcsin(min(chord / 2, 1)))

    def correct(
        self, guess: np.ndarray, direction: np.ndarray, reach: float, hold: int | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution and its tangent in the plane through `guess` across `direction`.

        This is the pseudo-arclength corrector of Keller (1977). With `hold`, that unknown is
        fixed instead. There is no result if the solution is farther away than `reach`.
        """
        sizes = self.sizes(guess)
        normal = direction / sizes**2
        if hold is not None:
            normal = np.zeros_like(guess)
            normal[hold] = np.copysign(1 / sizes[hold], direction[hold])
        u, previous = guess, np.inf
        for attempt in range(_NEWTON_STEPS):
            try:
                step, tangent = self.newton(u, normal)
            except np.linalg.LinAlgError:
                return None
            u = u + step
            if hold is not None:
                u[hold] = guess[hold]
            length = float(np.linalg.norm(step / sizes))
            if not (np.linalg.norm((u - guess) / sizes) <= reach and np.isfinite(tangent).all()):
                return None
            slow = length > CONTRACTION * previous
            if length < self.tolerance or (
                slow and length < min(_ROUNDING_STEP * self.tolerance, reach / _STEPS_IN_REACH)
            ):
                return u, self.unit(tangent, u)
            if slow and attempt > 2:
                return None
            previous = length
        return None

    def between(self, a: Sample, b: Sample, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """The cubic through two samples and their tangents, and its own tangent."""
        chord, sizes = b.u - a.u, self.sizes((a.u + b.u) / 2)
        length = np.linalg.norm(chord / sizes)
        first, last = (
            length * each.tangent / np.linalg.norm(each.tangent / sizes) - chord for each in (a, b)
        )
        s = fraction
        u = a.u + s * chord + s * (1 - s) * ((1 - s) * first - s * last)
        slope = chord + (1 - s) * (1 - 3 * s) * first - s * (2 - 3 * s) * last
        return u, self.unit(slope, u)

    def closing(self, a: Sample, b: Sample, start: Sample) -> Sample | None:
        """The branch's `start` again, if the arc from `a` to `b` runs through it."""
        if self.holds(a, b, start.u) and self.angle(a.tangent, start.tangent, a.u) < _SAME_WAY:
            return self.inspect(a.u + self.gap(start.u, a.u), start.tangent)
        return None

    def holds(self, a: Sample, b: Sample, u: np.ndarray) -> bool:
        """Whether the solution `u` lies on the arc from `a` to `b`."""
        sizes = self.sizes(a.u)
        chord, offset = (b.u - a.u) / sizes, self.gap(u, a.u) / sizes
        length = float(np.linalg.norm(chord))
        fraction = offset @ chord / max(length**2, TINY)
        if (
            not _ARC_START <= fraction <= _ARC_STOP
            or np.linalg.norm(offset - fraction * chord) > OFF_ARC * length
        ):
            return False
        for _ in range(3):
            guess, tangent = self.between(a, b, fraction)
            along = (self.gap(u, guess) / sizes) @ (tangent / sizes)
            fraction += along / (chord @ (tangent / sizes))
        if self.distance(u, guess) < SAME:
            return True
        found = self.correct(guess, tangent, OFF_ARC * length)
        return found is not None and self.distance(u, found[0]) < SAME + _ON_ARC * length

    def at_value(
        self, a: Sample, b: Sample, index: int, value: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The solution between `a` and `b` whose unknown `index` is exactly `value`."""
        fraction = brentq(
            lambda s: self.between(a, b, s)[0][index] - value, -_PAST_ENDS, 1 + _PAST_ENDS
        )
        guess, tangent = self.between(a, b, fraction)
        guess[index] = value
        return self.correct(guess, tangent, self.distance(b.u, a.u) + _LEAST_REACH, hold=index)


def solve_bordered(
    residual: np.ndarray, derivatives: Matrix, normal: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Problem.newton` for these `derivatives`, with rows and columns scaled."""
    sides = np.zeros((len(normal), 2))
    sides[:-1, 0], sides[-1, 1] = -residual, 1
    if isinstance(derivatives, np.ndarray):
        matrix = np.vstack([derivatives, normal]) * sizes
        rows = np.abs(matrix).max(1, keepdims=True)
        matrix, sides = matrix / rows, sides / rows
    else:
        matrix = scaled(joined([[derivatives], [normal[None]]]), np.ones(len(sizes)), sizes)
    step, tangent = solve(matrix, sides).T * sizes
    return step, tangent
