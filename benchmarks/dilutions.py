"""Two strains on one resource, diluted each day: against solvers with events, on one thread.

Each contender gets its loosest tolerance at which the last day's densities are right to 0.01%.
A peer is stopped and restarted at each dilution if that is faster than its own events, as it is
when the times are known.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sweep

_DAY, _DAYS, _KEPT = 24.0, 20, 0.01
_START = np.array([0.005, 0.005, 1.0])
_GROWTH, _HALF_SATURATION = 0.6, 0.1  # of the first strain
_SIDE, _CHECKED = 128, 48
_WANTED, _TARGET = 1e-4, 20
_TOLERANCES = 10.0 ** np.arange(-3, -10.1, -0.5)

Solve = Callable[[np.ndarray, float], np.ndarray]  # the last densities, for rows of parameters


def _rates(y: Any, growth: Any, half: Any) -> list[Any]:
    first = _GROWTH * y[2] / (_HALF_SATURATION + y[2]) * y[0]
    second = growth * y[2] / (half + y[2]) * y[1]
    return [first, second, -first - second]


def _diluted(y: Any) -> list[Any]:
    return [_KEPT * y[0], _KEPT * y[1], _KEPT * y[2] + (1 - _KEPT)]


def _ours() -> Solve:
    model = sweep.Model(
        lambda t, y, p: _rates(y, p.growth, p.half),
        ["first", "second", "resource"],
        {"growth": 1, "half": 1},
        nonnegative=True,
        events=[sweep.Event(lambda t, y, p: _diluted(y), every=_DAY)],
    )

    def solve(rows: np.ndarray, rtol: float) -> np.ndarray:
        over = pd.DataFrame(rows, columns=["growth", "half"])
        options: dict[str, Any] = {"rtol": rtol, "threads": 1, "progress": False}
        ds = sweep.simulate(model, over, _START, times=[_DAY * _DAYS], **options)
        return ds["state"].values.reshape(-1, 3)

    return solve


def _day_by_day(one_day: Callable[[np.ndarray, np.ndarray, float], np.ndarray]) -> Solve:
    def solve(rows: np.ndarray, rtol: float) -> np.ndarray:
        ends = np.tile(_START, (len(rows), 1))
        for y, p in zip(ends, rows, strict=True):
            for _ in range(_DAYS):
                y[:] = _diluted(one_day(y, p, rtol))
        return ends

    return solve


def _scipy(method: str) -> Solve:
    def one_day(y: np.ndarray, p: np.ndarray, rtol: float) -> np.ndarray:
        atol = [1e-30, 1e-30, 1e-3 * rtol]
        found = solve_ivp(lambda t, y: _rates(y, *p), (0, _DAY), y, method, rtol=rtol, atol=atol)
        return found.y[:, -1]

    return _day_by_day(one_day)


def _cvode() -> Solve:
    from sksundae.cvode import CVODE

    def rates(t: float, y: np.ndarray, dy: np.ndarray, p: Any) -> None:
        dy[:] = _rates(y, *p)

    def one_day(y: np.ndarray, p: np.ndarray, rtol: float) -> np.ndarray:
        atol = [1e-30, 1e-30, 1e-3 * rtol]
        solver = CVODE(rates, userdata=tuple(p), rtol=rtol, atol=atol, max_num_steps=100_000)
        solver.init_step(0.0, y)
        return solver.step(_DAY).y

    return _day_by_day(one_day)


def _heyoka() -> Solve:
    import heyoka

    lanes, y = 4 * heyoka.recommended_simd_size(), heyoka.make_vars("a", "b", "c")
    system, solvers = list(zip(y, _rates(y, heyoka.par[0], heyoka.par[1]), strict=True)), {}

    def solve(rows: np.ndarray, rtol: float) -> np.ndarray:
        if rtol not in solvers:
            start = np.zeros((3, lanes))
            solvers[rtol] = heyoka.taylor_adaptive_batch(system, start, tol=rtol, fast_math=True)
        solver, ends = solvers[rtol], []
        state, fresh = solver.state, np.array([[0], [0], [1 - _KEPT]])
        padded = np.pad(rows, [(0, -len(rows) % lanes), (0, 0)], "edge")
        for batch in padded.reshape(-1, lanes, 2):
            state[:], solver.pars[:] = _START[:, None], batch.T
            solver.set_time(0.0)
            for _ in range(_DAYS):
                solver.propagate_for(_DAY, max_steps=100_000)
                state[:] = _KEPT * state + fresh
            ends.append(state.T.copy())
        return np.vstack(ends)[: len(rows)]

    return solve


def _error(found: np.ndarray, right: np.ndarray) -> float:
    return float(abs(found / right - 1).max())


def _seconds_each(solve: Solve, rows: np.ndarray, rtol: float) -> float:
    seconds = []
    for _ in range(3):
        began = time.process_time()
        solve(rows, rtol)
        seconds.append(time.process_time() - began)
    return min(seconds) / len(rows)


def main() -> None:
    axes = np.meshgrid(np.linspace(0.5, 0.9, _SIDE), np.geomspace(0.05, 0.5, _SIDE))
    rows = np.column_stack([each.ravel() for each in axes])
    checked = np.random.default_rng(0).choice(rows, _CHECKED, replace=False)
    right = _scipy("LSODA")(checked, 1e-12)
    contenders = {"ode-sweep": (_ours(), rows), "SciPy LSODA": (_scipy("LSODA"), checked[:16])}
    if find_spec("sksundae"):
        contenders["CVODE"] = _cvode(), checked[:16]
    if find_spec("heyoka"):
        contenders["heyoka"] = _heyoka(), rows
    print(f"{len(rows):,} pairs of strains, {_DAYS} days.\n")
    print("| Solver | rtol | Largest error | µs for each | Our lead |\n|---|---|---|---|---|")
    leads, ours = [], None
    for name, (solve, timed) in contenders.items():
        errors = ((rtol, _error(solve(checked, rtol), right)) for rtol in _TOLERANCES)
        rtol, error = next(each for each in errors if each[1] <= _WANTED)
        seconds = _seconds_each(solve, timed, rtol)
        ours = ours or seconds
        leads.append(seconds / ours)
        print(f"| {name} | {rtol:.0e} | {error:.1e} | {1e6 * seconds:,.1f} | {leads[-1]:,.1f}× |")
    lead = min(leads[1:])
    print(f"\nTarget {_TARGET}× the fastest peer: {'met' if lead >= _TARGET else '**missed**'}.")


if __name__ == "__main__":
    main()
