"""A lock that keeps a second run out of a local store.

It is on a file that is open for writing, since NFS passes no other lock on to its server. The
system drops it when its process dies, so none is ever left stale.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Taken(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: str) -> Iterator[None]:
    """The file at `path` is made for the purpose, and removed afterwards."""
    handle = _acquire(path)
    try:
        yield
    finally:
        # POSIX must remove it while it is still held. Windows can only once nobody has it open.
        if sys.platform == "win32":
            os.close(handle)
        with suppress(OSError):
            os.unlink(path)
        if sys.platform != "win32":
            os.close(handle)


def _acquire(path: str) -> int:
    while True:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            # The last holder may have removed the file since it was opened here.
            if not _lock(handle) or _is_at(handle, path):
                return handle
        except BaseException:
            os.close(handle)
            raise
        os.close(handle)


def _lock(handle: int) -> bool:
    """False on a file system without locks, where the writer's token alone guards the store."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Taken from None
        return False
    return True


def _is_at(handle: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(handle), os.stat(path))
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise
