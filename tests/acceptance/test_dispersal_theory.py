"""Dispersing models against closed forms, through the public interface."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.errors import InputError, SweepWarning
from sweep_kernels.outcomes import Outcome, Stability

BACKENDS = ["simd", "xla"]
TIGHT = {"rtol": 1e-9, "atol": 1e-12}
# The slowest wave that each kind of end allows on [0, 1], and its wave number.
WAVES = {
    "zero_flux": (jnp.cos, np.pi),
    "absorbing": (jnp.sin, np.pi),
    "periodic": (jnp.sin, 2 * np.pi),
}


def logistic(t, y, p):
    return p.r * y * (1 - y)


POPULATION = sweep.Model(logistic, ["u"], {"r": 1.0}, nonnegative=True)


def population(cells=40, D=0.01, **options):
    return sweep.disperse(POPULATION, cells=cells, D=D, **options)


@pytest.mark.parametrize("boundary", WAVES)
def test_the_mesh_is_second_order(boundary):
    shape, number = WAVES[boundary]
    level = 0 if boundary == "absorbing" else 2
    errors = []
    for cells in (10, 20, 40):
        model = population(cells, boundary=boundary)
        wave = np.asarray(shape(number * (np.arange(cells) + 0.5) / cells), float)
        ds = sweep.simulate(
            model, initial=level + wave[:, None], times=[2], params={"r": 0}, **TIGHT
        )
        exact = level + wave * np.exp(-0.02 * number**2)
        errors.append(np.sqrt(np.mean((ds["state"].values.ravel() - exact) ** 2)))
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.05)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("boundary", ["zero_flux", "periodic"])
def test_pure_diffusion_conserves_mass_from_a_patch(boundary, backend):
    ds = sweep.simulate(
        population(boundary=boundary),
        initial=lambda p: [jnp.where(p.x < 0.2, 1.0, 0.0)],
        times=[0, 0.1, 10, 1000],
        params={"r": 0},
        backend=backend,
    )
    assert ds["state"].min() >= 0
    np.testing.assert_allclose(ds["state"].mean("x"), 0.2, rtol=1e-10)
    np.testing.assert_allclose(ds["state"].isel(time=-1), 0.2, rtol=1e-6)


def test_a_front_moves_at_the_fisher_speed():
    times = np.array([30.0, 60.0])
    model = population(1000, D=1.0, span=(0, 160))
    ds = sweep.simulate(model, initial=lambda p: [jnp.where(p.x < 2, 1.0, 0.0)], times=times)
    fronts = sweep.analysis.ranges(ds, threshold=0.5)["right"]
    # The front lags behind 2 sqrt(rD) t by 3/2 log t + 3 sqrt(pi / t) (Ebert & van Saarloos 2000).
    exact = 2 * times - 1.5 * np.log(times) - 3 * np.sqrt(np.pi / times)
    # The terms left out are of order 1 / t, and the mesh adds 0.1%.
    np.testing.assert_allclose(np.diff(fronts), np.diff(exact), rtol=5e-3)
    by_fixed_step_rk4 = [54.64174, 113.68013]
    np.testing.assert_allclose(fronts, by_fixed_step_rk4, atol=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_population_needs_the_critical_patch_size(backend):
    # A patch of length 1 is critical when pi sqrt(D / r) = 1.
    D = np.array([0.5, 0.99, 1.01, 2]) / np.pi**2
    ds = sweep.run(population(boundary="absorbing"), {"D": D}, [0.5], backend=backend).squeeze()
    assert (ds["outcome"] == Outcome.steady).all() and (ds["stability"] == Stability.stable).all()
    assert ds["present"].any("x").values.tolist() == [True, True, False, False]
    np.testing.assert_allclose(ds["eigenvalue_real"][2:, 0], [-0.01, -1], atol=1.5e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_rare_invader_arrives_on_time(backend):
    # Diffusion evens the start out long before it matters, and keeps its mean.
    half_way = np.log(1e60)
    times = half_way + np.array([-60.0, -2, 0, 2])
    ds = sweep.simulate(
        population(),
        initial=lambda p: [jnp.where(p.x < 0.25, 4e-60, 0.0)],
        times=times,
        backend=backend,
    )
    exact = 1 / (1 + np.exp(half_way - times))
    np.testing.assert_allclose(ds["state"].values[0, :, :, 0] / exact[:, None], 1, rtol=5e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_rare_invader_is_not_taken_for_extinct(backend):
    model = population(boundary="absorbing")
    ds = sweep.run(
        model, {"D": [0.01]}, {"rare": [1e-60], "common": [1], "none": [0]}, backend=backend
    )
    assert ds["stability"].values.tolist() == [[Stability.stable] * 2 + [Stability.unstable]]
    np.testing.assert_allclose(ds["state"][0, 0], ds["state"][0, 1], rtol=1e-8)
    assert ds["state"][0, 0].max() > 0.9 and (ds["state"][0, 2] == 0).all()


def test_the_mesh_check_warns_only_where_the_mesh_matters():
    # The layer at an absorbing end is about sqrt(D) wide, and a cell is 0.05 wide.
    model = population(20, boundary="absorbing")
    with pytest.warns(SweepWarning, match="20 and 40 cells .* 1 of 2 trajectories"):
        report = sweep.analysis.check_mesh(model, {"D": [2e-2, 2e-4]}, [0.5])
    assert report["reason"].values.ravel().tolist() == ["", "density"]
    assert report["converged"].values.ravel().tolist() == [True, False]


def test_the_mesh_check_sees_a_population_that_only_a_coarse_mesh_keeps():
    # Between the critical D of 20 cells, 1.00206 / pi^2, and that of 40 cells, 1.00051 / pi^2.
    model = population(20, boundary="absorbing")
    with pytest.warns(SweepWarning, match="species: 1"):
        sweep.analysis.check_mesh(model, {"D": [1.0013 / np.pi**2]}, [0.5])


@pytest.mark.parametrize("form", [list, np.array, lambda a: xr.DataArray(a, dims=["x", "species"])])
def test_the_mesh_check_estimates_the_error_from_a_profile(form):
    x = (np.arange(20) + 0.5) / 20
    start = form((1 + np.cos(np.pi * x))[:, None].tolist())
    report = sweep.analysis.check_mesh(population(20), initial=start, times=[5], params={"r": 0})
    # The decay rate of the wave on n cells is D (2n sin(pi / 2n))^2.
    coarse, fine = (np.exp(-0.05 * (2 * n * np.sin(np.pi / (2 * n))) ** 2) for n in (20, 40))
    expected = abs(coarse - fine * np.cos(np.pi / 80) ** 2) / (1 + coarse)
    assert report["change"].item() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: population(D=-1), "negative"),
        (lambda: sweep.run(population(), {"D": [0.1, -0.1]}, [1]), "negative"),
        (lambda: sweep.run(population(), initial=[1], params={"D": -1}), "negative"),
        (lambda: population(cells=2), "at least 3"),
        (lambda: sweep.run(population(), {"x": [0, 1]}, [1]), "spatial coordinate"),
        (lambda: sweep.run(population(), initial=np.ones((39, 1))), r"\(40, 1\)"),
        (lambda: sweep.analysis.check_mesh(POPULATION), "dispersing model"),
        (lambda: sweep.analysis.check_mesh(population(), tolerance=0), "positive"),
        (lambda: sweep.analysis.check_mesh(population(), times=[1], t_max=5), "t_max is for"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
