"""The xla backend: the numerics under `jax.vmap`, on a GPU or a CPU.

A call works on a block of tiles. The lanes of a tile step together until half have stopped, or
for a bounded number of steps. So a slow lane holds up few others, and a run can be cancelled.

A CPU has many narrow tiles, and between calls the host packs the running lanes into new ones. A
GPU has one wide tile, which stays on the device until all its lanes have stopped. It comes in a
few widths, so that a small sweep, or the slow end of a large one, does not pay for the widest.
"""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.cache.executables import executable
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
from sweep_kernels.placement import host_device
from sweep_kernels.precision import in_full_precision

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_STEPS_PER_CALL = 256
# The widths of a lone tile, as divisors of the widest. Each takes seconds to compile.
_NARROWINGS = (256, 8, 1)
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

        def tile(values: Changes, common: Changes, used: jax.Array) -> tuple[Changes, Any]:
            return jax.vmap(lambda lane: function(lane | common))(values), (0, 0)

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

        def tile(values: Changes, common: Changes, used: jax.Array) -> tuple[Changes, Any]:
            def count(state: Changes) -> jax.Array:
                return jnp.sum(used & (state[STATUS] == 0))

            def step(carry: tuple[Changes, Any]) -> tuple[Changes, Any]:
                state = carry[0]
                running = used & (state[STATUS] == 0)
                attempt = jax.vmap(lambda lane: loop.attempt(lane | common))(values | state)
                for stage in loop.stages:
                    state = _run_stage(stage, state, values, common, attempt, running)
                return state, carry[1] + 1

            def unfinished(carry: tuple[Changes, Any]) -> jax.Array:
                return (2 * count(carry[0]) > at_first) & (carry[1] < _STEPS_PER_CALL)

            at_first = count(values)
            state = {name: values[name] for name in values if name in written or name == RECORD}
            state, steps = jax.lax.while_loop(unfinished, step, (state, 0))
            return state, (count(state), steps)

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
    """`tile` gives what it has changed, with the lanes that still run and the steps it took."""

    compilations = 0  # in this process, for whoever times a run

    def __init__(
        self,
        tile: Callable[..., tuple[Changes, Any]],
        block: tuple[int, int],
        reads: Types,
        shared: Types,
        writes: Types,
        loops: bool = False,
        records: bool = False,
    ) -> None:
        self.writes = writes
        self._tiles, lanes = block
        self._widths = sorted({max(lanes // by, 1) for by in _NARROWINGS})
        if self._tiles > 1:
            self._widths = [lanes]
        self._reads, self._shared = reads, shared
        self._loops, self._records = loops, records
        self._compiled: dict[Any, Any] = {}
        self._lock = threading.Lock()

        def run(state: Changes, fixed: Changes, common: Changes, count: jax.Array) -> Any:
            values = fixed | state
            tiles, lanes = _block_of(values)
            used = jnp.arange(tiles * lanes).reshape(tiles, lanes) < count
            if tiles > 1:
                return jax.lax.map(lambda each: tile(each[0], common, each[1]), (values, used))
            only = {name: value[0] for name, value in values.items()}
            return jax.tree.map(lambda each: jnp.asarray(each)[None], tile(only, common, used[0]))

        # A lone tile is updated in place, record and all.
        self.function = jax.jit(
            in_full_precision(run),
            donate_argnums=(0,) * (self._tiles == 1),
            keep_unused=self._tiles > 1,
        )

    def argument_types(self, record: tuple[int, ...] = (), width: int = 0) -> tuple[Any, ...]:
        """The arguments of `function`. `record` is the shape of one lane's record."""
        reads, block = dict(self._reads), (self._tiles, width or self._widths[-1])
        if self._records:
            reads[RECORD] = jax.ShapeDtypeStruct(record, reads["u"].dtype)
        values = {
            name: jax.ShapeDtypeStruct((*block, *kind.shape), kind.dtype)
            for name, kind in reads.items()
        }
        return *self._parted(values), self._shared, jax.ShapeDtypeStruct((), np.int64)

    def prepare(self, device: Any, record: tuple[int, ...] = (), width: int = 0) -> Any:
        """By default the narrowest tile. The others are compiled when they are first needed."""
        device, width = device or host_device(), width or self._widths[0]
        key = (device, record if self._records else (), width)
        if key in self._compiled:
            return self._compiled[key]
        with self._lock, jax.enable_x64(True), jax.default_device(device):
            if key not in self._compiled:
                Kernel.compilations += 1
                lowered = self.function.lower(*self.argument_types(record, width))
                options = _CPU_OPTIONS if device.platform == "cpu" else None
                alone = device.platform == "cpu" and "@lapack_" in lowered.as_text()
                turn = _ONE_LAPACK_KERNEL if alone else nullcontext()
                self._compiled[key] = executable(lowered, options), turn
            return self._compiled[key]

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any
    ) -> None:
        # Standing in for a kernel of another backend, it is not given a device of JAX's.
        device = device if isinstance(device, jax.Device) else host_device()
        size = self._tiles * self._widths[-1]
        with jax.enable_x64(True), jax.default_device(device):
            common = jax.device_put({name: shared[name] for name in self._shared}, device)
            while len(rows):
                part, rows = rows[:size], rows[size:]
                state, fixed = self._send(table, part, device)
                state = self._advance(state, fixed, common, len(part), cancel, device)
                self._fetch(table, part, state)
                if self._loops:
                    rows = np.concatenate([rows, part[table[STATUS][part] == 0]])

    def _parted(self, values: Changes) -> tuple[Changes, Changes]:
        """What a loop carries from step to step, and what is only read."""
        carried = {*self.writes, RECORD} if self._loops else set()
        return _only(values, carried), _only(values, values.keys() - carried)

    def _width_for(self, count: int) -> int:
        return next((width for width in self._widths if width >= count), self._widths[-1])

    def _moved(self, count: int) -> int:
        """The lanes of each tile that travel: a power of two, so that few sizes are compiled."""
        width = self._width_for(count)
        return width if self._tiles > 1 else min(1 << (count - 1).bit_length(), width)

    def _send(self, table: Table, rows: np.ndarray, device: Any) -> tuple[Changes, Changes]:
        width, moved = self._width_for(len(rows)), self._moved(len(rows))
        padded = np.resize(rows, (self._tiles, moved))
        values: Changes = {name: table[name][padded] for name in self._reads}
        if self._tiles == 1:
            values = jax.device_put(values, device)
        if moved < width:
            values = _resized(values, width)
        if self._records:
            # It is only ever added to, so what it holds already stays at home.
            record, arrays = table[RECORD], jnp if self._tiles == 1 else np
            values[RECORD] = arrays.zeros((self._tiles, width, *record.shape[1:]), record.dtype)
        return self._parted(values)

    def _advance(
        self,
        state: Changes,
        fixed: Changes,
        common: Changes,
        count: int,
        cancel: Cancel,
        device: Any,
    ) -> Changes:
        """Run the first `count` lanes: to their end, unless the host can pack them better."""
        width = _block_of(fixed | state)[1]
        compiled, turn = self.prepare(
            device, state[RECORD].shape[2:] if self._records else (), width
        )
        running, wasted = count, 0
        # Only lanes that prove slow are worth the compiling of a narrower tile.
        while wasted < _STEPS_PER_CALL:
            too_wide = self._width_for(running) < width
            cancel.check()
            with turn:
                state, progress = compiled(state, fixed, common, np.int64(count))
                if count > width or not self._loops:
                    progress[0].block_until_ready()
                    return state
                running, steps = (int(each[0]) for each in jax.device_get(progress))
            if not running:
                return state
            wasted += steps * too_wide
        width = self._width_for(running)
        places, (few, fixed) = _packed((state, fixed), state[STATUS], count, width)
        return _unpacked(state, places, self._advance(few, fixed, common, running, cancel, device))

    def _fetch(self, table: Table, rows: np.ndarray, state: Changes) -> None:
        if (moved := self._moved(len(rows))) < self._width_for(len(rows)):
            state = _resized(state, moved)
        results = {
            name: each.reshape(self._tiles * moved, *each.shape[2:])[: len(rows)]
            for name, each in jax.device_get(state).items()
        }
        if self._records:
            _append(table[RECORD], rows, results.pop(RECORD), table[SAVED][rows], results[SAVED])
        for name, result in results.items():
            table[name][rows] = result


def _append(
    record: np.ndarray, rows: np.ndarray, new: np.ndarray, first: np.ndarray, end: np.ndarray
) -> None:
    """Copy each row's entries from `first` up to `end`. Those beyond mean nothing yet."""
    low, high = first.min(), end.max()
    if low == first.max():
        record[rows, low:high] = new[:, low:high]
    else:
        positions = np.arange(low, high)
        lane, at = np.nonzero((first[:, None] <= positions) & (positions < end[:, None]))
        record[rows[lane], low + at] = new[lane, low + at]


@partial(jax.jit, static_argnums=1)
def _resized(values: Changes, width: int) -> Changes:
    """A tile cut short, or filled with copies of its lanes."""
    lanes = jnp.arange(width) % _block_of(values)[1]
    return {name: each[:, lanes] for name, each in values.items()}


@partial(jax.jit, static_argnums=3)
def _packed(values: Any, status: jax.Array, count: int, width: int) -> tuple[jax.Array, Any]:
    """The places of the running lanes, and a narrower tile that begins with them."""
    lanes = status.shape[1]
    running = (status[0] == 0) & (jnp.arange(lanes) < count)
    (places,) = jnp.nonzero(running, size=width, fill_value=lanes)
    return places, jax.tree.map(lambda each: each.take(places, axis=1, mode="clip"), values)


@partial(jax.jit, donate_argnums=0)
def _unpacked(state: Changes, places: jax.Array, few: Changes) -> Changes:
    return {name: each.at[:, places].set(few[name], mode="drop") for name, each in state.items()}


def _block_of(values: Changes) -> tuple[int, int]:
    return next(iter(values.values())).shape[:2]


def _only(values: dict[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: each for name, each in values.items() if name in names}
