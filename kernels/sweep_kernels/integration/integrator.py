"""What `simulate` and `run` share: starting lanes, and running them until they stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.deferred import Deferred
from sweep_kernels.integration import modes, status
from sweep_kernels.integration.choice import Role, choose_steppers, opening_role
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Stepper, explain_failure
from sweep_kernels.lanes import STATUS, Backend, Changes, Kernel, Lane, Loop, Types
from sweep_kernels.outcomes import Outcome


class Integrator:
    """The kernels that start trajectories, and the first time loop that advances them."""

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
        self.backend, self.coords, self.solver, self.shared = backend, coords, solver, shared
        self._start = backend.map(begin, columns, shared)
        self.columns = columns | self._start.writes
        self.explain = self.deferred(partial(explain_failure, coords))
        self.advance = TimeLoop(self, loop, self.columns, high_order=high_order, now=True)
        self.kernels = [self._start, *self.advance.kernels]

    def start(self, batch: Batch, rows: np.ndarray) -> None:
        batch.apply(self._start, rows)

    def deferred(self, function: Callable[[Lane], Changes], more: Types | None = None) -> Kernel:
        columns = self.columns | (more or {})
        return Deferred(self.backend, lambda backend: backend.map(function, columns, self.shared))


class TimeLoop:
    """One loop, for every solver that may be needed, with and without sliding.

    With `now`, the kernels that most trajectories need are built at once.
    """

    def __init__(
        self,
        integrator: Integrator,
        loop: Callable[[Stepper], Loop],
        columns: Types,
        *,
        tangents: int = 0,
        high_order: bool = False,
        lasting: bool = False,
        now: bool = False,
    ) -> None:
        coords, backend = integrator.coords, integrator.backend
        self._explain = integrator.explain
        self._loops: dict[bool, dict[Role, Kernel]] = {}

        def build(stepper: Stepper, backend: Backend) -> Kernel:
            return backend.loop(loop(stepper), columns, integrator.shared)

        for sliding in (False, True)[: 1 + bool(len(coords.sites.located))]:
            held = modes.holding(coords, sliding)
            self._loops[sliding] = {
                role: build(stepper, backend)
                if now and not sliding
                else Deferred(backend, partial(build, stepper))
                for role, stepper in choose_steppers(
                    held, integrator.solver, high_order, tangents, lasting
                ).items()
            }
        self.kernels = list(self._loops[False].values())

    def __call__(self, batch: Batch, rows: np.ndarray) -> None:
        """Run these rows until they stop."""
        table, running = batch.table, batch.having(status.RUNNING, rows)
        if len(self._loops) == 1:
            self._run(batch, running, self._loops[False])
        else:
            # A row that has slid stays with the kernel that can.
            self._run(batch, running[~table["has_slid"][running]], self._loops[False])
            slides = batch.having(status.SLIDES, running)
            table["has_slid"][slides], table[STATUS][slides] = True, status.RUNNING
            self._run(batch, batch.having(status.RUNNING, running), self._loops[True])
        batch.apply(self._explain, batch.having(Outcome.failed, rows))

    def _run(self, batch: Batch, running: np.ndarray, loops: dict[Role, Kernel]) -> None:
        if (role := opening_role(loops, float(batch.shared["rtol"]))) is not Role.LAST:
            # A negative count marks the rows that have been handed over, which is for good.
            held_back = batch.table["held_back"]
            batch.apply(loops[role], running[held_back[running] >= 0])
            stiff = batch.having(status.STIFF, running)
            held_back[stiff], batch.table[STATUS][stiff] = -1, status.RUNNING
            running = batch.having(status.RUNNING, running)
        batch.apply(loops[Role.LAST], running)
