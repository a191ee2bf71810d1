"""A folder of files, local or behind an fsspec URL, in which each write is all or nothing."""

import errno
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.errors import StoreError
from sweep.store.metadata import RECORDS

_SCRATCH = f"{RECORDS}/scratch"


def folder_at(store: Any, storage_options: Mapping[str, Any] | None = None) -> "Folder":
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise StoreError(f"store must be a path or a URL, like 'out.zarr', not {store!r:.80}.")
    name = os.fsdecode(store)
    if name.startswith("file://") or "://" not in name:
        return LocalFolder(name)
    return RemoteFolder(name, dict(storage_options or {}))


class Folder(ABC):
    """Keys are paths below the folder, with "/" between their parts."""

    name: str
    is_on_windows = False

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

    def names(self, key: str = "") -> list[str]:
        """What lies directly below `key`."""
        with self._explaining("read"), suppress(FileNotFoundError):
            return self._names(key)
        return []

    def remove(self, key: str) -> None:
        """Delete a file, or a folder with all that it holds."""
        with self._explaining("write to"), suppress(FileNotFoundError):
            self._remove(key)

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
    def _write(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def _names(self, key: str) -> list[str]: ...

    @abstractmethod
    def _remove(self, key: str) -> None: ...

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
        self.path = os.path.abspath(os.path.expanduser(name.removeprefix("file://")))

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        with self._explaining("write to"):
            os.makedirs(self.path, exist_ok=True)
        if os.name != "posix":
            yield
            return
        import fcntl

        with self._explaining("read"):
            handle = os.open(self.path, os.O_RDONLY)
        try:
            # The kernel drops this lock when its process dies, so none is ever left stale.
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(
                    f"Another run is writing to the store {self.name}. Wait for it to end, or "
                    "choose another store."
                ) from None
            except OSError:
                pass  # A network file system without locks: the writer's token guards the store.
            yield
        finally:
            os.close(handle)

    def clear_scratch(self) -> None:
        with suppress(StoreError):
            self.remove(_SCRATCH)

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
        with open(f"{self.path}/{key}", "rb") as file:
            return file.read()

    def _has(self, key: str) -> bool:
        return os.path.isfile(f"{self.path}/{key}")

    def _write(self, key: str, data: bytes) -> None:
        draft, final = f"{self.path}/{_SCRATCH}/{uuid.uuid4().hex}", f"{self.path}/{key}"
        for path in map(os.path.dirname, (draft, final)):
            if not os.path.isdir(path):
                os.makedirs(path, exist_ok=True)
        try:
            with open(draft, "wb") as file:
                file.write(data)
            os.replace(draft, final)
        except BaseException:
            with suppress(OSError):
                os.unlink(draft)
            raise

    def _names(self, key: str) -> list[str]:
        return os.listdir(f"{self.path}/{key}")

    def _remove(self, key: str) -> None:
        path = f"{self.path}/{key}"
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            os.unlink(path)


class RemoteFolder(Folder):
    """An object store, whose uploads appear whole or not at all."""

    def __init__(self, url: str, options: dict[str, Any]) -> None:
        import fsspec

        self.name, self._options = url, options
        try:
            self._files, root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError, TypeError, OSError) as error:
            raise StoreError(
                f"Cannot use the store {url}: {error}. Check the URL and storage_options; for "
                "s3://, install ode-sweep[s3]."
            ) from error
        self._root = root.rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFolder, (self.name, self._options)

    def for_zarr(self) -> tuple[Any, dict[str, Any] | None]:
        self._files.invalidate_cache()
        return self.name, self._options or None

    def _read(self, key: str) -> bytes:
        return self._files.cat_file(f"{self._root}/{key}")

    def _has(self, key: str) -> bool:
        return self._files.isfile(f"{self._root}/{key}")

    def _write(self, key: str, data: bytes) -> None:
        path = f"{self._root}/{key}"
        try:
            self._files.pipe_file(path, data)
        except FileNotFoundError:
            if not self._files.exists(self._root.lstrip("/").partition("/")[0] or "/"):
                raise  # A misspelt bucket is not ours to create.
            self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self._files.pipe_file(path, data)

    def _names(self, key: str) -> list[str]:
        path = f"{self._root}/{key}".rstrip("/")
        self._files.invalidate_cache()
        if self._files.isfile(path):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        entries = [entry.rstrip("/") for entry in self._files.ls(path, detail=False)]
        return [entry.rpartition("/")[2] for entry in entries if entry != path]

    def _remove(self, key: str) -> None:
        # File by file, because `rm` would read a name such as "m[0]" as a pattern.
        self._files.invalidate_cache()
        for path in self._files.find(f"{self._root}/{key}"):
            self._files.rm_file(path)
