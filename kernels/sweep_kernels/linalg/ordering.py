"""The order in which to eliminate the variables of a sparse matrix, and the work that follows.

Each pivot is the diagonal entry that can fill in least (Markowitz 1957). Once every choice would
fill much of what is left, that *core* is treated as dense.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.linalg.elimination import Updates
from sweep_kernels.linalg.indexed import in_turns

# An update by position costs about as much as five in a dense matrix.
_DENSE_SHARE, _SMALLEST_CORE = 0.2, 8


class Triangle(NamedTuple):
    """A substitution. Each coefficient is one of the `entries` over the pivot of a variable."""

    updates: Updates
    entries: np.ndarray
    variables: np.ndarray


class _Pivot(NamedTuple):
    level: int  # pivots of one level do not wait for each other
    variable: int
    below: list[int]
    beside: list[int]


class Ordering:
    """The factors are a vector of `count` entries, whose first ones are the diagonal.

    Unless it `fills`, they are incomplete: what would lie outside the pattern is dropped.
    """

    def __init__(
        self, size: int, rows: np.ndarray, columns: np.ndarray, fills: bool = True
    ) -> None:
        pivots, self.core = (_choose_pivots if fills else _in_order)(size, rows, columns)
        self.size, self.outside = size, np.setdiff1d(np.arange(size), self.core)
        lower = _pairs([(i, p.variable) for p in pivots for i in p.below])
        upper = _pairs([(p.variable, j) for p in pivots for j in p.beside])
        within = (self.core[:, None] * size + self.core)[~np.eye(len(self.core), dtype=bool)]
        keys = [np.arange(size) * (size + 1), lower @ [size, 1], upper @ [size, 1], within]
        self._keys = np.concatenate(keys)
        self._sorter, self.count = np.argsort(self._keys), len(self._keys)

        products = [(i, p.variable, j) for p in pivots for i in p.below for j in p.beside]
        i, k, j = np.array(products, int).reshape(-1, 3).T
        if not fills:
            i, k, j = np.stack([i, k, j])[:, np.isin(i * size + j, self._keys)]
        self.updates = Updates(self.count, self.find(i, j), self.find(k, j), self.find(i, k), k)
        levels = np.zeros(size, int)
        levels[[p.variable for p in pivots]] = [p.level for p in pivots]
        self.lower = self._triangle(lower, lower[:, 1], levels)
        self.upper = self._triangle(upper, upper[:, 0], -levels)

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries of the matrix lie among the factors."""
        keys = rows * self.size + columns
        return self._sorter[np.searchsorted(self._keys, keys, sorter=self._sorter)]

    def _triangle(self, pairs: np.ndarray, variables: np.ndarray, turns: np.ndarray) -> Triangle:
        order = in_turns(variables)
        order = order[np.argsort(turns[variables[order]], kind="stable")]
        rows, columns = pairs[order].T
        return Triangle(
            Updates(self.size, rows, columns), self.find(rows, columns), variables[order]
        )


def _pairs(listed: list[tuple[int, int]]) -> np.ndarray:
    return np.array(listed, int).reshape(-1, 2)


def count_updates(size: int, rows: np.ndarray, columns: np.ndarray, most: float) -> float:
    """About how many updates elimination takes. Infinite as soon as they exceed `most`."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for i, j in np.column_stack([rows, columns]).tolist():
        neighbours[i].add(j)
        neighbours[j].add(i)
    waiting = sorted((len(each), k) for k, each in enumerate(neighbours))
    left, updates = set(range(size)), 0
    while left:
        degree, k = heapq.heappop(waiting)
        if k not in left or degree != len(neighbours[k]):
            continue
        if degree**2 >= _DENSE_SHARE * len(left) ** 2:
            return updates + _DENSE_SHARE * len(left) ** 3 / 3
        if (updates := updates + degree * (degree + 2)) > most:
            return math.inf
        left.remove(k)
        for i in neighbours[k]:
            neighbours[i] |= neighbours[k]
            neighbours[i] -= {i, k}
            heapq.heappush(waiting, (len(neighbours[i]), i))
    return updates


def _in_order(size: int, rows: np.ndarray, columns: np.ndarray) -> tuple[list[_Pivot], np.ndarray]:
    pivots = [_Pivot(k, k, [], []) for k in range(size)]
    for i, j in np.column_stack([rows, columns])[rows != columns].tolist():
        pivots[j].below.append(i) if i > j else pivots[i].beside.append(j)
    return pivots, np.zeros(0, int)


def _choose_pivots(
    size: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[list[_Pivot], np.ndarray]:
    below: list[set[int]] = [set() for _ in range(size)]
    beside: list[set[int]] = [set() for _ in range(size)]
    for i, j in np.column_stack([rows, columns])[rows != columns].tolist():
        below[j].add(i)
        beside[i].add(j)
    levels, left, pivots = [0] * size, set(range(size)), []

    def rank(k: int) -> tuple[int, int, int]:
        return len(below[k]) * len(beside[k]), levels[k], k

    waiting = sorted(map(rank, left))
    while left:
        cost, level, k = best = heapq.heappop(waiting)
        if k not in left or best != rank(k):
            continue
        if len(left) >= _SMALLEST_CORE and cost >= _DENSE_SHARE * len(left) ** 2:
            break
        left.remove(k)
        pivots.append(_Pivot(level, k, sorted(below[k]), sorted(beside[k])))
        for own, other in ((below, beside), (beside, below)):
            for i in own[k]:
                other[i] |= other[k]
                other[i] -= {i, k}
        for i in below[k] | beside[k]:
            levels[i] = max(levels[i], level + 1)
            heapq.heappush(waiting, rank(i))
    return sorted(pivots), np.array(sorted(left), int)
