import os
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from support.rates import start_of
from sweep.errors import InputError, StoreError, SweepError, SweepWarning
from sweep.study.document import Document, parse_document, read_document
from sweep.study.study import prepare

FIXTURE = Path(__file__).parent / "format_1"
HARVEST = """\
[model]
equations = "dN/dt = r*N*(1 - N/K) - E*N"
nonnegative = true
[params]
r = 1.0
K = 10
E = 0.25
[starts]
one = [1]
[grid]
"""


@pytest.fixture
def study(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return tmp_path / "study.toml"

    return write


def test_the_study_of_format_1(tmp_path):
    folder = Path(shutil.copytree(FIXTURE, tmp_path / "project"))
    with pytest.warns(SweepWarning, match="3 of 9 points"):
        ds = sweep.run_study(folder / "study.toml")
    r, K, E = np.array([[2], [np.nan], [0.5]]), np.array([[100], [5], [8]]), [0.25, 0.75, 1.25]
    exact = K * np.maximum(1 - E / r, 0)
    for start in ("rare", "crowded"):
        np.testing.assert_allclose(ds["state"].sel(initial=start, species="N"), exact, atol=1e-8)
        np.testing.assert_allclose(ds["catch"].sel(initial=start), exact * E, atol=1e-8)
    assert ds["lake"].values.tolist() == ["=Big", "Dry", "Small"]
    assert (ds.attrs["model"], ds.attrs["rtol"]) == ("harvest", 1e-7)
    stored = xr.open_zarr(folder / "out/results.zarr")
    assert stored.attrs["study"] == (FIXTURE / "study.toml").read_text()
    assert len(pd.read_csv(folder / "out/results.csv")) == 18
    xr.testing.assert_equal(xr.load_dataset(folder / "out/results.nc", engine="h5netcdf"), ds)
    assert (folder / "out/gradient.png").read_bytes().startswith(b"\x89PNG")


def test_a_new_comment_resumes_and_a_new_value_needs_overwrite(study):
    text = HARVEST + "E = [0.5, 2]\n"
    sweep.run_study(study(text))
    assert sweep.run_study(study("# new\n" + text)).attrs["study"].startswith("# new")
    changed = study(text.replace("K = 10", "K = 20"))
    with pytest.raises(StoreError, match="K"):
        sweep.run_study(changed)
    assert sweep.open(changed.with_suffix(".zarr"))["state"].max() == pytest.approx(5)
    assert sweep.run_study(changed, overwrite=True)["state"].max() == pytest.approx(10)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_raster_gives_a_map(engine, study, tmp_path):
    effort = [[0.1, np.nan, 0.3], [0.4, 0.5, 1.5]]
    grid = xr.Dataset({"effort": (("lat", "lon"), effort)}, {"lat": [61, 60], "lon": [5, 6, 7]})
    grid.to_netcdf(tmp_path / "sea.nc", engine=engine, encoding={"effort": {"_FillValue": -9999}})
    with pytest.warns(SweepWarning, match="1 of 6 points"):
        ds = sweep.run_study(study(HARVEST + 'sea = { raster = "sea.nc", rename.effort = "E" }'))
    density = ds["state"].squeeze(drop=True).drop_vars("E")
    xr.testing.assert_allclose(density, 10 * (1 - grid["effort"]).clip(0))


def test_times_give_trajectories(study):
    ds = sweep.run_study(study(HARVEST + 'E = [0, 0.5]\n[settings]\ntimes = "0:4:5"'))
    exact = 10 / (1 + 9 * np.exp(-np.arange(5)))
    np.testing.assert_allclose(ds["state"].sel(E=0).squeeze(), exact, rtol=1e-5)


def test_a_built_in_with_options_dispersal_and_starts_along_the_gradient(study):
    text = """
    model = { builtin = "competition", options = { m = [1, 0], b = [0, 0.5] } }
    params = { "m[N1]" = 2, alpha = 0.3 }
    dispersal = { D = [1e-3, 0], cells = 8 }
    starts.graded = ["m[0]*x", 0.1]
    grid.D = "1e-4:1e-2:3:log"
    """
    found = prepare(read_document(study(text)))
    assert (found.model.space.cells, found.model.params["D"].tolist()) == (8, [1e-3, 0])
    assert start_of(found.model, found.model.initial["graded"], x=0.25).tolist() == [0.5, 0.1]
    np.testing.assert_allclose(found.over[0]["D"], [1e-4, 1e-3, 1e-2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_from_a_word_processor(encoding, study):
    text = "[model]\r\nequations = “y' = α*y”\r\n[params]\r\nα\xa0= −2e−1\r\n[grid]\r\nalpha = [−1]"
    found = prepare(read_document(study(text, encoding)))
    assert (found.model.params, found.over) == ({"α": -0.2}, [{"α": [-1]}])


GRID = HARVEST + "E = [0.1, 0.2]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\n" + GRID, "Upgrade ode-sweep"),
        (GRID + "[setting]", "Did you mean 'settings'"),
        (GRID + "[settings]\nrtoll = 1", "Did you mean 'rtol'"),
        (GRID + "[settings]\nstore = 'a.zarr'", "belongs at the top"),
        (GRID + "[settings]\nrtol = '1e-3'", "rtol must be a number"),
        (GRID + "[settings]\nrtol = -1", "rtol"),
        (GRID + "[settings]\nt_max = 1\ntimes = [1]", "Keep one"),
        (GRID + "[dispersal]\ncells = 10", "needs a diffusion coefficient"),
        (GRID + "[plots]\nkind = 'summary'", "double brackets"),
        (GRID + "[[plots]]\nkind = 'sumary'", "Did you mean 'summary'"),
        (GRID + "[[plots]]\nx = 'K'", "no dimension 'K'"),
        (GRID + "[[plots]]\nxscael = 'log'", "Did you mean 'xscale'"),
        (GRID + "[[plots]]\nspecies = 'n'", "Did you mean 'N'"),
        (GRID + "[[plots]]\nfile = 'a.docx'", "picture format"),
        (GRID + "[[plots]]\nkind = 'trajectories'", "Give times"),
        (GRID + "K = [1, 2]\nr = [1, 2]\n[[plots]]", "two axes"),
        (GRID + "[[plots]]\n[[plots]]", "would replace another output"),
        ("export = 'a.mat'\n" + GRID, "export format"),
        ("export = 'sites.csv'\n" + HARVEST + "s.table = 'sites.csv'", "replace the grid's data"),
        (HARVEST + "s.tabel = 'sites.csv'", "Did you mean 'table'"),
        (HARVEST + "s.raster = 'sites.csv'", "neither NetCDF nor zarr"),
        (HARVEST + "s = { table = 'sites.csv', rename.Effort = 'K' }", "no 'Effort' to rename"),
        (HARVEST + "k = [1]", "Did you mean 'K'"),
        (HARVEST + "E = { from = 0, to = 1 }", "needs the key 'count'"),
        (HARVEST + "E = '0:0.1:1'", "not MATLAB's"),
        (HARVEST + "E = { from = 0, to = 1, count = 3, log = true }", "above zero"),
        (HARVEST + "E = 0,5", "line 11, column 6"),
        (GRID.replace("K = 10", "K = 10\nk = 3"), "no parameter 'k'"),
        (GRID.replace("r*N", "rr*N"), "[model]: At line 1, column 9: Unknown name 'rr'"),
        (GRID.replace("[1]", "['K', 2]"), "Start 'one' has 2 values"),
        (GRID.replace("nonneg", "builtin = 'a'\nnonneg"), "exactly one"),
        ("model.builtin = 'competiton'", "Did you mean 'competition'"),
        ("a = " + "[" * 9999, "limit"),
        ("a = " + "[1," * 9999, "limit"),
        ("a" + ".a" * 99999 + " = 1", "limit"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_fault_is_told_before_any_work(text, words, study, tmp_path):
    (tmp_path / "sites.csv").write_text("E\n0.5\n")
    with pytest.raises(InputError, match=r"study\.toml") as caught:
        sweep.run_study(study(text))
    assert words in str(caught.value)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["sites.csv", "study.toml"]


VALUES = st.recursive(
    st.sampled_from([0, 3, -1.5, 1e-300, True, "", "E", "1:2:3", 'a"\\\n\x7fé', float("inf")]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["N", "from", "table", "m[0]", "kind"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)


@settings(max_examples=int(os.environ.get("SWEEP_FUZZ", "150")))
@given(st.data())
@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
def test_any_value_for_any_key_is_written_faithfully_and_read_or_refused(data):
    sections = tomllib.loads((FIXTURE / "study.toml").read_text())
    sections["dispersal"] = {"D": 1, "along": "x", "cells": 3, "span": [0, 1]}
    inner = [sections["plots"][0], *sections["grid"].values()]
    tables = [sections, *inner, *(each for each in sections.values() if isinstance(each, dict))]
    table = tables[data.draw(st.integers(0, len(tables) - 1))]
    table[data.draw(st.sampled_from(list(table)))] = data.draw(VALUES)
    with suppress(SweepError):
        document = Document(folder=FIXTURE).changed(sections)
        assert tomllib.loads(document.text) == document.sections
        prepare(parse_document(document.text, "fuzz.toml", FIXTURE))
