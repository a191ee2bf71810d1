"""The contract between the numerics and the two backends.

The numerics are pure JAX for one trajectory, whose named values make up a *lane*. A backend
runs them over the rows of a table, which has one column for each value that differs between
trajectories. The other values of a lane are `shared`.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np

from sweep_kernels.cancel import Cancel

Lane = Mapping[str, Any]
Changes = dict[str, Any]
Table = dict[str, np.ndarray]
Types = dict[str, jax.ShapeDtypeStruct]

# A stage that returns ROW appends it to the column RECORD, at the position `lane[SAVED]`.
ROW, RECORD, SAVED = "row", "record", "saved"
# Begins the name of a column that is one of the results as it stands.
RESULT = "result:"
# A lane runs while its STATUS is zero.
STATUS = "status"


@dataclass(frozen=True)
class Stage:
    """A change to a lane, given the step just attempted.

    A stage with a `guard` costs nothing unless some lane needs it. With `repeat`, it runs until
    the guard fails.
    """

    update: Callable[[Lane, Any], Changes]
    guard: Callable[[Lane, Any], Any] | None = None
    repeat: bool = False


@dataclass(frozen=True)
class Loop:
    """Attempt a step, then run the stages in order, for as long as the lane runs.

    A step that holds many values at once is slower with more than `most_registers` for each.
    """

    attempt: Callable[[Lane], Any]
    stages: tuple[Stage, ...]
    most_registers: int | None = None


class Kernel(Protocol):
    """Compiled numerics. `writes` gives the type of each column that it sets."""

    @property
    def writes(self) -> Types: ...

    def prepare(self, device: Any, record: tuple[int, ...]) -> Any:
        """Finish compiling for `device`, and for records of this shape."""

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any
    ) -> None: ...


class Backend(Hashable, Protocol):
    def map(self, function: Callable[[Lane], Changes], columns: Types, shared: Types) -> Kernel: ...

    def loop(self, loop: Loop, columns: Types, shared: Types) -> Kernel: ...


class WatchedLane(Mapping[str, Any]):
    """A lane that notes which of its values are read, so that only those are moved."""

    def __init__(self, values: Lane, read: set[str]) -> None:
        self._values, self._read = values, read

    def __getitem__(self, name: str) -> Any:
        value = self._values[name]
        self._read.add(name)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def changed(lane: Lane, changes: Changes) -> Lane:
    """The lane as it will be. It reads no more of the old one than is read of it."""
    return ChainMap(changes, lane)  # type: ignore[arg-type]


def is_small(shape: tuple[int, ...]) -> bool:
    """Whether an array is written out element by element, rather than looped over."""
    size = math.prod(shape)
    return size <= 16 or (size <= 64 and max(shape) <= 8)


def keep(array: jax.Array) -> jax.Array:
    """Have a large array computed once and stored, rather than fused into each of its uses."""
    return array if is_small(array.shape) else jax.lax.optimization_barrier(array)
