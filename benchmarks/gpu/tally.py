"""Which kernels a sweep calls, and for how many rows and steps, found by running it on the CPU."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.gpu import operations
from sweep.running.engine import Engine
from sweep_kernels.cancel import Cancel
from sweep_kernels.cuda import CudaBackend
from sweep_kernels.cuda.backend import llvm_text
from sweep_kernels.lanes import Loop, Table, Types
from sweep_kernels.simd import SimdBackend


class Twin:
    """A kernel that runs on the CPU, beside the same numerics compiled for cuda."""

    def __init__(self, name: str, on_cpu: Any, cuda: Any, llvm: str) -> None:
        self.operations = operations.count(llvm)
        self.name, self.cuda, self.rows, self.steps = name, cuda, 0, 0
        self.writes, self.prepare, self._on_cpu = on_cpu.writes, on_cpu.prepare, on_cpu

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any
    ) -> None:
        before = table["steps"][rows].sum() if self.cuda.loops else 0
        self._on_cpu(table, shared, rows, cancel, device)
        self.rows += len(rows)
        self.steps += int(table["steps"][rows].sum() - before) if self.cuda.loops else 0


class _Twins:
    keeps_tables = True  # so that it is also given the kernels that know nothing of the model

    def __init__(self, dtype: str) -> None:
        self.kernels: list[Twin] = []
        self._backends = SimdBackend(np.dtype(dtype), 1), CudaBackend()

    def map(self, function: Any, columns: Types, shared: Types) -> Twin:
        name = getattr(function, "func", function)
        name = getattr(name, "__name__", type(name).__name__).strip("_<>").lower()
        return self._add(name, "map", function, columns, shared)

    def loop(self, loop: Loop, columns: Types, shared: Types) -> Twin:
        return self._add(f"loop_{_method(loop)}".rstrip("_"), "loop", loop, columns, shared)

    def _add(self, name: str, kind: str, *source: Any) -> Twin:
        on_cpu, cuda = (getattr(each, kind)(*source) for each in self._backends)
        self.kernels.append(Twin(name, on_cpu, cuda, llvm_text(*source)))
        return self.kernels[-1]


def _method(loop: Loop) -> str:
    """The solver of the stepper that a loop is built round."""
    held = [cell.cell_contents for cell in getattr(loop.attempt, "__closure__", None) or ()]
    held += [*getattr(loop.attempt, "args", ()), getattr(loop.attempt, "__self__", None)]
    methods = [each.method for each in held if hasattr(each, "method")]
    return type(getattr(methods[0], "solver", methods[0])).__name__.lower() if methods else ""


def kernels_of(call: Callable[..., Any], dtype: str) -> list[Twin]:
    """All that are compiled for a sweep. `call` takes the options of `run`."""
    twins = _Twins(dtype)
    with mock.patch.multiple(
        Engine, _simd_program=lambda self: self.recipe.program(twins), beside=twins
    ):
        call(backend="simd", device="cpu", threads=1, progress=False)
    return twins.kernels
