"""A search into a store. Its journal is kept there, and then turned into the result's chunks.

The chunks have to wait, because only the whole search shows which labels there are.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.mapping.findings import KINDS, STEADY
from sweep.analysis.mapping.journal import Journal
from sweep.analysis.mapping.reading import Reader, columns_of
from sweep.analysis.mapping.result import attributes_of, carry_out, coordinates_of, report
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.workers import Remote
from sweep.attributes import plain
from sweep.errors import StoreError
from sweep.running.identity import identify
from sweep.running.machine import usable_cores
from sweep.running.options import Options
from sweep.running.progress import Progress
from sweep.running.sameness import keep_evidence
from sweep.running.size import check_disk, check_limits
from sweep.running.stored import Outline, dataset_of, held, to_resume
from sweep.running.thread_pool import bounded
from sweep.store import writing
from sweep.store.chunks import RECEIPTS, Chunks, DamagedChunk
from sweep.store.layout import Chunking, Column, blank
from sweep.store.manifest import MANIFEST, Identity, Manifest
from sweep.store.metadata import DOCUMENT, JOURNAL, skeleton
from sweep.store.reading import open_folder
from sweep.store.writing import Lease
from sweep_kernels.outcomes import Outcome
from sweep_kernels.placement import inherit_device

_CHUNK_BYTES = 2**25
_MOST_WRITERS = 4
# Zarr has no chunks of size zero.
_UNFINISHED, _NONE = "(search unfinished)", "(no attractor)"


def search_into_store(search: Search, options: Options) -> xr.Dataset:
    attrs = attributes_of(search, options)
    check_limits(search.plan)
    folder, plan, identity, begun = to_resume(search.plan, _identity(search), options)
    if begun is None:
        # One attractor at a point takes about the room of one trajectory.
        reclaimed = folder.used_bytes() if options.overwrite else 0
        check_disk(plan, folder, 1 / len(plan.starts.labels), reclaimed)
    search, columns = replace(search, plan=plan), columns_of(search, 1)
    frame = xr.Dataset(coords=coordinates_of(search, _stand_in(search, _UNFINISHED)), attrs=attrs)
    outline = Outline(frame, plan.grid.sizes, columns, lambda: _chunking(search, columns, options))
    with held(folder, plan, identity, options, outline) as (lease, manifest, method, _):
        if (tally := _finished(Chunks(folder, manifest, columns))) is not None:
            report(search, tally, writing.read_attributes(folder))
            lease.guarded.remove(JOURNAL)
            writing.update_attributes(lease, plain(options.attrs or {}))
            return open_folder(folder)
        keep_evidence(lease, manifest, plan, False)
        search = search.piloted()
        remote = Remote(lease, method) if options.client else None
        reader, cautions = carry_out(search, options, Journal(lease), remote)
        attrs |= cautions
        chunks, coords = _lay_out(search, reader, options, lease, manifest, attrs | method)
        _write(reader, chunks, options)
        lease.guarded.remove(JOURNAL)
        writing.update_attributes(lease, plain(options.attrs or {}))
        report(search, reader.tally, cautions)
        return dataset_of(replace(chunks, folder=folder), tuple(plan.grid.sizes), coords)


def _identity(search: Search) -> Identity:
    identity = identify(search.plan)
    identity["the"]["call"] = "attractors"
    ends = np.transpose(search.bounds).tolist()
    # To twelve digits, since bounds that are computed may be rounded otherwise elsewhere.
    bounds = [None if np.isnan(low) else f"{low:.12g} to {high:.12g}" for low, high in ends]
    names = ("samples", "seed", "fractions", "coarse", "starts_everywhere")
    identity["the search's"] = {"bounds": bounds, **{name: getattr(search, name) for name in names}}
    return identity


def _stand_in(search: Search, label: str) -> dict[str, Any]:
    """A label that exists nowhere."""
    return {
        "attractor": np.array([label], object),
        "kind": ("attractor", np.array([KINDS[STEADY]], object)),
        "holds": (("attractor", "species"), np.zeros((1, search.field.species), bool)),
    }


def _chunking(search: Search, columns: Mapping[str, Column], options: Options) -> Chunking:
    most = max(_CHUNK_BYTES // sum(column.nbytes for column in columns.values()), 1)
    return Chunking.of_at_most(tuple(search.plan.grid.sizes.values()), options.chunk_size or most)


def _finished(chunks: Chunks) -> np.ndarray | None:
    """The number of points with each outcome, if the store is whole."""
    tally = np.zeros(len(Outcome), np.int64)
    for number in range(len(chunks.manifest.chunking)):
        if (counts := _tally_if_whole(chunks, number)) is None:
            return None
        tally += counts
    with suppress(StoreError):
        open_folder(chunks.folder)
        return tally
    return None


def _tally_if_whole(chunks: Chunks, number: int) -> list[int] | None:
    with suppress(DamagedChunk):
        if (receipt := chunks.receipt(number)) is not None:
            chunks.verify(number, receipt)
            return receipt.tally
    return None


def _lay_out(
    search: Search,
    reader: Reader,
    options: Options,
    lease: Lease,
    manifest: Manifest,
    attrs: dict[str, Any],
) -> tuple[Chunks, xr.Coordinates]:
    """Give the store its labels. Chunks that were written under the same ones are kept."""
    labels, folder = reader.labels.coords, lease.guarded
    labels = labels if len(labels["attractor"]) else _stand_in(search, _NONE)
    columns = columns_of(search, len(labels["attractor"]))
    frame = xr.Dataset(coords=coordinates_of(search, labels), attrs=attrs)
    dims = tuple(search.plan.grid.sizes)
    files = skeleton(frame, dims, columns, manifest.chunking)
    is_laid_out = all(folder.read(key) == data for key, data in files.items() if key != DOCUMENT)
    if is_laid_out and folder.names(RECEIPTS):
        writing.mend(lease, manifest, files)
    else:
        folder.remove(RECEIPTS)
        for name in columns:
            folder.remove(f"{name}/c")
        manifest = replace(manifest, chunk=[*_chunking(search, columns, options).chunk])
        files = skeleton(frame, dims, columns, manifest.chunking)
        for key, data in {MANIFEST: manifest.to_bytes(), **files}.items():
            lease.write(key, data)
        keep_evidence(lease, manifest, search.plan, False)
    return Chunks(folder, manifest, columns), frame.coords


def _write(reader: Reader, chunks: Chunks, options: Options) -> None:
    chunking = chunks.manifest.chunking
    names = [name for name, column in reader.columns.items() if column.nbytes]

    def write(number: int) -> int:
        span = chunking.trajectories(number)
        if _tally_if_whole(chunks, number) is None:
            arrays = reader.read(np.arange(span.start, span.stop), names, chunking.size)
            empty = {name: each for name, each in chunks.columns.items() if name not in names}
            chunks.write(number, arrays | blank(empty, chunking.size))
        return len(span)

    threads = min(options.threads or usable_cores(), _MOST_WRITERS)
    with (
        Progress(int(np.prod(chunking.shape)), options.progress, "points stored") as progress,
        ThreadPoolExecutor(threads, "sweep-store", inherit_device()) as writers,
    ):
        numbers = range(len(chunking))
        for count in bounded(
            lambda k: writers.submit(write, k), numbers, lambda: threads, progress.tick
        ):
            progress.advance(count)
