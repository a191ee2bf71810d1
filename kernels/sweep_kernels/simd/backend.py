"""Build simd kernels and call them on tables."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.compiler.memory import ALIGNMENT, lay_out
from sweep_kernels.lanes import Changes, Lane, Loop, Table, Types
from sweep_kernels.simd import jit
from sweep_kernels.simd.driver import LaneDriver
from sweep_kernels.simd.vectors import VectorCode

_MOST_LANES = 32
# LLVM serves one thread at a time. It compiles each kernel while the next is being traced.
_COMPILER = ThreadPoolExecutor(1, "sweep-compile")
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
        return Kernel(self._driver(columns, shared), LaneDriver.map, function)

    def loop(self, loop: Loop, columns: Types, shared: Types) -> "Kernel":
        return Kernel(self._driver(columns, shared), LaneDriver.loop, loop)

    def _driver(self, columns: Types, shared: Types) -> LaneDriver:
        lanes = self.registers * jit.register_bytes(self.features) // self.dtype.itemsize
        return LaneDriver(VectorCode(min(lanes, _MOST_LANES), self.features), columns, shared)


class Kernel:
    def __init__(
        self, driver: LaneDriver, emit: Callable[[LaneDriver, Any], Types], numerics: Any
    ) -> None:
        # Folding constants may overflow or divide by zero, just as the kernel would.
        with np.errstate(all="ignore"):
            self.writes = emit(driver, numerics)
        code, state = driver.code, driver.state
        self._arguments, self._types = state.arguments, state.columns | state.shared
        lines, self.scratch_bytes = lay_out(code, "%scratch")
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
        self._function = _COMPILER.submit(jit.Function, "\n".join(text), code.features, pointers=4)

    def prepare(self, device: Any = None, record: tuple[int, ...] = ()) -> jit.Function:
        return self._function.result()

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
