import json
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sweep
from support.logistic import START, assert_close, axes, capacity, logistic
from support.stores import contents
from sweep.errors import StoreError
from sweep.store.folder import LocalFolder

MODEL = logistic()
INITIAL = {"α, a long label": START, "": [2, 0]}
FORMAT_1 = Path(__file__).parent / "format_1.zarr"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = tmp_path_factory.mktemp("stored") / "s"
    sweep.run(MODEL, axes(), INITIAL, store=store, chunk_size=6)
    return store, sweep.run(MODEL, axes(), INITIAL)


@pytest.mark.parametrize("options", [{}, {"chunks": None}])
def test_plain_xarray_opens_a_store_without_a_warning(stored, options):
    store, expected = stored
    with warnings.catch_warnings(action="error"):
        ds = xr.open_zarr(store, **options).load()
    xr.testing.assert_identical(ds, expected)
    assert {name: ds[name].dtype for name in ds} == {name: expected[name].dtype for name in ds}
    assert (ds.outcome.dtype, ds.present.dtype) == (np.int8, bool)


def test_opening_reads_no_result_and_a_selection_only_its_chunk(stored, monkeypatch):
    keys, read = [], LocalFolder._read
    monkeypatch.setattr(LocalFolder, "_read", lambda self, key: keys.append(key) or read(self, key))
    ds = pickle.loads(pickle.dumps(sweep.open(stored[0])))
    ds.state[3, 4].load()
    assert [key for key in keys if key.split("/")[0] in ds.data_vars] == ["state/c/3/1/0/0"]
    xr.testing.assert_identical(ds, stored[1])


def selections(size):
    position = st.integers(-size, size - 1)
    return position | st.slices(size) | st.lists(position, min_size=1, max_size=5)


@given(st.tuples(selections(7), selections(5), selections(2), selections(2)))
def test_any_selection_equals_the_same_in_memory(stored, key):
    store, expected = stored
    key = tuple(
        slice(0, 0) if np.arange(n)[k].size == 0 else k
        for k, n in zip(key, (7, 5, 2, 2), strict=True)
    )
    xr.testing.assert_identical(sweep.open(store).state[key], expected.state[key])


def test_points_can_be_picked_one_by_one(stored):
    picks = {"x": xr.DataArray([6, 0, 3], dims="pick"), "r": xr.DataArray([0, 4, 4], dims="pick")}
    xr.testing.assert_identical(sweep.open(stored[0]).isel(picks), stored[1].isel(picks))


@pytest.mark.filterwarnings("ignore:.*lack a parameter value")
def test_labels_of_every_kind_survive_a_store(tmp_path):
    sites = pd.DataFrame(
        {
            "x": [0, np.nan, 1],
            "r": 1,
            "site name": ["=Øster", None, "007"],
            "soil": pd.Categorical(["clay", "sand", "clay"]),
            "grazed": [True, False, True],
            "visits": pd.array([1, None, 3], "Int64"),
            "height": np.array([1, 2, 3], "float32"),
            "seen": pd.to_datetime(["2020-01-01 12:00:01", None, "1999-05-06 00:00:00"]),
            "stay": pd.to_timedelta([1, 2, 3], "h"),
            "Temp (°C)": [0, 0, 0],
        },
        index=["a", "b", "c"],
    )
    expected = sweep.run(MODEL, sites)
    assert expected["site name"].values.tolist() == ["=Øster", "", "007"]
    xr.testing.assert_identical(sweep.run(MODEL, sites, store=tmp_path / "s"), expected)
    xr.testing.assert_identical(sweep.open(tmp_path / "s"), expected)
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(
            xr.open_zarr(tmp_path / "s").reset_coords(), expected.reset_coords()
        )
    xr.testing.assert_equal(sweep.rerun(MODEL, store=tmp_path / "s"), expected)


def test_maps_survive_a_store(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.store.metadata._LABELS_PER_CHUNK", 2)
    x = xr.DataArray(np.arange(6.0).reshape(2, 3), {"lat": [5.0, 6.0], "crs": 0}, ("lat", "lon"))
    x.crs.attrs["semi_major_axis"] = np.float32(6378137)
    over = [xr.Dataset({"x": x}), {"r": [1, 2]}]
    sweep.run(MODEL, over, store=tmp_path / "s")
    xr.testing.assert_identical(sweep.open(tmp_path / "s"), sweep.run(MODEL, over))
    xr.testing.assert_equal(sweep.rerun(MODEL, store=tmp_path / "s"), sweep.run(MODEL, over))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_that_xarray_saved_opens(stored, tmp_path):
    sweep.open(stored[0]).isel(x=[1, 2]).to_zarr(tmp_path / "copy")
    xr.testing.assert_identical(sweep.open(tmp_path / "copy"), stored[1].isel(x=[1, 2]))


def test_what_is_not_a_store_is_explained(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for store, words in [
        (tmp_path / "none", "no store at"),
        (tmp_path, "not a store"),
        (tmp_path / "notes.txt", "Not a directory"),
        ("nosuchprotocol://bucket/s", "Check the URL"),
        (3, "path or a URL"),
    ]:
        with pytest.raises(StoreError, match=words):
            sweep.open(store)


def test_a_newer_format_is_refused(stored, tmp_path):
    store = shutil.copytree(stored[0], tmp_path / "s")
    for path in (store / "zarr.json", store / "_sweep/zarr.json"):
        document = json.loads(path.read_text())
        document["attributes"]["format_version"] = 2
        path.write_text(json.dumps(document))
    before = contents(store)
    with pytest.raises(StoreError, match=r"format version 2.*Upgrade"):
        sweep.open(store)
    with pytest.raises(StoreError, match=r"format version 2.*Upgrade"):
        sweep.run(MODEL, store=store, overwrite=True)
    assert contents(store) == before


def test_a_store_of_format_1_opens():
    """Every release must pass this, so the fixture is never written again.

    It holds logistic growth at x = 0 and 1. The chunk of x = 1 was left without its receipt.
    """
    ds = sweep.open(FORMAT_1)
    assert ds.attrs["format_version"] == 1
    assert ds.initial.values.tolist() == ["low", "high"]
    assert_close(ds.state, capacity(ds.x).where(ds.x == 0))
    assert_close(ds.eigenvalue_real, -ds.r.where(ds.x == 0))
    assert ((ds.outcome == 1) == (ds.x == 0)).all()
    assert (ds.present == (ds.x == 0)).all()
    assert_close(xr.open_zarr(FORMAT_1, chunks=None).state[0], capacity(0))
