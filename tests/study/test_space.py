import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import sweep
from support.rates import rates_at
from sweep.cli import main
from sweep.cli.options import build_model
from sweep.errors import InputError, StoreError
from sweep.study.document import parse_document
from sweep.study.study import prepare

FILES = {
    "growth.txt": "N' = r*N; r = 0; N(0) = 1",
    "plain.csv": "0,1,0\n2,0,0\n0,3,0\n",
    "named.csv": ",b,a,c\na,1,0,0\nb,0,2,0\nc,3,0,0\n",
    "links.csv": "From;To;Weight\nc;b;3\na;b;1,0\nb;a;2\n",
    "numbered.csv": "source,target,weight\n10,2,3\n1,2,1\n2,1,2\n",
    "lengths.csv": "from,to,km\na,b,3\n",
    "sites.csv": "site,r\nb,-2\nc,-3\na,-1\n",
    "ids.csv": "id,r\n2,-2\n10,-3\n1,-1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def model_of(lines):
    text = f"[model]\nfile = 'growth.txt'\n[dispersal]\n{lines}"
    return prepare(parse_document(text, "s.toml", Path())).model


def rates(model, y):
    with_one_species = np.reshape(y, (-1, 1))
    return rates_at(model, with_one_species).ravel()


@pytest.mark.parametrize(
    "lines",
    [
        "network = 'plain.csv'\nlocal = { r = [-1, -2, -3] }",
        "network = 'named.csv'\nlocal = 'sites.csv'",
        "network = 'links.csv'\ndirected = true\nlocal = 'sites.csv'\n[params]\nr = 5",
        "network = 'links.csv'\ndirected = true\nlocal = { r = { c = -3, a = -1, b = -2 } }",
        "network = 'numbered.csv'\ndirected = true\nlocal = 'ids.csv'",
    ],
)
def test_the_forms_of_one_network(lines):
    model = model_of(f"D = 1\n{lines}")
    order = np.argsort(np.argsort(model.space.places.labels["patch"].values))
    # With 1, 10 and 100 in the patches: growth, what leaves, and what arrives.
    expected = np.array([-1 - 1 + 20, -20 - 20 + 1 + 300, -300 - 300])
    np.testing.assert_allclose(rates(model, np.array([1, 10, 100])[order]), expected[order])


def test_a_stream_from_a_formula():
    model = model_of(
        "D = 0\nvelocity = 'v*(1 + 0*x)'\ncells = 4\nboundary = ['inflow', 'outflow']\ninflow = 3\n"
        "[params]\nv = 2"
    )
    assert rates(model, np.ones(4)).mean() == pytest.approx(2 * (3 - 1))  # in, less out


def test_flags_lay_out_a_landscape_from_rasters():
    pixels = {"north": [25.0, 15, 5], "east": [5.0, 15, 25]}
    growth = np.arange(9.0).reshape(3, 3)
    xr.DataArray(growth, pixels, name="npp").to_netcdf("r.nc", engine="scipy")
    xr.DataArray(growth != 2, pixels, name="wood").to_netcdf("wood.nc", engine="scipy")
    flags = {"disperse": "east,north", "habitat": "wood.nc", "local": ["r=r.nc"]}
    model = build_model("growth.txt", diffusion="1", **flags)
    laid_out = model.space.places.spread(rates(model, np.ones(8)), 0)
    np.testing.assert_array_equal(laid_out.T[::-1], np.where(growth == 2, np.nan, growth))
    with pytest.raises(InputError, match="differs between places"):
        build_model("growth.txt", diffusion="1", fixed=["r=1"], **flags)


def test_a_network_runs_and_its_files_are_part_of_the_sweep():
    line = "run growth.txt --diffusion 1 --network links.csv --directed --local sites.csv -o a.zarr"
    for each in (line, "info a.zarr --json"):
        result = CliRunner().invoke(main, shlex.split(each), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    facts = json.loads(result.stdout)
    assert facts["space"] == "3 patches with 3 one-way links"
    assert list(facts["regions"]) == ["none present"]
    Path("again.toml").write_text(sweep.open("a.zarr").attrs["study"])
    for file in ("links.csv", "sites.csv"):
        Path(file).write_text(FILES[file].replace("3", "4"))
        with pytest.raises(StoreError):
            sweep.run_study("again.toml", store="a.zarr")
        Path(file).write_text(FILES[file])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("network = 'links.csv'", "goes one way"),
        ("network = 'links.csv'\ndirected = false", "listed twice"),
        ("network = 'plain.csv'\ndirected = true", "this is a matrix"),
        ("network = 'lengths.csv'\ndirected = true", "none called weight"),
        ("network = 'links.csv'\ndirected = true\nlocal = 'ids.csv'", "name each patch once"),
        ("network = 'plain.csv'\ncells = 3", "not for a network"),
        ("local = 'sites.csv'", "its centre in the column x"),
        ("velocity = 'N'", "not on species or time"),
    ],
)
def test_slips_are_refused_before_any_work(lines, words):
    with pytest.raises(InputError, match=words):
        model_of(f"D = 1\n{lines}")
