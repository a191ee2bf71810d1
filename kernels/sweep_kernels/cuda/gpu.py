"""One GPU, through NVIDIA's driver: its memory, and launches.

Each thread of the host has its own stream, and waits for it before a call returns. So memory that
a thread gives up is at once safe for any other.
"""

import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from sweep_kernels.cuda.ptx import THREADS_PER_BLOCK

_OWN_STREAM = 2  # CU_STREAM_PER_THREAD
_SMALLEST_BLOCK = 512
# Freeing memory stalls every stream, so this much is kept for reuse.
_MOST_IDLE_BYTES = 2 << 30
_MOST_LOCAL_BYTES = 512 << 10


class GpuError(Exception):
    """The driver is missing or has refused. The message is for the user."""


class _OutOfMemory(GpuError):
    pass


@cache
def _driver() -> Any:
    try:
        from cuda.bindings import driver
    except ImportError:
        raise GpuError(
            "The package cuda-bindings is missing. Install the extra 'cuda' of ode-sweep"
        ) from None
    return driver


def _call(name: str, *arguments: Any) -> Any:
    driver = _driver()
    try:
        status, *results = getattr(driver, name)(*arguments)
    except RuntimeError as error:  # the bindings found no library, or no such function in it
        raise GpuError(f"NVIDIA's driver cannot be used ({str(error).splitlines()[0]})") from None
    if status != driver.CUresult.CUDA_SUCCESS:
        full = status == driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY
        raise (_OutOfMemory if full else GpuError)(f"NVIDIA's driver gave {status.name} in {name}")
    return results[0] if len(results) == 1 else results


@cache
def find_gpus() -> tuple["Gpu", ...]:
    """Those that CUDA_VISIBLE_DEVICES allows. None is touched until it is used."""
    _call("cuInit", 0)
    return tuple(Gpu(number) for number in range(_call("cuDeviceGetCount")))


class Memory:
    """Bytes on a GPU, for as long as this object lives."""

    def __init__(self, address: int) -> None:
        self.address = address


class Gpu:
    platform = "gpu"

    def __init__(self, number: int) -> None:
        self.id = number
        self._handle, self._context = _call("cuDeviceGet", number), None
        self._functions: dict[str, Any] = {}
        self._idle: dict[int, list[int]] = defaultdict(list)
        # A collection of garbage may give memory back while this thread holds the lock.
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        return f"gpu:{self.id}"

    @property
    def device_kind(self) -> str:
        return _call("cuDeviceGetName", 128, self._handle).split(b"\0")[0].decode()

    def memory_stats(self) -> dict[str, int]:
        """As JAX's devices give it."""
        with self._current(), self._lock:
            return {"bytes_limit": _call("cuMemGetInfo")[0] + self._idle_bytes()}

    def allocate(self, size: int) -> Memory:
        # In steps of an eighth, so that batches of nearly one size reuse each other's memory.
        step = max(1 << max(size.bit_length() - 4, 0), _SMALLEST_BLOCK)
        size = max(-(-size // step), 1) * step
        with self._current(), self._lock:
            if self._idle[size]:
                address = self._idle[size].pop()
            else:
                if self._idle_bytes() > _MOST_IDLE_BYTES:
                    self._free_idle()
                try:
                    address = int(_call("cuMemAlloc", size))
                except _OutOfMemory:
                    self._free_idle()
                    address = int(_call("cuMemAlloc", size))
        memory = Memory(address)
        weakref.finalize(memory, self._idle[size].append, address)
        return memory

    def clear(self, memory: Memory, size: int) -> None:
        self._do("cuMemsetD8Async", memory.address, 0, size)

    def upload(self, array: np.ndarray) -> Memory:
        array, memory = np.ascontiguousarray(array), self.allocate(array.nbytes)
        self._do("cuMemcpyHtoDAsync", memory.address, array.ctypes.data, array.nbytes)
        return memory

    def download(self, memory: Memory, array: np.ndarray) -> None:
        assert array.flags.c_contiguous
        self._do("cuMemcpyDtoHAsync", array.ctypes.data, memory.address, array.nbytes)

    def load(self, ptx: str, local_bytes: int = 0) -> Any:
        """The `kernel` of a module, each of whose threads needs `local_bytes` of its own."""
        with self._lock:
            if ptx not in self._functions:
                self._check_room(local_bytes)
                with self._current():
                    text = np.frombuffer(ptx.encode() + b"\0", np.uint8)
                    module = _call("cuModuleLoadData", text.ctypes.data)
                    self._functions[ptx] = _call("cuModuleGetFunction", module, b"kernel")
            return self._functions[ptx]

    def launch(self, function: Any, threads: int, parameters: np.ndarray) -> None:
        """Each of the `parameters` fills the low end of eight bytes."""
        addresses = parameters.ctypes.data + 8 * np.arange(len(parameters), dtype=np.uint64)
        grid, block = (-(-threads // THREADS_PER_BLOCK), 1, 1), (THREADS_PER_BLOCK, 1, 1)
        with self._current():
            _call(
                "cuLaunchKernel", function, *grid, *block, 0, _OWN_STREAM, addresses.ctypes.data, 0
            )
            _call("cuStreamSynchronize", _OWN_STREAM)

    def _check_room(self, local_bytes: int) -> None:
        """The driver sets local memory aside for every thread that the GPU could hold."""
        names = _driver().CUdevice_attribute
        threads = 1
        for each in ("MULTIPROCESSOR_COUNT", "MAX_THREADS_PER_MULTIPROCESSOR"):
            attribute = getattr(names, f"CU_DEVICE_ATTRIBUTE_{each}")
            threads *= _call("cuDeviceGetAttribute", attribute, self._handle)
        room = min(self.memory_stats()["bytes_limit"] // (2 * threads), _MOST_LOCAL_BYTES)
        if local_bytes > room:
            raise GpuError(
                f"This model is too large for one thread of a GPU: a step needs "
                f"{local_bytes >> 10} kB, and {self!r} has room for {room >> 10} kB"
            )

    def _do(self, name: str, *arguments: int) -> None:
        """A copy or a fill, whose last argument is its size."""
        if arguments[-1]:
            with self._current():
                _call(name, *arguments, _OWN_STREAM)
                _call("cuStreamSynchronize", _OWN_STREAM)

    def _idle_bytes(self) -> int:
        return sum(size * len(blocks) for size, blocks in self._idle.items())

    def _free_idle(self) -> None:
        for blocks in self._idle.values():
            while blocks:
                _call("cuMemFree", blocks.pop())

    @contextmanager
    def _current(self) -> Iterator[None]:
        """The primary context is the one that JAX uses too. Its choice is put back afterwards."""
        if self._context is None:
            self._context = _call("cuDevicePrimaryCtxRetain", self._handle)
        _call("cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            _driver().cuCtxPopCurrent()
