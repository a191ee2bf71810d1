"""Kernels that are built when a trajectory first needs them, as most never do."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.lanes import Backend, Kernel, Table, Types
from sweep_kernels.placement import on_host
from sweep_kernels.xla import XlaBackend

# For the rare kernel that needs more than simd can compile, such as a second derivative.
_STAND_IN = XlaBackend(tiles=4, lanes=16)


class Deferred:
    built = 0  # in this process, for whoever times a run

    def __init__(self, backend: Backend, build: Callable[[Backend], Kernel]) -> None:
        self._backend, self._build = backend, build
        self._kernel: Kernel | None = None
        self._lock = threading.Lock()

    @property
    def kernel(self) -> Kernel:
        with self._lock:
            if self._kernel is None:
                Deferred.built += 1
                with on_host():
                    try:
                        self._kernel = self._build(self._backend)
                    except Unsupported:
                        self._kernel = self._build(_STAND_IN)
            return self._kernel

    @property
    def writes(self) -> Types:
        return self.kernel.writes

    def prepare(self, device: Any, record: tuple[int, ...]) -> Any:
        return self.kernel.prepare(device, record)

    def __call__(
        self, table: Table, shared: Table, rows: np.ndarray, cancel: Cancel, device: Any
    ) -> None:
        self.kernel(table, shared, rows, cancel, device)
