"""The arguments of `disperse` and `patches`, and how their cells lie in results and stores."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, diags_array, eye_array, kron

import sweep
from sweep.dynamics.vector_field import VectorField
from sweep.errors import InputError, StoreError
from sweep.model.params import Params
from sweep.model.places import Places
from sweep_kernels.placement import on_host
from sweep_kernels.spectrum.general import rightmost

LOGISTIC = sweep.Model(
    lambda t, y, p: y * (p.r - y),
    ["N"],
    {"r": 1},
    nonnegative=True,
    initial=[0.1],
    aux={"share": lambda t, y, p: y[0] / p.r},
)
PLANE = {"along": ("x", "y"), "cells": (4, 3), "D": 1}
RING = pd.DataFrame(np.roll(np.eye(3), 1, axis=1), list("abc"), list("abc"))


def test_a_raster_gives_the_cells_their_places_and_values_also_in_a_store(tmp_path):
    place = {"northing": [30.0, 20, 10], "easting": [500.0, 510, 520, 530]}
    r = xr.DataArray(1 + np.arange(12.0).reshape(3, 4), place).where(lambda r: r != 6)
    model, store = sweep.disperse(LOGISTIC, D=0, local=r.to_dataset(name="r")), tmp_path / "a.zarr"
    sweep.simulate(model, times=[50], store=store)
    ds = sweep.open(store).squeeze(["initial", "time"])
    assert ds["state"].dims == ("easting", "northing", "species")
    xr.testing.assert_allclose(
        ds["state"].squeeze().reset_coords(drop=True), r.T.sortby("northing")
    )
    assert_allclose(ds["share"].values[ds["habitat"].values], 1, rtol=1e-5)
    assert_array_equal(ds["present"].squeeze(), ds["habitat"])
    assert Places.of(ds).gather(ds["state"].values).shape == (11, 1)

    start = r.expand_dims(species=["N"]) / 2
    again = sweep.simulate(model, initial=start, times=[0])
    assert_allclose(again["state"].squeeze(), ds["state"].squeeze() / 2, rtol=1e-5)
    sweep.simulate(sweep.disperse(LOGISTIC, D=0, local={"r": r}), times=[50], store=store)
    edited = sweep.disperse(LOGISTIC, D=0, local={"r": r + 1e-6 * (r == 2)})
    with pytest.raises(StoreError, match="different sweep"):
        sweep.simulate(edited, times=[50], store=store)


def test_a_table_of_sites_is_matched_to_the_patches_by_name(tmp_path):
    sites = pd.DataFrame({"site": list("cab"), "r": [3, 1, 2], "depth": [30, 10, 20]})
    model, store = sweep.patches(LOGISTIC, RING[list("bca")], D=0, local=sites), tmp_path / "a.zarr"
    ds = sweep.simulate(model, times=[50], store=store)
    assert ds["patch"].values.tolist() == list("abc")
    assert_allclose(ds["state"].squeeze(), ds["depth"] / 10, rtol=1e-5)
    assert_array_equal(Places.of(ds).links, [[0, 1, 2], [1, 2, 0], [1, 1, 1]])
    with pytest.raises(StoreError, match="different sweep"):
        sweep.simulate(sweep.patches(LOGISTIC, RING.T, D=0, local=sites), times=[50], store=store)


def _spaces():
    random, local = np.random.default_rng(0), sweep.models.predator_prey()
    yield sweep.disperse(
        local,
        cells=7,
        D={"N": lambda p: 0.01 * (1 + p.x), "P": 0},
        velocity=lambda p: [p.x - 0.5, 1],
        boundary=("inflow", "absorbing"),
        inflow=1,
    )
    walls = {"x": "absorbing", "y": "periodic", "habitat": "absorbing"}
    inside = random.random((4, 3)) > 0.2
    yield sweep.disperse(local, **PLANE, velocity={"y": -30}, boundary=walls, habitat=inside)
    hub = np.eye(12, k=1) + np.eye(12)[0]
    yield sweep.patches(local, csr_array(hub), D=lambda p: p.x, local={"x": random.random(12)})
    yield sweep.patches(local, random.random((12, 12)), D=0.3)


@pytest.mark.parametrize("model", [*_spaces()], ids=["stream", "plane", "hub", "all linked"])
def test_the_sparse_jacobian_is_the_derivative_of_the_rates(model):
    field = VectorField(model)
    y = np.random.default_rng(1).random((field.cells, 2))
    jacobians = field.linearise(field.packing.pack(model.params, (), (), 1), y[None])[1]
    with on_host():
        exact = jax.jit(jax.jacfwd(lambda y: model.rhs(0.0, y, Params(model.params))))(jnp.array(y))
    found = jacobians.matrix(0, np.ones(2, bool)).toarray()
    assert_allclose(found, exact.reshape(found.shape), atol=1e-12)


def test_the_growth_rate_of_stages_that_drift_apart():
    """Far from normal: vL/D is 1,500. In a long reach it is the least of all exponential modes."""
    cells, stages, moves = 1500, np.array([[-1, 30], [2, 1]]), np.array([[1, 1], [3, 0.5]]) * 1500
    matrix = kron(eye_array(cells), stages)
    for stage, (D, v) in zip(np.eye(2), moves, strict=True):
        flow = diags_array([D + v / 2, -2 * D, D - v / 2], offsets=[-1, 0, 1], shape=(cells, cells))
        matrix += kron(flow, np.diag(stage))
    D, v = moves.T
    ratio = np.linspace(1, 2, 10001)[:, None]
    own = (D + v / 2) / ratio - 2 * D + (D - v / 2) * ratio
    exact = np.linalg.eigvals(stages + own[:, None] * np.eye(2)).max(axis=1).min()
    assert_allclose(rightmost(csr_array(matrix), 1), exact, atol=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"D": 1, "boundary": ("periodic", "absorbing")}, "joins the other"),
        ({"D": 1, "boundary": ("zero_flux", "outflow")}, "needs a flow"),
        ({"D": 1, "velocity": 1, "inflow": 1}, "needs an end"),
        ({"D": 1, "velocity": 1, "boundary": "inflow", "inflow": -1}, "inflow is negative"),
        ({"D": lambda p: p.x - 0.5}, "D is negative"),
        ({**PLANE, "velocity": 1}, "maps an axis"),
        ({**PLANE, "boundary": ("zero_flux", "absorbing")}, "a mapping like"),
        ({**PLANE, "along": ("x", "rr")}, "Unknown parameter 'rr'"),
        ({**PLANE, "habitat": np.ones((3, 4))}, r"shape \(3, 4\)"),
        ({**PLANE, "habitat": np.full((4, 3), 0.5)}, "True or False"),
        ({**PLANE, "local": {"R": np.ones((4, 3))}}, "Unknown parameter 'R'"),
        ({"D": 1, "local": {"r": xr.DataArray(np.ones(4), {"x": [0, 1, 2, 5]})}}, "even grid"),
        ({**PLANE, "cells": 9000}, "GB of memory"),
    ],
)
def test_bad_arguments_of_disperse(options, words):
    with pytest.raises(InputError, match=words):
        sweep.run(sweep.disperse(LOGISTIC, **options))


@pytest.mark.parametrize(
    ("network", "local", "words"),
    [
        (np.ones((2, 3)), None, "square"),
        (np.eye(2), None, "no link"),
        ([[1, -1], [-1, 1]], None, "not their Laplacian"),
        (RING, {"r": [1, 2]}, "each of 3"),
        (RING, {"r": {"a": 1, "b": 2, "d": 3}}, "each patch once"),
        (RING, pd.DataFrame({"site": list("abd"), "r": 1}), "each patch once"),
        (RING, pd.DataFrame({"growth": [1, 2, 3]}), "No column"),
    ],
)
def test_bad_arguments_of_patches(network, local, words):
    with pytest.raises(InputError, match=words):
        sweep.patches(LOGISTIC, network, D=1, local=local)
