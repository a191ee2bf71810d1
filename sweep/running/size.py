"""How large a sweep is, whether it fits, and how to cut it into chunks."""

import time
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from sweep.errors import InputError, StoreError
from sweep.running.machine import free_memory
from sweep.running.plan import Plan
from sweep.running.thread_pool import ThreadPool, bounded, is_accelerator
from sweep.store.folder import Folder
from sweep.store.layout import Chunking
from sweep.warn import warn
from sweep_kernels import xla
from sweep_kernels.deferred import Deferred

_MOST_TRAJECTORIES = 10**12
# Smaller chunks spend their time on files; larger ones take memory, and lose more in a crash.
_SMALL_CHUNK, _LARGE_CHUNK, _ACCELERATOR_CHUNK = 2**21, 2**24, 2**28
_FEWEST_CHUNKS = 16
# However long each result is, a chunk should fill the vector lanes.
_ENOUGH_LANES = 16
# Blosc compresses at most 2 GiB at a time.
_LARGEST_CHUNK = 2**31 - 2**20
# Results seldom compress further, so a store that needs more than this cannot be finished.
_BEST_COMPRESSION = 4
_NEGLIGIBLE_BYTES = 2**24
_FIRST_SAMPLE = 64
_SAMPLE_SECONDS = 0.3


@dataclass(frozen=True)
class Estimate:
    """The size of a sweep.

    Attributes:
        trajectories: Points times starts, with those that are skipped.
        skipped: Trajectories that lack a parameter value, and will not be run.
        bytes: The result in memory. A store is compressed, and so at most this large.
        seconds: The time to compute it on this machine, if that was asked for.
    """

    trajectories: int
    skipped: int
    bytes: int
    seconds: float | None = None

    def __str__(self) -> str:
        words = f"{self.trajectories:,} trajectories"
        words += f" ({self.skipped:,} skipped)" if self.skipped else ""
        words += f", {in_units(self.bytes)} before compression"
        if self.seconds is not None:
            words += f", about {timedelta(seconds=max(1, round(min(self.seconds, 1e13))))}"
        return words


def in_units(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"


def measure(plan: Plan) -> Estimate:
    return Estimate(plan.size, plan.skipped, plan.size * plan.bytes_per_trajectory)


def time_sample(plan: Plan, threads: int | None) -> float:
    """The seconds for the whole sweep, from ever larger random samples of it."""
    random = np.random.default_rng(0)
    most = min(plan.size, max(1, _ACCELERATOR_CHUNK // plan.bytes_per_trajectory))

    def attempt(count: int) -> tuple[int, float]:
        numbers = plan.usable(np.sort(random.choice(plan.size, count, replace=False)))
        began = time.perf_counter()
        with ThreadPool(plan, threads, len(numbers)) as pool:

            def submit(rows: np.ndarray) -> Future[int]:
                return pool.submit(numbers[rows], {}, 0)

            done = sum(bounded(submit, pool.pieces(len(numbers)), lambda: count, lambda: None))
        return done, time.perf_counter() - began

    count, warm = min(most, _FIRST_SAMPLE), False
    while True:
        built = Deferred.built, xla.Kernel.compilations
        done, spent = attempt(count)
        if done and (not warm or (Deferred.built, xla.Kernel.compilations) != built):
            warm = True  # That attempt compiled something, so its time does not count.
        elif count == most or (done and spent > _SAMPLE_SECONDS):
            return spent * (plan.size - plan.skipped) / max(1, done)
        else:
            count = min(most, 4 * count)


def check_memory(plan: Plan) -> None:
    size = measure(plan)
    if size.bytes > _NEGLIGIBLE_BYTES and size.bytes > (free := free_memory()):
        raise InputError(
            f"This sweep has {size.trajectories:,} trajectories, which need "
            f"{in_units(size.bytes)} of memory, and {in_units(free)} is free. Write it to disk "
            "with store='out.zarr', or use a coarser grid."
        )


def check_limits(plan: Plan) -> None:
    if plan.size > _MOST_TRAJECTORIES:
        raise InputError(
            f"This sweep is too large for memory or any store: {measure(plan)}. The limit is "
            f"{_MOST_TRAJECTORIES:,} trajectories. Use a coarser grid, or a table of samples."
        )


def check_disk(plan: Plan, folder: Folder, share: float, reclaimed: int) -> None:
    """`share` of the sweep is still to be written, after `reclaimed` bytes are deleted."""
    if (free := folder.free_bytes()) is None:
        return
    free += reclaimed
    needed = share * (plan.size - plan.skipped) * plan.bytes_per_trajectory
    words = (
        f"{plan.size:,} trajectories need {in_units(needed)} before compression, and the disk of "
        f"{folder.name} has {in_units(free)} free"
    )
    if needed > _BEST_COMPRESSION * free:
        raise StoreError(
            f"This sweep cannot fit: its {words}. Use a larger disk, an object store (s3://...), "
            "or a coarser grid."
        )
    if needed > free:
        warn(f"This sweep may not fit: its {words}. If the disk fills, free some space and resume.")


def choose_chunking(plan: Plan, chunk_size: int | None, workers: int = 0) -> Chunking:
    """Chunks of at most `chunk_size` trajectories, or of a size that suits the sweep."""
    each = plan.bytes_per_trajectory
    if chunk_size is None:
        chunk_size = min(
            max(plan.size // _FEWEST_CHUNKS, _SMALL_CHUNK // each), _LARGE_CHUNK // each
        )
        chunk_size = max(chunk_size, min(_ENOUGH_LANES, _ACCELERATOR_CHUNK // 2 // each))
        if workers:
            chunk_size = min(chunk_size, plan.size // (4 * workers))
        elif is_accelerator(plan.engine.devices[0]):
            chunk_size = max(chunk_size, min(plan.engine.batch, _ACCELERATOR_CHUNK // each))
    chunking = Chunking.of_at_most(plan.shape, max(1, chunk_size))
    largest = chunking.size * max(column.nbytes for column in plan.columns.values())
    if largest > _LARGEST_CHUNK:
        raise InputError(
            f"A chunk of {chunking.size:,} trajectories would hold {in_units(largest)} of one "
            "variable, and the limit is 2 GB. Give a smaller chunk_size, or fewer times or cells."
        )
    return chunking
