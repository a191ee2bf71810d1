"""Build simd kernels and call them on tables."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.cache.kernels import Layout, build
from sweep_kernels.cancel import Cancel
from sweep_kernels.compiler.memory import ALIGNMENT, lay_out
from sweep_kernels.lanes import Changes, Lane, Loop, Table, Types
from sweep_kernels.simd import jit
from sweep_kernels.simd.driver import LaneDriver
from sweep_kernels.simd.vectors import VectorCode

_MOST_LANES = 32
# Without an aligned stack, every spilled register straddles two cache lines.
_ATTRIBUTES = (
    'nounwind alignstack(64) "stackrealign" '
    '"prefer-vector-width"="512" "min-legal-vector-width"="512"'
)
# Flush subnormal numbers to zero while the kernel runs, as XLA does: x86 is slow on them.
_X86_ENTER = """%saved = alloca i32
%wanted = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %saved)
%mode = load i32, ptr %saved
%flushing = or i32 %mode, 32832
store i32 %flushing, ptr %wanted
call void @llvm.x86.sse.ldmxcsr(ptr %wanted)"""
_X86_LEAVE = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"
_X86_DECLARE = "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)"


@dataclass(frozen=True)
class SimdBackend:
    """Each value takes `registers` vector registers. A second one fills the first one's waits."""

    dtype: np.dtype
    registers: int
    features: frozenset[str] = field(default_factory=jit.host_features)

    def map(self, function: Callable[[Lane], Changes], columns: Types, shared: Types) -> "Kernel":
        return self._kernel(function, columns, shared)

    def loop(self, loop: Loop, columns: Types, shared: Types) -> "Kernel":
        return self._kernel(loop, columns, shared)

    def _kernel(self, numerics: Any, columns: Types, shared: Types) -> "Kernel":
        emit = partial(self._emit, numerics, columns, shared)
        return Kernel(*build(emit, jit.Processor.having(self.features).compile))

    def _emit(self, numerics: Any, columns: Types, shared: Types) -> tuple[Layout, str]:
        registers = min(self.registers, getattr(numerics, "most_registers", None) or self.registers)
        lanes = registers * jit.register_bytes(self.features) // self.dtype.itemsize
        driver = LaneDriver(VectorCode(min(lanes, _MOST_LANES), self.features), columns, shared)
        # Folding constants may overflow or divide by zero, just as the kernel would.
        with np.errstate(all="ignore"):
            writes = driver.loop(numerics) if isinstance(numerics, Loop) else driver.map(numerics)
        code, state = driver.code, driver.state
        lines, scratch_bytes = lay_out(code, "%scratch")
        x86 = "sse2" in code.features
        text = [
            *code.declarations,
            _X86_DECLARE if x86 else "",
            "define void @kernel(i64 %count, ptr %rows, ptr %arguments, ptr %scratch, ptr %cancel)",
            _ATTRIBUTES + " {",
            _X86_ENTER if x86 else "",
            *lines,
            _X86_LEAVE if x86 else "",
            "ret void\n}",
        ]
        layout = {
            "writes": writes,
            "arguments": state.arguments,
            "types": state.columns | state.shared,
            "scratch_bytes": scratch_bytes,
        }
        return layout, "\n".join(text)


class Kernel:
    def __init__(self, layout: Layout, code: Future[bytes]) -> None:
        self.writes, self.scratch_bytes = layout["writes"], layout["scratch_bytes"]
        self._arguments, self._types = layout["arguments"], layout["types"]
        self._code, self._lock = code, threading.Lock()
        self._function: jit.Function | None = None

    def prepare(self, device: Any = None, record: tuple[int, ...] = ()) -> jit.Function:
        with self._lock:
            if self._function is None:
                self._function = jit.Function(self._code.result(), pointers=4)
            return self._function

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any = None
    ) -> None:
        arrays = [shared[name] if name in shared else table[name] for name in self._arguments]
        for name, array in zip(self._arguments, arrays, strict=True):
            # The kernel trusts its pointers, so a mismatch here would corrupt memory.
            kind = self._types.get(name)
            shape = array.shape if name in shared else array.shape[1:]
            assert array.flags.c_contiguous, name
            assert kind is None or (array.dtype, shape) == (kind.dtype, kind.shape), name
        pointers = np.array([_address(array) for array in arrays], np.uintp)
        rows = np.ascontiguousarray(rows, np.int64)
        scratch = np.empty(self.scratch_bytes + ALIGNMENT, np.uint8)
        aligned = -(-_address(scratch) // ALIGNMENT) * ALIGNMENT
        self.prepare().call(
            len(rows), _address(rows), _address(pointers), aligned, _address(cancel.flag)
        )


def _address(array: np.ndarray) -> int:
    if array.flags.writeable and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # in half the time
    return array.ctypes.data
