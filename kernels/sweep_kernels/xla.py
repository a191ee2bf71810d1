"""The xla backend: the numerics under `jax.vmap`, on a GPU or a CPU.

A call works on a block of tiles. The lanes of a tile step together until half have stopped, or
for a bounded number of steps; the host then packs the lanes still running into new tiles. So a
slow lane holds up few others, and a run can be cancelled.
"""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.lanes import (
    RECORD,
    ROW,
    SAVED,
    STATUS,
    Changes,
    Lane,
    Loop,
    Stage,
    Table,
    Types,
    WatchedLane,
)

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_STEPS_PER_CALL = 256
# JAX spreads a batch of LAPACK calls over XLA's threads and waits for them on one of those threads.
# Several such kernels at once can take every thread and wait for ever.
_ONE_LAPACK_KERNEL = threading.Lock()


@dataclass(frozen=True)
class XlaBackend:
    tiles: int
    lanes: int

    @property
    def block(self) -> tuple[int, int]:
        return self.tiles, self.lanes

    def map(self, function: Callable[[Lane], Changes], columns: Types, shared: Types) -> "Kernel":
        read: set[str] = set()
        writes = jax.eval_shape(lambda lane: function(WatchedLane(lane, read)), columns | shared)

        def tile(values: Changes, common: Changes, used: jax.Array) -> Changes:
            return jax.vmap(lambda lane: function(lane | common))(values)

        return Kernel(tile, self.block, _only(columns, read), _only(shared, read), writes)

    def loop(self, loop: Loop, columns: Types, shared: Types) -> "Kernel":
        read = {STATUS}

        def changes_of(values: Changes) -> Changes:
            lane = WatchedLane(values, read)
            changes: Changes = {}
            attempt = loop.attempt(lane)
            for stage in loop.stages:
                if stage.guard is not None:
                    stage.guard(lane, attempt)
                changes |= stage.update(lane, attempt)
            return changes

        written = set(jax.eval_shape(changes_of, columns | shared))

        def tile(values: Changes, common: Changes, used: jax.Array) -> Changes:
            def step(carry: tuple[Changes, Any]) -> tuple[Changes, Any]:
                state = carry[0]
                running = used & (state[STATUS] == 0)
                attempt = jax.vmap(lambda lane: loop.attempt(lane | common))(values | state)
                for stage in loop.stages:
                    state = _run_stage(stage, state, values, common, attempt, running)
                return state, carry[1] + 1

            def unfinished(carry: tuple[Changes, Any]) -> jax.Array:
                running = jnp.sum(used & (carry[0][STATUS] == 0))
                return (2 * running > used.sum()) & (carry[1] < _STEPS_PER_CALL)

            state = {name: values[name] for name in values if name in written or name == RECORD}
            return jax.lax.while_loop(unfinished, step, (state, 0))[0]

        reads, writes = _only(columns, read | written), _only(columns, written)
        return Kernel(tile, self.block, reads, _only(shared, read), writes, True, ROW in written)


def _run_stage(
    stage: Stage, state: Changes, values: Changes, common: Changes, attempt: Any, running: Any
) -> Changes:
    def each_lane(function: Callable[..., Any], state: Changes) -> Any:
        lanes = {name: value for name, value in (values | state).items() if name != RECORD}
        return jax.vmap(lambda lane, tried: function(lane | common, tried))(lanes, attempt)

    def due(state: Changes) -> jax.Array:
        return running if stage.guard is None else running & each_lane(stage.guard, state)

    def update(state: Changes) -> Changes:
        chosen, changes, state = due(state), each_lane(stage.update, state), dict(state)
        if ROW in changes:
            position = jnp.where(chosen, state[SAVED], state[RECORD].shape[1])
            place = state[RECORD].at[jnp.arange(len(chosen)), position]
            state[RECORD] = place.set(changes.pop(ROW), mode="drop", unique_indices=True)
        for name, new in changes.items():
            mask = chosen.reshape(-1, *[1] * (new.ndim - 1))
            state[name] = jnp.where(mask, new.astype(state[name].dtype), state[name])
        return state

    if stage.guard is None:
        return update(state)
    if stage.repeat:
        return jax.lax.while_loop(lambda state: jnp.any(due(state)), update, state)
    return jax.lax.cond(jnp.any(due(state)), update, lambda state: state, state)


class Kernel:
    def __init__(
        self,
        tile: Callable[..., Changes],
        block: tuple[int, int],
        reads: Types,
        shared: Types,
        writes: Types,
        loops: bool = False,
        records: bool = False,
    ) -> None:
        self.writes = writes
        self._block, self._reads, self._shared = block, reads, shared
        self._loops, self._records = loops, records
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

        def run(values: Changes, common: Changes, used: jax.Array) -> Changes:
            return jax.lax.map(lambda each: tile(each[0], common, each[1]), (values, used))

        self.function = jax.jit(run)

    def argument_types(self, record: tuple[int, ...] = ()) -> tuple[Any, ...]:
        """The arguments of `function`. `record` is the shape of one lane's record."""
        reads = dict(self._reads)
        if self._records:
            reads[RECORD] = jax.ShapeDtypeStruct(record, reads["u"].dtype)
        values = {
            name: jax.ShapeDtypeStruct((*self._block, *kind.shape), kind.dtype)
            for name, kind in reads.items()
        }
        return values, self._shared, jax.ShapeDtypeStruct(self._block, bool)

    def prepare(self, device: Any, record: tuple[int, ...] = ()) -> Any:
        key = (device, record if self._records else ())
        with self._lock, jax.enable_x64(True), jax.default_device(device):
            if key not in self._compiled:
                lowered = self.function.lower(*self.argument_types(record))
                options = _CPU_OPTIONS if device.platform == "cpu" else None
                alone = device.platform == "cpu" and "@lapack_" in lowered.as_text()
                turn = _ONE_LAPACK_KERNEL if alone else nullcontext()
                self._compiled[key] = lowered.compile(options), turn
            return self._compiled[key]

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any
    ) -> None:
        compiled, turn = self.prepare(device, table[RECORD].shape[1:] if self._records else ())
        names = [*self._reads, *([RECORD] if self._records else [])]
        size = self._block[0] * self._block[1]
        with jax.enable_x64(True):
            common = jax.device_put({name: shared[name] for name in self._shared}, device)
            while len(rows):
                cancel.check()
                part, rows = rows[:size], rows[size:]
                padded = np.resize(part, self._block)
                used = (np.arange(size) < len(part)).reshape(self._block)
                values = {name: table[name][padded] for name in names}
                with turn:
                    results = jax.device_get(compiled(values, common, used))
                for name, result in results.items():
                    table[name][part] = result.reshape(size, *result.shape[2:])[: len(part)]
                if self._loops:
                    rows = np.concatenate([rows, part[table[STATUS][part] == 0]])


def _only(types: Types, names: set[str]) -> Types:
    return {name: kind for name, kind in types.items() if name in names}
