"""D: a short stretch of Lorenz (1963) over ρ, the usual benchmark of GPU ensemble solvers."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks.workloads.workload import Tolerance, Workload

_START = (1.0, 0.0, 0.0)


def rhs(t: Any, y: Any, p: Any) -> Any:
    u, v, w = y
    return jnp.stack([p.sigma * (v - u), u * (p.rho - w) - v, u * v - p.beta * w])


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    dy[0] = 10 * (y[1] - y[0])
    dy[1] = y[0] * (p[0] - y[2]) - y[1]
    dy[2] = y[0] * y[1] - 8 / 3 * y[2]


def workload(quick: bool) -> Workload:
    return Workload(
        "D",
        "Lorenz over ρ from 0 to 21",
        sweep.Model(rhs, ["u", "v", "w"], {"sigma": 10, "rho": 21, "beta": 8 / 3}, initial=_START),
        {"rho": np.linspace(0, 21, 2**14 if quick else 2**20)},
        t_end=1,
        plain_rhs=plain_rhs,
        plain_inputs=lambda point: (_START, point["rho"][:, None]),
        stiff=False,
        checked=128 if quick else 1024,
        tolerance=Tolerance(1e-8, 1e-8),
    )
