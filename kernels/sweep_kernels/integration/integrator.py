"""What `simulate` and `run` share: starting lanes, and running them until they stop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.integration import status
from sweep_kernels.integration.choice import Role, choose_steppers, opening_role
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Stepper, explain_failure
from sweep_kernels.lanes import STATUS, Backend, Changes, Kernel, Lane, Loop, Table, Types
from sweep_kernels.outcomes import Outcome


@dataclass(frozen=True)
class Batch:
    """Trajectories being worked on by one thread."""

    table: Table
    shared: Table
    cancel: Cancel
    device: Any = None

    @property
    def size(self) -> int:
        return len(self.table["y0"])

    def apply(self, kernel: Kernel, rows: np.ndarray) -> None:
        for name, kind in kernel.writes.items():
            if name not in self.table:
                self.table[name] = np.empty((self.size, *kind.shape), kind.dtype)
        if len(rows):
            kernel(self.table, self.shared, rows, self.cancel, self.device)
        self.cancel.check()

    def copy_of(self, rows: np.ndarray) -> "Batch":
        return replace(self, table={name: column[rows] for name, column in self.table.items()})

    def having(self, reason: int, rows: np.ndarray) -> np.ndarray:
        reasons = self.table[STATUS]
        return rows[(reasons if len(rows) == len(reasons) else reasons[rows]) == reason]


class Integrator:
    """The compiled kernels that start trajectories and advance them."""

    def __init__(
        self,
        backend: Backend,
        coords: Coordinates,
        solver: Any,
        columns: Types,
        shared: Types,
        begin: Callable[[Lane], Changes],
        loop: Callable[[Stepper], Loop],
        *,
        high_order: bool = False,
    ) -> None:
        self._start = backend.map(begin, columns, shared)
        self.columns = columns | self._start.writes
        self._loops = {
            role: backend.loop(loop(stepper), self.columns, shared)
            for role, stepper in choose_steppers(coords, solver, high_order).items()
        }
        self._explain = backend.map(partial(explain_failure, coords), self.columns, shared)
        self.kernels = [self._start, *self._loops.values(), self._explain]

    def start(self, batch: Batch, rows: np.ndarray) -> None:
        batch.apply(self._start, rows)

    def advance(self, batch: Batch, rows: np.ndarray) -> None:
        """Run these rows until they stop."""
        running = batch.having(status.RUNNING, rows)
        if (role := opening_role(self._loops, float(batch.shared["rtol"]))) is not Role.LAST:
            # A negative count marks the rows that have been handed over, which is for good.
            held_back = batch.table["held_back"]
            batch.apply(self._loops[role], running[held_back[running] >= 0])
            stiff = batch.having(status.STIFF, running)
            held_back[stiff], batch.table[STATUS][stiff] = -1, status.RUNNING
            running = batch.having(status.RUNNING, running)
        batch.apply(self._loops[Role.LAST], running)
        batch.apply(self._explain, batch.having(Outcome.failed, rows))


def types_of(shared: Table) -> Types:
    return {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in shared.items()}
