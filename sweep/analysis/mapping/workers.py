"""Where tiles are searched: on this machine's threads, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from sweep.analysis.mapping.journal import Entry
from sweep.analysis.mapping.rounds import Workers
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tile_search import Task, search_tile
from sweep.running.options import Options
from sweep.running.plan import Plan
from sweep.running.thread_pool import ThreadPool, bounded
from sweep.store.writing import Lease
from sweep_kernels.placement import inherit_device

Tick = Callable[[], None]


class Remote(NamedTuple):
    """The run that Dask's workers serve, and the backend and solver that they must choose."""

    lease: Lease
    method: Mapping[str, str]


@dataclass(frozen=True)
class _Work:
    plan: Plan
    lease: Lease
    search: Search


def workers_for(
    search: Search, options: Options, tick: Tick, remote: Remote | None = None
) -> AbstractContextManager[Workers]:
    if remote is None:
        return _here(search, options.threads, tick)
    from sweep.running.cluster import tasks_on_cluster

    work, task = _Work(search.plan, remote.lease, search), partial(_on_worker, options.threads or 1)
    return tasks_on_cluster(options.client, work, remote.method, task, tick)


@contextmanager
def _here(search: Search, threads: int | None, tick: Tick) -> Iterator[Workers]:
    with (
        ThreadPool(search.plan, threads, search.plan.size) as pool,
        ThreadPoolExecutor(pool.threads, "sweep-search", inherit_device()) as tiles,
    ):

        def search_one(job: tuple[int, Task]) -> tuple[int, Entry]:
            return job[0], search_tile(search, job[1], pool)

        def workers(jobs: Iterable[tuple[int, Task]]) -> Iterator[tuple[int, Entry]]:
            window = pool.threads + 1
            return bounded(lambda job: tiles.submit(search_one, job), jobs, lambda: window, tick)

        try:
            yield workers
        finally:
            pool.cancel.set()


def _on_worker(threads: int, work: _Work, job: tuple[int, Task], tick: Tick) -> tuple[int, Entry]:
    with _here(replace(work.search, plan=work.plan), threads, tick) as workers:
        (result,) = workers([job])
    return result
