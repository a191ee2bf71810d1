"""The first cycle of a branch: at a Hopf point, on a trajectory, by a guess, or beside a cycle."""

from dataclasses import replace
from itertools import count, pairwise
from typing import Any

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp

from sweep.bifurcation.cycles.orbits import Chart, Orbit, chart_at
from sweep.bifurcation.cycles.problem import Cycles
from sweep.bifurcation.cycles.time_mesh import TimeMesh
from sweep.bifurcation.equilibria.explore import Point
from sweep.bifurcation.equilibria.hopf import critical_modes
from sweep.bifurcation.family import Community
from sweep.bifurcation.path import Event, Sample
from sweep.bifurcation.tolerances import LEAST_ASYMMETRY, NEAR_DOUBLING
from sweep_kernels.stability import rightmost_first

Start = tuple[Cycles, Sample]
_INTERVALS = 20
_MOST_CALLS = 30_000
_RTOL, _ATOL = 1e-8, 1e-9  # in the coordinates of the chart
_ROTATES = 3  # an angle that gains so many radians in a period does not come back
_HOPF_REACH, _BESIDE_REACH = 0.5, 3  # times the offset from the special point
_TRAJECTORY_REACH, _HALVED_REACH = 0.3, 0.1
_DAMPED_STEPS, _LONGEST_DAMPED, _NEARLY_THERE = 20, 0.5, 1e-3
_NEAR_HOPF = 0.05  # how far the logarithms of the multipliers may move before the first cycle
_NOISE_MARGIN = 100


def from_hopf(point: Point) -> Start | None:
    equilibria, frequency = point.branch.problem, point.facts["frequency"]
    chart = Chart(equilibria.community, point.state)
    problem = Cycles(chart, TimeMesh.uniform(_INTERVALS if chart.family.cells == 1 else 12))
    y = equilibria.community.restrict(point.state)
    _, mode, _ = critical_modes(equilibria, point.sample.u, frequency)
    start = None
    for amplitude in problem.smallest * np.array([1.1, 1.1, 0.1, 0.01]):
        if start is not None and amplitude > problem.smallest:
            continue
        wave = (np.exp(2j * np.pi * problem.mesh.nodes)[..., None] * mode / chart.stretch(y)).real
        u = np.append(chart.from_state(y) + 0 * wave, [np.log(2 * np.pi / frequency), point.value])
        direction = problem.unit(np.append(wave, [0, 0]), u)
        found = problem.correct(u + amplitude * direction, direction, _HOPF_REACH * amplitude)
        if found is None:
            continue
        sample = problem.inspect(*found)
        if np.isfinite(sample.tests).all():
            problem.smallest = min(problem.smallest, amplitude)
            start = problem, sample
            if _drift(at_hopf(problem, point, sample).info, sample.info) < _NEAR_HOPF:
                break
        else:
            problem.mesh = problem.mesh.adapted(sample.info.crowding, problem.most_intervals)
    return start


def _drift(one: Orbit, other: Orbit) -> float:
    """How far apart those multipliers are that lie near the unit circle, beyond their noise."""
    first, second = (
        np.concatenate([each.own, [logs[0] for logs in each.invaders]]).real.clip(-1, 1)
        for each in (one, other)
    )
    return float(np.abs(first - second).max(initial=0) - _NOISE_MARGIN * other.noise)


def at_hopf(problem: Cycles, point: Point, beside: Sample) -> Sample:
    """A Hopf point as the cycle of no amplitude that ends the branch at `beside`."""
    spectrum, frequency = point.sample.info, point.facts["frequency"]
    period = 2 * np.pi / frequency
    own = np.delete(spectrum.own, np.abs(spectrum.own - 1j * frequency).argmin())
    orbit = replace(
        beside.info,
        period=period,
        own=rightmost_first(period * own),
        invaders=[period * each for each in spectrum.invaders],
        averages=np.tile(point.state.mean(0), (2, 1)),
        error=0.0,
        amplitude=0.0,
        **dict.fromkeys(("state", "minimum", "maximum", "mean"), point.state),
    )
    z = problem.chart.from_state(problem.community.restrict(point.state))
    u = np.append(z + 0 * problem.values(beside.u), [np.log(period), point.value])
    tangent = np.append(beside.tangent[:-2], [0, 0])
    return Sample(u, tangent, beside.tests, beside.noise, orbit, Event("hopf", {"joint": True}))


def at_doubling(problem: Cycles, point: Sample, beside: Sample) -> Sample:
    """A period doubling as the cycle, run through twice, that ends the branch at `beside`."""
    single, mesh = point.info, beside.info.mesh

    def squared(logs: np.ndarray) -> np.ndarray:
        return 2 * logs.real + 1j * np.angle(np.exp(2j * logs.imag))

    orbit = replace(
        single,
        mesh=mesh,
        period=2 * single.period,
        own=squared(single.own),
        invaders=[squared(each) for each in single.invaders],
        asymmetry=0.0,
        crowding=beside.info.crowding,
    )
    z = problem.values(beside.u)
    z = (z + mesh.evaluate(z, mesh.nodes + 0.5)) / 2
    u = np.append(z, [point.u[-2] + np.log(2), point.u[-1]])
    tangent = np.append(beside.tangent[:-2], [0, 0])
    event = Event("period_doubling", {"joint": True})
    return Sample(u, tangent, beside.tests, beside.noise, orbit, event)


def from_trajectory(
    community: Community,
    state: np.ndarray,
    value: float,
    period: float,
    rare: np.ndarray | None = None,
) -> Start | None:
    """The cycle near one `period` of the trajectory from `state`.

    The parameter stays at `value` or, if some species are `rare`, moves so that they stay so.
    """
    values, forcing = np.array([value]), community.family.forcing
    chart = chart_at(community, state)
    length = period if forcing is None else max(1, round(period / forcing.period(values)))
    pieces = 1 if forcing is None else int(length) * forcing.pieces(values)
    # An invader's shape, over cells or life stages, takes some periods to settle.
    rounds = 1 if rare is None or rare.sum() * community.family.cells == 1 else 4
    path = _trajectory(chart, state, values, length, pieces, rounds)
    if path is None:
        return None
    gap = path(1) - path(0)
    turning = np.tile(community.family.angles[community.members], community.family.cells)
    if (np.abs(gap) > _ROTATES)[turning].any():
        return None

    def guess(mesh: TimeMesh) -> np.ndarray:
        z = path(mesh.nodes.ravel()).T.reshape(*mesh.nodes.shape, -1)
        return np.append(z - mesh.nodes[..., None] * gap, [np.log(length), value])

    steps = path.ts[(path.ts > 0) & (path.ts < 1)]
    joints = np.linspace(0, 1, pieces + 1)
    steps = steps[np.abs(steps * pieces - np.round(steps * pieces)) > _RTOL]
    problem = Cycles(
        chart, TimeMesh(np.union1d(steps[:: max(3, len(steps) // 300)], joints), pieces)
    )
    for _ in range(3):
        u = guess(problem.mesh)
        crowding = problem.crowding(u, problem.field(u))
        if not np.isfinite(crowding).all():
            return None
        problem.mesh = problem.mesh.adapted(crowding, problem.most_intervals)
    u = guess(problem.mesh)
    direction = np.zeros_like(u)
    if rare is None:
        direction[-1] = 1
    else:
        problem.values(direction)[:] = np.tile(rare[community.members], community.family.cells)
        problem.values(direction)[:] *= np.where(chart.logarithmic, 1, problem.values(u))
    return settled(problem, u, problem.unit(direction, u), _TRAJECTORY_REACH)


def _trajectory(
    chart: Chart, state: np.ndarray, values: np.ndarray, length: float, pieces: int, rounds: int
) -> OdeSolution | None:
    """As a function of the phase, up to 1. Each of the `pieces` of a round is solved alone."""
    community, forcing, calls = chart.community, chart.family.forcing, count()

    def rates(phase: float, z: np.ndarray, start: float) -> np.ndarray:
        spent = next(calls) > _MOST_CALLS or chart.family.work.exhausted
        if spent or not np.isfinite(z).all():
            raise FloatingPointError
        y, times, speed = chart.to_state(z), None, np.ones(1)
        if forcing is not None:
            turns = (max(phase, start + _ATOL / pieces) + rounds - 1) * length
            times, speed = forcing.times(np.array([turns]), values, pieces // int(length))
        at = community.linearise(y[None], values[None], times)
        return length * speed * community.restrict(at.rates[0]) / chart.stretch(y)

    options: dict[str, Any] = {"dense_output": True, "rtol": _RTOL, "atol": _ATOL}
    cells, apart = chart.family.cells, np.abs(np.subtract(*chart.family.equations.links))
    # The solver does without the few links that close a ring.
    if 0 < (reach := np.minimum(apart, cells - apart).max(initial=0)) <= cells / 3:
        options |= dict.fromkeys(("lband", "uband"), int(reach) * len(community.members))
    z, phases = chart.from_state(community.restrict(state)), [1.0 - rounds]
    parts: list[Any] = []
    for span in pairwise(np.linspace(1 - rounds, 1, rounds * pieces + 1)):
        try:
            path = solve_ivp(rates, span, z, "LSODA", args=span[:1], **options)
        except FloatingPointError:
            return None
        if not path.success or not np.isfinite(path.y).all():
            return None
        z, phases, parts = path.y[:, -1], [*phases, *path.t[1:]], parts + path.sol.interpolants
    return OdeSolution(phases, parts)


def from_level(community: Community, state: np.ndarray, value: float) -> Start | None:
    """A forced model's cycle of one period, by damped Newton steps from a constant `state`."""
    chart = chart_at(community, state)
    assert chart.family.forcing is not None
    pieces = chart.family.forcing.pieces(np.array([value]))
    problem = Cycles(chart, TimeMesh.uniform(_INTERVALS, pieces))
    level = chart.from_state(community.restrict(state))
    u = np.append(level + 0 * problem.mesh.nodes[..., None], [0, value])
    for _ in range(_DAMPED_STEPS):
        direction = problem.unit(np.append(0 * u[:-1], 1), u)
        try:
            step, _ = problem.newton(u, direction)
        except np.linalg.LinAlgError:
            return None
        length = problem.distance(u + step, u)
        u = u + step * min(1, np.divide(_LONGEST_DAMPED, length))
        u[-1] = value
        crowding = problem.crowding(u, problem.field(u))
        if not np.isfinite(crowding).all() or chart.family.work.exhausted:
            return None
        if length < _NEARLY_THERE:
            return settled(problem, u, direction, _TRAJECTORY_REACH)
        old, problem.mesh = (
            problem.mesh,
            problem.mesh.adapted(crowding.clip(max=3), problem.most_intervals),
        )
        u = np.append(old.evaluate(problem.values(u), problem.mesh.nodes), u[-2:])
    return None


def doubled(parent: Cycles, sample: Sample) -> tuple[Start | None, bool]:
    """The first doubled cycle, and whether it is so near that no point can lie before it."""
    u, tangent = (np.append(np.tile(v[:-2], 2), v[-2:]) for v in (sample.u, sample.tangent))
    u[-2] += np.log(2)
    mesh, offset, start = sample.info.mesh.twice(), _offset(parent, sample) / 4, None
    direction = _null_direction(Cycles(parent.chart, mesh), u, tangent)
    while direction is not None and offset > LEAST_ASYMMETRY / 2:
        problem = Cycles(parent.chart, mesh)
        nearer = settled(problem, u + offset * direction, direction, _BESIDE_REACH * offset)
        if nearer is None:
            offset /= 4
            continue
        start, first = nearer, nearer[1]
        drift = _drift(at_doubling(problem, sample, first).info, first.info)
        if drift < NEAR_DOUBLING:
            return start, True
        # The multipliers move with the square of the offset.
        offset *= max(0.1, 0.7 * (NEAR_DOUBLING / drift) ** 0.5)
    if start is None:
        return None, False
    single = at_doubling(start[0], sample, start[1]).info
    return start, _drift(single, start[1].info) < _NEAR_HOPF


def beside(parent: Cycles, sample: Sample) -> Start | None:
    """A cycle on the branch that crosses at a branch point."""
    problem = Cycles(parent.chart, sample.info.mesh)
    direction = _null_direction(problem, sample.u, sample.tangent)
    if direction is None:
        return None
    offset = _offset(parent, sample)
    return settled(problem, sample.u + offset * direction, direction, _BESIDE_REACH * offset)


def _offset(parent: Cycles, sample: Sample) -> float:
    return min(4 * parent.smallest, 0.1 * sample.info.amplitude)


def _null_direction(problem: Cycles, u: np.ndarray, tangent: np.ndarray) -> np.ndarray | None:
    try:
        solver, _ = problem.linearise(u, tangent / problem.sizes(u) ** 2)
    except np.linalg.LinAlgError:
        return None
    # The equations are singular here, so any forcing brings out the null direction.
    direction = np.random.default_rng(0).normal(size=len(u))
    for _ in range(2):
        direction = problem.unit(solver.solve(problem.values(direction), np.zeros(2)), u)
    return direction


def halved(parent: Cycles, sample: Sample) -> Start | None:
    """The cycle of half the period, a little way from where `sample` merges with it."""
    mesh = sample.info.mesh
    problem = Cycles(parent.chart, mesh.half())
    z, phases = parent.values(sample.u), problem.mesh.nodes / 2
    z = (mesh.evaluate(z, phases) + mesh.evaluate(z, phases + 0.5)) / 2
    u = np.append(z, [sample.u[-2] - np.log(2), sample.u[-1]])
    return settled(problem, u, problem.unit(np.append(0 * z, [0, 1]), u), _HALVED_REACH)


def settled(problem: Cycles, u: np.ndarray, direction: np.ndarray, reach: float) -> Start | None:
    """The solution near `u` in the plane across `direction`, on a mesh that resolves it."""
    for _ in range(3):
        found = problem.correct(u, direction, reach)
        if found is None:
            return None
        sample = problem.inspect(*found)
        if np.isfinite(sample.tests).all():
            return problem, sample
        if not np.isfinite(sample.info.crowding).all():
            return None
        problem.mesh = problem.mesh.adapted(sample.info.crowding, problem.most_intervals)
        u, direction = problem.remeshed(sample)
    return None
