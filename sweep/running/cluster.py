"""Fill a store on the workers of a Dask cluster. No chunk passes through the client."""

import itertools
import math
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import cloudpickle
from distributed import KilledWorker
from distributed.comm import CommClosedError

from sweep.errors import InputError, StoreError, SweepError
from sweep.running.chunk_writer import ChunkReport, ChunkWriter, write_here
from sweep.running.evidence import Record, record_of
from sweep.running.identity import identify
from sweep.running.plan import Plan, make_engine
from sweep.running.progress import Progress
from sweep.running.sameness import worker_differences
from sweep.running.thread_pool import ThreadPool, bounded
from sweep.store.manifest import Identity
from sweep.store.writing import Lease
from sweep.warn import warn
from sweep_kernels.placement import on_host

_TASKS_PER_THREAD = 2
_FEWEST_TASKS = 8
_RECOUNT_SECONDS = 2.0
# A worker that is restarting is back within this time.
_PATIENCE_SECONDS = 10.0
_LEASE_SECONDS = 1.0
_WORKS_KEPT = 2
_NONE_YET = (
    "The Dask cluster has no workers, and the sweep waits for the first. If its jobs are queued, "
    "all is well. Otherwise start some, or stop with Ctrl-C."
)
_NONE_LEFT = (
    "The Dask cluster has no workers left, as when its jobs reach their time limit. The sweep "
    "waits, and goes on if you start more. Or stop it with Ctrl-C and run it again later: finished "
    "chunks are safe in {store}."
)


class Work(Protocol):
    """A dataclass that holds all that a run's tasks share."""

    @property
    def plan(self) -> Plan: ...

    @property
    def lease(self) -> Lease: ...


# On a worker: what it has unpacked and compiled, by the token of its lease.
_works: dict[str, Work] = {}
_unpacking = threading.Lock()


class _Workers:
    """Counts the cluster's threads. Workers come and go, above all under a batch scheduler."""

    def __init__(self, client: Any, if_none: str) -> None:
        self._client, self._if_none = client, if_none
        self._threads, self._counted = 0, -math.inf
        self._warning_due = time.monotonic() + _PATIENCE_SECONDS

    def threads(self) -> int:
        """Warns once each time that there have been none for a while."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            with _connected(self._client):
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
            if self._threads:
                self._warning_due = self._counted + _PATIENCE_SECONDS
            elif self._counted > self._warning_due:
                self._warning_due = math.inf
                warn(self._if_none)
        return self._threads


def compile_on_cluster(client: Any, plan: Plan) -> dict[str, str]:
    """The backend and solver are the workers' choice: the client may have no GPU."""
    parcel, workers = _pack(plan, plan), _Workers(client, _NONE_YET)
    with _connected(client):
        task = client.submit(_probe, parcel, key=f"sweep-compile-{uuid.uuid4().hex}")
        (done,) = bounded(_ending, [task], lambda: 1, workers.threads)
        return _outcome(done)


def write_on_cluster(
    client: Any,
    writer: ChunkWriter,
    method: Mapping[str, str],
    threads: int | None,
    progress: Progress,
) -> Generator[ChunkReport, None, None]:
    with tasks_on_cluster(
        client, writer, method, partial(_write, threads), progress.tick
    ) as results:
        for written in results(range(len(writer.chunks.manifest.chunking))):
            progress.advance(written.trajectories)
            yield written


@contextmanager
def tasks_on_cluster(
    client: Any,
    work: Work,
    method: Mapping[str, str],
    function: Callable[[Any, Any, Callable[[], None]], Any],
    on_tick: Callable[[], None],
) -> Iterator[Callable[[Iterable[Any]], Iterator[Any]]]:
    """Gives a function from jobs to the results of `function(work, job, tick)`, as they come.

    On the worker, `tick` raises an error once the run has ended, and is to be called often.
    """
    token, numbers = work.lease.token, itertools.count()
    workers = _Workers(client, _NONE_LEFT.format(store=work.lease.folder.name))
    packed = _pack(work, work.plan)
    with _connected(client):
        # A task's result, unlike scattered data, is made again if the worker that holds it dies.
        parcel = client.submit(bytes, packed, key=f"sweep-plan-{token}")
    tasks = set()

    def window() -> int:
        return max(_FEWEST_TASKS, _TASKS_PER_THREAD * workers.threads())

    def tick() -> None:
        workers.threads()
        on_tick()

    def submit(job: Any) -> Future[Any]:
        key = ("sweep-chunk", token, next(numbers))
        # As bytes, because Dask would look into a job for tasks of its own.
        task = client.submit(
            _serve, parcel, token, method, cloudpickle.dumps((function, job)), key=key
        )
        tasks.add(task)
        return _ending(task)

    def results(jobs: Iterable[Any]) -> Iterator[Any]:
        with _connected(client):
            for task in bounded(submit, jobs, window, tick):
                result = _outcome(task)
                tasks.remove(task)
                task.release()
                yield result

    try:
        yield results
    finally:
        # Running tasks cannot be cancelled. They stop when they see that the lease has lapsed.
        for task in (*tasks, parcel):
            task.release()


def _ending(task: Any) -> Future[Any]:
    """A standard future whose result is Dask's, once that is done."""
    ended: Future[Any] = Future()
    task.add_done_callback(ended.set_result)
    return ended


@contextmanager
def _connected(client: Any) -> Iterator[None]:
    try:
        yield
    except (SweepError, Warning):
        raise
    except Exception as error:  # Dask has many ways to say that its scheduler is gone
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise SweepError(
            "The Dask scheduler is out of reach, or the client was closed or its tasks cancelled. "
            "Start a cluster and run the same sweep again: it resumes from what is stored."
        ) from error


def _pack(work: Plan | Work, plan: Plan) -> bytes:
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
            "Several workers died on the same task, most likely for lack of memory or at their "
            "time limit. Give them more, or fewer threads, then run the same sweep again: it "
            "resumes from what is stored."
        ) from error


def _unpack(parcel: bytes) -> tuple[Any, Identity, Record]:
    try:
        # Otherwise JAX would round the model's float64 constants to float32.
        with on_host():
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
    engine = make_engine(
        plan.engine.recipe.model, plan.fixed, plan.grid, plan.settings, plan.structure
    )
    return replace(plan, engine=engine)


def _probe(parcel: bytes) -> dict[str, str]:
    with _unpacking:
        return _rebuilt(*_unpack(parcel)).compile()


def _prepared(parcel: bytes, token: str, method: Mapping[str, str]) -> Work:
    with _unpacking:
        if token not in _works:
            work, *description = _unpack(parcel)
            if not work.lease.held:
                raise StoreError(
                    f"A worker does not see this run's store at {work.lease.folder.name}. Use a "
                    "file system that all machines share, or a URL such as s3://, and start one "
                    "run on it at a time."
                )
            plan = _rebuilt(work.plan, *description)
            if (own := plan.compile()) != method:
                raise InputError(
                    f"One worker chose {own} and another {dict(method)}. Name the backend, so "
                    "that all chunks are computed alike."
                )
            while len(_works) >= _WORKS_KEPT:
                del _works[next(iter(_works))]
            _works[token] = replace(work, plan=plan)
        return _works[token]


def _serve(parcel: bytes, token: str, method: Mapping[str, str], task: bytes) -> Any:
    work, (function, job) = _prepared(parcel, token, method), cloudpickle.loads(task)
    checked = time.monotonic()

    def watch_lease() -> None:
        nonlocal checked
        if time.monotonic() - checked > _LEASE_SECONDS:
            work.lease.check()
            checked = time.monotonic()

    return function(work, job, watch_lease)


def _write(
    threads: int | None, writer: ChunkWriter, number: int, tick: Callable[[], None]
) -> ChunkReport:
    # Dask runs one task on each of the worker's threads, so one more thread per task is enough.
    with ThreadPool(writer.plan, threads or 1, writer.chunks.manifest.chunking.size) as pool:
        (written,) = write_here(writer, [number], pool, lambda _: None, tick)
    return written
