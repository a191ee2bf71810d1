"""Dates, and labels whose attributes mean something to xarray."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from support.logistic import logistic
from sweep.errors import StoreError

MODEL = logistic()
TIMES = {
    "far": np.array(["1600-01-01", "2300-01-01T00:00:01"], "M8[s]"),
    "glacial": np.array(["-21000-01-01", "NaT"], "M8[s]"),
    "deep": np.array(["-2000000-01-01", "2000-01-01"], "M8[s]"),
    "centuries": np.array(["1700-01-01", "2250-01-01"], "M8[s]"),
    "epoch": np.array(["1970-01-01", "1970-01-01"], "M8[s]"),
    "lifespan": np.array([1, 400 * 365 * 86400], "m8[s]"),
}
NUMBERS = {
    "month": ([0.0, 1.0], {"units": "months since 1960-01-01"}),
    "noleap": ([0, 1], {"units": "days since 2000-01-01", "calendar": "noleap"}),
    "day": ([0, 1], {"units": "days since 2000-01-01", "calendar": "proleptic_gregorian"}),
    "age": ([1, 2], {"units": "days"}),
}


def sites(labels):
    return xr.Dataset({"x": ("site", [0.0, 0.0]), "r": ("site", [1.0, 2.0])}, labels)


def dated():
    return sites({name: ("site", values) for name, values in TIMES.items()})


def assert_dates(ds):
    for name, values in TIMES.items():
        assert list(map(str, ds[name].values.astype(values.dtype))) == list(map(str, values))


def test_dates_of_any_age_survive_memory_a_store_and_netcdf(tmp_path):
    expected = sweep.run(MODEL, dated())
    assert_dates(expected)
    for _ in range(2):
        sweep.run(MODEL, dated(), store=tmp_path / "s")
    xr.testing.assert_identical(sweep.open(tmp_path / "s"), expected)
    assert_dates(xr.open_zarr(tmp_path / "s"))
    assert_dates(sweep.rerun(MODEL, store=tmp_path / "s"))
    sweep.export(expected, tmp_path / "s.nc")
    with xr.open_dataset(tmp_path / "s.nc", decode_cf=False) as file:
        assert file["far"].units == "seconds since 1970-01-01"
        assert file["far"].values.tolist() == [-135140 * 86400, 120530 * 86400 + 1]
        assert file["glacial"][1] == file["glacial"].attrs["_FillValue"]
        assert file["lifespan"].values.tolist() == [1, 400 * 365 * 86400]


@pytest.mark.parametrize("axis", ["month", "day"])
def test_numbers_with_units_stay_the_numbers_that_were_given(axis, tmp_path):
    over = sites({name: ("site", *each) for name, each in NUMBERS.items()}).swap_dims(site=axis)
    sweep.run(MODEL, over, store=tmp_path / "s")
    for ds in (sweep.open(tmp_path / "s"), sweep.rerun(MODEL, store=tmp_path / "s")):
        for name, (values, attrs) in NUMBERS.items():
            assert (ds[name].values.tolist(), ds[name].attrs) == (values, attrs)
            assert ds[name].dtype == np.array(values).dtype


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
def test_a_store_that_xarray_added_to_is_sound(tmp_path):
    over = sites({"zone": ("site", [0, 0]), "seen": ("site", TIMES["epoch"])})
    expected = sweep.run(MODEL, over, store=tmp_path / "s").load()
    expected[[]].assign(twice=2 * expected.steps).to_zarr(tmp_path / "s", mode="a")
    for _ in range(2):
        ds = sweep.open(tmp_path / "s")
        xr.testing.assert_identical(ds.drop_vars("twice"), expected)
        xr.testing.assert_equal(ds["twice"], 2 * expected.steps)
        sweep.run(MODEL, over, store=tmp_path / "s")


def test_old_dates_that_xarray_spoils_are_noticed_and_restored(tmp_path):
    over = sites({"seen": ("site", TIMES["far"])})
    expected = sweep.run(MODEL, over, store=tmp_path / "s").load()
    zarr.open_array(tmp_path / "s/seen")[:] = np.array([0, 1])
    with pytest.raises(StoreError, match="changed the label 'seen'"):
        sweep.open(tmp_path / "s")
    sweep.run(MODEL, over, store=tmp_path / "s")
    xr.testing.assert_identical(sweep.open(tmp_path / "s"), expected)


def test_labels_that_another_xarray_counted_otherwise_are_written_whole(tmp_path):
    over = sites({"seen": ("site", np.array(["2001-01-01", "2001-01-03"], "M8[s]"))})
    expected = sweep.run(MODEL, over, store=tmp_path / "s").load()
    root = json.loads((tmp_path / "s/zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["seen"]["attributes"]["units"] = (
        "hours since 2001-01-01"
    )
    (tmp_path / "s/zarr.json").write_text(json.dumps(root))
    sweep.run(MODEL, over, store=tmp_path / "s")
    xr.testing.assert_identical(sweep.open(tmp_path / "s"), expected)


def test_a_failure_of_the_reader_is_not_called_damage(tmp_path, monkeypatch):
    sweep.run(MODEL, dated(), store=tmp_path / "s")
    monkeypatch.setattr(xr, "open_zarr", None)
    with pytest.raises(StoreError, match=r"cannot open it \(TypeError") as error:
        sweep.open(tmp_path / "s")
    assert "damaged" not in str(error.value)


def test_any_attribute_that_json_holds_reaches_netcdf(tmp_path):
    attrs = {"seed": 2**100, "seeds": [1, 2**53 + 1, 0.5], "NAME": "a", "NAME_": "b", "CLASS": 3}
    attrs |= {"": 1, "a/b": 2, "nul": "a\0b", "file": "\udcff", "top": 2**63 - 1}
    ds = sweep.run(MODEL, dated(), attrs=attrs)
    ds.state.attrs["NAME"] = "density"
    sweep.export(ds, tmp_path / "s.nc")
    with xr.open_dataset(tmp_path / "s.nc", decode_cf=False) as file:
        found = file.attrs
        assert file.state.attrs["NAME_"] == "density"
    for name in ("seed", "seeds", "nul", "file"):
        assert json.loads(found[name]) == attrs[name]
    kept = [found[name] for name in ("NAME__", "NAME_", "CLASS_", "_", "a_b", "top")]
    assert kept == ["a", "b", 3, 1, 2, 2**63 - 1]
