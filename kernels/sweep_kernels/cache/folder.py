"""The cache's files: one for each key. Whatever goes wrong with them costs only time."""

import hashlib
import logging
import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_VARIABLE = "SWEEP_CACHE"
_OFF = ("off", "0", "no", "false")
_MOST_BYTES, _MOST_FILES = 256 << 20, 4096
# The user may name a folder that holds other files too.
_OURS = re.compile(r"[0-9a-f]{64}\.sweep(\.\w+)?")
_CHECKSUM_BYTES = 32

log = logging.getLogger("sweep.cache")


def place() -> Path | None:
    """None if the cache is switched off, or the user has no home."""
    named = os.environ.get(_VARIABLE, "")
    if named.lower() in _OFF:
        return None
    try:
        return Path(named).expanduser() if named else _usual_place() / "ode-sweep"
    except RuntimeError:
        return None


def read(key: str) -> bytes | None:
    """What was written under this key, if it is whole and nobody else can have changed it."""
    if (folder := place()) is None:
        return None
    path = folder / f"{key}.sweep"
    try:
        _check_private(folder, folder.stat())
        with path.open("rb") as file:
            # The open file is checked too, as the folder may have been swapped meanwhile.
            _check_private(path, os.fstat(file.fileno()))
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except FileNotFoundError:
        return None
    except OSError as error:
        log.info("Not read: %s", error)
        return None
    if checksum != _checksum(key, content):
        log.info("Not read: %s is damaged", path)
        return None
    with suppress(OSError):
        os.utime(path)
    return content


def write(key: str, content: bytes) -> None:
    """Writers need no lock: a file appears whole, and any one of theirs will do."""
    if (folder := place()) is None:
        return
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _check_private(folder, folder.stat())
        handle, draft = tempfile.mkstemp(prefix=f"{key}.sweep.", dir=folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(key, content) + content)
            os.replace(draft, folder / f"{key}.sweep")
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)
    except OSError as error:
        log.info("Not written: %s", error)


def _usual_place() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    named = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return named if named.is_absolute() else Path.home() / ".cache"


def _check_private(path: Path, status: os.stat_result) -> None:
    if sys.platform == "win32":
        # Its modes say nothing of other users, but a user's profile is private.
        is_private = path.resolve().is_relative_to(os.environ.get("USERPROFILE") or os.devnull)
    else:
        is_private = status.st_uid == os.geteuid() and not status.st_mode & 0o022
    if not is_private:
        raise PermissionError(f"others may write to {path}")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _trim(folder: Path) -> None:
    """Remove what was used longest ago, drafts of killed processes among it."""
    files = []
    for entry in os.scandir(folder):
        with suppress(OSError):
            if _OURS.fullmatch(entry.name):
                files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(files, reverse=True), 1):
        total += size
        if total > _MOST_BYTES or count > _MOST_FILES:
            with suppress(OSError):
                os.unlink(path)
