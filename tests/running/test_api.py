import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sweep
from support.logistic import START, assert_close, axes, capacity, logistic, solution
from support.stores import count_solves
from sweep.errors import InputError, SweepWarning
from sweep_kernels.outcomes import Outcome, Stability

MODEL = logistic()
STARTS = xr.DataArray(START, coords={"species": ["A", "B"]})


def test_run_finds_the_closed_form_at_every_point():
    ds = sweep.run(MODEL, axes(), {"low": START, "high": lambda p: 2 * p.k}, params={"k[B]": 3})
    assert ds.state.dims == ("x", "r", "initial", "species")
    assert ds.initial.values.tolist() == ["low", "high"]
    for name in ("state", "minimum", "maximum", "mean"):
        assert_close(ds[name], capacity(ds.x, (1, 3)))
    assert_close(ds.eigenvalue_real, -ds.r)
    assert (ds.outcome == Outcome.steady).all()
    assert (ds.stability == Stability.stable).all()
    assert ds.period.isnull().all()
    assert ds.present.all()
    assert ds.outcome.flag_meanings.split()[:3] == ["not_run", "steady", "cycle"]
    assert ds.stability.flag_values == [0, 1, 2, 3]
    assert json.loads(ds.attrs["params"]) == {"k": [1, 3]}
    assert json.loads(ds.attrs["versions"])["jax"] == jax.__version__
    assert (ds.attrs["format_version"], ds.attrs["rtol"], ds.attrs["atol"]) == (1, 1e-6, 1e-9)
    assert ds.attrs["backend"] in ("simd", "xla")
    assert not jax.config.jax_enable_x64


def test_simulate_follows_the_closed_form():
    ds = sweep.simulate(MODEL, axes(), times=[0, 1, 4], rtol=1e-9)
    assert ds.state.dims == ("x", "r", "initial", "time", "species")
    assert set(ds) == {"state", "outcome", "present", "steps"}
    assert (ds.outcome == Outcome.completed).all()
    assert_close(ds.state, solution(ds.time, STARTS, ds.r, capacity(ds.x)))


def test_with_no_grid_there_is_one_point(tmp_path):
    ds = sweep.run(MODEL, store=tmp_path / "s")
    assert ds.state.dims == ("initial", "species")
    np.testing.assert_allclose(ds.state, [[1.5, 2.5]])


def test_whole_arrays_can_be_swept():
    ds = sweep.run(MODEL, {"k": [[1, 2], [5, 3], [7, 9]]})
    assert ds.k.values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(ds.state[:, 0], [[1.5, 2.5], [5.5, 3.5], [7.5, 9.5]])
    assert ds.k_values.sel(k=1, species="B") == 3


def test_a_map_of_parameters_gives_a_map_with_its_gaps():
    x = xr.DataArray([[0, np.nan, 1], [2, 3, np.nan]], {"lat": [50.0, 51.0], "lon": [1, 2, 3]})
    x.lat.attrs["units"] = "degrees_north"
    with pytest.warns(SweepWarning, match="4 of 12 points lack") as caught:
        ds = sweep.run(MODEL, [xr.Dataset({"x": x}), {"r": [1, 2]}], {"a": START, "b": START})
    assert len(caught) == 1
    assert ds.attrs["skipped"] == 8
    assert ds.lat.units == "degrees_north"
    assert_close(ds.state, capacity(x))
    assert ((ds.outcome == Outcome.not_run) == x.isnull()).all()
    assert (ds.present == x.notnull()).all()


def test_presence_is_persistence_unless_a_threshold_is_given():
    over = {"x": [0.0], "r": [1.0]}
    for k, threshold, expected in [
        ([1, 1e9], None, [True, True]),
        ([1, 199], "0.5%", [True, True]),
        ([1, 201], "0.5%", [False, True]),
        ([1, 201], 0.5, [True, True]),
        ([1, 2], 1.5, [False, True]),
    ]:
        ds = sweep.run(MODEL, over, params={"k": k}, threshold=threshold)
        assert ds.present.values.ravel().tolist() == expected
    assert ds.attrs["detection_threshold"] == 1.5


def test_a_dying_remnant_is_absent():
    ds = sweep.simulate(MODEL, {"x": [0.0], "r": [-1.0]}, times=[0, 1, 30])
    assert ds.present.squeeze().values.tolist() == [[True, True], [True, True], [False, False]]


def test_aux_quantities_are_evaluated_on_the_state():
    aux = {
        "total": lambda t, y, p: y.sum(),
        "fullness": lambda t, y, p: y / (p.k + p.x),
        "late": lambda t, y, p: jnp.where(t > 2, p.r, 0),
    }
    ds = sweep.simulate(logistic(aux=aux), axes(), times=[0, 1, 4])
    assert_close(ds.total, ds.state.sum("species"), 1e-14)
    assert_close(ds.fullness, ds.state / capacity(ds.x), 1e-14)
    assert_close(ds.late, (ds.time > 2) * ds.r)
    ds = sweep.run(logistic(aux=aux), axes())
    assert_close(ds.total, 3 + 2 * ds.x)
    assert ds.late.isnull().all()


def test_a_dispersing_model_has_its_coordinate():
    local = logistic(aux={"room": lambda t, y, p: p.k[0] + p.x - y[0]})
    spatial = sweep.disperse(local, cells=5, D=0, span=(0, 10))
    ds = sweep.simulate(spatial, {"r": [1, 2]}, lambda p: p.k * p.x / 20, times=[2], rtol=1e-9)
    assert ds.state.dims == ("r", "initial", "time", "x", "species")
    assert ds.x.values.tolist() == [1, 3, 5, 7, 9]
    assert [ds.attrs[name] for name in ("along", "span", "cells")] == ["x", [0, 10], 5]
    assert_close(ds.state, solution(2, capacity(0) * ds.x / 20, ds.r, capacity(ds.x)))
    assert_close(ds.room, 1 + ds.x - ds.state.sel(species="A", drop=True), 1e-12)
    for params, words in [({"x": 0.5}, "spatial coordinate"), ({"D[0]": -1}, "negative")]:
        with pytest.raises(InputError, match=words):
            sweep.run(spatial, params=params)


def test_failures_get_one_warning_and_successes_none():
    with pytest.warns(SweepWarning, match="35 of 35 trajectories failed.*max_steps") as caught:
        ds = sweep.simulate(MODEL, axes(), times=[0, 1, 4], max_steps=1)
    assert len(caught) == 1
    assert not ds.present.isel(time=-1).any()
    with warnings.catch_warnings(action="error"):
        sweep.simulate(MODEL, axes(), times=[0, 1, 4])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"params": {"rr": 1}}, "Did you mean 'r'"),
        ({"params": [1]}, "must be a mapping"),
        ({"initial": [1, -1]}, "negative"),
        ({"threshold": -1}, "zero or more"),
        ({"threads": 0}, "at least 1"),
        ({"chunk_size": 1.5}, "whole number"),
        ({"overwrite": "no"}, "True or False"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"attrs": {"rtol": 1}}, "the result uses"),
        ({"over": xr.Dataset({"x": ("state", [1])})}, "'state' collides"),
        ({"over": xr.Dataset({"x": ("N/P", [1])})}, "cannot be a name in a zarr"),
        ({"over": xr.Dataset({"x": ("..", [1])})}, "cannot be a name in a zarr"),
        ({"model": logistic(aux={"mean": lambda t, y, p: y.mean()})}, "'mean' collides"),
        ({"model": logistic(aux={"z": lambda t, y, p: np.exp(y)})}, "'z' calls NumPy"),
        ({"model": logistic(aux={"z": lambda t, y, p: jnp.ones(3)})}, r"shape \(3,\)"),
        ({"model": sweep.Model(lambda t, y, p: np.exp(y), ["y"]), "initial": 1}, "calls NumPy"),
        ({"model": logistic}, "must be a sweep.Model"),
        (
            {
                "model": sweep.Model(lambda t, y, p: -p.mode * y, ["y"], {"mode": 1}, initial=1),
                "over": {"mode": [1, 2]},
            },
            "'mode' collides with the result's own dimension",
        ),
    ],
)
def test_bad_input_is_refused_before_any_work(options, words, tmp_path, monkeypatch):
    solves = count_solves(monkeypatch)
    with pytest.raises(InputError, match=words):
        sweep.run(**{"model": MODEL, "store": tmp_path / "s", **options})
    assert not solves
    assert not (tmp_path / "s").exists()
