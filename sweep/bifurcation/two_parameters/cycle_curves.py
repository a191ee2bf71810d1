"""Hold a cycle at a bifurcation while two parameters move.

The cycles form a surface, and a curve is where one function of their multipliers vanishes on it: a
minimally augmented system. That function's slopes along the surface are finite
differences. They steer Newton's method, and do not affect the solution that it reaches.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sweep.bifurcation.cycles import endings
from sweep.bifurcation.cycles.orbits import Chart, ChartRates
from sweep.bifurcation.cycles.problem import Cycles
from sweep.bifurcation.cycles.time_mesh import TimeMesh
from sweep.bifurcation.follow import EDGE
from sweep.bifurcation.path import End, Event, Sample
from sweep.bifurcation.tolerances import ON_UNIT_CIRCLE, REAL_ANGLE, TINY
from sweep.bifurcation.two_parameters.problems import headed
from sweep_kernels.stability import rightmost_first

_DIFFERENCE = 2e-7  # a distance
_OWN_TEST_NOISE, _CUSP_PACE = 1e-6, 1e-3
_SMALLEST = 5e-3  # an amplitude
_ROUNDED_ANGLE, _NEARLY_MEET = 1e-12, 0.1  # of a multiplier, and the logarithm of the next
# A curve that stalls below this amplitude, or this near the edge, has come to its end.
_NEARLY_FLAT, _NEAR_EDGE = 0.03, 1e-3
# The cosine of the pair's angle at each strong resonance.
_RESONANCES = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}


class CycleCurve(Cycles):
    """The tests are those of a cycle's other multipliers, the curve's own, and its pace."""

    kind: str
    longest_step = 0.03
    seeks_dips = False

    def __init__(self, chart: Chart, mesh: TimeMesh, group: np.ndarray | None = None) -> None:
        super().__init__(chart, mesh)
        self.group, self.heading = group, np.zeros(2)
        self.smallest = max(self.smallest, _SMALLEST)

    @abstractmethod
    def factors(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        """The logarithms of numbers whose product is real and smooth, and zero on the curve."""

    @abstractmethod
    def without_critical(self, own: np.ndarray) -> tuple[np.ndarray, list[float]]:
        """The multipliers that do not define the curve, and any tests that only it has."""

    def others(self, sample: Sample) -> np.ndarray:
        """The growth over one period in every direction that does not define the curve."""
        own, _ = self.without_critical(sample.info.own)
        return np.concatenate([own, *self._other_invaders(sample.info.invaders)]).real

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = self.sizes(u)
        solver, field = self.linearise(u, normal, self._oblique(u) / sizes)
        surface = [solver.solve(np.zeros_like(field.rates), way) for way in np.eye(3)[1:]]
        plane = np.linalg.qr((surface / sizes).T)[0].T
        logs = self.factors(u, field)
        size = np.sort(logs.real)[1:].sum()

        def gauge(logs: np.ndarray) -> float:
            return float(np.exp(logs.sum() - size).real)

        def beside(v: np.ndarray) -> float:
            return gauge(self.factors(v, self.field(v)))

        slopes = [(beside(u + _DIFFERENCE * way * sizes) - gauge(logs)) for way in plane]
        within = np.linalg.inv([np.array(slopes) / _DIFFERENCE, plane * sizes @ normal])
        to_curve, tangent = within.T @ plane * sizes

        def step_from(v: np.ndarray, at: ChartRates) -> np.ndarray:
            step = solver.solve(self.defect(v, at), np.zeros(3)) / sizes
            step = (step - plane @ step @ plane) * sizes
            self._latest = None
            return step - beside(v + step) * to_curve - (normal @ step) * tangent

        return self.chord(u, field, step_from), tangent

    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        orbit = self.orbit(u)
        own, tests = self.without_critical(orbit.own)
        pace = (tangent / self.sizes(u))[-2:] @ self.heading
        invaders = self._other_invaders(orbit.invaders)
        return self.tested(u, tangent, orbit, own, invaders, [*tests, pace], _OWN_TEST_NOISE)

    def prepare(self, sample: Sample) -> Sample:
        sample = super().prepare(sample)
        self.heading, fresh = headed(sample, self.sizes(sample.u))
        return fresh

    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        own, tests = self.without_critical(at.info.own)
        one = len(at.tests) - len(tests) - 3
        if event := self.degeneracy(at, crossed[crossed > one + 1] - one - 2):
            return event
        inner = own[crossed[crossed < len(own)]]
        angles = np.abs(inner[np.abs(inner.real) < ON_UNIT_CIRCLE + at.info.noise].imag)
        if ((crossed >= len(own)) & (crossed < one)).any():
            other = "a species can just invade"
        elif one in crossed or one + 1 in crossed:
            side = "1" if one in crossed else "-1"
            if (self.kind, side) in (("cycle_fold", "1"), ("period_doubling", "-1")):
                return Event("resonance", {"detail": "1:1" if side == "1" else "1:2"})
            other = f"another multiplier is {side}"
        elif ((angles > REAL_ANGLE) & (angles < np.pi - REAL_ANGLE)).any():
            other = "another pair of multipliers is on the unit circle"
        else:
            return None
        return Event("cycle_interaction", {"detail": other})

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        """Name the point where the curve's own `tests` vanish."""
        return None

    def hidden_roots(self, sample: Callable[[float], Sample]) -> list[tuple[float, int]]:
        return []

    def stalled(self, samples: list[Sample]) -> End:
        """The equations are singular where the cycle vanishes, and often where forcing does."""
        last, earlier = samples[-1], samples[max(len(samples) - 2, 0)]
        if last.info.amplitude < min(_NEARLY_FLAT, earlier.info.amplitude):
            return endings.SHRINKS
        room = np.abs(last.u[-2:, None] - self.spans).min(1)
        if (room < _NEAR_EDGE * self.family.parameter_sizes(last.u[-2:])).any() and len(
            samples
        ) > 1:
            return EDGE
        return super().stalled(samples)

    def _other_invaders(self, invaders: list[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(self.community.invaders, invaders, strict=True)
        return [logs for group, logs in pairs if group is not self.group]

    def _oblique(self, u: np.ndarray) -> np.ndarray:
        """A direction that no special one is perpendicular to."""
        random = np.random.default_rng(0)
        level, wave, shift = random.normal(size=(3, self.size))
        z = level + wave * np.cos(2 * np.pi * self.mesh.nodes[..., None] + 3 * shift)
        weights = np.sqrt(self.mesh.weights / self.size)[..., None]
        return np.append(weights * z, random.normal(size=self.tail))


def _less(logs: np.ndarray, side: int) -> np.ndarray:
    """The logarithms of the multipliers less `side`."""
    large = logs.real.clip(0)
    return large + np.log(np.exp(logs - large) - side * np.exp(-large) + TINY)


class CycleFolds(CycleCurve):
    """det(M - 1) = 0."""

    kind, side = "cycle_fold", 1

    def factors(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        own = self.multipliers(u, field)[0]
        # In a plane, the logarithm itself is exact, and far nearer to linear.
        return np.log(own + TINY) if self.side == len(own) == 1 else _less(own, self.side)

    def without_critical(self, own: np.ndarray) -> tuple[np.ndarray, list[float]]:
        critical, *rest = own[np.argsort(_less(own, self.side).real)]
        if rest:
            # Two multipliers that nearly meet are each inexact, but their product is not.
            is_pair = abs(np.sin(critical.imag)) > _ROUNDED_ANGLE
            angle = np.angle(self.side) if is_pair else rest[0].imag
            rest[0] = complex(
                rest[0].real + critical.real * (abs(rest[0].real) < _NEARLY_MEET), angle
            )
        return rightmost_first(np.array(rest, complex)), []

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        halted = np.abs(at.tangent / self.sizes(at.u))[-2:].max() < _CUSP_PACE
        # The parameters also come to a halt where the cycle shrinks to a point.
        is_fold = self.side == 1 and at.info.amplitude > _NEARLY_FLAT
        return Event("cycle_cusp") if len(tests) and halted and is_fold else None


class Doublings(CycleFolds):
    """det(M + 1) = 0."""

    kind, side = "period_doubling", -1


class Tori(CycleCurve):
    """The product of two multipliers is 1. That stays regular where they turn real."""

    kind = "torus"

    def factors(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        own = self.multipliers(u, field)[0]
        first, second = np.triu_indices(len(own), 1)
        return _less(own[first] + own[second], 1)

    def without_critical(self, own: np.ndarray) -> tuple[np.ndarray, list[float]]:
        pair = self._pair(own)
        cosine = np.exp(own[pair]).real.mean()
        return np.delete(own, pair), [cosine - each for each in _RESONANCES.values()]

    def frequency(self, sample: Sample) -> float:
        own = sample.info.own
        return float(abs(own[self._pair(own)[0]].imag) / sample.info.period)

    def degeneracy(self, at: Sample, tests: np.ndarray) -> Event | None:
        if not len(tests) or tests.min() >= len(_RESONANCES):
            return None
        ends = "its pair of multipliers turns real" if tests.min() < 2 else ""
        return Event("resonance", {"detail": list(_RESONANCES)[tests.min()]}, ends)

    def _pair(self, own: np.ndarray) -> np.ndarray:
        pairs = np.transpose(np.triu_indices(len(own), 1))
        return pairs[_less(own[pairs].sum(1), 1).real.argmin()]


class CycleInvasions(CycleCurve):
    """A group of absent species neither grows nor declines over one period."""

    kind = "cycle_branch_point"

    def factors(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        assert self.group is not None
        return np.log(self.invasion(u, field, self.group)[:1].real + complex(TINY))

    def without_critical(self, own: np.ndarray) -> tuple[np.ndarray, list[float]]:
        return own, []
