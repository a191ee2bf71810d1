"""C: Robertson's (1966) stiff kinetics, with each rate from a tenth to ten times its own."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks.workloads.workload import Tolerance, Workload

_RATES = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
_START = (1.0, 0.0, 0.0)


def rhs(t: Any, y: Any, p: Any) -> Any:
    net, joined = p.k1 * y[0] - p.k3 * y[1] * y[2], p.k2 * y[1] ** 2
    return jnp.stack([-net, net - joined, joined])


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    net, joined = p[0] * y[0] - p[2] * y[1] * y[2], p[1] * y[1] * y[1]
    dy[0] = -net
    dy[1] = net - joined
    dy[2] = joined


def workload(quick: bool) -> Workload:
    factors = np.geomspace(0.1, 10, 12 if quick else 48)
    return Workload(
        "C",
        "Robertson over its three rates",
        sweep.Model(rhs, ["y1", "y2", "y3"], _RATES, initial=_START),
        {name: rate * factors for name, rate in _RATES.items()},
        t_end=1e5,
        plain_rhs=plain_rhs,
        plain_inputs=lambda point: (_START, np.column_stack([point[name] for name in _RATES])),
        stiff=True,
        checked=64 if quick else 512,
        tolerance=Tolerance(1e-6, 1e-10),
        floor=1e-4,
    )
