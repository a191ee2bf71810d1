"""The first cycle of a branch: at a Hopf point, on a trajectory, or beside another cycle."""

from dataclasses import replace
from itertools import count

import numpy as np
from scipy.integrate import solve_ivp

from sweep.bifurcation.cycles.orbits import Chart
from sweep.bifurcation.cycles.problem import Cycles
from sweep.bifurcation.cycles.time_mesh import TimeMesh
from sweep.bifurcation.equilibria.explore import Point
from sweep.bifurcation.equilibria.hopf import critical_modes
from sweep.bifurcation.family import Community
from sweep.bifurcation.path import Event, Sample
from sweep_kernels.stability import rightmost_first

Start = tuple[Cycles, Sample]
_INTERVALS = 20
_MOST_CALLS = 30_000
_RTOL, _ATOL = 1e-8, 1e-9  # in the coordinates of the chart
_ROTATES = 3  # an angle that gains so many radians in a period does not come back
_HOPF_REACH, _BESIDE_REACH = 0.5, 3  # times the offset from the special point
_TRAJECTORY_REACH, _HALVED_REACH = 0.3, 0.1


def from_hopf(point: Point) -> Start | None:
    equilibria, frequency = point.branch.problem, point.facts["frequency"]
    chart = Chart(equilibria.community, point.state)
    problem = Cycles(chart, TimeMesh.uniform(_INTERVALS if chart.family.cells == 1 else 12))
    y = equilibria.community.restrict(point.state)
    _, mode, _ = critical_modes(equilibria, point.sample.u, frequency)
    for amplitude in problem.smallest * np.array([1.1, 1.1, 0.1, 0.01]):
        wave = (np.exp(2j * np.pi * problem.mesh.nodes)[..., None] * mode / chart.stretch(y)).real
        u = np.append(chart.from_state(y) + 0 * wave, [np.log(2 * np.pi / frequency), point.value])
        direction = problem.unit(np.append(wave, [0, 0]), u)
        found = problem.correct(u + amplitude * direction, direction, _HOPF_REACH * amplitude)
        if found is None:
            continue
        sample = problem.inspect(*found)
        if np.isfinite(sample.tests).all():
            problem.smallest = min(problem.smallest, amplitude)
            return problem, sample
        problem.mesh = problem.mesh.adapted(sample.info.crowding, problem.most_intervals)
    return None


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
    return Sample(u, tangent, beside.tests, beside.noise, orbit, Event("hopf"))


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
    chart = Chart(community, state)

    calls = count()

    def rates(_: float, z: np.ndarray) -> np.ndarray:
        if next(calls) > _MOST_CALLS or not np.isfinite(z).all():
            raise FloatingPointError
        y = chart.to_state(z)
        at = community.linearise(y[None], np.array([[value]]))
        return period * community.restrict(at.rates[0]) / chart.stretch(y)

    first = chart.from_state(community.restrict(state))
    band = (
        {}
        if community.family.cells == 1
        else dict.fromkeys(("lband", "uband"), len(community.members))
    )
    # An invader's shape, over cells or life stages, takes some periods to settle.
    rounds = 1 if rare is None or rare.sum() * community.family.cells == 1 else 4
    try:
        options = {"dense_output": True, "rtol": _RTOL, "atol": _ATOL, **band}
        path = solve_ivp(rates, (1 - rounds, 1), first, "LSODA", **options)
    except FloatingPointError:
        return None
    if not path.success or not np.isfinite(path.y).all():
        return None
    gap = path.sol(1) - path.sol(0)

    def values(mesh: TimeMesh) -> np.ndarray:
        z = path.sol(mesh.nodes.ravel()).T.reshape(*mesh.nodes.shape, -1)
        return z - mesh.nodes[..., None] * gap

    if (np.abs(gap) > _ROTATES)[
        np.tile(community.family.angles[community.members], community.family.cells)
    ].any():
        return None
    steps = path.t[(path.t > 0) & (path.t < 1)]
    problem = Cycles(chart, TimeMesh(np.array([0, *steps[:: max(3, len(steps) // 300)], 1])))
    for _ in range(3):
        z = values(problem.mesh)
        crowding = problem.crowding(z, period, chart.field(z, value))
        problem.mesh = problem.mesh.adapted(crowding, problem.most_intervals)
    u = np.append(values(problem.mesh), [np.log(period), value])
    direction = np.zeros_like(u)
    if rare is None:
        direction[-1] = 1
    else:
        problem.values(direction)[:] = np.tile(rare[community.members], community.family.cells)
        problem.values(direction)[:] *= np.where(chart.logarithmic, 1, problem.values(u))
    return _settled(problem, u, problem.unit(direction, u), _TRAJECTORY_REACH)


def beside(parent: Cycles, sample: Sample, doubled: bool, side: int = 1) -> Start | None:
    """A cycle on the branch that crosses at a period doubling or a branch point."""
    mesh, (u, tangent) = sample.info.mesh, (sample.u, sample.tangent)
    if doubled:
        mesh = TimeMesh(np.append(mesh.edges, 1 + mesh.edges[1:]) / 2)
        u, tangent = (np.append(np.tile(each[:-2], 2), each[-2:]) for each in (u, tangent))
        u[-2] += np.log(2)
    problem = Cycles(parent.chart, mesh)
    try:
        solver, _ = problem.linearise(u, tangent / problem.sizes(u) ** 2)
    except np.linalg.LinAlgError:
        return None
    # The equations are singular here, so any forcing brings out the null direction.
    direction = np.random.default_rng(0).normal(size=len(u))
    for _ in range(2):
        direction = np.append(*solver.solve(problem.values(direction), np.zeros(2)))
        direction = problem.unit(direction, u)
    offset = min(4 * problem.smallest, 0.1 * sample.info.amplitude)
    return _settled(
        problem, u + side * offset * direction, side * direction, _BESIDE_REACH * offset
    )


def halved(parent: Cycles, sample: Sample) -> Start | None:
    """The cycle of half the period, a little way from where `sample` merges with it."""
    mesh = sample.info.mesh
    edges = 2 * mesh.edges[mesh.edges < 0.5]
    problem = Cycles(parent.chart, TimeMesh(np.append(edges[:-1], 1)))
    z, phases = parent.values(sample.u), problem.mesh.nodes / 2
    z = (mesh.evaluate(z, phases) + mesh.evaluate(z, phases + 0.5)) / 2
    u = np.append(z, [sample.u[-2] - np.log(2), sample.u[-1]])
    return _settled(problem, u, problem.unit(np.append(0 * z, [0, 1]), u), _HALVED_REACH)


def _settled(problem: Cycles, u: np.ndarray, direction: np.ndarray, reach: float) -> Start | None:
    for _ in range(3):
        found = problem.correct(u, direction, reach)
        if found is None:
            return None
        sample = problem.inspect(*found)
        if np.isfinite(sample.tests).all():
            return problem, sample
        problem.mesh = problem.mesh.adapted(sample.info.crowding, problem.most_intervals)
        u, direction = problem.remeshed(sample)
    return None
