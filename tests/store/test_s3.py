"""Stores on an S3-compatible server, on loopback."""

import threading

import pytest
import xarray as xr

import sweep
from support.logistic import axes, logistic
from support.stores import count_solves
from sweep.errors import StoreError, SweepWarning
from sweep.store.folder import RemoteFolder

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")

MODEL = logistic()


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setenv("no_proxy", "127.0.0.1")
        server = moto_server.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        s3fs.S3FileSystem(**options).mkdir("bucket")
        yield options
        server.stop()


def test_a_store_on_s3_is_written_resumed_and_overwritten(options, monkeypatch):
    where = {"store": "s3://bucket/runs/s.zarr", "storage_options": options}
    files, expected = s3fs.S3FileSystem(**options), sweep.run(MODEL, axes())
    sweep.run(MODEL, axes(), chunk_size=15, **where)
    xr.testing.assert_identical(xr.open_zarr(where["store"], storage_options=options), expected)
    assert "dummy" not in str(sweep.open(**where).attrs)

    files.rm_file("bucket/runs/s.zarr/_sweep/done/0")
    assert (sweep.open(**where).outcome == 0).sum() == 15
    files.pipe_file("bucket/runs/s.zarr/mean/c/2/0/0/0", b"not a chunk")
    solves = count_solves(monkeypatch)
    with pytest.warns(SweepWarning, match="1 damaged"):
        sweep.run(MODEL, axes(), **where)
    assert sum(solves) == 15 + 5
    xr.testing.assert_identical(sweep.open(**where), expected)

    with pytest.raises(StoreError, match="different sweep"):
        sweep.run(MODEL, axes(3), **where)
    files.pipe_file("bucket/runs/s.zarr/x-notes.txt", b"mine")
    sweep.simulate(MODEL, axes(3), times=[0, 1, 4], overwrite=True, **where)
    assert sweep.open(**where).outcome.all()
    files.invalidate_cache()
    assert not files.find("bucket/runs/s.zarr/mean")
    assert files.cat_file("bucket/runs/s.zarr/x-notes.txt") == b"mine"


def test_a_prefix_that_is_not_ours_or_a_missing_bucket_is_refused(options):
    files = s3fs.S3FileSystem(**options)
    files.pipe_file("bucket/thesis/chapter.tex", b"mine")
    with pytest.raises(StoreError, match="never overwritten"):
        sweep.run(
            MODEL, axes(), store="s3://bucket/thesis", storage_options=options, overwrite=True
        )
    with pytest.raises(StoreError, match=r"Cannot write.*bucket does not exist"):
        sweep.run(MODEL, axes(), store="s3://misspelt/s.zarr", storage_options=options)
    assert files.find("bucket/thesis") == ["bucket/thesis/chapter.tex"]


def test_a_late_upload_never_lands_on_the_next_runs_results(options, monkeypatch):
    where = {"store": "s3://bucket/late.zarr", "storage_options": options}
    move, once = RemoteFolder._move, threading.Lock()

    def call(k, **more):
        return sweep.simulate(MODEL, {"k[0]": [k]}, times=[0, 1, 4], **where, **more)

    def after_a_rival(self, draft, key):
        if key.startswith("k[0]/c") and once.acquire(blocking=False):
            call(7.0, overwrite=True)
        move(self, draft, key)

    monkeypatch.setattr(RemoteFolder, "_move", after_a_rival)
    with pytest.raises(StoreError, match="taken over"):
        call(1.0)
    assert sweep.open(**where)["k[0]"].values.tolist() == [7]
    assert not s3fs.S3FileSystem(**options).find("bucket/late.zarr/_sweep/scratch")
