"""Limit cycles as a boundary value problem (Doedel, Keller & Kernévez 1991)."""

import numpy as np

from sweep.bifurcation.cycles import endings, floquet
from sweep.bifurcation.cycles.collocation import Intervals, PeriodicSolver, Variational
from sweep.bifurcation.cycles.orbits import Chart, ChartRates, Orbit
from sweep.bifurcation.cycles.time_mesh import STAGES, TimeMesh
from sweep.bifurcation.path import End, Event, Problem, Sample
from sweep.bifurcation.tolerances import CONTRACTION

_PERIOD_SIZE = 2.0
_SMALLEST, _SMALLEST_IN_SPACE = 2e-3, 1e-2  # amplitudes
# Factors are used again after steps between this share of the tolerance and this distance.
_POLISHED, _STALE_FACTORS = 0.1, 0.1
_MULTIPLIER_NOISE, _SLOPE_NOISE = 1e-7, 1e-6
_ERROR_MARGIN = 3  # times the error of the trivial multiplier
_LOWEST_LOG, _ON_UNIT_CIRCLE, _REAL_ANGLE, _TOUCHES_ONE = -10, 1e-3, 1e-3, 1e-3  # of a multiplier
_FOLD_SLOPE = 1e-4
# The error allowed in a variable, as a share of its swing. The swing counts as at least a share of
# the widest, and as at most so many e-folds.
_SHAPE_ERROR, _SHAPE_ERROR_IN_SPACE, _LEAST_ERROR = 1e-7, 2e-5, 1e-14
_LEAST_SWING, _MOST_LOG_SWING = 1e-2, 3
# E-folds: of a mode that has decayed, more for each of growth, and those that an interval resolves.
_DECAYED, _DECAY_PER_GROWTH, _RESOLVED = 15, 6, 1.5
_CROWDED, _UNRESOLVED = 1.3, 2.5
_WORTH_THINNING, _REMESH_REACH = 0.75, 0.01  # a share of the intervals, and a distance
# By `unlike`: a cycle may lie within a step if it is within so many steps and the slack.
_WITHIN_STEPS, _STEP_SLACK, _SAME_CYCLE = 2, 1e-4, 3e-4


class Cycles(Problem):
    """The unknowns are the cycle at the nodes of `mesh`, the log of its period, and the parameter.

    The tests are the sorted log moduli of the members' multipliers, each invader's growth over one
    period, the determinants that vanish at multipliers of 1 and -1, and the slope of the parameter.
    The determinants see a real multiplier that darts across the whole unit disc. The mesh changes
    between steps, never within one.
    """

    longest_step = 0.025
    shortest_step = 1e-5
    sharpest_turn = 0.3
    tolerance = 1e-8
    bracket = 1e-2
    together = 1e-5
    most_steps = 600

    def __init__(self, chart: Chart, mesh: TimeMesh) -> None:
        self.chart, self.mesh = chart, mesh
        self.community, self.family = chart.community, chart.family
        self.spans, self.size = self.family.spans, self.community.size
        self.local = self.family.cells == 1
        self.most_intervals = 800 if self.local else 120
        self.smallest = _SMALLEST if self.local else _SMALLEST_IN_SPACE
        self._latest: tuple[TimeMesh, np.ndarray, np.ndarray] | None = None

    def values(self, u: np.ndarray) -> np.ndarray:
        return u[:-2].reshape(-1, STAGES, self.size)

    def sizes(self, u: np.ndarray) -> np.ndarray:
        spread = np.sqrt(self.family.cells / self.mesh.weights)[..., None]
        last = [_PERIOD_SIZE, *self.family.parameter_sizes(u[-1:])]
        return np.append(spread * self.chart.sizes(self.values(u)), last)

    def linearise(self, u: np.ndarray, normal: np.ndarray) -> tuple[PeriodicSolver, ChartRates]:
        z, period = self.values(u), np.exp(u[-2])
        field = self.chart.field(z, u[-1])
        if not all(np.isfinite(each).all() for each in (*field[:2], field.jacobian.blocks)):
            raise np.linalg.LinAlgError
        # The phase condition: no step may merely slide the cycle along itself.
        sliding = self.mesh.derivative(z) / self.values(self.sizes(u)) ** 2
        solver = PeriodicSolver(
            Intervals(self.mesh, Variational(*(period * each for each in field.jacobian))),
            period * np.stack([field.rates, field.by_parameter], axis=-1),
            np.stack([sliding / np.linalg.norm(sliding), self.values(normal)]),
            np.array([[0, 0], normal[-2:]]),
        )
        self._latest = (self.mesh, u, solver.transfers)
        return solver, field

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Goes on with the same factors for as long as that converges quickly."""
        solver, field = self.linearise(u, normal)
        sizes, rates = self.sizes(u), field.rates
        tangent = np.append(*solver.solve(np.zeros_like(rates), np.array([0.0, 1.0])))
        moved, previous = u, np.inf
        for _ in range(12):
            defect = np.exp(moved[-2]) * rates - self.mesh.derivative(self.values(moved))
            step = np.append(*solver.solve(defect, np.zeros(2)))
            length = float(np.linalg.norm(step / sizes))
            if moved is not u and not length < CONTRACTION * previous:
                break
            moved, previous = moved + step, length
            if not _POLISHED * self.tolerance < length < _STALE_FACTORS:
                break
            rates = self.chart.field(self.values(moved), moved[-1]).rates
        return moved - u, tangent

    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        z, mesh, period = self.values(u), self.mesh, float(np.exp(u[-2]))
        field, sizes = self.chart.field(z, u[-1]), self.sizes(u)
        own, error = floquet.across_flow(self._transfers(u, field), field.rates[:, -1])
        noise = _MULTIPLIER_NOISE + _ERROR_MARGIN * error
        if self.size == 2:
            # Liouville's formula is exact however stiff the cycle.
            trace = np.einsum("nscii->ns", field.jacobian.blocks)
            own, noise = np.array([period * mesh.mean(trace)], complex), _MULTIPLIER_NOISE
        for _ in range(self.community.held):
            # The pull towards a conserved total is no part of the model.
            own = np.delete(own, np.abs(own + period * self.family.typical_rate).argmin())
        invaders = [self._invasion(field, period, group) for group in self.community.invaders]
        embed, to_state = self.community.embed, self.chart.to_state
        ends = np.sort([to_state(each) for each in mesh.extremes(z)], axis=0)
        offsets = (mesh.mean(z), mesh.evaluate(z, mesh.nodes + 0.5))
        amplitude, asymmetry = (np.linalg.norm((z - to) / self.values(sizes)) for to in offsets)
        orbit = Orbit(
            mesh,
            period,
            embed(to_state(z[-1, -1])),
            embed(ends[0]),
            embed(ends[1]),
            embed(mesh.mean(to_state(z))),
            embed(ends)[:, 0]
            if self.local
            else np.array(mesh.extremes(embed(to_state(z)).mean(2))),
            own,
            invaders,
            error,
            noise,
            float(amplitude),
            float(asymmetry) / 2,
            self.crowding(z, period, field),
        )
        growth = np.concatenate([own.real, [each[0].real for each in invaders]])
        sides = [floquet.signed_distance(own, side) for side in (1, -1)]
        tests = np.concatenate(
            [np.arcsinh(growth.clip(_LOWEST_LOG)), sides, [tangent[-1] / sizes[-1]]]
        )
        floors = np.repeat(
            [noise, _MULTIPLIER_NOISE, noise, _SLOPE_NOISE], [len(own), len(invaders), 2, 1]
        )
        if orbit.crowding.max() > _UNRESOLVED:
            tests[-1] = np.nan
        return Sample(u, tangent, tests, floors, orbit)

    def crowding(self, z: np.ndarray, period: float, field: ChartRates) -> np.ndarray:
        """Into how many parts to cut each interval, for the cycle and for its multipliers."""
        swings = np.ptp(z, axis=(0, 1)).reshape(self.family.cells, -1).max(0)
        swings = np.tile(swings, self.family.cells)
        sizes = self.chart.sizes(z)
        swings = np.maximum(swings, _LEAST_SWING * (swings / sizes).max() * sizes)
        swings = np.where(self.chart.logarithmic, np.minimum(swings, _MOST_LOG_SWING), swings)
        shape = self.mesh.crowding(
            z, (_SHAPE_ERROR if self.local else _SHAPE_ERROR_IN_SPACE) * swings + _LEAST_ERROR
        )
        if not self.local or not np.isfinite(field.jacobian.blocks).all():
            return shape
        rates = period * np.linalg.eigvals(field.jacobian.blocks[:, 1::3, 0])
        # A mode must be resolved unless it decays by more than any growth can make up for.
        growth = self.mesh.widths @ rates.real.max((1, 2)).clip(0)
        enough = _DECAYED + _DECAY_PER_GROWTH * growth if self.size > 2 else 0
        speeds = np.where(rates.real < -enough, enough, np.abs(rates)).max((1, 2))
        return np.maximum(shape, speeds * self.mesh.widths / _RESOLVED)

    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        own = at.info.own
        one, minus_one, turn = len(at.tests) - np.arange(3, 0, -1)
        inner = crossed[crossed < len(own)]
        invading = crossed[(crossed >= len(own)) & (crossed < one)] - len(own)
        flipped = a.signs * b.signs < 0
        if len(invading):
            facts = {"multiplicity": len(invading), "invading": invading}
            return Event("cycle_branch_point", facts)
        if one in crossed:
            fold = flipped[turn] or abs(at.tests[turn]) < _FOLD_SLOPE
            return Event("cycle_fold" if fold else "cycle_branch_point")
        if minus_one in crossed:
            return Event("period_doubling")
        if len(inner) > 1 and (np.abs(own[inner].real) < _ON_UNIT_CIRCLE + at.info.noise).all():
            angle = np.abs(own[inner].imag).max()
            if _REAL_ANGLE < angle < np.pi - _REAL_ANGLE:
                facts = {"multiplicity": len(inner) // 2, "frequency": angle / at.info.period}
                return Event("torus", facts)
            kind = "period_doubling" if angle > 1 else "cycle_branch_point"
            return Event(kind, {"multiplicity": len(inner)})
        # The side branch of a pitchfork turns back while its multiplier only touches 1.
        if turn in crossed and not flipped[one] and abs(at.tests[one]) < _TOUCHES_ONE:
            return Event("cycle_branch_point", {"indirect": True})
        return None

    def limit_step(self, sample: Sample) -> float:
        """Never through the end where the cycle shrinks to a point, or halves its period."""
        smallest = min(sample.info.amplitude, sample.info.asymmetry)
        return min(super().limit_step(sample), 0.6 * smallest)

    def prepare(self, sample: Sample) -> Sample:
        self.mesh = sample.info.mesh
        crowding = sample.info.crowding
        mesh = self.mesh.adapted(crowding, self.most_intervals)
        if crowding.max() < _CROWDED and len(mesh) > _WORTH_THINNING * len(self.mesh):
            return sample
        self.mesh = mesh
        found = self.correct(*self.remeshed(sample), _REMESH_REACH)
        fresh = None if found is None else self.inspect(*found)
        if fresh is None or not np.isfinite(fresh.tests).all():
            self.mesh = sample.info.mesh
            return sample
        fresh.signs = sample.signs
        return fresh

    def remeshed(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """A sample's solution and tangent on the present mesh."""
        u, tangent = (
            np.append(sample.info.mesh.evaluate(self.values(each), self.mesh.nodes), each[-2:])
            for each in (sample.u, sample.tangent)
        )
        return u, self.unit(tangent, u)

    def at_value(
        self, a: Sample, b: Sample, index: int, value: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if a.info.mesh is not b.info.mesh:
            self.mesh = max(b.info.mesh, a.info.mesh, key=len)
            a, b = (Sample(*self.remeshed(each), each.tests, each.noise) for each in (a, b))
        else:
            self.mesh = a.info.mesh
        return super().at_value(a, b, index, value)

    def closing(self, a: Sample, b: Sample, start: Sample) -> Sample | None:
        again = self.meeting(a, b, start.u[-1], start.info)
        return again if again is not None and again.tests[-1] * start.tests[-1] > 0 else None

    def meeting(self, a: Sample, b: Sample, value: float, orbit: Orbit) -> Sample | None:
        """The cycle between `a` and `b` that is `orbit` at `value`, in any phase, if one is."""
        if not min(a.u[-1], b.u[-1]) <= value <= max(a.u[-1], b.u[-1]):
            return None
        if self.unlike(a.info, orbit) > _WITHIN_STEPS * self.unlike(a.info, b.info) + _STEP_SLACK:
            return None
        found = self.at_value(a, b, -1, value)
        sample = None if found is None else self.inspect(*found)
        return sample if sample and self.unlike(sample.info, orbit) < _SAME_CYCLE else None

    def unlike(self, one: Orbit, other: Orbit) -> float:
        """A distance between cycles that does not depend on their phases."""
        sizes = self.family.scale + np.abs([one.minimum, one.maximum]).max((0, 1))
        gaps = np.array([one.minimum, one.maximum, one.mean])
        gaps = gaps - [other.minimum, other.maximum, other.mean]
        gaps = np.where(self.family.angles, (gaps + np.pi) % (2 * np.pi) - np.pi, gaps)
        gaps = gaps[..., self.community.members] / sizes[self.community.members]
        return float(max(np.abs(gaps).max(), abs(np.log(one.period / other.period))))

    def finished(self, samples: list[Sample]) -> End | None:
        return endings.reached(self.chart, samples, self.smallest)

    def stalled(self, samples: list[Sample]) -> End:
        if len(self.mesh) >= self.most_intervals:
            return End(f"the cycle needs more than {self.most_intervals} intervals", early=True)
        return End("no cycle is found beyond this point", early=True)

    def _transfers(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        if self._latest is not None:
            mesh, near, transfers = self._latest
            if mesh is self.mesh and self.distance(u, near) < self.tolerance:
                return transfers
        scaled = Variational(*(np.exp(u[-2]) * each for each in field.jacobian))
        return Intervals(self.mesh, scaled).transfers()

    def _invasion(self, field: ChartRates, period: float, group: np.ndarray) -> np.ndarray:
        """The multipliers of absent species. Their momentary growth is integrated apart."""
        at, leading = field.original, (len(self.mesh), STAGES)
        blocks = np.nan_to_num(at.blocks[..., group[:, None], group])
        growth = np.linalg.eigvals(blocks).real.max((1, 2))
        units = np.broadcast_to(self.family.scale[group], blocks.shape[:-1])
        rest = self.chart.variational(at, group, units, growth[:, None, None], leading)
        transfers = Intervals(self.mesh, Variational(*(period * each for each in rest))).transfers()
        return floquet.of_product(transfers) + period * self.mesh.mean(growth.reshape(leading))
