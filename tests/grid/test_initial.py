import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from support.logistic import logistic
from sweep.errors import InputError
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.model import pointwise

MODEL = logistic()
SPATIAL = sweep.disperse(MODEL, cells=4, D=0.1)
X = np.array([0.0, 0.5, 1.0])


def starts_of(initial, over=None, model=MODEL, numbers=None, dtype="float64"):
    grid = build_grid(model, over)
    starts = build_starts(model, grid, model.params, initial)
    starts.check(model, grid, np.dtype(dtype))
    numbers = np.arange(grid.size * len(starts.labels)) if numbers is None else numbers
    return starts.labels.tolist(), starts.inputs(grid, numbers)[1]


@pytest.mark.parametrize(
    "initial",
    [
        None,
        (0.1, 0.3),
        {"B": 0.3, "A": 0.1},
        pd.Series({"B": 0.3, "A": 0.1}),
        xr.DataArray([0.3, 0.1], coords={"species": ["B", "A"]}),
        lambda p: [0.1, 0.3],
        lambda p: {"B": 0.3, "A": 0.1},
    ],
)
def test_one_start_in_any_form(initial):
    labels, states = starts_of(initial)
    assert (labels, states.tolist()) == (["default"], [[0.1, 0.3]])


def test_functions_and_numbers_mix_at_any_trajectories():
    x = np.linspace(0, 1, 5001)
    initial = {"z": [1, 2], "a": lambda p: p.k * p.x, "m": [3, 4]}
    expected = np.stack(np.broadcast_arrays([1, 2], x[:, None] * [1, 2], [3, 4]), 1).reshape(-1, 2)
    numbers = np.flatnonzero(np.random.default_rng(0).random(len(expected)) < 0.4)
    labels, states = starts_of(initial, {"x": x}, numbers=numbers)
    assert labels == ["z", "a", "m"]
    np.testing.assert_array_equal(states, expected[numbers])


def test_other_numbers_compile_nothing_and_other_code_is_never_stale():
    scale = np.array([1.0, 2.0])

    def start(p):
        return scale * p.x + p.r

    starts_of({"f": start, "c": [1, 1]}, {"x": X})
    compiled = len(pointwise._compiled._kept)
    _, states = starts_of({"f": start, "c": [5, 6]}, {"x": [2]}, MODEL.replace(params={"r": 3}))
    assert states.tolist() == [[5, 7], [5, 6]]
    assert len(pointwise._compiled._kept) == compiled
    scale[1] = 10
    assert starts_of({"f": start, "c": [1, 1]}, {"x": [2]})[1][0].tolist() == [3, 21]


def test_a_start_for_each_point_follows_names_not_positions():
    states = np.arange(12.0).reshape(2, 2, 3)
    coords = {"species": ["B", "A"], "initial": ["lo", "hi"], "x": X}
    labels, found = starts_of(xr.DataArray(states, coords), {"r": [1, 2], "x": X})
    assert labels == ["lo", "hi"]
    np.testing.assert_array_equal(found.reshape(2, 3, 2, 2), [states[::-1].T] * 2)


def test_starts_are_not_checked_at_skipped_points():
    sites = pd.DataFrame({"x": [1.0, np.nan]})
    given = xr.DataArray([[1, 2], [np.nan, -1]], dims=("point", "species"))
    for initial in (given, lambda p: p.k * p.x):
        assert starts_of(initial, sites)[1][0].tolist() == [1, 2]


def test_spatial_starts_are_uniform_profiles_or_functions_of_location():
    centres = np.array([0.125, 0.375, 0.625, 0.875])
    profile = np.arange(8.0).reshape(4, 2)
    initial = {
        "flat": [1, 2],
        "profile": profile,
        "local": lambda p: [p.x, p.r],
        "scaled": lambda p: p.r * profile,
    }
    _, states = starts_of(initial, {"r": [3]}, SPATIAL)
    expected = [[[1, 2]] * 4, profile, np.c_[centres, [3] * 4], 3 * profile]
    np.testing.assert_array_equal(states, expected)
    labelled = xr.DataArray(profile.T, {"species": ["A", "B"], "x": centres})
    np.testing.assert_array_equal(starts_of(labelled, None, SPATIAL)[1], [profile])


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ([1, 2, 3], r"shape \(3,\)"),
        ([[1, 2], [3, 4]], "mapping from label"),
        ([1, np.nan], "NaN"),
        ({"low": [1, -2]}, "'low' gives B = -2, which is negative"),
        ({}, "is empty"),
        ({1: [1, 1], "1": [2, 2]}, "same label"),
        ({"A": 1}, "must name each"),
        (lambda p: jnp.ones(3), r"shape \(3,\)"),
        (lambda p: None, "returns nothing"),
        (lambda p: p.kk, "Did you mean 'k'"),
        (lambda p: np.exp(p.k), "calls NumPy"),
        (lambda p: p.k if p.x > 0 else 2 * p.k, "Python's `if`"),
        (lambda p: p.k * (0.75 - p.x), "A = -0.25 at x = 1"),
        (lambda p: p.k / p.x, "at x = 0.*NaN or infinite"),
        (xr.DataArray([1, 2]), "named 'species'"),
        (xr.DataArray(np.ones((2, 2)), dims=("x", "species")), "2 values along 'x'"),
        (xr.DataArray(np.ones((2, 2)), dims=("z", "species")), "the sweep lacks"),
        (xr.DataArray(np.ones((3, 2)), {"x": X[::-1]}, ("x", "species")), "other values of 'x'"),
        (xr.DataArray([[1, 1], [1, np.nan], [1, 1]], dims=("x", "species")), "B = nan at x = 0.5"),
    ],
)
def test_bad_starts_are_explained(initial, words):
    with pytest.raises(InputError, match=words):
        starts_of(initial, {"x": X})


def test_a_fault_at_the_last_point_of_a_large_grid_is_found():
    axis = np.linspace(0, 1, 800)
    with pytest.raises(InputError, match=r"at x = 1\.?, r = 1"):
        starts_of(lambda p: p.k * (1.9999 - p.x - p.r), {"x": axis, "r": axis})


def test_a_rare_start_must_not_vanish_in_float32():
    assert starts_of([1e-60, 1])[1][0, 0] == 1e-60
    with pytest.raises(InputError, match="underflows to zero in float32"):
        starts_of([1e-60, 1], dtype="float32")


def test_a_model_with_no_default_start_asks_for_one():
    with pytest.raises(InputError, match="no default start"):
        starts_of(None, model=logistic(initial=None))
