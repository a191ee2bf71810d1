"""A table of trajectories, and the kernels applied to its rows."""

from abc import abstractmethod
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.lanes import STATUS, Kernel, Table, Types


class ResidentTable(MutableMapping[str, np.ndarray]):
    """A table on a device. Looking a column up fetches it; these methods fetch less, or nothing."""

    size: int

    @abstractmethod
    def add(self, name: str, kind: jax.ShapeDtypeStruct, place: np.ndarray | None) -> None:
        """A column of zeros, which is fetched into `place` if there is one."""

    @abstractmethod
    def peek(self, name: str) -> np.ndarray:
        """A column as it is now, only to be read."""

    @abstractmethod
    def take(self, rows: np.ndarray, names: Iterable[str]) -> "ResidentTable": ...


@dataclass(frozen=True)
class Batch:
    """Trajectories being worked on by one thread. `places` are where some columns should lie."""

    table: Table
    shared: Table
    cancel: Cancel
    device: Any = None
    places: Table = field(default_factory=dict)

    @property
    def size(self) -> int:
        table: Any = self.table
        return len(next(iter(table.values()))) if type(table) is dict else table.size

    def apply(self, kernel: Kernel, rows: np.ndarray) -> None:
        if len(rows):
            self.provide(kernel.writes, zeroed=False)
            kernel(self.table, self.shared, rows, self.cancel, self.device)
        self.cancel.check()

    def provide(self, types: Types, zeroed: bool = True) -> None:
        """Add those of these columns that the table lacks."""
        table: Any = self.table
        size, make = self.size, np.zeros if zeroed else np.empty
        for name in [name for name in types if name not in table]:
            kind, place = types[name], self.places.get(name)
            if place is not None and (place.dtype, place.shape[1:]) != (kind.dtype, kind.shape):
                place = None
            if type(table) is not dict:
                table.add(name, kind, place)
            elif place is not None and not zeroed:
                table[name] = place
            else:
                table[name] = make((size, *kind.shape), kind.dtype)

    def peek(self, name: str) -> np.ndarray:
        """A column, only to be read, and before the next kernel runs."""
        table: Any = self.table
        return table[name] if type(table) is dict else table.peek(name)

    def copy_of(self, rows: np.ndarray, names: Iterable[str] | None = None) -> "Batch":
        table: Any = self.table
        names = names or table
        if type(table) is not dict:
            taken: Any = table.take(rows, names)
        else:
            taken = {name: table[name].take(rows, axis=0) for name in names}
        return replace(self, table=taken, places={})

    def having(self, reason: int, rows: np.ndarray) -> np.ndarray:
        reasons = self.peek(STATUS)
        return rows[(reasons if len(rows) == len(reasons) else reasons[rows]) == reason]


def types_of(shared: Table) -> Types:
    return {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in shared.items()}
