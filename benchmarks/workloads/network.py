"""G: the predator and prey of B in 50 patches, which differ in quality and lie on a random map."""

from typing import Any

import numpy as np

import sweep
from benchmarks.workloads import predator_prey
from benchmarks.workloads.workload import Workload

_PATCHES, _NEIGHBOURS, _START = 50, 3, (10.0, 5.0)
_RANDOM = np.random.RandomState(0)
_QUALITY = _RANDOM.uniform(0, 0.5, _PATCHES)


def links_among(count: int, neighbours: int, random: np.random.RandomState) -> Any:
    """Each patch is joined, both ways, to its nearest `neighbours`; the nearer, the more."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    places = random.uniform(0, count**0.5, (count, 2))
    distances, others = (each[:, 1:] for each in KDTree(places).query(places, neighbours + 1))
    rows = np.arange(count).repeat(neighbours)
    weights = csr_array((np.exp(-distances.ravel()), (rows, others.ravel())), shape=(count, count))
    return weights.maximum(weights.T)


_LINKS = links_among(_PATCHES, _NEIGHBOURS, _RANDOM)
_BOUNDS, _OTHERS, _WEIGHTS = _LINKS.indptr, _LINKS.indices, _LINKS.data


def plain_rhs(y: Any, p: Any, dy: Any) -> None:
    for patch in range(_PATCHES):
        x, N, P = _QUALITY[patch], y[2 * patch], y[2 * patch + 1]
        prey, predators = 0.0, 0.0
        for link in range(_BOUNDS[patch], _BOUNDS[patch + 1]):
            prey += _WEIGHTS[link] * (y[2 * _OTHERS[link]] - N)
            predators += _WEIGHTS[link] * (y[2 * _OTHERS[link] + 1] - P)
        eaten = 0.1 * N * P / (1 + 0.1 * p[1] * N)
        dy[2 * patch] = (1 - x - 0.02 * N) * N - eaten + p[0] * prey
        dy[2 * patch + 1] = eaten - (0.2 + x) * P + p[0] * predators


def workload(quick: bool) -> Workload:
    side = 8 if quick else 32
    return Workload(
        "G",
        f"Predator and prey in {_PATCHES} patches, over D and k",
        sweep.patches(predator_prey.model(m=0.2), _LINKS, D=0.1, local={"x": _QUALITY}),
        {"D": np.geomspace(0.03, 1, side), "k": np.linspace(0.1, 1.5, side)},
        t_end=200,
        plain_rhs=plain_rhs,
        plain_inputs=lambda at: (np.tile(_START, _PATCHES), np.column_stack([at["D"], at["k"]])),
        stiff=False,
        checked=8 if quick else 32,
        target=5,
    )
