"""What `simulate` and `run` share: starting lanes, and running them until they stop."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.deferred import Deferred
from sweep_kernels.integration import modes, status
from sweep_kernels.integration.choice import Role, choose_steppers, explicit_role, first_role
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.handover import Handover
from sweep_kernels.integration.stepping import Stepper, explain_failure, jump_at_start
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
        self._jump = self.deferred(partial(jump_at_start, coords))
        self.advance = TimeLoop(self, loop, self.columns, high_order=high_order, now=True)
        self.kernels = [self._start, *self.advance.kernels]

    def start(self, batch: Batch, rows: np.ndarray) -> None:
        batch.apply(self._start, rows)
        while self.coords.system.events and len(rows):
            sound = batch.peek(STATUS)[rows] != Outcome.failed
            batch.apply(self._jump, rows := rows[batch.peek("due")[rows].any(axis=1) & sound])

    def deferred(self, function: Callable[[Lane], Changes], more: Types | None = None) -> Kernel:
        columns = self.columns | (more or {})
        return Deferred(self.backend, lambda backend: backend.map(function, columns, self.shared))


class _Solver(NamedTuple):
    loop: Kernel
    refresh: Kernel
    handover: Handover | None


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
        self._loops: dict[bool, dict[Role, _Solver]] = {}
        self.kernels: list[Kernel] = []

        def build(stepper: Stepper, backend: Backend) -> Kernel:
            return backend.loop(loop(stepper), columns, integrator.shared)

        for sliding in (False, True)[: 1 + bool(len(coords.sites.located))]:
            held, types = modes.holding(coords, sliding), columns | integrator.shared
            solvers = self._loops[sliding] = {}
            chosen = choose_steppers(held, integrator.solver, types, high_order, tangents, lasting)
            for role, stepper in chosen.items():
                kernel: Kernel = Deferred(backend, partial(build, stepper))
                if (
                    now
                    and not sliding
                    and (role is first_role(chosen) or not coords.system.diffusion)
                ):
                    self.kernels.append(kernel := build(stepper, backend))
                refresh = integrator.deferred(stepper.fresh_slope, columns)
                solvers[role] = _Solver(kernel, refresh, stepper.handover)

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

    def _run(self, batch: Batch, running: np.ndarray, solvers: dict[Role, _Solver]) -> None:
        table, last = batch.table, solvers[Role.LAST].loop
        if (role := explicit_role(solvers, float(batch.shared["rtol"]))) is None:
            batch.apply(last, running)
            return
        if Role.OPENING in solvers:
            batch.apply(solvers[Role.OPENING].loop, running[batch.peek("steps")[running] == 0])
            if len(hindered := batch.having(status.CHANGES_SOLVER, running)):
                table["held_back"][hindered], table[STATUS][hindered] = 0, status.RUNNING
            running = batch.having(status.RUNNING, running)
        loop, refresh, handover = solvers[role]
        assert handover is not None
        explicit = running[batch.peek("held_back")[running] >= handover.least]
        if handover.diffusion:
            # They may have been through a loop that has only the stiff solver.
            batch.apply(refresh, explicit)
        while len(running):
            batch.apply(loop, explicit)
            if len(stiff := batch.having(status.CHANGES_SOLVER, running)):
                table["held_back"][stiff], table[STATUS][stiff] = -1, status.RUNNING
            batch.apply(last, running := batch.having(status.RUNNING, running))
            if len(running := batch.having(status.CHANGES_SOLVER, running)):
                table["held_back"][running] = handover.patience - 1
                table[STATUS][running] = status.RUNNING
                # The stiff solver does not keep the slope up to date.
                batch.apply(refresh, explicit := running)
