"""What a release wrote opens whole, and the same call goes on under the rules it began with."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support import released
from support.released import CALLS, RATES
from support.stores import contents, count_solves
from sweep.analysis import region_table, regions
from sweep_kernels.outcomes import Outcome

ARCHIVES = sorted(Path(__file__).parent.glob("*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def folder(request, tmp_path):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", CALLS)
def test_a_finished_store_opens_whole_and_needs_no_work(folder, name, monkeypatch):
    store, solves = folder / f"{name}-finished.zarr", count_solves(monkeypatch)
    before, ds = contents(store), sweep.open(store).load()
    plain = xr.open_zarr(store, consolidated=False, mask_and_scale=False)
    assert set(ds.variables) == set(plain.variables)
    for key in plain.variables:
        np.testing.assert_array_equal(ds[key], plain[key])
    xr.testing.assert_identical(CALLS[name](store=store, chunk_size=3), ds)
    assert not solves
    assert contents(store) == before


@pytest.mark.parametrize("name", CALLS)
def test_a_half_finished_store_ends_as_the_release_would_have(folder, name, monkeypatch):
    expected, solves = sweep.open(folder / f"{name}-finished.zarr"), count_solves(monkeypatch)
    ds = CALLS[name](store=folder / f"{name}-half.zarr", chunk_size=3)
    assert sum(solves) == 3
    assert set(ds.variables) == set(expected.variables)
    assert ds.attrs["atol"] == expected.attrs["atol"]
    # By the release's rule B is absent, since it is below 0.5% of A.
    for key in ("outcome", "present"):
        xr.testing.assert_equal(ds[key], expected[key])
    xr.testing.assert_allclose(ds.state, expected.state, rtol=1e-4)


def test_a_rerun_keeps_the_stores_rule_for_presence(folder):
    store = folder / "run-finished.zarr"
    assert ((sweep.open(store).outcome == Outcome.unsettled).squeeze() == (RATES < 0.1)).all()
    ds = sweep.rerun(released.model(), released.sites(), store=store, t_max=1e6).squeeze()
    assert (ds.outcome == Outcome.steady).all()
    np.testing.assert_allclose(ds.state, [[1, 1e-3]] * 6)
    assert ds.present.values.tolist() == [[True, False]] * 6
    np.testing.assert_array_equal(ds["zero_modes"], RATES)


@pytest.mark.parametrize("name", ["simulate", "dispersing"])
def test_other_stores_are_rerun_too(folder, name):
    store = folder / f"{name}-finished.zarr"
    before = sweep.open(store).load()
    model = released.dispersing() if name == "dispersing" else released.model()
    outcome = Outcome(before.outcome.values.flat[0]).name
    ds = sweep.rerun(model, store=store, outcomes=[outcome], rtol=1e-8)
    xr.testing.assert_equal(ds.present, before.present)
    xr.testing.assert_allclose(ds.state, before.state, rtol=1e-4)


def test_its_results_are_analysed_by_their_own_rule(folder):
    table = region_table(regions(sweep.open(folder / "run-finished.zarr")))
    assert "A alone" in table["name"].tolist()


def test_names_that_were_legal_stay_so(tmp_path):
    ds = CALLS["run"](store=tmp_path / "new")
    for name, column in released.sites().items():
        assert ds[name].values.tolist() == column.tolist()
    assert not ds["zero_modes_"].any()
    assert "coexistence: A + B" in region_table(regions(ds))["name"].tolist()


def test_a_saved_diagram_opens_and_draws(folder):
    diagram, fresh = sweep.bifurcation.open(folder / "diagram.zarr"), released.diagram()
    columns = ["kind", "value"]
    assert "hopf" in diagram.points["kind"].tolist()
    pd.testing.assert_frame_equal(diagram.points[columns], fresh.points[columns], rtol=1e-6)
    assert diagram.at(0.5)["stability"].tolist() == fresh.at(0.5)["stability"].tolist()
    assert sweep.plot.bifurcation(diagram).axes[0].has_data()
