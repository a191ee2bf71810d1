"""Where tiles are searched: on this machine's threads, or on a Dask cluster."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from sweep.analysis.mapping.journal import Entry
from sweep.analysis.mapping.rounds import Workers
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tile_search import Task, search_tile
from sweep.running.options import Options
from sweep.running.progress import Progress
from sweep.running.thread_pool import ThreadPool, bounded


@contextmanager
def workers_for(search: Search, options: Options, progress: Progress) -> Iterator[Workers]:
    with (
        ThreadPool(search.plan, options.threads, search.plan.size) as pool,
        ThreadPoolExecutor(pool.threads, "sweep-search") as tiles,
    ):

        def search_here(job: tuple[int, Task]) -> tuple[int, Entry]:
            return job[0], search_tile(search, job[1], pool)

        def workers(jobs: Iterable[tuple[int, Task]]) -> Iterator[tuple[int, Entry]]:
            return bounded(
                lambda job: tiles.submit(search_here, job),
                jobs,
                lambda: pool.threads + 1,
                progress.tick,
            )

        try:
            yield workers
        finally:
            pool.cancel.set()
