"""E: random competitive Lotka-Volterra communities, with a matrix of its own at each point."""

from typing import Any

import numpy as np

import sweep
from benchmarks.workloads.workload import Workload

_SPECIES = 20
_START = 0.1


def rhs(t: Any, y: Any, p: Any) -> Any:
    return y * (1 - p.A @ y)


def matrices(count: int, species: int) -> np.ndarray:
    """Ones on the diagonal, and uniform from 0 to 0.6 off it."""
    drawn = np.random.default_rng(0).uniform(0, 0.6, (count, species, species))
    drawn[:, range(species), range(species)] = 1
    return drawn


def model(species: int) -> sweep.Model:
    names = [f"N{i + 1}" for i in range(species)]
    start = [_START] * species
    return sweep.Model(rhs, names, {"A": np.eye(species)}, nonnegative=True, initial=start)


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    for i in range(_SPECIES):
        crowding = 0.0
        for j in range(_SPECIES):
            crowding += p[_SPECIES * i + j] * y[j]
        dy[i] = y[i] * (1 - crowding)


def summed_rhs(y: Any, p: Any, total: Any) -> list[Any]:
    every = range(_SPECIES)
    return [y[i] * (1 - total([p[_SPECIES * i + j] * y[j] for j in every])) for i in every]


def workload(quick: bool) -> Workload:
    return Workload(
        "E",
        f"Random communities of {_SPECIES} species",
        model(_SPECIES),
        {"A": matrices(2**9 if quick else 2**14, _SPECIES)},
        t_end=100,
        plain_rhs=plain_rhs,
        plain_inputs=lambda point: ([_START] * _SPECIES, point["A"].reshape(-1, _SPECIES**2)),
        summed_rhs=summed_rhs,
        stiff=False,
        checked=32 if quick else 256,
        target=1,
    )
