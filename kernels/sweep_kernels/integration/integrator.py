"""What `simulate` and `run` share: the choice of solvers, and running lanes until they stop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import jax
import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.integration import status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Handover, Stepper, explain_failure
from sweep_kernels.lanes import STATUS, Backend, Changes, Kernel, Lane, Loop, Table, Types
from sweep_kernels.outcomes import Outcome
from sweep_kernels.solvers.methods import ExplicitMethod, Method, is_plain_explicit
from sweep_kernels.solvers.rodas5p import Rodas5P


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

    def having(self, reason: int, rows: np.ndarray) -> np.ndarray:
        reasons = self.table[STATUS]
        return rows[(reasons if len(rows) == len(reasons) else reasons[rows]) == reason]


def choose_steppers(coords: Coordinates, solver: Any) -> list[Stepper]:
    """The steppers for a diffrax solver. For None, an explicit one that may hand over."""
    system = coords.system
    stiff = Method(Rodas5P(coords.factor, autonomous=not system.forced))
    if isinstance(solver, Rodas5P) or (solver is None and system.diffusion is not None):
        return [Stepper(coords, stiff)]
    if solver is not None:
        return [Stepper(coords, (ExplicitMethod if is_plain_explicit(solver) else Method)(solver))]
    # A stiff step costs more explicit ones the more species there are.
    cost = 1.5 + system.shape[0] / 4
    handover = Handover(stiffness=min(0.5 * cost, 2.5), patience=round(1.5 * cost), worth=6 * cost)
    return [Stepper(coords, ExplicitMethod(diffrax.Tsit5()), handover), Stepper(coords, stiff)]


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
    ) -> None:
        self._start = backend.map(begin, columns, shared)
        self.columns = columns | self._start.writes
        self._loops = [
            backend.loop(loop(stepper), self.columns, shared)
            for stepper in choose_steppers(coords, solver)
        ]
        self._explain = backend.map(partial(explain_failure, coords), self.columns, shared)
        self.kernels = [self._start, *self._loops, self._explain]

    def start(self, batch: Batch, rows: np.ndarray) -> None:
        batch.apply(self._start, rows)

    def advance(self, batch: Batch, rows: np.ndarray) -> None:
        """Run these rows until they stop."""
        running = batch.having(status.RUNNING, rows)
        if len(self._loops) > 1:
            # A negative count marks the rows that have been handed over, which is for good.
            held_back = batch.table["held_back"]
            batch.apply(self._loops[0], running[held_back[running] >= 0])
            stiff = batch.having(status.STIFF, running)
            held_back[stiff], batch.table[STATUS][stiff] = -1, status.RUNNING
            running = batch.having(status.RUNNING, running)
        batch.apply(self._loops[-1], running)
        batch.apply(self._explain, batch.having(Outcome.failed, rows))


def types_of(shared: Table) -> Types:
    return {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in shared.items()}
