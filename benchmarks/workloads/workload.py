"""A sweep to be timed, in the form that ode-sweep takes and in the form that peers take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import sweep

Columns = dict[str, np.ndarray]


class Tolerance(NamedTuple):
    rtol: float
    atol: float

    def shifted(self, decades: int) -> "Tolerance":
        return Tolerance(*(float(f"{each * 10.0**decades:.3g}") for each in self))


@dataclass(frozen=True, eq=False)
class Workload:
    """Trajectories are numbered as in the flattened result: the grid's axes, then the start.

    Attributes:
        plain_rhs: The model again as scalar code, `(y, p, dy)`, for numba and heyoka.
        plain_inputs: From the swept values and `"start"`, the `y0` and `p` of `plain_rhs`.
        summed_rhs: `(y, p, total) -> dy`, where `total` adds a list in one go. heyoka is faster
            with its own sum than with a chain of additions.
        floor: The error of a component is |y − reference| / (|reference| + floor).
        checked: The number of trajectories compared with the reference.
        band: The half-width of the Jacobian, if it is banded.
        rivals: The target is against the fastest peer whose name starts with one of these.
        dtype, solver: For ode-sweep. Of its peers, only those that run on a GPU heed them.
        variant_of: The key of the workload that has the same equations and end time.
    """

    key: str
    title: str
    model: sweep.Model
    over: Columns
    t_end: float
    plain_rhs: Callable[[Any, Any, Any], None]
    plain_inputs: Callable[[Columns], tuple[Any, np.ndarray]]
    stiff: bool
    checked: int
    tolerance: Tolerance = Tolerance(1e-6, 1e-9)  # noqa: RUF009
    summed_rhs: Callable[[Any, Any, Any], list[Any]] | None = None
    floor: float = 1.0
    band: int | None = None
    target: float = 3.0
    rivals: tuple[str, ...] = ("",)
    dtype: str = "float64"
    solver: str = "auto"
    variant_of: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        starts = len(self.model.initial) if isinstance(self.model.initial, dict) else 1
        return (*map(len, self.over.values()), starts)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def spread(self, count: int) -> np.ndarray:
        """`count` evenly spread trajectories, in grid order. A larger count includes a smaller.

        The stride is the golden section of the size, so it does not fall in step with an axis.
        """
        stride = round(self.size * (math.sqrt(5) - 1) / 2)
        while math.gcd(stride, self.size) != 1:
            stride += 1
        return np.sort(np.arange(min(count, self.size)) * stride % self.size)

    def swept(self, rows: np.ndarray) -> Columns:
        places = np.unravel_index(rows, self.shape)
        return {name: self.over[name][at] for name, at in zip(self.over, places, strict=False)}

    def inputs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`y0` and `p` for `plain_rhs`, with one row for each of `rows`."""
        y0, p = self.plain_inputs(self.swept(rows) | {"start": rows % self.shape[-1]})
        y0 = np.broadcast_to(y0, (len(rows), np.shape(y0)[-1]))
        return np.array(y0, float, order="C"), np.array(p, float, order="C")
