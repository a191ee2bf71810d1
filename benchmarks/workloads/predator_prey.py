"""B and F: a predator and its prey (Shamad & Mohd 2022), without and with dispersal."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks.workloads.workload import Workload

_START = (10.0, 5.0)
_CELLS, _D = 100, 5e-4


def rhs(t: Any, y: Any, p: Any) -> Any:
    N, P = y
    eaten = p.a * N * P / (1 + p.a * p.k * N)
    return jnp.stack([(p.r - p.c * N - p.g * p.x) * N - eaten, p.b * eaten - (p.m + p.g * p.x) * P])


def model(m: float) -> sweep.Model:
    params = {"x": 0.5, "r": 1, "c": 0.02, "g": 1, "a": 0.1, "b": 1, "k": 0.4, "m": m}
    return sweep.Model(rhs, ["N", "P"], params, nonnegative=True, initial=_START)


def dispersing_model(cells: int) -> sweep.Model:
    return sweep.disperse(model(m=0.3), along="x", cells=cells, D=_D)


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    eaten = 0.1 * y[0] * y[1] / (1 + 0.1 * p[1] * y[0])
    dy[0] = (1 - p[0] - 0.02 * y[0]) * y[0] - eaten
    dy[1] = eaten - (0.2 + p[0]) * y[1]


def plain_dispersing_rhs(y: Any, p: Any, dy: Any) -> None:
    """The species alternate along `y`, which keeps the Jacobian's band narrow."""
    for cell in range(_CELLS):
        x, N, P = (cell + 0.5) / _CELLS, y[2 * cell], y[2 * cell + 1]
        eaten = 0.1 * N * P / (1 + 0.1 * p[0] * N)
        dy[2 * cell] = (1 - x - 0.02 * N) * N - eaten
        dy[2 * cell + 1] = eaten - (0.3 + x) * P
    hop, last = _D * _CELLS**2, 2 * _CELLS - 2
    for i in range(2, last):
        dy[i] += hop * (y[i - 2] - 2 * y[i] + y[i + 2])
    for i in range(2):
        dy[i] += hop * (y[i + 2] - y[i])
        dy[last + i] += hop * (y[last + i - 2] - y[last + i])


def workload(quick: bool) -> Workload:
    side = 32 if quick else 128
    return Workload(
        "B",
        "Predator and prey over x and k",
        model(m=0.2),
        {"x": np.linspace(0, 0.5, side), "k": np.linspace(0.1, 1.5, side)},
        t_end=1000,
        plain_rhs=plain_rhs,
        plain_inputs=lambda point: (_START, np.column_stack([point["x"], point["k"]])),
        stiff=False,
        checked=64 if quick else 512,
    )


def dispersing_workload(quick: bool) -> Workload:
    return Workload(
        "F",
        f"Predator and prey on {_CELLS} cells, over k",
        dispersing_model(_CELLS),
        {"k": np.linspace(0.1, 3, 32 if quick else 256)},
        t_end=1000,
        plain_rhs=plain_dispersing_rhs,
        plain_inputs=lambda point: (np.tile(_START, _CELLS), point["k"][:, None]),
        stiff=True,
        checked=4 if quick else 32,
        band=2,
    )
