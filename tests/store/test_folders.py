"""Where a store may lie, and who may write to it."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PureWindowsPath

import fsspec
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

import sweep
from support.logistic import axes, logistic
from support.stores import contents
from sweep.errors import StoreError, SweepWarning
from sweep.store import locking
from sweep.store.folder import Folder, LocalFolder, RemoteFolder, folder_at

MODEL = logistic()


class Mounted(LocalFileSystem):
    """Like SFTP, it has absolute paths, and real folders that must be made."""

    protocol = "mounted"

    @classmethod
    def _strip_protocol(cls, path):
        return LocalFileSystem._strip_protocol(str(path).removeprefix("mounted://"))


fsspec.register_implementation("mounted", Mounted, clobber=True)


@pytest.mark.parametrize(
    "url", ["local://{}", "mounted://{}", "simplecache::file://{}", "dir://a/s"]
)
def test_a_file_system_with_real_folders_holds_the_same_files(url, tmp_path):
    where = {"store": url.format(tmp_path / "a/s")}
    if url.startswith("dir"):
        where["storage_options"] = {"path": str(tmp_path), "target_protocol": "file"}
    sweep.simulate(MODEL, axes(3, 2), times=[0, 1, 4], **where)
    for options in ({"overwrite": True}, {}):
        sweep.run(MODEL, axes(), chunk_size=20, **where, **options)
    expected = sweep.run(MODEL, axes(), chunk_size=20, store=tmp_path / "plain")
    xr.testing.assert_identical(sweep.open(**where), expected)
    assert contents(tmp_path / "a/s") == contents(tmp_path / "plain")
    assert sorted(os.listdir(tmp_path / "a/s")) == sorted(os.listdir(tmp_path / "plain"))


def test_a_url_that_went_through_pathlib_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = Path("memory://runs") / "s.zarr"
    for store in (path, str(path), path.absolute(), PureWindowsPath(path)):
        with pytest.raises(StoreError, match=r"as text.*'memory://runs/s\.zarr'"):
            sweep.run(MODEL, axes(), store=store)
    with pytest.raises(StoreError, match="only be written to a local"):
        sweep.export(sweep.run(MODEL, axes()), "memory://runs/s.csv")
    assert not os.listdir()
    for name in ("C:/runs", "12:/s", "notes:/s", "memory/s"):
        assert isinstance(folder_at(name), LocalFolder)


@pytest.mark.skipif(os.name != "posix", reason="needs a colon in a name")
def test_a_store_that_once_went_to_such_a_folder_still_opens(tmp_path):
    expected = sweep.run(MODEL, axes(), store=tmp_path / "a/s").load()
    (tmp_path / "a").rename(tmp_path / "memory:")
    with pytest.warns(SweepWarning, match="local folder"):
        xr.testing.assert_identical(sweep.open(tmp_path / "memory:/s"), expected)


@pytest.mark.parametrize("kind", ["memory", "mounted", "file"])
@pytest.mark.parametrize(
    ("step", "key"),
    [("_write", "state/c"), ("_move", "state/c"), ("_move", "_sweep/done"), ("_move", "x/c")],
)
def test_a_late_write_of_a_run_that_was_taken_over_never_arrives(
    kind, step, key, tmp_path, monkeypatch
):
    """The earlier run stalls before its upload, or after its last look at the writer's token."""
    store, owner = f"{kind}://{tmp_path}/s", LocalFolder if kind == "file" else RemoteFolder
    stalled, released, original = threading.Event(), threading.Event(), getattr(owner, step)

    def stalling(self, *arguments):
        if arguments[step == "_move"].startswith(key) and not stalled.is_set():
            stalled.set()
            released.wait(120)
        return original(self, *arguments)

    monkeypatch.setattr(owner, step, stalling)
    monkeypatch.setattr(LocalFolder, "exclusively", Folder.exclusively)
    later = {**axes(), "x": axes()["x"] + 1}
    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(sweep.run, MODEL, axes(), store=store)
        try:
            assert stalled.wait(120)
            expected = sweep.run(MODEL, later, store=store, overwrite=True).load()
        finally:
            released.set()
        with pytest.raises(StoreError, match="taken over"):
            earlier.result()
    xr.testing.assert_identical(sweep.open(store), expected)


def test_the_lock_is_one_that_nfs_honours(tmp_path, monkeypatch):
    """NFS locks only a file that is open for writing, as flock(2) says."""
    fcntl = pytest.importorskip("fcntl")
    flock = fcntl.flock

    def as_on_nfs(handle, operation):
        if fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        flock(handle, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with folder_at(tmp_path).exclusively():
        for _ in range(2):
            with pytest.raises(StoreError, match="Another run is writing"):
                sweep.run(MODEL, axes(), store=tmp_path)
    assert sweep.run(MODEL, axes(), store=tmp_path).outcome.all()


@pytest.mark.skipif(os.name != "posix", reason="needs to remove an open file")
def test_a_lock_on_a_file_that_its_last_holder_removed_does_not_count(tmp_path, monkeypatch):
    path, lock, removals = str(tmp_path / "lock"), locking._lock, [os.unlink]

    def after_a_removal(handle):
        if removals:
            removals.pop()(path)
        return lock(handle)

    monkeypatch.setattr(locking, "_lock", after_a_removal)
    with locking.locked(path), pytest.raises(locking.Taken), locking.locked(path):
        pass
