"""What a long, tight run of SciPy's LSODA shows, by methods that share nothing with ode-sweep's."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq

from benchmarks.oscillators.models import TURN, Oscillator

_RTOL = 1e-11
_MOST_RETURNS = 300
_IN_LOOP = 400  # samples
_WATCHED = 150  # loops, within which a cycle has to repeat twice
# Shares of the orbit's size: points that are the same, and the offset of a twin.
_SAME, _TWIN = 3e-5, 1e-6
_CHAOTIC, _BOUNDED = 25.0, 8.0  # e-folds by which twins part


class Seen(NamedTuple):
    motion: str  # "unclear" if the run was too short to tell
    period: float
    low: np.ndarray
    high: np.ndarray


@cache
def _field(case: Oscillator) -> Callable[..., Any]:
    """Abundances are followed as logarithms. numba, if it is there, only makes this faster."""
    rates, logarithmic, speed = case.rates(np), case.nonnegative, lambda function: function
    with suppress(ImportError):
        from numba import njit as speed  # type: ignore[no-redef]
    fast = speed(rates)

    def field(u: np.ndarray, t: float, a: float, b: float, first: float, last: float) -> Any:
        y = np.exp(np.minimum(np.maximum(u, -600), 50)) if logarithmic else u
        slope = np.array(fast(min(max(t, first), last), y, a, b))
        return slope / y if logarithmic else slope

    return speed(field)


def _path(case: Oscillator, point: Any, u: np.ndarray, loops: int, each: int = 1) -> np.ndarray:
    """`each` samples in every loop, from a time at which the forcing begins a period."""

    def solve(u: np.ndarray, times: np.ndarray, first: float, last: float) -> np.ndarray:
        given = (*point, first, last)
        return odeint(_field(case), u, times, given, rtol=_RTOL, atol=_RTOL, mxstep=10**6)

    if not case.breaks:
        return solve(u, np.arange(loops * each + 1) * case.loop / each, -np.inf, np.inf)
    times, edges, path = (
        np.arange(1, each + 1) * case.loop / each,
        [0, *case.breaks, case.loop],
        [[u]],
    )
    for _ in range(loops):
        for first, last in pairwise(edges):
            inside = times[(times > first) & (times <= last)]
            piece = solve(u, np.array([first, *inside, last]), first + 1e-12, last - 1e-12)
            u = piece[-1]
            path.append(piece[1:-1])
    return np.concatenate(path)


def watch(case: Oscillator, point: Any, start: Any, loops: int) -> Seen:
    """Let so many `loops` pass, and look at what follows."""
    u = np.log(np.maximum(start, 1e-300)) if case.nonnegative else np.array(start, float)
    u = _path(case, point, u, loops)[-1]
    path = _path(case, point, u, _WATCHED, _IN_LOOP)
    y = np.exp(path) if case.nonnegative else path
    low, high = y.min(axis=0), y.max(axis=0)
    there = path.max(axis=0) > -60 if case.nonnegative else np.ones(len(u), bool)
    size = np.where(there, np.ptp(path, axis=0), np.inf)
    if case.angle:
        size[0] = min(size[0], TURN)
    if (size[there] < 1e-6 * np.maximum(abs(u[there]), 1)).all():
        return Seen("fixed_point", np.nan, low, high)
    size = np.maximum(size, 1e-3 * size[there].max())

    def apart(offset: np.ndarray) -> np.ndarray:
        if case.angle:
            offset = offset.copy()
            offset[..., 0] = (offset[..., 0] + TURN / 2) % TURN - TURN / 2
        return abs(offset / size).max(axis=-1)

    times, returns = _returns(case, point, path)
    for count in range(1, len(times) // 2):
        if apart(returns[count:] - returns[:-count]).max() < _SAME:
            # A slow approach repeats sooner after two loops than after one.
            parts = [each for each in range(1, count) if not count % each]
            if any(apart(returns[each:] - returns[:-each]).max() < 30 * _SAME for each in parts):
                break
            if apart(returns[::count][-1] - returns[0]) < 10 * _SAME:
                return Seen("periodic", float(np.mean(times[count:] - times[:-count])), low, high)
    growth = _parting(case, point, path[-1], np.where(there, size, 0), apart, loops // 2)
    later = _path(case, point, _path(case, point, path[-1], loops // 2)[-1], _WATCHED, _IN_LOOP)
    shift = abs(later.max(axis=0) - path.max(axis=0))
    shift[0] *= not case.angle
    drift = (abs(np.ptp(later, axis=0) - np.ptp(path, axis=0)) + shift)[there] / size[there]
    is_torus = abs(growth) < _BOUNDED and drift.max() < 2e-3
    is_torus = is_torus and len(times) > 1 and apart(returns[1:] - returns[0]).min() > 30 * _SAME
    motion = "chaotic" if growth > _CHAOTIC else "quasi_periodic" if is_torus else "unclear"
    return Seen(motion, np.nan, low, high)


def greatest_parting(case: Oscillator, point: Any) -> float:
    """The most that a twin of the start strays from it, as a share of the orbit's size."""
    u = np.log(case.start) if case.nonnegative else np.array(case.start, float)
    path, twin = (_path(case, point, each, 2 * _WATCHED) for each in (u, u + _TWIN))
    return float((abs(twin - path) / np.ptp(path, axis=0)).max())


def _returns(case: Oscillator, point: Any, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Once a period, or where a variable rises through its median."""
    times = np.arange(len(path)) * case.loop / _IN_LOOP
    if case.forced:
        return times[::_IN_LOOP], path[::_IN_LOOP]
    # The smoothest variable is located best.
    roughness = abs(np.diff(path, 3, axis=0)).max(axis=0) / np.ptp(path, axis=0)
    watched = int(np.nanargmin(np.where(path.max(axis=0) > -60, roughness, np.inf)))
    middle = np.median(path[:, watched])
    level = path[:, watched] - middle
    before = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    spacing, field, given = times[1], _field(case), (*point, -np.inf, np.inf)

    def after(u: np.ndarray, time: float) -> np.ndarray:
        return odeint(field, u, [0, time], given, rtol=_RTOL, atol=_RTOL, mxstep=10**6)[-1]

    def crossing(i: int) -> tuple[float, np.ndarray]:
        def height(time: float) -> float:
            return level[i + 1] if time == spacing else after(path[i], time)[watched] - middle

        time = brentq(height, 0, spacing, xtol=1e-10 * spacing)
        return times[i] + time, after(path[i], time)

    found = [crossing(i) for i in before[:_MOST_RETURNS]]
    return np.array([time for time, _ in found]), np.reshape(
        [u for _, u in found], (-1, path.shape[1])
    )


def _parting(
    case: Oscillator, point: Any, u: np.ndarray, size: np.ndarray, apart: Any, loops: int
) -> float:
    """The e-folds by which a twin parts, when it is drawn back every few loops."""
    twin, growth = u + _TWIN * size * np.linspace(1, -0.6, len(u)), 0.0
    for _ in range(loops // 4):
        u, twin = (_path(case, point, each, 4)[-1] for each in (u, twin))
        factor = max(float(apart(twin - u)) / _TWIN, 1e-3)
        twin, growth = u + np.where(size > 0, twin - u, 0) / factor, growth + np.log(factor)
    return growth
