"""Fill a store on the workers of a Dask cluster. Only counts come back to the client."""

import math
import threading
import time
import uuid
from collections.abc import Generator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import cloudpickle
import jax
from distributed import KilledWorker

from sweep.errors import InputError, StoreError, SweepError
from sweep.running.chunk_writer import ChunkReport, ChunkWriter, write_here
from sweep.running.evidence import Record, record_of
from sweep.running.identity import identify
from sweep.running.plan import Plan, make_engine
from sweep.running.progress import Progress
from sweep.running.sameness import worker_differences
from sweep.running.thread_pool import ThreadPool, bounded
from sweep.store.manifest import Identity

_TASKS_PER_THREAD = 2
_FEWEST_TASKS = 8
_RECOUNT_SECONDS = 2.0
_LEASE_SECONDS = 1.0
_WRITERS_KEPT = 2

# On a worker: the writers that it has unpacked and compiled, by the token of their lease.
_writers: dict[str, ChunkWriter] = {}
_unpacking = threading.Lock()


def compile_on_cluster(client: Any, plan: Plan) -> dict[str, str]:
    """The backend and solver are the workers' choice: the client may have no GPU."""
    parcel = _pack(plan, plan)
    return _outcome(client.submit(_probe, parcel, key=f"sweep-compile-{uuid.uuid4().hex}"))


def write_on_cluster(
    client: Any,
    writer: ChunkWriter,
    method: Mapping[str, str],
    threads: int | None,
    progress: Progress,
) -> Generator[ChunkReport, None, None]:
    token = writer.lease.token
    # A task's result, unlike scattered data, is made again if the worker that holds it dies.
    parcel = client.submit(bytes, _pack(writer, writer.plan), key=f"sweep-plan-{token}")
    tasks = set()
    capacity, counted = 0, -math.inf

    def window() -> int:
        nonlocal capacity, counted
        # Workers come and go, above all under a batch scheduler.
        if time.monotonic() - counted > _RECOUNT_SECONDS:
            capacity, counted = sum(client.nthreads().values()), time.monotonic()
        return max(_FEWEST_TASKS, _TASKS_PER_THREAD * capacity)

    def submit(number: int) -> Future[Any]:
        key = ("sweep-chunk", token, number)
        task = client.submit(_write, parcel, token, number, method, threads, key=key)
        tasks.add(task)
        ended: Future[Any] = Future()
        task.add_done_callback(ended.set_result)
        return ended

    try:
        for task in bounded(
            submit, range(len(writer.chunks.manifest.chunking)), window, progress.tick
        ):
            written = _outcome(task)
            tasks.remove(task)
            task.release()
            progress.advance(written.trajectories)
            yield written
    finally:
        # Running tasks cannot be cancelled. They stop when they see that the lease has lapsed.
        for task in (*tasks, parcel):
            task.release()


def _pack(work: Plan | ChunkWriter, plan: Plan) -> bytes:
    description = identify(plan), record_of(plan, probe_all=False)
    try:
        return cloudpickle.dumps((work, *description))
    except Exception as error:  # whatever the user's objects raise when pickled
        raise InputError(
            f"The model or a start cannot be sent to the workers ({error}). Let its functions "
            "close over arrays and numbers only, not open files, locks or devices."
        ) from error


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except KilledWorker as error:
        raise SweepError(
            "Several workers died on the same task, most likely for lack of memory. Give them "
            "more, or fewer threads, then run the same sweep again: it resumes from what is stored."
        ) from error


def _unpack(parcel: bytes) -> tuple[Any, Identity, Record]:
    try:
        # Otherwise JAX would round the model's float64 constants to float32.
        with jax.enable_x64(True):
            return cloudpickle.loads(parcel)
    except ImportError as error:
        raise InputError(
            f"A worker cannot load the model ({error}). Install that module on the workers, or "
            "send it along with cloudpickle.register_pickle_by_value(module)."
        ) from error


def _rebuilt(plan: Plan, identity: Identity, evidence: Record) -> Plan:
    """`plan` with an engine for this worker's own devices."""
    if found := worker_differences(plan, identity, evidence):
        raise InputError(
            f"A worker would compute something other than the client ({found[0]}). Give both the "
            "same copy of the model's module, and the same versions of JAX and ode-sweep."
        )
    engine = make_engine(plan.model, plan.fixed, plan.grid, plan.settings, plan.structure)
    return replace(plan, engine=engine)


def _probe(parcel: bytes) -> dict[str, str]:
    with _unpacking:
        return _rebuilt(*_unpack(parcel)).compile()


def _prepared(parcel: bytes, token: str, method: Mapping[str, str]) -> ChunkWriter:
    with _unpacking:
        if token not in _writers:
            writer, *description = _unpack(parcel)
            if not writer.lease.held:
                raise StoreError(
                    f"A worker does not see this run's store at {writer.chunks.folder.name}. Use a "
                    "file system that all machines share, or a URL such as s3://, and start one "
                    "run on it at a time."
                )
            plan = _rebuilt(writer.plan, *description)
            if (own := plan.compile()) != method:
                raise InputError(
                    f"One worker chose {own} and another {dict(method)}. Name the backend, so "
                    "that all chunks are computed alike."
                )
            while len(_writers) >= _WRITERS_KEPT:
                del _writers[next(iter(_writers))]
            _writers[token] = replace(writer, plan=plan)
        return _writers[token]


def _write(
    parcel: bytes, token: str, number: int, method: Mapping[str, str], threads: int | None
) -> ChunkReport:
    writer = _prepared(parcel, token, method)
    checked = time.monotonic()

    def watch_lease() -> None:
        nonlocal checked
        if time.monotonic() - checked > _LEASE_SECONDS:
            writer.lease.check()
            checked = time.monotonic()

    # Dask runs one task on each of the worker's threads, so one more thread per task is enough.
    with ThreadPool(writer.plan, threads or 1, writer.chunks.manifest.chunking.size) as pool:
        (written,) = write_here(writer, [number], pool, lambda _: None, watch_lease)
    return written
