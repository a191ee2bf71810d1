import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.errors import InputError, StoreError
from sweep.store.export import netcdf, tidy

LABELS = ["=SUM(A1)", "007", 'Å, "x"\ny', "-1+1", "@home"]


@pytest.fixture
def ds(monkeypatch):
    monkeypatch.setattr(tidy, "_ROWS_PER_BLOCK", 7)
    monkeypatch.setattr(netcdf, "_NUMBERS_PER_BLOCK", 7)
    random = np.random.default_rng(0)
    lead = ("point", "m[0]", "initial")
    state = random.normal(size=(5, 3, 1, 2))
    state[1] = np.nan
    flags = {"flag_values": [0, 1, 2], "flag_meanings": "not_run steady cycle"}
    return xr.Dataset(
        {
            "state": ((*lead, "species"), state),
            "present": ((*lead, "species"), state > 0),
            "outcome": (lead, random.integers(3, size=(5, 3, 1), dtype=np.uint8), flags),
            "eigenvalue_real": ((*lead, "mode"), random.normal(size=(5, 3, 1, 2))),
        },
        {
            "m[0]": [-0.1, 1 / 3, 1e-300],
            "initial": ["even"],
            "species": ["N", "P"],
            "site name": ("point", np.array(LABELS, object)),
            "a/b": (("point", "axis"), np.arange(10).reshape(5, 2)),
            "day": ("point", pd.date_range("2024-05-01", periods=5)),
        },
        {"model": "m", "span": [0, 1.5], "flag": True, "nested": {"a": None}},
    )


def test_csv_has_one_row_per_observation_and_every_digit(ds, tmp_path):
    sweep.export(ds, tmp_path / "a.csv")
    exact = dict.fromkeys(["m[0]", "state", "leading_eigenvalue_real"], lambda x: float(x or "nan"))
    table = pd.read_csv(tmp_path / "a.csv", converters=exact, dtype={"site name": str})
    expected = ds.isel(mode=0, axis=1).to_dataframe(ds["state"].dims).reset_index()
    same = ["point", "m[0]", "initial", "species", "state", "present"]
    pd.testing.assert_frame_equal(table[same], expected[same], check_exact=True, check_dtype=False)
    assert table["leading_eigenvalue_real"].tolist() == expected["eigenvalue_real"].tolist()
    assert table["a/b_1"].tolist() == expected["a/b"].tolist()
    words = np.array(["not_run", "steady", "cycle"])[expected["outcome"]]
    assert table["outcome"].tolist() == words.tolist()
    assert table["day"][0] == "2024-05-01"
    assert table["site name"][::6].tolist() == ["'=SUM(A1)", "007", LABELS[2], "'-1+1", "'@home"]
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_workbook_keeps_labels_as_text(ds, tmp_path):
    sweep.export(ds, tmp_path / "a.xlsx")
    columns = {
        c[0].value: c[1:] for c in openpyxl.load_workbook(tmp_path / "a.xlsx").active.columns
    }
    cells = columns["site name"][::6]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in LABELS]
    values = np.array([cell.value for cell in columns["state"]], float)
    np.testing.assert_allclose(values, ds["state"].values.ravel(), rtol=1e-15)


def test_netcdf_holds_everything(ds, tmp_path):
    before = ds.copy(deep=True)
    sweep.export(ds, tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    xr.testing.assert_equal(found, ds.rename({"site name": "site_name", "a/b": "a_b"}))
    assert found["present"].dtype == bool
    assert found["outcome"].attrs["flag_meanings"] == "not_run steady cycle"
    assert (found.attrs["model"], found.attrs["span"].tolist()) == ("m", [0, 1.5])
    xr.testing.assert_identical(ds, before)


@pytest.mark.parametrize(("name", "side"), [("a.csv", 250), ("a.nc", 1000)])
def test_memory_is_bounded_by_the_block(name, side, tmp_path, monkeypatch):
    monkeypatch.setattr(tidy, "_ROWS_PER_BLOCK", 1000)
    monkeypatch.setattr(netcdf, "_NUMBERS_PER_BLOCK", 20_000)
    large = xr.Dataset({"state": (("a", "b"), np.broadcast_to(0.1, (side, side)))})
    sweep.export(large.isel(a=[0]), tmp_path / name)  # imports are not counted
    tracemalloc.start()
    sweep.export(large, tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes


def test_a_failed_export_leaves_the_old_file(ds, tmp_path, monkeypatch):
    (tmp_path / "a.xlsx").write_text("old")
    monkeypatch.setattr(tidy, "_MOST_SHEET_ROWS", 29)
    with pytest.raises(InputError, match="30 rows"):
        sweep.export(ds, tmp_path / "a.xlsx")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("a.xlsx", "old")]
    with pytest.raises(StoreError, match="cannot be written"):
        sweep.export(ds, tmp_path / "a.xlsx" / "b.csv")
    with pytest.raises(InputError, match=r"Did you mean '\.csv'"):
        sweep.export(ds, tmp_path / "a.cvs")


def test_rows_run_over_species_whatever_the_order_of_the_variables(tmp_path):
    part = xr.Dataset(
        {"eigenvalue_real": ("mode", [-1.0, -2.0]), "present": ("species", [True, False])},
        {"species": ["A", "B"]},
    )
    sweep.export(part, tmp_path / "part.csv")
    assert (tmp_path / "part.csv").read_text().splitlines() == [
        "species,leading_eigenvalue_real,present",
        '"A",-1.0,TRUE',
        '"B",-1.0,FALSE',
    ]


def test_missing_dates_and_labels_are_empty(tmp_path):
    part = xr.Dataset(
        {"n": ("point", [1, 2])},
        {
            "day": ("point", pd.to_datetime(["2024-03-04", None])),
            "wait": ("point", np.array([3, "NaT"], "m8[s]")),
            "site": ("point", np.array(["a", pd.NA], object)),
        },
    )
    sweep.export(part, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[-1] == "1,,,,2"
    sweep.export(part, tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)
    assert (rows[1][1], rows[2]) == ("2024-03-04", (1, None, None, None, 2))
