import os
import threading
import tracemalloc

import pytest
import xarray as xr

import sweep
from support.logistic import START, axes, logistic
from support.stores import python
from sweep.running.engine import Engine
from sweep.running.machine import usable_cores

MODEL = logistic()


def test_results_do_not_depend_on_chunks_or_threads(tmp_path):
    initial = {"a": START, "b": lambda p: p.k * p.r, "c": [3, 0]}
    expected = sweep.run(MODEL, axes(13, 11), initial, threads=1)
    xr.testing.assert_identical(sweep.run(MODEL, axes(13, 11), initial, threads=5), expected)
    for chunk_size, threads in [(2, 2), (10, 3), (100, 1), (10**6, 4)]:
        store = tmp_path / str(chunk_size)
        ds = sweep.run(
            MODEL, axes(13, 11), initial, store=store, chunk_size=chunk_size, threads=threads
        )
        xr.testing.assert_identical(ds, expected)


@pytest.mark.parametrize("stored", [False, True])
def test_a_small_sweep_keeps_every_thread_busy_at_once(stored, tmp_path, monkeypatch):
    meeting, solve = threading.Barrier(3, timeout=60), Engine.solve_batch

    def meet_then_solve(*arguments, **options):
        meeting.wait()
        return solve(*arguments, **options)

    monkeypatch.setattr(Engine, "solve_batch", meet_then_solve)
    ds = sweep.run(MODEL, axes(3, 2), threads=3, store=tmp_path / "s" if stored else None)
    assert ds.outcome.all()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_limits_the_threads():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_memory_does_not_grow_with_a_stored_sweep(tmp_path):
    sweep.run(MODEL, axes())
    tracemalloc.start()
    ds = sweep.run(MODEL, axes(500, 400), store=tmp_path / "s", chunk_size=2000, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ds.nbytes / 4


SEVERAL_DEVICES = """
import jax, sweep, xarray as xr
from support.logistic import assert_close, axes, capacity, logistic
from sweep.running.engine import Engine

used, solve = set(), Engine.solve_batch
def noting(self, batch):
    used.add(batch.device)
    return solve(self, batch)
Engine.solve_batch = noting

def run(device):
    return sweep.simulate(logistic(), axes(9, 8), times=[60], backend="xla", device=device)

ds = run(jax.devices())
assert len(used) == 3, used
assert_close(ds.state, capacity(ds.x), 1e-5)
xr.testing.assert_identical(ds, run(jax.devices()[1]))
"""


def test_several_devices_share_the_work():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    flags["PYTHONFAULTHANDLER"] = "1"  # so that a crash, even at exit, says where it was
    with python(SEVERAL_DEVICES, environment=flags) as process:
        assert process.wait() == 0
