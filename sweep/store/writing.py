"""Take hold of a store: create it, resume it or overwrite it, and harm nothing else."""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from sweep.errors import StoreError
from sweep.store.chunks import RECEIPTS
from sweep.store.folder import Folder
from sweep.store.manifest import (
    MANIFEST,
    DamagedManifest,
    Identity,
    Manifest,
    differences,
    read_manifest,
)
from sweep.store.metadata import DOCUMENT, JOURNAL, RECORDS, to_json

_WRITER = f"{RECORDS}/writer"
_ARRAYS = "consolidated_metadata"


def find_resumable(folder: Folder, identity: Identity, overwrite: bool) -> Manifest | None:
    """The manifest of the same sweep, or None if a new one may be written. Changes nothing."""
    try:
        manifest = read_manifest(folder)
    except DamagedManifest:
        if not overwrite:
            raise
        return None
    if manifest is None:
        # A run that was killed at its very start leaves only the folder for its records.
        if set(folder.names()) - {RECORDS}:
            raise StoreError(
                f"{folder.name} exists, and is not a store that a sweep wrote. It is never "
                "overwritten: choose another path, or delete it yourself."
            )
        return None
    if overwrite:
        return None
    advice = (
        "To resume it, undo the change. Otherwise choose another store, or, only if its results "
        "are no longer wanted, give overwrite=True (--overwrite)."
    )
    chosen = manifest.identity.get("the chosen", {}).get("backend")
    if identity.get("the chosen", {}).get("backend", chosen) != chosen:
        advice = f"To resume it, give backend={chosen!r}. Otherwise choose another store."
    check_same(folder, manifest, identity, advice)
    return manifest


def check_same(folder: Folder, manifest: Manifest, identity: Identity, advice: str) -> None:
    if found := differences(manifest.identity, identity):
        listed = "".join(f"\n  {line}" for line in found)
        raise StoreError(
            f"The store {folder.name} holds a different sweep, and was left untouched:{listed}\n"
            + advice
        )


@dataclass(frozen=True)
class Lease:
    """The right to write. It lapses when its run ends, or when a later run takes the store.

    It stops what a lock cannot: a rival on an object store, or the workers of a dead client.
    """

    folder: Folder
    token: str

    @property
    def held(self) -> bool:
        return self.folder.read(_WRITER) == self.token.encode()

    def check(self) -> None:
        if not self.held:
            raise StoreError(
                f"Another run has taken over the store {self.folder.name}, or it was moved, so "
                "this run stopped. Nothing stored is lost."
            )

    @property
    def guarded(self) -> Folder:
        """The folder, in which no write or deletion takes effect once the lease has lapsed."""
        return self.folder.guarded(self.check)

    def write(self, key: str, data: bytes) -> None:
        self.guarded.write(key, data)


@contextmanager
def leased(folder: Folder) -> Iterator[Lease]:
    lease = Lease(folder, uuid.uuid4().hex)
    folder.write(_WRITER, lease.token.encode())
    try:
        # In this order: a draft that an earlier run makes from now on fails its check.
        folder.clear_drafts()
        yield lease
    finally:
        with suppress(StoreError):
            if lease.held:
                folder.remove(_WRITER)


def create(lease: Lease, manifest: Manifest, files: Mapping[str, bytes]) -> None:
    """Write an empty store, in place of any that is there."""
    lease.guarded.remove(JOURNAL)
    _erase(lease.guarded)
    _check_letter_case(lease.folder, [*manifest.variables, *manifest.coordinates])
    # First, so that whatever a crash leaves behind is known to be ours.
    lease.write(MANIFEST, manifest.to_bytes())
    for key, data in files.items():
        lease.write(key, data)


def mend(lease: Lease, manifest: Manifest, files: Mapping[str, bytes]) -> None:
    """Restore whichever files of the empty store are missing or damaged."""
    for key, data in {MANIFEST: manifest.to_bytes(), **files}.items():
        found = lease.folder.read(key)
        if key == DOCUMENT and _is_root(root := _parsed(found)):
            # It keeps its attributes, which tell how the sweep began, and any added variable.
            ours = _parsed(data)[_ARRAYS]
            listed = (root.get(_ARRAYS) or {}).get("metadata", {})
            if listed | ours["metadata"] != listed:
                root[_ARRAYS] = ours | {"metadata": listed | ours["metadata"]}
                lease.write(key, json.dumps(root).encode())
        elif found != data:
            lease.write(key, data)


def read_attributes(folder: Folder) -> dict[str, Any]:
    return _parsed(folder.read(DOCUMENT)).get("attributes", {})


def update_attributes(lease: Lease, changes: Mapping[str, Any]) -> None:
    root = _parsed(lease.folder.read(DOCUMENT))
    if not _is_root(root):
        raise StoreError(
            f"The store {lease.folder.name} is damaged: {DOCUMENT} cannot be read. Run the same "
            "sweep on it again to mend it."
        )
    if any(root["attributes"].get(name) != value for name, value in changes.items()):
        root["attributes"] |= changes
        lease.write(DOCUMENT, to_json(root))


def _erase(folder: Folder) -> None:
    """Delete the arrays, and keep any other file, such as a figure, that the user put there."""
    entries = [name for name in folder.names() if name != RECORDS]
    if not entries:
        return
    known: list[str] = []
    with suppress(DamagedManifest):
        if (old := read_manifest(folder)) is not None:
            known = [*old.variables, *old.coordinates]
    folder.remove(DOCUMENT)
    folder.remove(RECEIPTS)
    for name in entries:
        if name in known or _parsed(folder.read(f"{name}/{DOCUMENT}")).get("node_type") == "array":
            folder.remove(name)


def _check_letter_case(folder: Folder, names: list[str]) -> None:
    folded = [name.casefold() for name in names]
    twins = [name for name in names if folded.count(name.casefold()) > 1]
    if twins and folder.has(_WRITER.upper()):
        raise StoreError(
            f"The file system of {folder.name} ignores letter case, so it cannot keep {twins} "
            "apart. Rename one of them."
        )


def _is_root(document: Mapping[str, Any]) -> bool:
    return isinstance(document.get("attributes"), dict) and "format" in document["attributes"]


def _parsed(data: bytes | None) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(document := json.loads(data or b""), dict):
            return document
    return {}
