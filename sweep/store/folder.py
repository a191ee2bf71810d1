"""A folder of files, local or behind an fsspec URL, in which each write is all or nothing.

A file is written as a draft and then moved into place. A run that takes a store over deletes the
drafts, so whatever the earlier run has under way can no longer arrive.
"""

import errno
import os
import re
import shutil
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from sweep.errors import StoreError
from sweep.store.locking import Taken, locked
from sweep.store.metadata import DOCUMENT, RECORDS
from sweep.warn import warn

_SCRATCH, _LOCK = f"{RECORDS}/scratch", f"{RECORDS}/lock"
_LOCAL = re.compile(r"^(file|local)://")
_UPLOADS_AT_ONCE = 8
# A run that is being refused or taken over may clear the drafts once, as it starts.
_ATTEMPTS = 3
# Their clients share one connection among all threads, and it serves one at a time.
_ONE_CONNECTION = frozenset({"sftp", "ssh", "ftp"})
_connection = threading.RLock()


def folder_at(store: Any, storage_options: Mapping[str, Any] | None = None) -> "Folder":
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise StoreError(f"store must be a path or a URL, like 'out.zarr', not {store!r:.80}.")
    name = os.fsdecode(store)
    if "://" in name and not _LOCAL.match(name):
        return RemoteFolder(name, dict(storage_options or {}))
    folder = LocalFolder(name)
    if url := spoilt_url(_LOCAL.sub("", name)):
        cause = (
            f"{name} is a local path, but looks like the URL {url} after pathlib dropped a slash"
        )
        if not folder.has(DOCUMENT):
            raise StoreError(f"{cause}. Give the URL as text, not as a Path: store={url!r}.")
        warn(f"{cause}. The store in the local folder {folder.path} is used.")
    return folder


def spoilt_url(path: str) -> str | None:
    """The URL that a local path was meant to be, as "s3://bucket" for "s3:/bucket"."""
    for found in re.finditer(r"(?:^|[/\\])((?:\w+::)*(\w[\w+-]+)):[/\\]+", path):
        import fsspec

        if found[2].lower() in {*fsspec.available_protocols(), *fsspec.registry}:
            rooted = "/" * (found[2] in ("file", "local"))
            return f"{found[1]}://{rooted}" + path[found.end() :].replace("\\", "/")
    return None


class Folder(ABC):
    """Keys are paths below the folder, with "/" between their parts."""

    name: str
    is_on_windows = False
    _check: Callable[[], None] | None = None

    def guarded(self, check: Callable[[], None]) -> Self:
        """The same folder, in which nothing changes unless `check` passes just before."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _check=check)
        return twin

    def read(self, key: str) -> bytes | None:
        """The file's bytes, or None if it is missing."""
        with self._explaining("read"), suppress(FileNotFoundError, NotADirectoryError):
            return self._read(key)
        return None

    def has(self, key: str) -> bool:
        with self._explaining("read"):
            return self._has(key)

    def write(self, key: str, data: bytes) -> None:
        with self._explaining("write to"):
            self._write(key, data)

    def write_all(self, files: Iterable[tuple[str, bytes]]) -> None:
        """In any order."""
        for key, data in files:
            self.write(key, data)

    def names(self, key: str = "") -> list[str]:
        """What lies directly below `key`."""
        with self._explaining("read"), suppress(FileNotFoundError):
            return self._names(key)
        return []

    def remove(self, key: str) -> None:
        """Delete a file, or a folder with all that it holds."""
        with self._explaining("write to"), suppress(FileNotFoundError):
            self._may_change()
            self._remove(key)

    def clear_drafts(self) -> None:
        for name in self.names(_SCRATCH):
            with suppress(StoreError):
                self.remove(f"{_SCRATCH}/{name}")

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Keep other runs out, where the file system can."""
        yield

    def free_bytes(self) -> int | None:
        return None

    def used_bytes(self) -> int:
        """What deleting the folder would add to `free_bytes`."""
        return 0

    @abstractmethod
    def for_zarr(self) -> tuple[Any, dict[str, Any] | None]:
        """The store and storage options to give to xarray."""

    @abstractmethod
    def _read(self, key: str) -> bytes: ...

    @abstractmethod
    def _has(self, key: str) -> bool: ...

    @abstractmethod
    def _put(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def _move(self, draft: str, key: str) -> None: ...

    @abstractmethod
    def _names(self, key: str) -> list[str]: ...

    @abstractmethod
    def _remove(self, key: str) -> None: ...

    def _write(self, key: str, data: bytes) -> None:
        for left in reversed(range(_ATTEMPTS)):
            draft = f"{_SCRATCH}/{uuid.uuid4().hex}"
            try:
                self._put(draft, data)
                self._may_change()
                return self._move(draft, key)
            except BaseException as error:
                with suppress(Exception):
                    self._remove(draft)
                if not left or not isinstance(error, FileNotFoundError):
                    raise

    def _may_change(self) -> None:
        if self._check is not None:
            self._check()

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:  # each fsspec back end has errors of its own
            code = getattr(error, "errno", None)
            if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                cause = f"the disk is full, or a quota is used up ({os.strerror(code)})"
                mend = "Free some space"
            else:
                cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
                mend = "Check the path and your permissions"
            if verb != "read":
                mend += ", then run the same sweep again: it resumes from what is stored"
            raise StoreError(f"Cannot {verb} the store {self.name}: {cause}. {mend}.") from error


class LocalFolder(Folder):
    is_on_windows = os.name == "nt"

    def __init__(self, name: str) -> None:
        self.name = name
        # Absolute, because a worker or a later read may have another working directory.
        self.path = os.path.abspath(os.path.expanduser(_LOCAL.sub("", name)))

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        with ExitStack() as stack:
            with self._explaining("write to"):
                try:
                    stack.enter_context(locked(f"{self.path}/{_LOCK}"))
                except Taken:
                    raise StoreError(
                        f"Another run is writing to the store {self.name}. Wait for it to end, or "
                        "choose another store."
                    ) from None
            yield

    def free_bytes(self) -> int | None:
        for path in (Path(self.path), *Path(self.path).parents):
            with suppress(OSError):
                return shutil.disk_usage(path).free
        return None

    def used_bytes(self) -> int:
        with self._explaining("read"):
            return sum(path.lstat().st_size for path in Path(self.path).rglob("*"))

    def for_zarr(self) -> tuple[Any, None]:
        return Path(self.path), None

    def _read(self, key: str) -> bytes:
        # Unbuffered, since every call to the system hands the GIL to another thread and back.
        with open(f"{self.path}/{key}", "rb", buffering=0) as file:
            return file.read()

    def _has(self, key: str) -> bool:
        return os.path.isfile(f"{self.path}/{key}")

    def _put(self, key: str, data: bytes) -> None:
        def put(path: str) -> None:
            with open(path, "wb", buffering=0) as file:
                rest = memoryview(data)
                while rest:
                    rest = rest[file.write(rest) :]

        _creating(f"{self.path}/{key}", put)

    def _move(self, draft: str, key: str) -> None:
        _creating(f"{self.path}/{key}", partial(os.replace, f"{self.path}/{draft}"))

    def _names(self, key: str) -> list[str]:
        return os.listdir(f"{self.path}/{key}")

    def _remove(self, key: str) -> None:
        path = f"{self.path}/{key}"
        if os.path.isdir(path) and not os.path.islink(path):
            # Moved aside first, because a later run may write there before all of it is gone.
            with suppress(OSError):
                self._move(key, aside := f"{_SCRATCH}/{uuid.uuid4().hex}")
                path = f"{self.path}/{aside}"
            shutil.rmtree(path)
        else:
            os.unlink(path)


def _creating(path: str, create: Callable[[str], None]) -> None:
    """Make the folders above `path` only once they turn out to be missing."""
    try:
        create(path)
    except FileNotFoundError:
        if (parent := os.path.dirname(path)) == path:
            raise
        with suppress(FileExistsError):
            _creating(parent, os.mkdir)
        create(path)


class RemoteFolder(Folder):
    """An object store, or a file system with real folders."""

    def __init__(self, url: str, options: dict[str, Any]) -> None:
        import fsspec
        from fsspec.implementations.cached import CachingFileSystem

        self.name, self._options = url, options
        try:
            self._files, root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError, TypeError, OSError) as error:
            raise StoreError(
                f"Cannot use the store {url}: {error}. Check the URL and storage_options; for "
                "s3://, install ode-sweep[s3]."
            ) from error
        self._root = root.rstrip("/")
        # A cache would show the receipts and the writer's token as they once were.
        self._was_cached = isinstance(self._files, CachingFileSystem)
        if self._was_cached:
            self._files = self._files.fs
        self._has_buckets = hasattr(self._files, "split_path")
        protocols = self._files.protocol
        self._in_turn = not _ONE_CONNECTION.isdisjoint(
            [protocols] if isinstance(protocols, str) else protocols
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFolder, (self.name, self._options)

    def write_all(self, files: Iterable[tuple[str, bytes]]) -> None:
        with ThreadPoolExecutor(_UPLOADS_AT_ONCE, "sweep-upload") as uploads:
            list(uploads.map(lambda file: self.write(*file), files))

    def for_zarr(self) -> tuple[Any, dict[str, Any] | None]:
        self._files.invalidate_cache()
        if self._has_buckets and not self._was_cached:
            return self.name, self._options or None
        from sweep.store.zarr_view import ZarrView

        return ZarrView(self), None

    def _turn(self) -> AbstractContextManager[Any]:
        return _connection if self._in_turn else nullcontext()

    def _read(self, key: str) -> bytes:
        with self._turn():
            return self._files.cat_file(f"{self._root}/{key}")

    def _has(self, key: str) -> bool:
        with self._turn():
            return self._files.isfile(f"{self._root}/{key}")

    def _put(self, key: str, data: bytes) -> None:
        self._creating(key, lambda path: self._files.pipe_file(path, data))

    def _move(self, draft: str, key: str) -> None:
        from fsspec import AbstractFileSystem

        files, source = self._files, f"{self._root}/{draft}"
        if type(files).mv is not AbstractFileSystem.mv:
            return self._creating(key, lambda path: files.mv(source, path))
        # That `mv` is a copy too, with many more requests, and reads "m[0]" as a pattern.
        try:
            self._creating(key, lambda path: files.cp_file(source, path))
        except NotImplementedError:
            self._put(key, self._read(draft))
        with self._turn(), suppress(FileNotFoundError, PermissionError):
            files.rm_file(source)

    def _creating(self, key: str, create: Callable[[str], Any]) -> None:
        path = f"{self._root}/{key}"
        with self._turn():
            try:
                create(path)
            except Exception:  # each back end has its own for a missing folder
                # An object store has no folders, and a misspelt bucket is not ours to create.
                if self._has_buckets:
                    raise
                with suppress(FileExistsError):
                    self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
                create(path)

    def _names(self, key: str) -> list[str]:
        path = f"{self._root}/{key}".rstrip("/")
        with self._turn():
            self._files.invalidate_cache()
            if self._files.isfile(path):
                raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
            entries = [entry.rstrip("/") for entry in self._files.ls(path, detail=False)]
        return [entry.rpartition("/")[2] for entry in entries if entry != path]

    def _remove(self, key: str) -> None:
        # File by file, because `rm` would read a name such as "m[0]" as a pattern.
        with self._turn():
            self._files.invalidate_cache()
            found = self._files.find(f"{self._root}/{key}", withdirs=True, detail=True)
            for path in sorted(found, reverse=True):
                if found[path].get("type") != "directory":
                    if not key.startswith(_SCRATCH):
                        self._may_change()
                    self._files.rm_file(path)
                elif not self._has_buckets:
                    with suppress(OSError):
                        self._files.rmdir(path)
