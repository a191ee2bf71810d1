"""The record of which sweep a store holds, and the words for how another sweep differs."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep.errors import StoreError
from sweep.store.folder import Folder
from sweep.store.layout import Chunking
from sweep.store.metadata import DOCUMENT, FORMAT, FORMAT_VERSION, RECORDS, group, to_json

MANIFEST = f"{RECORDS}/{DOCUMENT}"
_MOST_DIFFERENCES = 6

# Section (such as "setting") to name to value. A value is shown to the user, unless it is a hash.
Identity = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Manifest:
    identity: Identity
    shape: list[int]
    chunk: list[int]
    variables: list[str]
    coordinates: list[str]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:32]

    @cached_property
    def chunking(self) -> Chunking:
        return Chunking(tuple(self.shape), tuple(self.chunk))

    def names_array(self, values: np.ndarray, dims: tuple[Any, ...]) -> bool:
        """Whether the sweep was made with just these labels or swept values."""
        entries = (entry for section in self.identity.values() for entry in section.values())
        hashes = {entry.get("hash") for entry in entries if isinstance(entry, dict)}
        return hash_of(values, dims) in hashes or hash_of(values) in hashes

    def to_bytes(self) -> bytes:
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "digest": self.digest}
        return to_json(group({**header, "sweep": asdict(self)}))


class DamagedManifest(StoreError):
    """The folder is one of our stores, but which sweep it holds is lost."""


def read_manifest(folder: Folder) -> Manifest | None:
    data = folder.read(MANIFEST)
    if data is None:
        return None
    try:
        attributes = json.loads(data)["attributes"]
        check_version(folder, attributes)
        manifest = Manifest(**attributes["sweep"])
        if manifest.digest == attributes["digest"]:
            return manifest
    except StoreError:
        raise
    except (ValueError, KeyError, TypeError):
        pass
    raise DamagedManifest(
        f"The store {folder.name} is damaged: {MANIFEST}, which says what sweep it holds, cannot "
        "be read. xarray.open_zarr still reads its results. Restore that file, or run into another "
        "store; overwrite=True would delete them."
    )


def check_version(folder: Folder, attributes: Mapping[str, Any]) -> None:
    version = attributes["format_version"]
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise StoreError(
            f"The store {folder.name} has format version {version}, and this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade with `pip install --upgrade ode-sweep`."
        )


def hash_of(values: np.ndarray, *context: Any) -> str:
    """How an array appears in an identity."""
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] != "ns":
        context = (*context, values.dtype.name)
    digest = hashlib.sha256(json.dumps([values.shape, context]).encode())
    if values.dtype.kind in "OUT":
        digest.update(json.dumps(values.tolist()).encode())
    else:
        digest.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


def differences(stored: Identity, asked: Identity) -> list[str]:
    """How `asked` differs from `stored`, in the sections that it has."""
    found = [
        line
        for section, values in asked.items()
        for line in _differences(section, stored.get(section, {}), values)
    ]
    extra = len(found) - _MOST_DIFFERENCES
    return found if extra <= 0 else [*found[:_MOST_DIFFERENCES], f"and {extra} more"]


def _differences(section: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in {**old, **new}:
        if name not in new:
            yield f"{section} {name}: only in the store"
        elif name not in old:
            yield f"{section} {name}: not in the store"
        elif old[name] != new[name]:
            before, now = _shown(old[name]), _shown(new[name])
            change = "has changed" if before == now else f"{before} in the store, {now} now"
            yield f"{section} {name}: {change}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return value.get("summary", "")
    return f"{value!r:.120}"
