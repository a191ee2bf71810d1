"""Compile a model for a backend, once for each distinct computation in a process."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from sweep.model.compiled import Cache
from sweep.model.jumps import flow, kernel_events, kinds, parts
from sweep.model.model import Model, local_model, state_shape
from sweep.model.params import Params, Target, bind
from sweep.model.records import record_arrays
from sweep.model.tracing import Fingerprint
from sweep_kernels import jaxprs
from sweep_kernels.cache.keys import Keyed
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.trajectories import Trajectories
from sweep_kernels.lanes import Backend, Lane, Types
from sweep_kernels.longrun.settle import LongRun
from sweep_kernels.placement import on_host
from sweep_kernels.system import Diffusion, System

Program = LongRun | Trajectories

_programs = Cache(64)


def fixed_name(name: str) -> str:
    return f"fixed:{name}"


def swept_name(position: int) -> str:
    return f"swept:{position}"


@dataclass
class _Source(Keyed):
    """The model behind a program. Kernels may be traced late, so it is kept up to date."""

    model: Any
    targets: tuple[Target, ...]
    types: Types
    _known_by: Any = None

    def known_by(self, afresh: bool) -> Any:
        """All that the methods below read of the model, at the types that the kernels have."""
        if self._known_by is not None and not afresh:
            return self._known_by
        model, state = self.model, self.types["y0"]
        events = kernel_events(lambda: model)

        def computed(t: Any, y: jax.Array, lane: Lane) -> Any:
            p = self.args(lane)
            return flow(model, t, y, p), [parts(each, t, y, p) for each in events]

        traced = jaxprs.trace(computed, jax.ShapeDtypeStruct((), state.dtype), state, self.types)
        space = model.space and (model.space.transport, model.space.movement)
        found = traced, space, list(model.params), self.targets, list(self.types), kinds(events)
        self._known_by = self._known_by or found
        return found

    def args(self, lane: Lane) -> Params:
        fixed = {name: lane[fixed_name(name)] for name in self.model.params}
        fixed |= {name: lane[name] for name in record_arrays(self.model)}
        return bind(fixed, self.targets, [lane[swept_name(i)] for i in range(len(self.targets))])

    def system(self, forced: bool, counters: tuple[bool, ...]) -> System:
        space, diffusion = self.model.space, None
        if space is not None:
            diffusion = Diffusion(
                space.transport,
                lambda t, y, p: self.model.space.blocks(t, y, p),
                lambda p: self.model.space.coefficients(p),
            )
        declared = local_model(self.model)._periods
        return System(
            lambda t, y, p: flow(self.model, t, y, p),
            self.args,
            state_shape(self.model),
            self.model.nonnegative,
            forced,
            np.array(counters),
            diffusion,
            declared.forcing_at if declared.forcing else None,
            declared.turns_at if declared.turns else None,
            kernel_events(lambda: self.model),
            self.model.discrete,
        )


@dataclass(frozen=True)
class Recipe:
    """All that a program depends on. Numbers that may change between calls are not in it."""

    model: Model
    fingerprint: Fingerprint
    forced: bool
    counters: tuple[bool, ...]
    targets: tuple[Target, ...]
    solver: Any
    long_run: bool
    columns: Types
    shared: Types

    def program(self, backend: Backend) -> Program:
        types = tuple((name, k.shape, k.dtype) for name, k in (self.columns | self.shared).items())
        solver = (type(self.solver), repr(self.solver))
        key = (
            self.fingerprint,
            self.model.nonnegative,
            self.counters,
            self.targets,
            solver,
            self.long_run,
            types,
            backend,
        )

        def build() -> tuple[_Source, Program]:
            source = _Source(self.model, self.targets, self.columns | self.shared)
            with on_host():
                system = source.system(self.forced, self.counters)
                coords = Coordinates(system, self.columns | self.shared)
                kind = LongRun if self.long_run else Trajectories
                return source, kind(backend, coords, self.solver, self.columns, self.shared)

        source, program = _programs.get(key, build)
        source.model = self.model
        return program
