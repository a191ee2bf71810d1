"""A: four competitors along a gradient (Omaiye & Mohd 2019). The floor on K makes it stiff."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks.workloads.workload import Columns, Workload

_M, _B = np.array([1, 0.8, 0, 0]), np.array([0, 0, 0.5, 0.4])
_SHARES = 0.1 + 0.8 * np.eye(4)


def rhs(t: Any, y: Any, p: Any) -> Any:
    K = jnp.maximum(p.m * p.x + p.b, 1e-3)
    return y / K * (K - y - p.alpha * (y.sum() - y))


def model() -> sweep.Model:
    return sweep.Model(
        rhs,
        species=["N1", "N2", "N3", "N4"],
        params={"x": 0.5, "alpha": 0.6, "m": _M, "b": _B},
        nonnegative=True,
        initial={
            f"favour_N{i + 1}": lambda p, shares=shares: shares * jnp.maximum(p.m * p.x + p.b, 1e-3)
            for i, shares in enumerate(_SHARES)
        },
    )


def grid(locations: int, strengths: int) -> Columns:
    return {"x": np.linspace(0, 1, locations), "alpha": np.linspace(0.1, 2, strengths)}


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    total = y[0] + y[1] + y[2] + y[3]
    for i in range(4):
        dy[i] = y[i] * (1 - p[i] * (y[i] + p[4] * (total - y[i])))


def plain_inputs(point: Columns) -> tuple[np.ndarray, np.ndarray]:
    K = np.maximum(_M * point["x"][:, None] + _B, 1e-3)
    return _SHARES[point["start"]] * K, np.column_stack([1 / K, point["alpha"]])


def workload(quick: bool) -> Workload:
    return Workload(
        "A",
        "Competition over x and α, four starts",
        model(),
        grid(32, 16) if quick else grid(128, 64),
        t_end=1000,
        plain_rhs=plain_rhs,
        plain_inputs=plain_inputs,
        stiff=True,
        checked=128 if quick else 1024,
        target=5,
        rivals=("numbalsoda",),
    )
