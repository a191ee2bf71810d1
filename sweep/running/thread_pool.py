"""The threads of one machine, and the way work is handed to them."""

import queue
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sweep.running.machine import usable_cores
from sweep.running.plan import Plan
from sweep_kernels.cancel import Cancel
from sweep_kernels.placement import inherit_device

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.1
# While one thread waits for its device, the others prepare inputs and find eigenvalues.
_THREADS_PER_ACCELERATOR = 3
_PIECES_PER_THREAD = 5
# Below this, finer pieces cost more in idle vector lanes than they gain in balance.
_FINEST_PIECE = 256
# Oscillations are followed in many short calls, which cost less for more trajectories at once.
_FINEST_IF_LONG = 2048
# A sweep of a mesh has few trajectories, and its slow ones lie together.
_LARGE, _FINEST_IF_LARGE = 128, 32


def is_accelerator(device: Any) -> bool:
    return device is not None and device.platform != "cpu"


class ThreadPool:
    """Threads that compute pieces of a sweep. Leaving its `with` block stops them all."""

    def __init__(self, plan: Plan, threads: int | None, trajectories: int) -> None:
        self.plan = plan
        self.cancel = Cancel()
        devices = plan.engine.devices
        accelerated = is_accelerator(devices[0])
        if threads is None:
            threads = _THREADS_PER_ACCELERATOR * len(devices) if accelerated else usable_cores()
            threads = max(threads, 2 * len(devices) if len(devices) > 1 else 1)
        self.threads = threads
        if accelerated:
            even = -(-trajectories // len(devices))
        else:
            finest = _FINEST_IF_LONG if plan.engine.recipe.long_run else _FINEST_PIECE
            if not plan.engine.recipe.long_run and plan.engine.recipe.columns["y0"].size >= _LARGE:
                finest = _FINEST_IF_LARGE
            balanced = max(finest, -(-trajectories // (threads * _PIECES_PER_THREAD)))
            even = min(balanced, -(-trajectories // threads))
        self.piece = max(1, min(plan.engine.batch, even))
        self._has_few_pieces = -(-trajectories // self.piece) < threads * _PIECES_PER_THREAD
        # A piece takes whichever device is free, so a slow one never holds up the others.
        self._devices: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for slot in range(threads):
            self._devices.put(devices[slot % len(devices)])
        self._executor = ThreadPoolExecutor(threads, "sweep-solve", inherit_device())

    def __enter__(self) -> "ThreadPool":
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel.set()
        self._executor.shutdown(cancel_futures=True)

    def pieces(self, count: int, *, spread: bool = False) -> Iterator[np.ndarray]:
        """Even pieces of `count` trajectories. With `spread`, one for each thread at least."""
        parts = max(-(-count // self.piece), min(count, self.threads) if spread else 0)
        is_few = parts < self.threads * _PIECES_PER_THREAD and (spread or self._has_few_pieces)
        starts = len(self.plan.starts.labels)
        if is_few and count >= parts * starts and self.plan.engine.recipe.long_run:
            # So few take equally long only if each has its share of every part of the grid.
            parts = min(count, -(-parts // self.threads) * self.threads if parts > 1 else parts)
            dealt = np.arange(count) // starts % max(parts, 1)
            return (np.flatnonzero(dealt == k) for k in range(parts))
        return (np.arange(count * k // parts, count * (k + 1) // parts) for k in range(parts))

    def submit(
        self, numbers: np.ndarray, arrays: Mapping[str, np.ndarray], first: int
    ) -> Future[int]:
        """Compute trajectories into `arrays`, whose row 0 is the trajectory `first`."""
        return self._executor.submit(self._compute, numbers, arrays, first)

    def solve(
        self,
        values: tuple[np.ndarray, ...],
        y0: np.ndarray,
        guessed: np.ndarray,
        *,
        patient: bool,
        spread: bool,
    ) -> dict[str, np.ndarray]:
        """`Engine.solve` for any starts. With `spread`, every thread takes a share of them."""
        engine, count = self.plan.engine, len(y0)
        parts = max(-(-count // engine.batch), min(count, self.threads) if spread else 1)

        # Slow trajectories lie together, so they are dealt out in turn.
        pieces = [
            slice(k, None, parts) if spread else slice(count * k // parts, count * (k + 1) // parts)
            for k in range(parts)
        ]

        def solve(rows: slice, device: Any) -> dict[str, np.ndarray]:
            swept = tuple(each[rows] for each in values)
            return engine.solve(
                swept,
                y0[rows],
                device=device,
                cancel=self.cancel,
                guessed=guessed[rows],
                patient=patient,
            )

        if parts == 1:
            return self._on_a_device(partial(solve, pieces[0]))
        results: dict[str, np.ndarray] = {}
        solved = self._executor.map(self._on_a_device, (partial(solve, rows) for rows in pieces))
        for rows, piece in zip(pieces, solved, strict=True):
            for name, column in piece.items():
                if name not in results:
                    results[name] = np.empty((count, *column.shape[1:]), column.dtype)
                results[name][rows] = column
        return results

    def _on_a_device(self, compute: Callable[[Any], Result]) -> Result:
        self.cancel.check()
        device = self._devices.get()
        try:
            results = compute(device)
        finally:
            self._devices.put(device)
        # What a kernel has left when it was stopped midway must never be taken for results.
        self.cancel.check()
        return results

    def _compute(self, numbers: np.ndarray, arrays: Mapping[str, np.ndarray], first: int) -> int:
        if not len(numbers):
            return 0
        low, high = int(numbers[0]) - first, int(numbers[-1]) - first + 1
        rows = slice(low, high) if high - low == len(numbers) else numbers - first
        into = {name: array[rows] for name, array in arrays.items()} if type(rows) is slice else {}
        compute = partial(self.plan.compute, numbers, cancel=self.cancel, into=into)
        results = self._on_a_device(compute)
        for name, array in arrays.items():
            if results[name] is not into.get(name):
                array[rows] = results[name]
        return len(numbers)


def bounded(
    submit: Callable[[Item], Future[Result]],
    items: Iterable[Item],
    window: Callable[[], int],
    tick: Callable[[], object],
) -> Iterator[Result]:
    """The results as they come, with at most `window()` items in flight. Calls `tick` often."""
    flying: set[Future[Result]] = set()

    def land(allowed: int) -> Iterator[Result]:
        while len(flying) > allowed:
            landed, _ = wait(flying, _POLL_SECONDS, FIRST_COMPLETED)
            flying.difference_update(landed)
            for future in landed:
                yield future.result()
            tick()

    for item in items:
        yield from land(window() - 1)
        flying.add(submit(item))
    yield from land(0)
