"""Bring the chunks of a store up to date, on the threads of one machine."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep.running.plan import Plan
from sweep.running.thread_pool import ThreadPool, bounded
from sweep.store.chunks import Chunks, DamagedChunk, tally
from sweep.store.folder import LocalFolder
from sweep.store.layout import blank
from sweep.store.writing import Lease
from sweep_kernels.outcomes import Outcome

# Chunks in flight beyond those being computed, so that no core waits for a write.
_WRITING_TO_DISK, _WRITING_TO_NETWORK = 2, 6


class ChunkReport(NamedTuple):
    """All that is reported of a chunk. Its results go only to the store."""

    tally: np.ndarray
    trajectories: int
    repaired: bool = False


@dataclass(frozen=True)
class ChunkWriter:
    plan: Plan
    chunks: Chunks
    lease: Lease
    # For a rerun, the outcomes to compute again. Otherwise whatever is missing is computed.
    redo: tuple[int, ...] | None = None

    def write(
        self,
        number: int,
        pool: ThreadPool,
        advance: Callable[[int], None],
        created: Future[None] | None = None,
    ) -> ChunkReport:
        """Safe to repeat, and to stop at any moment.

        A store that is still being `created` is not read, and is written to only once it is there.
        """
        chunks = replace(self.chunks, folder=self.lease.guarded)
        chunking = chunks.manifest.chunking
        span = chunking.trajectories(number)
        repaired = False
        try:
            receipt = chunks.receipt(number) if created is None else None
            if receipt is not None and self.redo is None:
                chunks.verify(number, receipt)
        except DamagedChunk:
            if self.redo is not None:
                raise
            receipt, repaired = None, True

        if receipt is None:
            if self.redo is not None:
                advance(len(span))
                return ChunkReport(np.zeros(len(Outcome), int), len(span))
            numbers = self.plan.usable(np.arange(span.start, span.stop))
            arrays = blank(chunks.columns, chunking.size, len(numbers))
        elif receipt.pending or any(receipt.tally[code] for code in self.redo or ()):
            arrays = {name: chunks.read(number, name, receipt) for name in chunks.columns}
            chosen = np.isin(arrays["outcome"], self.redo or ())
            chosen[receipt.pending] = True
            numbers = span.start + np.flatnonzero(chosen)
        else:
            advance(len(span))
            return ChunkReport(np.array(receipt.tally), len(span))

        advance(len(span) - len(numbers))
        # What a rerun finds is few and slow.
        pieces = pool.pieces(len(numbers), spread=receipt is not None)
        for piece in [pool.submit(numbers[rows], arrays, span.start) for rows in pieces]:
            advance(piece.result())
        if created is not None:
            created.result()
        if receipt is None:
            chunks.write(number, arrays)
        else:
            chunks.amend(number, arrays, numbers - span.start, receipt)
        return ChunkReport(tally(arrays["outcome"][: len(span)]), len(span), repaired)


def write_here(
    writer: ChunkWriter,
    numbers: Sequence[int],
    pool: ThreadPool,
    advance: Callable[[int], None],
    tick: Callable[[], None],
    create: Callable[[], None] | None = None,
) -> Generator[ChunkReport, None, None]:
    """One light thread per chunk in flight hands out its pieces, waits for them and writes it.

    This thread calls `create`, to make a new store, while the first chunks are computed.
    """
    pieces = -(-writer.chunks.manifest.chunking.size // pool.piece)
    local = isinstance(writer.chunks.folder, LocalFolder)
    # A rerun may find just one point in each chunk.
    computing = -(-pool.threads // pieces) if writer.redo is None else pool.threads
    window = computing + (_WRITING_TO_DISK if local else _WRITING_TO_NETWORK)
    created: Future[None] = Future()
    with ThreadPoolExecutor(window, "sweep-store") as writers:

        def submit(number: int) -> Future[ChunkReport]:
            return writers.submit(writer.write, number, pool, advance, created if create else None)

        try:
            begun = {number: submit(number) for number in numbers[:window]}
            if create is not None:
                create()
                created.set_result(None)
            yield from bounded(
                lambda number: begun.pop(number, None) or submit(number),
                numbers,
                lambda: window,
                tick,
            )
        finally:
            pool.cancel.set()
            created.cancel()
