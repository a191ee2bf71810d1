"""Models in space, by CPU time on one thread: a plane beside py-pde, and the cost of a step."""

import os
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sweep
from benchmarks.accuracy import Rung, errors, match
from benchmarks.workloads import predator_prey
from benchmarks.workloads.network import links_among

_QUIET: dict[str, Any] = {"threads": 1, "progress": False}
# The Brusselator on cells of unit width, swept from steady towards strongly oscillating.
_SIDE, _D, _END, _TARGET = 64, (1.0, 0.1), 20.0, 3
_B = np.linspace(2.2, 3.2, 32)
_CHECKED = np.arange(2, len(_B), 4)


def _cpu_time(call: Callable[[], Any], turns: int = 2) -> tuple[float, Any]:
    seconds = []
    for _ in range(turns):
        began = time.process_time()
        result = call()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def _start() -> np.ndarray:
    """With the species first."""
    noise = np.random.RandomState(0).standard_normal((_SIDE, _SIDE))
    return np.stack([np.ones_like(noise), 3 + 0.1 * noise])


def _reference(b: float) -> np.ndarray:
    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        u, v = y = flat.reshape(2, _SIDE, _SIDE)
        around = np.pad(y, ((0, 0), (1, 1), (1, 1)), "edge")
        bend = np.diff(around[:, :, 1:-1], 2, axis=1) + np.diff(around[:, 1:-1], 2, axis=2)
        made = u * u * v - b * u
        return np.ravel([1 - u + made + _D[0] * bend[0], _D[1] * bend[1] - made])

    return solve_ivp(
        rates, (0, _END), _start().ravel(), "DOP853", [_END], rtol=1e-11, atol=1e-11
    ).y[:, 0]


def _rung(tolerance: float, seconds: float, states: np.ndarray, exact: np.ndarray) -> Rung:
    worst = float(errors(states.reshape(exact.shape), exact, 1).max())
    return Rung(tolerance, tolerance, seconds, worst, worst, 0)


def _ours(exact: np.ndarray) -> Rung:
    lines = ["du/dt = 1 - (b + 1)*u + u^2*v", "dv/dt = b*u - u^2*v"]
    local = sweep.Model.from_equations(lines, {"b": 3}, nonnegative=True)
    model = sweep.disperse(local, ("x", "y"), cells=_SIDE, span=(0, _SIDE), D=_D)
    start = np.moveaxis(_start(), 0, -1)
    seconds, ds = _cpu_time(
        lambda: sweep.simulate(model, {"b": _B}, start, times=[_END], rtol=1e-6, **_QUIET), 3
    )
    states = ds["state"].transpose(..., "species", "x", "y").values[_CHECKED]
    return _rung(1e-6, seconds / len(_B), states, exact)


def _py_pde(exact: np.ndarray, goal: float) -> dict[str, list[Rung]]:
    """Compiled once for all points, which are told apart by the stretch of time that they get."""
    import numba
    import pde

    numba.set_num_threads(1)
    grid, values, stretch = pde.UnitGrid([_SIDE, _SIDE]), _B[_CHECKED], 2 * _END

    class Brusselator(pde.PDEBase):  # type: ignore[misc]
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            raise NotImplementedError

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            laplace = grid.make_operator("laplace", "auto_periodic_neumann", backend=backend)

            def rates(y: np.ndarray, t: float) -> np.ndarray:
                b, change = values[int(t / stretch + 0.25)], np.empty_like(y)
                first, second = laplace(y[0]), laplace(y[1])
                for i in range(_SIDE):
                    for j in range(_SIDE):
                        u = y[0, i, j]
                        made = u * u * y[1, i, j] - b * u
                        change[0, i, j] = 1 - u + made + _D[0] * first[i, j]
                        change[1, i, j] = _D[1] * second[i, j] - made
                return change

            return rates

    def field() -> Any:
        return pde.FieldCollection([pde.ScalarField(grid, each) for each in _start()])

    solvers = {
        "runge-kutta": lambda tol: pde.solvers.RungeKuttaSolver(
            equation, backend="numba", adaptive=True, tolerance=tol
        ),
        "scipy, RK45": lambda tol: pde.solvers.ScipySolver(
            equation, backend="numba", method="RK45", rtol=tol, atol=tol
        ),
        "scipy, DOP853": lambda tol: pde.solvers.ScipySolver(
            equation, backend="numba", method="DOP853", rtol=tol, atol=tol
        ),
    }
    equation, ladders = Brusselator(), {}
    for name, make in solvers.items():

        def measure(tolerance: float, make: Any = make) -> Rung:
            stepper = make(tolerance).make_stepper(field(), 1e-2)
            stepper(field(), 0.0, 0.1)

            def solve() -> np.ndarray:
                states = [field() for _ in values]
                for number, state in enumerate(states):
                    stepper(state, number * stretch, number * stretch + _END)
                return np.array([state.data for state in states])

            seconds, states = _cpu_time(solve)
            return _rung(tolerance, seconds / len(values), states, exact)

        rungs = ladders[name] = [measure(1e-6)]
        factor = 0.1 if rungs[0].error > goal else 10
        while (rungs[-1].error > goal) == (factor < 1) and 1e-10 < rungs[-1].rtol < 1e-3:
            rungs.append(measure(rungs[-1].rtol * factor))
    return ladders


def _plane() -> None:
    exact = np.array([_reference(b) for b in _B[_CHECKED]])
    ours = _ours(exact)
    print(f"| {_SIDE} × {_SIDE}, two species | CPU ms each, at error {ours.error:.1e} | Lead |")
    print("| --- | --: | --- |")
    print(f"| ode-sweep | {1e3 * ours.seconds:.3g} | |", flush=True)
    if not find_spec("pde"):
        print("| py-pde | not installed | |")
        return
    for name, rungs in _py_pde(exact, ours.error).items():
        seconds = match(rungs, ours.error).seconds
        verdict = "met" if seconds >= _TARGET * ours.seconds else "**missed**"
        lead = f"{seconds / ours.seconds:.2f}×; {_TARGET}× {verdict}"
        print(f"| py-pde, {name} | {1e3 * seconds:.3g} | {lead} |", flush=True)


def _steps() -> None:
    """Each space grows at the same cell width or with the same links a patch, but for the last."""
    local, random = predator_prey.model(m=0.2), np.random.RandomState(0)

    def stream(cells: int) -> sweep.Model:
        return sweep.disperse(
            local, cells=cells, D=cells**-2.0, velocity=1 / cells, boundary="periodic"
        )

    def plane(side: int) -> sweep.Model:
        return sweep.disperse(local, ("x", "y"), cells=side, D=side**-2.0)

    def network(count: int, neighbours: int) -> sweep.Model:
        quality = {"x": random.uniform(0, 0.5, count)}
        return sweep.patches(local, links_among(count, neighbours, random), D=0.3, local=quality)

    cases = [("Stream", stream(cells)) for cells in (100, 1000)]
    cases += [("Plane", plane(side)) for side in (32, 64, 128)]
    cases += [("Network", network(*each)) for each in ((50, 3), (500, 3), (5000, 3), (500, 30))]
    print("\n| Space | Cells | Links | CPU µs a step | ns for each cell and link |")
    print("| --- | --: | --: | --: | --: |")
    for name, model in cases:
        assert model.space is not None
        cells, links = model.space.cells, len(model.space.transport.links[0])
        over = {"k": np.linspace(0.4, 0.5, 8 * max(1, 10_000 // (cells + links)))}
        seconds, ds = _cpu_time(lambda: sweep.simulate(model, over, times=[100], **_QUIET))  # noqa: B023
        each = seconds / int(ds["steps"].sum())
        share = each / (cells + links)
        print(
            f"| {name} | {cells:,} | {links:,} | {1e6 * each:.3g} | {1e9 * share:.3g} |",
            flush=True,
        )


def main() -> None:
    _plane()
    _steps()


if __name__ == "__main__":
    os.environ["SWEEP_CACHE"] = "off"
    main()
