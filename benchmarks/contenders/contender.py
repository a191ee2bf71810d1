"""What the suite needs of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.workloads import Tolerance

MAX_STEPS = 1_000_000


class Contender(ABC):
    """Only `solve` counts as run time."""

    note = ""
    whole_grid_only = False
    granule = 1  # a subsample is a multiple of this
    least_rtol = 1e-13

    @abstractmethod
    def prepare(self, rows: np.ndarray, tolerance: Tolerance) -> None:
        """Lay out the inputs of these trajectories, and compile if need be."""

    @abstractmethod
    def solve(self) -> None: ...

    @abstractmethod
    def states(self) -> np.ndarray:
        """The final states, one row per trajectory. NaN where the solver gave up."""


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` through numba. Without numba it stays as it is, which serves the reference."""
    if not find_spec("numba"):
        return function
    import numba

    return numba.njit(function, fastmath=True, error_model="numpy", inline="always")
