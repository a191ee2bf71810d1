import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support.logistic import assert_close, axes, capacity, logistic
from support.stores import contents, count_solves, fill_disk_after
from sweep.errors import InputError, StoreError, SweepWarning
from sweep_kernels.outcomes import Outcome

MODEL = logistic()
# The slow populations have hardly moved by t_max.
OVER = {"x": np.linspace(0, 1, 4), "r": [1e-3, 5, 2e-3]}
CALL = {"model": MODEL, "over": OVER, "params": {"k": [2, 3]}, "t_max": 100, "chunk_size": 6}


@pytest.fixture
def store(tmp_path):
    ds = sweep.run(**CALL, store=tmp_path / "s")
    assert ((ds.outcome == Outcome.unsettled) == (ds.r < 1)).all()
    return tmp_path / "s"


def test_only_the_unsettled_points_are_run_again(store, monkeypatch):
    before = sweep.open(store).load()
    solves = count_solves(monkeypatch)
    ds = sweep.rerun(MODEL, store=store, t_max=1e7)
    assert sum(solves) == 8
    assert (ds.outcome == Outcome.steady).all()
    assert_close(ds.state, capacity(ds.x, (2, 3)))
    xr.testing.assert_equal(ds.sel(r=5), before.sel(r=5))
    xr.testing.assert_identical(ds, sweep.open(store))
    (entry,) = json.loads(ds.attrs["reruns"])
    assert (entry["t_max"], ds.attrs["t_max"]) == (1e7, 100)
    xr.testing.assert_identical(sweep.run(**CALL, store=store), ds)
    assert sum(solves) == 8


def test_a_rerun_that_stops_at_any_write_loses_no_other_point(store, tmp_path, monkeypatch):
    before = sweep.open(store).load()
    finished = shutil.copytree(store, tmp_path / "finished")
    after = sweep.rerun(MODEL, store=finished, t_max=1e7).load()
    for writes in range(0, 28, 2):
        copy = shutil.copytree(store, tmp_path / str(writes))
        with monkeypatch.context() as patch:
            fill_disk_after(patch, writes)
            with pytest.raises(StoreError, match="disk is full"):
                sweep.rerun(MODEL, store=copy, t_max=1e7)
        ds = sweep.open(copy).load()
        xr.testing.assert_equal(ds.sel(r=5), before.sel(r=5))
        expected = after.state.where(ds.outcome == Outcome.steady, before.state)
        xr.testing.assert_equal(ds.state, expected.where(ds.outcome != Outcome.not_run))
        sweep.rerun(MODEL, store=copy, t_max=1e7)
        assert contents(copy) == contents(finished)


def test_a_failed_simulation_of_a_table_can_be_rerun(tmp_path):
    sites = pd.DataFrame({"x": [0, np.nan, 1], "r": [1, 1, 2], "site name": list("abc")})
    with pytest.warns(SweepWarning):
        sweep.simulate(MODEL, sites, times=[0, 1, 4], max_steps=2, store=tmp_path / "s")
        ds = sweep.rerun(MODEL, store=tmp_path / "s", max_steps=1000, outcomes="failed")
        xr.testing.assert_equal(ds, sweep.simulate(MODEL, sites, times=[0, 1, 4]))


def test_a_sweep_of_whole_arrays_can_be_rerun(tmp_path):
    sweep.run(MODEL, {"k": [[1, 2], [5, 3]]}, t_max=0.1, store=tmp_path / "s")
    ds = sweep.rerun(MODEL, store=tmp_path / "s", t_max=1e4)
    np.testing.assert_allclose(ds.state[:, 0], [[1.5, 2.5], [5.5, 3.5]])


def test_a_rerun_must_be_of_the_same_sweep(store, tmp_path):
    before = contents(store)
    for change, words in [
        ({"over": axes()}, "swept x"),
        ({"initial": [1, 1]}, "initial states"),
        ({"params": {"k": 1}}, "parameter k"),
        ({"model": logistic(nonnegative=False)}, "equations"),
        ({"store": tmp_path / "none"}, "no store"),
    ]:
        with pytest.raises(StoreError, match=words):
            sweep.rerun(**{"model": MODEL, "store": store, **change})
    with pytest.raises(InputError, match="Did you mean 'unsettled'"):
        sweep.rerun(MODEL, store=store, outcomes=["unsetled"])
    assert contents(store) == before
