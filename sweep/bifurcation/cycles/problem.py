"""Limit cycles as a boundary value problem (Doedel, Keller & Kernévez 1991)."""

from collections.abc import Callable

import numpy as np

from sweep.bifurcation.cycles import endings, floquet, naming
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
_LOWEST_LOG = -10  # of a multiplier
# The error allowed in a variable, as a share of its swing. The swing counts as at least a share of
# the widest, and as at most so many e-folds.
_SHAPE_ERROR, _SHAPE_ERROR_IN_SPACE, _LEAST_ERROR = 1e-7, 2e-5, 1e-14
_LEAST_SWING, _MOST_LOG_SWING = 1e-2, 3
# Under forcing a state may stand still while its Jacobian swings. This is the error in e-folds.
_LEAST_FORCED_SWING, _GROWTH_ERROR = 1e-3, 10
_NEARLY_HALVED = 0.03  # the asymmetry below which both halves of a cycle need the same mesh
# E-folds: of a mode that has decayed, more for each of growth, and those that an interval resolves.
_DECAYED, _DECAY_PER_GROWTH, _RESOLVED = 15, 6, 1.5
_CROWDED, _UNRESOLVED = 1.3, 2.5
_WORTH_THINNING, _REMESH_REACH = 0.75, 0.01  # a share of the intervals, and a distance
_STEPS_OVER, _OVER_REACH, _LEAST_WIDTH = (2e-5, 2e-4), 0.05, 1e-6  # distances, and a phase
# By `unlike`: a cycle may lie within a step if it is within so many steps and the slack.
_WITHIN_STEPS, _STEP_SLACK, _SAME_CYCLE = 2, 1e-4, 3e-4


class Cycles(Problem):
    """The unknowns are the cycle at the nodes of `mesh`, the log of its length, and the parameters.

    The length is the period or, under forcing, the fixed number of forcing periods that it spans.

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
    seeks_dips = True

    def __init__(self, chart: Chart, mesh: TimeMesh) -> None:
        self.chart, self.mesh = chart, mesh
        self.community, self.family = chart.community, chart.family
        self.spans, self.work = self.family.spans, self.family.work
        self.size, self.tail = len(chart.logarithmic), 1 + len(self.spans)
        self.local, self.forcing = self.family.cells == 1, self.family.forcing
        self.most_intervals = max(800 if self.local else 120, 4 * mesh.pieces)
        self.smallest = _SMALLEST if self.local else _SMALLEST_IN_SPACE
        self._latest: tuple[TimeMesh, np.ndarray, np.ndarray] | None = None

    def values(self, u: np.ndarray) -> np.ndarray:
        return u[: -self.tail].reshape(-1, STAGES, self.size)

    def parameters(self, u: np.ndarray) -> np.ndarray:
        return u[1 - self.tail :]

    def length(self, u: np.ndarray) -> float:
        length = float(np.exp(u[-self.tail]))
        return length if self.forcing is None else float(np.round(length))

    def field(self, u: np.ndarray, exact: bool = False) -> ChartRates:
        z, values = self.values(u), self.parameters(u)
        return self.chart.field(z, values, self.mesh, self.length(u), exact)

    def sizes(self, u: np.ndarray) -> np.ndarray:
        spread = np.sqrt(self.family.cells / self.mesh.weights)[..., None]
        last = [_PERIOD_SIZE, *self.family.parameter_sizes(self.parameters(u))]
        return np.append(spread * self.chart.sizes(self.values(u)), last)

    def intervals(self, u: np.ndarray, jacobian: Variational) -> Intervals:
        return Intervals(self.mesh, jacobian.times(self.length(u)))

    def linearise(self, u: np.ndarray, *normals: np.ndarray) -> tuple[PeriodicSolver, ChartRates]:
        """Under the condition on the phase, and one of the `normals` for each parameter."""
        field = self.field(u, exact=True)
        if not all(np.isfinite(each).all() for each in (*field[:2], field.jacobian.blocks)):
            raise np.linalg.LinAlgError
        phase = np.zeros_like(u)
        if self.forcing is None:
            # No step may merely slide the cycle along itself.
            sliding = self.mesh.derivative(self.values(u)) / self.values(self.sizes(u)) ** 2
            self.values(phase)[:] = sliding / np.linalg.norm(sliding)
        else:
            phase[-self.tail] = 1
        solver = PeriodicSolver(
            self.intervals(u, field.jacobian),
            self.length(u) * np.concatenate([field.rates[..., None], field.by_parameter], axis=-1),
            np.stack([self.values(each) for each in (phase, *normals)]),
            np.stack([each[-self.tail :] for each in (phase, *normals)]),
        )
        self._latest = (self.mesh, u, solver.transfers)
        return solver, field

    def defect(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        return self.length(u) * field.rates - self.mesh.derivative(self.values(u))

    def newton(self, u: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solver, field = self.linearise(u, normal)
        tangent = solver.solve(np.zeros_like(field.rates), np.array([0.0, 1.0]))
        step = self.chord(u, field, lambda v, at: solver.solve(self.defect(v, at), np.zeros(2)))
        return step, tangent

    def chord(
        self,
        u: np.ndarray,
        field: ChartRates,
        step_from: Callable[[np.ndarray, ChartRates], np.ndarray],
    ) -> np.ndarray:
        """The sum of steps with the same factors, for as long as they converge quickly."""
        sizes, moved, previous = self.sizes(u), u, np.inf
        for _ in range(12):
            step = step_from(moved, field)
            length = float(np.linalg.norm(step / sizes))
            if moved is not u and not length < CONTRACTION * previous:
                break
            moved, previous = moved + step, length
            if not _POLISHED * self.tolerance < length < _STALE_FACTORS:
                break
            field = self.field(moved)
        return moved - u

    def multipliers(self, u: np.ndarray, field: ChartRates) -> tuple[np.ndarray, float, float]:
        """The members' multipliers, the error of the trivial one, and their noise."""
        if not self.community.size:
            return np.zeros(0, complex), np.nan, _MULTIPLIER_NOISE
        if self.forcing is None:
            own, error = floquet.across_flow(self._transfers(u, field), field.rates[:, -1])
            noise = _MULTIPLIER_NOISE + _ERROR_MARGIN * error
        else:
            own, error = floquet.of_product(self._transfers(u, field)), np.nan
            noise = _MULTIPLIER_NOISE
        if len(own) == 1:
            # Liouville's formula is exact however stiff the cycle.
            trace = self.length(u) * np.einsum("nscii->ns", field.jacobian.blocks)
            own, noise = np.array([self.mesh.mean(trace)], complex), _MULTIPLIER_NOISE
        pulled = self.length(u) * self.mesh.mean(field.speed)
        for _ in range(self.community.held):
            # The pull towards a conserved total is no part of the model.
            own = np.delete(own, np.abs(own + pulled * self.family.typical_rate).argmin())
        return own, error, noise

    def orbit(self, u: np.ndarray) -> Orbit:
        z, mesh, length, field = self.values(u), self.mesh, self.length(u), self.field(u)
        own, error, noise = self.multipliers(u, field)
        embed, to_state, sizes = self.community.embed, self.chart.to_state, self.sizes(u)
        ends = np.sort([to_state(each) for each in mesh.extremes(z)], axis=0)
        offsets = (mesh.mean(z), mesh.evaluate(z, mesh.nodes + 0.5))
        amplitude, asymmetry = (np.linalg.norm((z - to) / self.values(sizes)) for to in offsets)
        turn = 1.0
        if self.forcing is not None:
            turn = self.forcing.period(self.parameters(u))
            amplitude, asymmetry = 1 + amplitude, asymmetry + 2 * (length % 2)
        return Orbit(
            mesh,
            length * turn,
            embed(to_state(z[-1, -1])),
            embed(ends[0]),
            embed(ends[1]),
            embed(mesh.mean(to_state(z) * field.speed[..., None] / turn)),
            embed(ends)[:, 0]
            if self.local
            else np.array(mesh.extremes(embed(to_state(z)).mean(2))),
            own,
            [self.invasion(u, field, group) for group in self.community.invaders],
            error,
            noise,
            float(amplitude),
            float(asymmetry) / 2,
            self.crowding(u, field),
        )

    def inspect(self, u: np.ndarray, tangent: np.ndarray) -> Sample:
        orbit, slope = self.orbit(u), tangent[-1] / self.sizes(u)[-1]
        return self.tested(u, tangent, orbit, orbit.own, orbit.invaders, [slope], _SLOPE_NOISE)

    def tested(
        self,
        u: np.ndarray,
        tangent: np.ndarray,
        orbit: Orbit,
        own: np.ndarray,
        invaders: list[np.ndarray],
        more: list[float],
        noise: float,
    ) -> Sample:
        """With the tests of these multipliers, and then `more`, which have their own `noise`."""
        growth = np.concatenate([own.real, [each[0].real for each in invaders]])
        sides = [floquet.signed_distance(own, side) for side in (1, -1)]
        tests = np.concatenate([np.arcsinh(growth.clip(_LOWEST_LOG)), sides, more])
        floors = np.repeat(
            [orbit.noise, _MULTIPLIER_NOISE, orbit.noise, noise],
            [len(own), len(invaders), 2, len(more)],
        )
        if not orbit.crowding.max() <= _UNRESOLVED:
            tests[-1] = np.nan
        return Sample(u, tangent, tests, floors, orbit)

    def crowding(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        """Into how many parts to cut each interval, for the cycle and for its multipliers."""
        z, forced = self.values(u), self.forcing is not None
        swings = np.ptp(z, axis=(0, 1)).reshape(self.family.cells, -1).max(0)
        swings = np.tile(swings, self.family.cells)
        sizes = self.chart.sizes(z)
        least = max(_LEAST_SWING * (swings / sizes).max(), _LEAST_FORCED_SWING * forced)
        swings = np.maximum(swings, least * sizes)
        swings = np.where(self.chart.logarithmic, np.minimum(swings, _MOST_LOG_SWING), swings)
        error = _SHAPE_ERROR if self.local else _SHAPE_ERROR_IN_SPACE
        shape = self.mesh.crowding(z, error * swings + _LEAST_ERROR)
        if forced:
            slopes = self.length(u) * self._slopes(field)
            errors = _GROWTH_ERROR * error * (1 + self.mesh.mean(np.abs(slopes)))
            shape = np.maximum(shape, self.mesh.crowding_of_integral(slopes, errors))
        if not self.local or not np.isfinite(field.jacobian.blocks).all():
            return shape
        rates = self.length(u) * np.linalg.eigvals(field.jacobian.blocks[:, 1::3, 0])
        # A mode must be resolved unless it decays by more than any growth can make up for.
        growth = self.mesh.widths @ rates.real.max((1, 2)).clip(0)
        enough = _DECAYED + _DECAY_PER_GROWTH * growth if self.size + forced > 2 else 0
        speeds = np.where(rates.real < -enough, enough, np.abs(rates)).max((1, 2))
        return np.maximum(shape, speeds * self.mesh.widths / _RESOLVED)

    def classify(self, at: Sample, crossed: np.ndarray, a: Sample, b: Sample) -> Event | None:
        return naming.classify(at, crossed, a, b)

    def hidden_roots(self, sample: Callable[[float], Sample]) -> list[tuple[float, int]]:
        return naming.hidden_roots(sample)

    def limit_step(self, sample: Sample) -> float:
        """Never through the end where the cycle shrinks to a point, or halves its period."""
        smallest = min(sample.info.amplitude, sample.info.asymmetry)
        return min(super().limit_step(sample), 0.6 * smallest)

    def prepare(self, sample: Sample) -> Sample:
        self.mesh = sample.info.mesh
        crowding = sample.info.crowding
        mesh = self.mesh.adapted(crowding, self.most_intervals)
        suits = crowding.max() < _CROWDED and len(mesh) > _WORTH_THINNING * len(self.mesh)
        if sample.info.asymmetry < _NEARLY_HALVED * min(1, 5 * sample.info.amplitude):
            # On any other mesh, the doubling would be broken apart by the error.
            mesh, suits = mesh.half().twice(), suits and self.mesh.is_symmetric
        if suits:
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
        old, nodes = sample.info.mesh, self.mesh.nodes
        u, tangent = (
            np.append(old.evaluate(self.values(each), nodes), each[-self.tail :])
            for each in (sample.u, sample.tangent)
        )
        return u, self.unit(tangent, u)

    def step_over(self, here: Sample) -> Sample | None:
        """Past a value at which switches of the forcing appear, vanish or change places."""
        if (forcing := self.forcing) is None or not forcing.moved_by.any():
            return None
        old, length, values = here.info.mesh, self.length(here.u), self.parameters(here.u)
        sizes, way = self.family.parameter_sizes(values), self.parameters(here.tangent)
        way = way / np.linalg.norm(way / sizes)
        for step in _STEPS_OVER:
            beyond = values + step * way
            pieces = int(length) * forcing.pieces(beyond)
            if (beyond != beyond.clip(*self.spans.T)).any() or max(pieces, old.pieces) == length:
                break
            edges = forcing.rephase(length * old.edges, values, beyond) / length
            edges = edges[np.abs(edges * pieces - np.round(edges * pieces)) > _LEAST_WIDTH]
            self.mesh = TimeMesh(np.union1d(edges, np.linspace(0, 1, pieces + 1)), pieces)
            for _ in range(3):
                phases = forcing.rephase(length * self.mesh.nodes, beyond, values) / length
                z = old.evaluate(self.values(here.u), phases)
                u = np.append(z, [here.u[-self.tail], *beyond])
                found = self.correct(u, np.append(0 * z, [0, *way]), _OVER_REACH)
                if found is None:
                    break
                there = self.inspect(*found)
                if np.isfinite(there.tests).all():
                    return there
                self.mesh = self.mesh.adapted(there.info.crowding, self.most_intervals)
        self.mesh = old
        return None

    def at_value(
        self, a: Sample, b: Sample, index: int, value: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if self.forcing is not None and a.info.mesh.pieces != b.info.mesh.pieces:
            return None
        if a.info.mesh is not b.info.mesh:
            self.mesh = max(b.info.mesh, a.info.mesh, key=len)
            a, b = (Sample(*self.remeshed(each), each.tests, each.noise) for each in (a, b))
        else:
            self.mesh = a.info.mesh
        return super().at_value(a, b, index, value)

    def closing(self, a: Sample, b: Sample, start: Sample) -> Sample | None:
        again = self.meeting(a, b, start)
        if again is None:
            return None
        sizes = self.family.parameter_sizes(self.parameters(start.u))
        way, first = (self.parameters(each.tangent) / sizes for each in (again, start))
        return again if way @ first > 0 else None

    def meeting(self, a: Sample, b: Sample, other: Sample) -> Sample | None:
        """The cycle between `a` and `b` that is `other`, in any phase, if one is."""
        first, last, values = (self.parameters(each.u) for each in (a, b, other))
        sizes, orbit = self.family.parameter_sizes(values), other.info
        index = int(np.abs((last - first) / sizes).argmax()) - len(values)
        if not min(first[index], last[index]) <= values[index] <= max(first[index], last[index]):
            return None
        if self.unlike(a.info, orbit) > _WITHIN_STEPS * self.unlike(a.info, b.info) + _STEP_SLACK:
            return None
        found = self.at_value(a, b, index, values[index])
        if (
            found is None
            or (np.abs(self.parameters(found[0]) - values) > _SAME_CYCLE * sizes).any()
        ):
            return None
        sample = self.inspect(*found)
        return sample if self.unlike(sample.info, orbit) < _SAME_CYCLE else None

    def unlike(self, one: Orbit, other: Orbit) -> float:
        """A distance between cycles that does not depend on their phases."""
        sizes = self.family.scale + np.abs([one.minimum, one.maximum]).max((0, 1))
        gaps = np.array([one.minimum, one.maximum, one.mean])
        gaps = gaps - [other.minimum, other.maximum, other.mean]
        gaps = np.where(self.family.angles, (gaps + np.pi) % (2 * np.pi) - np.pi, gaps)
        gaps = gaps[..., self.community.members] / sizes[self.community.members]
        return float(max(np.abs(gaps).max(initial=0), abs(np.log(one.period / other.period))))

    def finished(self, samples: list[Sample]) -> End | None:
        return endings.reached(self.chart, samples, self.smallest)

    def stalled(self, samples: list[Sample]) -> End:
        if endings.is_nearly_halved(samples, self.smallest):
            return endings.HALVES
        if len(self.mesh) >= self.most_intervals:
            return End(f"the cycle needs more than {self.most_intervals} intervals", early=True)
        return End("no cycle is found beyond this point", early=True)

    def _transfers(self, u: np.ndarray, field: ChartRates) -> np.ndarray:
        if self._latest is not None:
            mesh, near, transfers = self._latest
            if mesh is self.mesh and self.distance(u, near) < self.tolerance:
                return transfers
        return self.intervals(u, field.jacobian).transfers()

    def _slopes(self, field: ChartRates) -> np.ndarray:
        """The entries of the members' Jacobian and of each invader's, at the nodes."""
        scale = self.family.scale
        blocks = np.nan_to_num(field.original.blocks) * scale / scale[:, None]
        parts = [blocks[..., group[:, None], group] for group in self.community.invaders]
        shape = (len(self.mesh), STAGES, -1)
        return np.concatenate([each.reshape(shape) for each in (field.jacobian.blocks, *parts)], 2)

    def invasion(self, u: np.ndarray, field: ChartRates, group: np.ndarray) -> np.ndarray:
        """The multipliers of absent species. Their momentary growth is integrated apart."""
        transfers, growth = self._invader(u, field, group)
        return floquet.of_product(transfers) + growth

    def range_of(self, sample: Sample, group: np.ndarray) -> np.ndarray:
        """Which cells absent species fill as they invade. One-way links may leave some out."""
        if not self.family.is_directed:
            return np.ones(self.family.cells, bool)
        self.mesh = sample.info.mesh
        transfers, _ = self._invader(sample.u, self.field(sample.u), group)
        product = np.eye(transfers.shape[1])
        for each in transfers:
            product = each @ product
            product /= np.abs(product).max()
        multipliers, modes = np.linalg.eig(np.nan_to_num(product))
        mode = np.abs(modes[:, np.abs(multipliers).argmax()]).reshape(self.family.cells, -1)
        return ~self.family.stays_empty(mode.max(1))

    def _invader(
        self, u: np.ndarray, field: ChartRates, group: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Their transfer matrices, and the growth in one period that those leave out."""
        at, leading = field.original, (len(self.mesh), STAGES)
        blocks = np.nan_to_num(at.blocks[..., group[:, None], group])
        growth = np.linalg.eigvals(blocks).real.max((1, 2))
        units = np.broadcast_to(self.family.scale[group], blocks.shape[:-1])
        rest = self.chart.variational(at, group, units, growth[:, None, None], leading)
        mean = float(self.mesh.mean(growth.reshape(leading)))
        return self.intervals(u, rest).transfers(), self.length(u) * mean
