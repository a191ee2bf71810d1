"""Run a sweep into a store: new, resumed or rerun."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np
import xarray as xr

import sweep
from sweep.attributes import plain
from sweep.errors import StoreError
from sweep.running.chunk_writer import ChunkWriter, write_here
from sweep.running.identity import identify, rules_of
from sweep.running.options import Options
from sweep.running.plan import Plan
from sweep.running.progress import Progress
from sweep.running.report import report
from sweep.running.result_metadata import attributes, coordinate_variables, coordinates, limits
from sweep.running.sameness import keep_evidence, reconciled
from sweep.running.settings import RULES
from sweep.running.size import check_disk, check_limits, choose_chunking
from sweep.running.thread_pool import ThreadPool
from sweep.running.variables import check_storable
from sweep.store import writing
from sweep.store.chunks import RECEIPTS, Chunks
from sweep.store.folder import Folder, LocalFolder, folder_at
from sweep.store.layout import Chunking, Column
from sweep.store.lazy import lazy_variables
from sweep.store.manifest import Identity, Manifest, read_manifest
from sweep.store.metadata import skeleton
from sweep.store.writing import Lease
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome


class Outline(NamedTuple):
    """What a new store is to hold. Its chunks are chosen once the method is known."""

    frame: xr.Dataset  # the coordinates and attributes
    sizes: dict[str, int]
    columns: Mapping[str, Column]
    chunking: Callable[[], Chunking]


class Held(NamedTuple):
    lease: Lease
    manifest: Manifest
    method: dict[str, str]
    files: dict[str, bytes]  # of the outline as an empty store, if one was there already


def run_into_store(plan: Plan, options: Options) -> xr.Dataset:
    attrs = attributes(plan, options.attrs or {})
    check_limits(plan)
    folder, plan, identity, manifest = to_resume(plan, identify(plan), options)
    done = 0 if manifest is None else len(folder.names(RECEIPTS)) / len(manifest.chunking)
    check_disk(plan, folder, 1 - done, folder.used_bytes() if options.overwrite else 0)
    plan.check_starts()

    def chunking() -> Chunking:
        workers = 0 if options.client is None else max(1, sum(options.client.nthreads().values()))
        return choose_chunking(plan, options.chunk_size, workers)

    frame = xr.Dataset(coords=coordinates(plan), attrs=attrs)
    outline = Outline(frame, dict(zip(plan.dims, plan.shape, strict=True)), plan.columns, chunking)
    with _taken(folder, plan, identity, options, outline) as (store, create):
        lease, manifest, method, files = store
        if files:
            writing.mend(lease, manifest, files)
            writing.update_attributes(lease, plain(options.attrs or {}))
            if done < 1:
                keep_evidence(lease, manifest, plan, False)
        writer = ChunkWriter(plan, Chunks(folder, manifest, plan.columns), lease)
        # Only a lock keeps other runs from meeting the store half made.
        if create and (options.client is not None or not isinstance(folder, LocalFolder)):
            create()
            create = None
        counts = _write(writer, options, method, create)
        lease.check()
        return _result(writer, counts, frame.coords)


def to_resume(
    plan: Plan, identity: Identity, options: Options
) -> tuple[Folder, Plan, Identity, Manifest | None]:
    """The store, and the sweep as the store knows it if it has begun. Nothing is changed yet."""
    folder = folder_at(options.store, options.storage_options)
    if (begun := _begun(options)) is not None:
        plan, identity = reconciled(plan, identity, folder, begun)
    manifest = writing.find_resumable(folder, identity, options.overwrite)
    if manifest is None:
        check_storable([*plan.columns, *coordinate_variables(plan)], folder)
    return folder, plan, identity, manifest


@contextmanager
def held(
    folder: Folder, plan: Plan, identity: Identity, options: Options, outline: Outline
) -> Iterator[Held]:
    """Compile the model and take the store, which is made if it is new."""
    with _taken(folder, plan, identity, options, outline) as (store, create):
        if create is not None:
            create()
        yield store


@contextmanager
def _taken(
    folder: Folder, plan: Plan, identity: Identity, options: Options, outline: Outline
) -> Iterator[tuple[Held, Callable[[], None] | None]]:
    """A new store comes with the function that makes it. Until then, nothing is erased."""
    with _resumable(folder), folder.exclusively():
        method = _compile(plan, options)
        identity["the chosen"] = method
        # Asked again, now that the store is locked and the method is known.
        manifest = writing.find_resumable(folder, identity, options.overwrite)
        new = manifest is None
        if manifest is None:
            shape, chunk = [*outline.sizes.values()], [*outline.chunking().chunk]
            labels = [*map(str, outline.frame.coords)]
            manifest = Manifest(identity, shape, chunk, [*outline.columns], labels)

        def files() -> dict[str, bytes]:
            frame = outline.frame.assign_attrs(method)
            return skeleton(frame, tuple(outline.sizes), outline.columns, manifest.chunking)

        def create() -> None:
            writing.create(lease, manifest, files())
            keep_evidence(lease, manifest, plan, True)

        with writing.leased(folder) as lease:
            if new:
                yield Held(lease, manifest, method, {}), create
            else:
                _note_release(folder)
                yield Held(lease, manifest, method, files()), None


def stored_rules(options: Options) -> int:
    """The rules of the store that a call would resume. A new sweep has the present ones."""
    manifest = _begun(options)
    return RULES if manifest is None else rules_of(manifest.identity)


def _begun(options: Options) -> Manifest | None:
    if options.store is None or options.overwrite:
        return None
    return read_manifest(folder_at(options.store, options.storage_options))


def find_original(folder: Folder) -> Manifest:
    manifest = read_manifest(folder)
    if manifest is None:
        raise StoreError(f"There is no store of a sweep at {folder.name} to rerun. Check the path.")
    if manifest.identity["the"]["call"] == "attractors":
        raise StoreError(
            f"{folder.name} holds a search for attractors, whose points depend on each other and "
            "cannot be rerun singly. Search again into another store, with a larger max_steps."
        )
    return manifest


def rerun_in_store(plan: Plan, options: Options, redo: tuple[int, ...]) -> xr.Dataset:
    """`plan` is the stored sweep, but for its limits and method."""
    folder = folder_at(options.store, options.storage_options)
    identity = identify(plan)
    del identity["setting"]
    plan, identity = reconciled(plan, identity, folder, find_original(folder))
    with _resumable(folder), folder.exclusively():
        manifest = find_original(folder)
        advice = "Give rerun the model, over, initial and params that the store was made with."
        writing.check_same(folder, manifest, identity, advice)
        method = _compile(plan, options)
        entry = {"outcomes": [Outcome(code).name for code in redo], **limits(plan), **method}
        with writing.leased(folder) as lease:
            # Noted first, so that no stored value ever lacks its provenance.
            history = json.loads(writing.read_attributes(folder).get("reruns", "[]"))
            history += [] if history[-1:] == [entry] else [entry]
            writing.update_attributes(lease, {"reruns": json.dumps(history)})
            writer = ChunkWriter(plan, Chunks(folder, manifest, plan.columns), lease, redo)
            return _result(writer, _write(writer, options, method), coordinates(plan))


def _compile(plan: Plan, options: Options) -> dict[str, str]:
    if options.client is None:
        return plan.compile()
    from sweep.running.cluster import compile_on_cluster

    return compile_on_cluster(options.client, plan)


def _write(
    writer: ChunkWriter,
    options: Options,
    method: Mapping[str, str],
    create: Callable[[], None] | None = None,
) -> np.ndarray:
    plan, chunking = writer.plan, writer.chunks.manifest.chunking
    counts, repaired = np.zeros(len(Outcome), int), 0
    with ExitStack() as stack:
        progress = stack.enter_context(Progress(plan.size, options.progress))
        if options.client is None:
            pool = stack.enter_context(ThreadPool(plan, options.threads, plan.size - plan.skipped))
            numbers = range(len(chunking))
            chunks = write_here(writer, numbers, pool, progress.advance, progress.tick, create)
        else:
            from sweep.running.cluster import write_on_cluster

            chunks = write_on_cluster(options.client, writer, method, options.threads, progress)
        for written in stack.enter_context(closing(chunks)):
            counts += written.tally
            repaired += written.repaired
    if repaired:
        warn(f"{repaired} damaged chunks of {writer.chunks.folder.name} were computed again.")
    return counts


def _result(writer: ChunkWriter, counts: np.ndarray, coords: xr.Coordinates) -> xr.Dataset:
    report(writer.plan, counts, stored=True)
    return dataset_of(writer.chunks, writer.plan.dims, coords)


def dataset_of(chunks: Chunks, dims: tuple[str, ...], coords: xr.Coordinates) -> xr.Dataset:
    """What `open` would give, without reading again what has just been written."""
    attrs = writing.read_attributes(chunks.folder)
    attrs.pop("coordinates", None)
    return xr.Dataset(lazy_variables(chunks, dims), coords, attrs)


def _note_release(folder: Folder) -> None:
    release = json.loads(writing.read_attributes(folder).get("versions", "{}")).get("ode-sweep")
    if release not in (None, sweep.__version__):
        warn(
            f"The store {folder.name} was begun by ode-sweep {release}. What {sweep.__version__} "
            "adds to it may differ in the last digits from an unbroken run."
        )


@contextmanager
def _resumable(folder: Folder) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"Interrupted. Finished chunks are safe in {folder.name}: to resume, run the same "
            "sweep on it again, without overwrite."
        ) from None
