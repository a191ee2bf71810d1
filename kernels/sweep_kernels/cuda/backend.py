"""Build cuda kernels and launch them on tables."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.cache.kernels import Layout, build
from sweep_kernels.cancel import Cancel
from sweep_kernels.cuda import ptx
from sweep_kernels.cuda.gpu import Gpu, Memory
from sweep_kernels.cuda.table import GpuTable
from sweep_kernels.cuda.threads import ThreadDriver
from sweep_kernels.lanes import RECORD, Changes, Lane, Loop, Table, Types

# A launch should be long beside its cost, and short beside a display's watchdog and a user's wait.
_LAUNCH_SECONDS = 0.1
# The first launch takes this many steps, divided by the size of the state.
_FIRST_WORK = 512
_MOST_GROWTH, _MOST_STEPS = 4, 1 << 16


@dataclass(frozen=True)
class CudaBackend:
    keeps_tables = True  # on its device

    def map(self, function: Callable[[Lane], Changes], columns: Types, shared: Types) -> "Kernel":
        return Kernel(function, columns, shared)

    def loop(self, loop: Loop, columns: Types, shared: Types) -> "Kernel":
        return Kernel(loop, columns, shared)


class Kernel:
    """`uses` gives the type of each column that it reads or writes, but for the record."""

    def __init__(self, numerics: Any, columns: Types, shared: Types) -> None:
        self.loops = isinstance(numerics, Loop)
        layout, code = build(partial(_emit, numerics, columns, shared), _translate)
        self.writes, self.uses = layout["writes"], layout["uses"]
        self._arguments, self._by_value = layout["arguments"], layout["by_value"]
        self._shared, self.scratch_bytes = layout["shared"], layout["scratch_bytes"]
        self.ptx = code.result().decode()
        self.first_steps = max(_FIRST_WORK // (self.uses["u"].size if "u" in self.uses else 1), 1)

    def prepare(self, device: Gpu, record: tuple[int, ...] = ()) -> Any:
        return device.load(self.ptx, self.scratch_bytes)

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Gpu
    ) -> None:
        resident = self._resident(table, device)
        parameters, _held = self._parameters(resident, shared)
        function, count, listed = self.prepare(device), len(rows), resident.upload_rows(rows)
        steps, first, left = self.first_steps, listed.address, np.zeros(1, np.int64)
        while count:
            cancel.check()
            following = device.allocate(8 * (count + 1) * self.loops)
            device.clear(following, 8 * self.loops)
            parameters[:5] = count, first, resident.stride, steps, following.address
            began = time.perf_counter()
            device.launch(function, count, parameters)
            growth = min(_LAUNCH_SECONDS / (time.perf_counter() - began + 1e-9), _MOST_GROWTH)
            steps = min(max(int(steps * growth), 1), _MOST_STEPS)
            if self.loops:
                device.download(following, left)
            count, listed, first = int(left[0]), following, following.address + 8
        for name in self._arguments:
            if name in self.writes or name == RECORD:
                resident.written(name)

    def _resident(self, table: Any, device: Gpu) -> GpuTable:
        if isinstance(table, GpuTable):
            return table
        resident = GpuTable(device, len(table[next(iter(self.writes))]))
        resident.update({name: table[name] for name in self._arguments if name in table})
        return resident

    def _parameters(self, table: GpuTable, shared: Table) -> tuple[np.ndarray, list[Memory]]:
        """With the memory that they point to, which must outlive the launch."""
        slots, held = [0] * 5, []
        for name in self._arguments:
            # The kernel trusts its parameters, so a mismatch here would corrupt memory.
            if name not in self._shared:
                kind = self.uses.get(name)
                assert kind is None or table.type_of(name) == (kind.dtype, kind.shape), name
                slots.append(table.address(name))
                continue
            value, kind = shared[name], self._shared[name]
            assert (value.dtype, value.shape) == (kind.dtype, kind.shape), name
            if name in self._by_value:
                whole = value.astype(np.int64) if value.dtype.kind in "iu" else value
                slots += whole.reshape(-1).view(f"u{whole.itemsize}").tolist()
            else:
                held.append(table.gpu.upload(value))
                slots.append(held[-1].address)
        return np.array(slots, np.uint64), held


def llvm_text(numerics: Any, columns: Types, shared: Types) -> str:
    """What a kernel's PTX is made from, for those who study it."""
    return ptx.compile_module(_emit(numerics, columns, shared)[1]).llvm


def _emit(numerics: Any, columns: Types, shared: Types) -> tuple[Layout, str]:
    loops = isinstance(numerics, Loop)
    driver = ThreadDriver(columns, shared, loops)
    # Folding constants may overflow or divide by zero, just as the kernel would.
    with np.errstate(all="ignore"):
        writes = driver.loop(numerics) if loops else driver.map(numerics)
    state = driver.state
    uses = {name: state.columns[name] for name in state.arguments if name in state.columns}
    text, scratch_bytes = driver.module()
    return {
        "writes": writes,
        "uses": uses,
        "arguments": state.arguments,
        "by_value": sorted(state.by_value),
        "shared": state.shared,
        "scratch_bytes": scratch_bytes,
    }, text


def _translate(text: str) -> bytes:
    return ptx.compile_module(text).ptx.encode()
