"""A real Dask cluster of two worker processes, on loopback."""

import os
import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sweep
from support.logistic import START, axes, logistic
from support.stores import contents, count_solves, receipts, wait_until
from sweep.errors import InputError, StoreError, SweepError, SweepWarning
from sweep.running import cluster as on_cluster
from sweep_kernels.outcomes import Outcome

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
# The status pages would otherwise listen on a fixed port, or on every interface.
LOOPBACK["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
LOOPBACK["worker_dashboard_address"] = "127.0.0.1:0"


def notebook_model():
    """Its functions cannot be imported, so they must travel by value."""
    with jax.enable_x64(True):
        floor = jnp.array([1.1, 2.1])
    return sweep.Model(
        lambda t, y, p: p.r * y * (1 - y / (floor + p.x)),
        ["A", "B"],
        {"x": 0.5, "r": 1.0},
        initial={
            "fixed": START,
            "local": lambda p: floor * p.r * jax.random.uniform(jax.random.key(0)),
        },
        aux={"total": lambda t, y, p: y.sum()},
    )


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_write_the_chunks_and_little_comes_back(client, tmp_path, monkeypatch):
    call = {"model": notebook_model(), "over": axes(120, 50), "chunk_size": 400}
    sweep.run(**call, store=tmp_path / "local")
    submit, futures, flying, sizes = client.submit, [], [], []
    result = distributed.Future.result

    def weighing(future):
        sizes.append(len(pickle.dumps(value := result(future))))
        return value

    def noting(*arguments, **options):
        futures.append(submit(*arguments, **options))
        flying.append(sum(future.status == "pending" for future in futures))
        return futures[-1]

    monkeypatch.setattr(client, "submit", noting)
    monkeypatch.setattr(distributed.Future, "result", weighing)
    monkeypatch.setattr("sweep.running.engine.Engine.compile", None)
    monkeypatch.setattr("sweep.running.engine.Engine.solve_batch", None)
    monkeypatch.chdir(tmp_path)
    sweep.run(**call, store="cluster", client=client)
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")
    assert len(futures) > 30
    assert max(flying) <= 10
    assert max(sizes) < 1000


def test_workers_search_the_tiles_of_a_map(client, tmp_path, monkeypatch):
    call = {"model": notebook_model(), "over": axes(120, 50), "fractions": False, "bounds": (0, 4)}
    sweep.attractors(**call, store=tmp_path / "local")
    solves = count_solves(monkeypatch)
    ds = sweep.attractors(**call, store=tmp_path / "dask", client=client)
    assert not solves
    assert (ds["count"] == 1).all()
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")


def test_a_rerun_works_on_a_cluster(client, tmp_path):
    sweep.run(notebook_model(), axes(), t_max=0.1, store=tmp_path / "s", client=client)
    ds = sweep.rerun(notebook_model(), store=tmp_path / "s", t_max=1e4, client=client)
    assert (ds.outcome == Outcome.steady).all()


def test_a_killed_worker_changes_nothing(client, tmp_path):
    call = {"model": notebook_model(), "over": axes(150, 50), "chunk_size": 100}
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep.run, **call, store=tmp_path / "s", client=client)
        wait_until(lambda: len(receipts(tmp_path / "s")) >= 10 or running.done())
        os.kill(victim, signal.SIGKILL)
        assert len(receipts(tmp_path / "s")) < 150
        xr.testing.assert_identical(running.result(), sweep.run(**call))


def test_what_workers_cannot_do_is_explained(client, tmp_path):
    with pytest.raises(InputError, match="needs a store"):
        sweep.run(notebook_model(), axes(), client=client)
    with pytest.raises(StoreError, match="A worker does not see"):
        sweep.run(notebook_model(), axes(), client=client, store="memory://only-here")
    with pytest.raises(InputError, match="no device 'cpu:99'"):
        sweep.run(notebook_model(), axes(), client=client, store=tmp_path / "s", device="cpu:99")
    lock = threading.Lock()
    unsendable = sweep.Model(lambda t, y, p: lock and -y, ["y"], initial=1)
    with pytest.raises(InputError, match="cannot be sent"):
        sweep.run(unsendable, client=client, store=tmp_path / "s")
    wayward = sweep.Model(lambda t, y, p: -os.getpid() * y, ["y"], initial=1)
    with pytest.raises(InputError, match=r"other than the client.*equations"):
        sweep.run(wayward, client=client, store=tmp_path / "s")
    with pytest.raises(InputError, match=r"other than the client.*initial"):
        sweep.run(
            notebook_model(), None, lambda p: [os.getpid(), 1], client=client, store=tmp_path / "s"
        )


def test_a_callback_runs_on_workers_if_it_gives_the_same_there(client, tmp_path):
    def call(outside, store):
        def start(p):
            return jnp.ones(2) * jax.pure_callback(lambda: np.float32(outside()), np.float32(0))

        return sweep.run(notebook_model(), axes(), start, client=client, store=tmp_path / store)

    assert (call(lambda: 0.5, "same").outcome == Outcome.steady).all()
    with pytest.raises(InputError, match=r"other than the client.*initial"):
        call(os.getpid, "other")


@pytest.fixture
def empty_cluster(monkeypatch):
    """Its workers are threads of this process."""
    monkeypatch.setattr(on_cluster, "_PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(on_cluster, "_RECOUNT_SECONDS", 0.05)
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def test_a_sweep_without_workers_says_so_and_goes_on_when_one_comes(
    empty_cluster, tmp_path, monkeypatch
):
    cluster, client = empty_cluster
    said, compile_there = [], on_cluster.compile_on_cluster

    def then_lose_the_workers(*arguments):
        method = compile_there(*arguments)
        cluster.scale(0)
        wait_until(lambda: not client.nthreads() and not cluster.workers)
        return method

    def start_one(message, kind, *_):
        if kind is SweepWarning:
            said.append(str(message))
            cluster.scale(1)

    monkeypatch.setattr(on_cluster, "compile_on_cluster", then_lose_the_workers)
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = start_one
        ds = sweep.run(logistic(), axes(), store=tmp_path / "s", client=client)
    assert (ds.outcome == Outcome.steady).all()
    assert len(said) == 2
    assert "waits for the first" in said[0]
    assert "no workers left" in said[1]


def test_a_scheduler_that_goes_away_is_an_error(empty_cluster, tmp_path):
    cluster, client = empty_cluster
    with warnings.catch_warnings(action="always", category=SweepWarning):
        warnings.showwarning = lambda _, kind, *more: kind is SweepWarning and cluster.close()
        with pytest.raises(SweepError, match=r"scheduler is out of reach.*resumes"):
            sweep.run(logistic(), axes(), store=tmp_path / "s", client=client)
