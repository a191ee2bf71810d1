"""The search for attractors through studies, the command and exports."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import sweep
from support.results import search
from sweep.cli import main
from sweep.errors import InputError
from sweep.store.export import attractor_rows, tidy

# Extinction attracts everywhere. So does the upper root of (N - 1)(3 - N) = E, while E < 1.
ALLEE = "dN/dt = N*((N - 1)*(3 - N) - E)\nE = 0.5\n"
RUN = "run allee.txt --nonnegative --over E=0,0.75,2"
ROWS = {"E": [0, 0, 0.75, 0.75, 2], "state": [0, 3, 0, 2.5, 0]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("allee.txt").write_text(ALLEE)
    Path("own.py").write_text(
        "import sweep\nm = sweep.load_model('allee.txt', nonnegative=True).replace(initial=[0.5])"
    )


def call(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def assert_complete(file):
    table = pd.read_csv(file).sort_values(["E", "state"])
    for name, values in ROWS.items():
        np.testing.assert_allclose(table[name], values, atol=1e-8)


def test_with_no_starts_the_command_searches_and_the_others_take_its_store():
    assert not call(f"{RUN} --bounds N=0:7 --coarse 3 -o a.zarr --export a.csv").output
    assert_complete("a.csv")
    facts = json.loads(call("info a.zarr --json").stdout)
    assert (facts["starts"], facts["points"], facts["bounds"]) == ("search", 3, {"N": [0, 7]})
    assert facts["outcomes"] == {"completed": 3} and sorted(facts["regions"].values()) == [1, 2]
    assert "by points (3 in all)" in call("info a.zarr").stdout

    call("export a.zarr b.csv -v state")
    assert_complete("b.csv")
    call("export a.zarr c.csv -v period")
    assert pd.read_csv("c.csv")["E"].tolist() == ROWS["E"]
    call("export a.zarr a.nc")
    with xr.open_dataset("a.nc", engine="h5netcdf") as whole:
        xr.testing.assert_equal(whole, sweep.open("a.zarr"))
    call("plot a.zarr")
    call("view a.zarr")
    assert Path("a-summary.png").exists() and Path("a.html").exists()
    assert "given starts" in call("plot a.zarr --kind gradient", 2).stderr
    for line in ("rerun a.zarr", "rerun a.zarr --model own.py"):
        assert "--overwrite" in call(line, 3).stderr

    Path("again.toml").write_text(call("info a.zarr --study").stdout)
    assert sweep.run_study("again.toml", store="a.zarr")["count"].values.tolist() == [2, 2, 1]
    assert "coarse" in call("run again.toml -o a.zarr --coarse 2", 3).stderr


def test_resources_can_be_named_for_a_plot_and_for_a_page():
    Path("eaten.txt").write_text("dN/dt = N*(1 - N - P)\ndP/dt = P*(N - E)\nE = 0.5")
    call("run eaten.txt --nonnegative --over E=0.5,2 -o a.zarr")
    for command, ending in (("plot", "svg"), ("view", "html")):
        call(f"{command} a.zarr -o plain.{ending}")
        call(f"{command} a.zarr -o named.{ending} --resource N")
        assert "Unknown species 'Q'" in call(f"{command} a.zarr --resource Q", 2).output
    assert Path("plain.html").read_bytes() != Path("named.html").read_bytes()
    assert ["resources" in Path(f"{e}.svg").read_text("utf-8") for e in ("plain", "named")] == [
        0,
        1,
    ]


def test_starts_are_followed_as_before_unless_the_search_is_asked_for():
    line = "run own.py --over E=0,0.75,2 --export a.csv"
    (note,) = call(line).stderr.splitlines()
    assert "own starts reach" in note and "--search" in note
    assert pd.read_csv("a.csv")["state"].tolist() == [0, 0, 0]
    assert not call(f"{line} --no-search").output
    assert not call(f"{line} --search").output
    assert_complete("a.csv")


def test_a_pixel_with_no_value_is_told_from_one_with_no_attractor():
    pytest.importorskip("rasterio")
    head = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9999\n"
    Path("e.asc").write_text(head + "2 -9999\n")
    said = call("run allee.txt --nonnegative --raster E=e.asc").stdout
    assert "50.0%  not run" in said and "no attractor" not in said
    call("run allee.txt --nonnegative --raster E=e.asc --export a.csv")
    table = pd.read_csv("a.csv")
    assert table["outcome"].tolist() == ["completed", "not_run"] and "spatial_ref" not in table


def test_a_studys_starts_are_tried_at_every_point(monkeypatch):
    calls = []
    monkeypatch.setattr("sweep.study.study.attractors", lambda *_, **keys: calls.append(keys))
    study = "model.file = 'own.py'\nsettings = { search = true, bounds = [0, 4], spectrum = false }"
    for starts in ("", "\nstarts.high = [5]"):
        Path("s.toml").write_text(study + starts)
        sweep.run_study("s.toml")
    own, given = calls
    assert own["initial"] is None and list(given["initial"]) == ["high"]
    assert own["bounds"] == [0, 4] and own["fractions"] is False and "spectrum" not in own


def test_estimate_says_what_it_cannot_tell():
    said = call(f"{RUN} -o a.zarr --estimate").stdout
    assert said.startswith("3 points") and "cannot be foretold" in said
    assert not Path("a.zarr").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--times 0:1:3", "Remove times, or give starts"),
        ("--spectrum", "does not take spectrum"),
        ("--samples 5 --search -i 1", "Remove samples, or turn the search off"),
        ("--dtype float32", "works in float64"),
        ("--no-search", "has no starts"),
        ("-i 1 --bounds 0:4", "bounds belongs to the search"),
        ("-i 1 --coarse 5", "coarse belongs to the search"),
        ("--coarse 1", "at least 2"),
        ("--bounds 4", "FROM:TO"),
        ("--bounds 4:0", "low < high"),
        ("--bounds n=0:4", "'N'"),
        ("--bounds -1:4", "below zero"),
        ("--bounds 0:4 --bounds N=0:4", "NAME=VALUE"),
    ],
)
def test_what_the_search_cannot_take_is_refused_before_any_work(flags, words):
    assert words in call(f"{RUN} -o a.zarr {flags}", 2).stderr
    assert not Path("a.zarr").exists()


def test_a_plot_that_needs_starts_is_refused_before_any_work():
    Path("s.toml").write_text(
        "model.file = 'allee.txt'\ngrid.E = [0, 1]\n[[plots]]\nkind='gradient'"
    )
    with pytest.raises(InputError, match=r"s.toml, \[\[plots\]\]: A gradient plot needs"):
        sweep.run_study("s.toml")
    assert not Path("s.zarr").exists()


@pytest.mark.parametrize("along", [None, "x"])
@pytest.mark.parametrize(("ending", "read"), [("csv", pd.read_csv), ("xlsx", pd.read_excel)])
def test_a_table_has_rows_only_for_what_exists(monkeypatch, along, ending, read):
    monkeypatch.setattr(attractor_rows, "BLOCK_NUMBERS", 40)
    monkeypatch.setattr(tidy, "_ROWS_PER_BLOCK", 5)
    random = np.random.default_rng(0)
    high = random.uniform(1, 2, (4, 5, 3, *[2] * bool(along), 2))
    high[random.uniform(size=(4, 5, 3)) < 0.6] = np.nan
    ds = search(high, {"a": np.arange(4), "b": np.arange(5)}, along=along)
    keys = list(ds["state"].dims)
    empty = ds["count"].to_series().loc[lambda count: count == 0].reset_index()[["a", "b"]]
    rows = pd.concat([ds["state"].to_series().dropna().reset_index(), empty])
    rows = rows.sort_values(["a", "b"], kind="stable", ignore_index=True)
    assert len(empty) > 1
    monkeypatch.setattr(tidy, "_MOST_SHEET_ROWS", len(rows))
    for part in (ds, ds[["state"]]):
        sweep.export(part, f"a.{ending}")
        pd.testing.assert_frame_equal(
            read(f"a.{ending}")[[*keys, "state"]], rows, check_dtype=False
        )
    monkeypatch.setattr(tidy, "_MOST_SHEET_ROWS", len(rows) - 1)
    with pytest.raises(InputError, match=f"{len(rows)} rows"):
        sweep.export(ds, "b.xlsx")


def test_a_result_with_no_attractor_at_all_is_exported():
    ds = search(np.zeros((2, 0, 2)), {"r": [1, 2]}, outcome="diverged")
    sweep.export(ds, "a.csv")
    assert pd.read_csv("a.csv")[["r", "exists"]].values.tolist() == [[1, False], [2, False]]
    sweep.export(ds, "a.nc")
    with xr.open_dataset("a.nc", engine="h5netcdf") as whole:
        assert whole["state"].shape == (2, 0, 2)
