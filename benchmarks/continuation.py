"""Time from a model to its finished bifurcation diagram, beside AUTO.

Run `python -m benchmarks continuation`. Each timing is of a fresh process, so it includes
start-up and compilation: JAX's for ode-sweep, and gfortran's for AUTO. AUTO is given what
ode-sweep finds for itself: a starting equilibrium, step sizes, and which points to switch at.
It differentiates by finite differences, as it does inside XPPAUT.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

_LIMIT = 300  # seconds
_CELLS = 70

_OURS = """
import json, jax.numpy as jnp, sweep
{model}
diagram = sweep.continuation(model, {name!r}, {span})
points = diagram.points.query("kind in ('fold', 'branch_point', 'hopf')")
print(json.dumps([list(points.value), int((diagram.branches.kind == "cycle").sum())]))
"""
_FORTRAN = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: x, eaten
  integer :: i, left, right
{rates}
end subroutine
subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
{start}
end subroutine
""" + "".join(f"subroutine {name}\nend subroutine\n" for name in ("bcnd", "icnd", "fopt", "pvls"))
_SCRIPT = """
import json
steady = run(e="model", NDIM={size}, IPS=1, ICP=[1], ILP=1, ISP=2, JAC=0, NMX=2000, NPR=2000,
             MXBF={switches}, DS={step}, DSMIN=1e-7, DSMAX={longest}, EPSL=1e-8, EPSU=1e-8,
             EPSS=1e-7, NTST={intervals}, NCOL=4, IAD=3, ITMX=12, ITNW=7, NWTN=3, IADS=1, IID=0,
             UZSTOP={{1: {span}}})
values = [each["PAR(1)"] for kind in ("LP", "BP", "HB") for each in steady(kind)]
hopfs = sorted(steady("HB"), key=lambda each: each["PAR(1)"])[:len({stops})]
for hopf, stop in zip(hopfs, {stops}):
    run(hopf, IPS=2, ICP=[1, 11], NMX=400, DS=abs({step}), DSMAX={longest_cycle},
        UZSTOP={{1: stop, 11: {period}}})
print("RESULT" + json.dumps([values, len(hopfs)]))
"""


@dataclass(frozen=True)
class Case:
    title: str
    model: str
    name: str
    span: tuple[float, float]
    rates: str
    start: tuple[float, np.ndarray]
    settings: dict[str, object]


def _dispersing(D: float, stops: list[list[float]]) -> Case:
    """AUTO does not notice that a cycle has shrunk to a Hopf point, so `stops` end them there."""
    x = (np.arange(_CELLS) + 0.5) / _CELLS

    def rates(_: float, u: np.ndarray) -> np.ndarray:
        y = u.reshape(-1, 2)
        eaten = 0.1 * y[:, 0] * y[:, 1] / (1 + 0.01 * y[:, 0])
        local = [(1 - 0.02 * y[:, 0] - x) * y[:, 0] - eaten, eaten - (0.3 + x) * y[:, 1]]
        spread = np.diff(np.pad(y, ((1, 1), (0, 0)), "edge"), 2, axis=0) * D * _CELLS**2
        return (np.column_stack(local) + spread).ravel()

    settled = solve_ivp(rates, (0, 5e3), np.tile([10.0, 5.0], _CELLS), "LSODA", rtol=1e-10)
    return Case(
        f"predator-prey, {_CELLS} cells, D = {D:g}",
        f"model = sweep.disperse(sweep.models.predator_prey(m=0.3), cells={_CELLS}, D={D})",
        "k",
        (0.1, 3.0),
        f"""do i = 1, ndim, 2
            x = i / dble(ndim)
            left = max(i - 2, 1)
            right = min(i + 2, ndim - 1)
            eaten = 0.1d0 * u(i) * u(i+1) / (1 + 0.1d0 * par(1) * u(i))
            f(i:i+1) = {_double(D * _CELLS**2)} * (u(left:left+1) - 2*u(i:i+1) + u(right:right+1))
            f(i) = f(i) + (1 - 0.02d0 * u(i) - x) * u(i) - eaten
            f(i+1) = f(i+1) + eaten - (0.3d0 + x) * u(i+1)
        end do""",
        (0.1, settled.y[:, -1]),
        {"step": 0.1, "longest": 2.0, "longest_cycle": 5.0, "intervals": 20, "switches": 0}
        | {"stops": stops, "span": [0.09, 2.6]},
    )


def _cases() -> list[Case]:
    return [
        Case(
            "pp2",
            "model = sweep.Model(lambda t, y, p: [3*y[0]*(1 - y[0]) - y[0]*y[1]"
            " - p.p*(1 - jnp.exp(-5*y[0])), -y[1] + 3*y[0]*y[1]], ['u', 'v'], {'p': 0},"
            " nonnegative=True)",
            "p",
            (0.0, 1.0),
            "f(1) = 3*u(1)*(1 - u(1)) - u(1)*u(2) - par(1)*(1 - exp(-5*u(1)))\n"
            "f(2) = -u(2) + 3*u(1)*u(2)",
            (0.01, np.zeros(2)),
            {"step": 0.01, "longest": 0.03, "longest_cycle": 0.5, "period": 100},
        ),
        Case(
            "Lorenz",
            "model = sweep.Model(lambda t, y, p: [10*(y[1] - y[0]), y[0]*(p.rho - y[2]) - y[1],"
            " y[0]*y[1] - 8/3*y[2]], ['x', 'y', 'z'], {'rho': 0})",
            "rho",
            (0.0, 30.0),
            "f(1) = 10*(u(2) - u(1))\nf(2) = u(1)*(par(1) - u(3)) - u(2)\n"
            "f(3) = u(1)*u(2) - 8*u(3)/3",
            (0.1, np.zeros(3)),
            {"step": 0.2, "longest": 1.0, "longest_cycle": 1.0, "period": 8, "stops": [[0], [0]]},
        ),
        Case(
            "predator-prey",
            "model = sweep.models.predator_prey()",
            "x",
            (0.0, 1.0),
            "eaten = 0.1d0*u(1)*u(2) / (1 + 0.04d0*u(1))\n"
            "f(1) = (1 - 0.02d0*u(1) - par(1))*u(1) - eaten\nf(2) = eaten - (0.2d0 + par(1))*u(2)",
            (0.9, np.array([5.0, 0.0])),
            {"step": -0.1, "longest": 0.5, "longest_cycle": 1.0},
        ),
        _dispersing(5e-4, [[2.125]]),
        _dispersing(2e-4, [[2.315], [1.38]]),
    ]


def _double(number: float) -> str:
    return f"{number:.17e}".replace("e", "d")


def _timed(command: list[str], folder: str | None = None) -> tuple[float, str]:
    start = time.perf_counter()
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, process_group=0, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=_LIMIT)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)  # AUTO's solver is a child of its script
            raise
    if process.returncode:
        raise RuntimeError((errors or output).strip()[-300:])
    return time.perf_counter() - start, output


def run_ours(case: Case) -> tuple[float, list[float], int]:
    """The seconds, the values of the points on equilibria, and the number of cycle branches."""
    program = _OURS.format(model=case.model, name=case.name, span=case.span)
    seconds, output = _timed([sys.executable, "-c", program])
    return seconds, *json.loads(output.splitlines()[-1])


def run_auto(case: Case) -> tuple[float, list[float], int]:
    value, state = case.start
    lines = [f"u({index}) = {_double(each)}" for index, each in enumerate(state, 1)]
    start = "\n".join([f"par(1) = {_double(value)}", *lines])
    settings = {"size": len(state), "span": list(case.span), "stops": [list(case.span)]}
    settings |= {"switches": 5, "intervals": 50, "period": 1000} | case.settings
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.f90").write_text(_FORTRAN.format(rates=case.rates, start=start))
        Path(folder, "model.auto").write_text(_SCRIPT.format(**settings))
        seconds, output = _timed(["auto-07p", "model.auto"], folder)
    if "RESULT" not in output:
        raise RuntimeError(output.strip()[-300:])
    return seconds, *json.loads(output.rpartition("RESULT")[2].splitlines()[0])


def main() -> None:
    missing = [name for name in ("auto-07p", "gfortran") if shutil.which(name) is None]
    if missing:
        print(f"AUTO is skipped: {' and '.join(missing)} not found.\n")
    print("| diagram | ode-sweep, s | AUTO, s | cycle branches | largest gap to AUTO's points |")
    print("|---|---|---|---|---|")
    for case in _cases():
        seconds, values, cycles = run_ours(case)
        theirs, branches, gap = "skipped", str(cycles), ""
        if not missing:
            try:
                elapsed, others, count = run_auto(case)
            except subprocess.TimeoutExpired:
                theirs = f"over {_LIMIT}"
            except RuntimeError as error:
                theirs = f"failed: {' '.join(str(error).split())}"
            else:
                nearest = np.abs(np.subtract.outer(values, [*others, np.inf])).min(1)
                theirs, branches = f"{elapsed:.1f}", f"{cycles} (AUTO: {count})"
                gap = f"{nearest.max():.1e}"
        print(f"| {case.title} | {seconds:.1f} | {theirs} | {branches} | {gap} |", flush=True)


if __name__ == "__main__":
    main()
