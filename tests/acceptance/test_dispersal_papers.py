"""The built-in models with dispersal, against published outcomes and independent solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support.figures import names_at
from sweep.model.params import Params
from sweep_kernels.outcomes import Outcome, Stability

BACKENDS = ["simd", "xla"]
COMPETITION = sweep.disperse(sweep.models.competition(), along="x", cells=200, D=1e-3)
PREDATOR_PREY = sweep.disperse(sweep.models.predator_prey(m=0.3), along="x", cells=100, D=2e-4)


def even_species_favoured(p):
    return jnp.array([0.1, 0.9, 0.1, 0.9]) * jnp.maximum(p.m * p.x + p.b, 1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("D", "k"), [(2e-4, [0.2, 0.7, 2.4, 5]), (5e-4, [0.2, 1.0, 2.3, 5])])
def test_the_eight_cases_of_shamad_and_mohd(D, k, backend):
    ds = sweep.run(PREDATOR_PREY, {"k": k}, params={"D": D}, backend=backend).isel(initial=0)
    steady = ds.isel(k=[0, 2, 3])
    assert (steady["outcome"] == Outcome.steady).all()
    assert (steady["stability"] == Stability.stable).all()
    assert ds["outcome"][1] == Outcome.cycle
    assert ds["present"].any("x").values.tolist() == [[True, True]] * 3 + [[True, False]]
    assert (ds["state"].sel(k=5, species="P") == 0).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_means_of_the_competitors(backend):
    ds = sweep.run(COMPETITION, {"alpha": [0.6, 1.4]}, even_species_favoured, backend=backend)
    assert (ds["outcome"] == Outcome.steady).all() and (ds["stability"] == Stability.stable).all()
    from_lsoda = [[0.31548, 0.10416, 0.23158, 0.06917], [0, 0.24347, 0.29689, 0]]
    np.testing.assert_allclose(ds["state"].mean("x")[:, 0], from_lsoda, atol=6e-6)


def test_no_dispersal_equals_the_local_sweep():
    over = {"alpha": [0.6, 1.4]}
    ds = sweep.run(COMPETITION, over, even_species_favoured, params={"D": 0})
    local = sweep.run(
        sweep.models.competition(), {"x": ds["x"].values, **over}, even_species_favoured
    )
    assert (ds["outcome"] == Outcome.steady).all()
    np.testing.assert_allclose(ds["state"], local["state"].transpose(*ds["state"].dims), atol=1e-9)
    np.testing.assert_allclose(
        ds["eigenvalue_real"].isel(mode=0), local["eigenvalue_real"].max(["x", "mode"]), atol=1e-9
    )


def test_dispersal_widens_ranges_beyond_the_published_limits():
    ds = sweep.run(COMPETITION, {"alpha": [0.6]}, even_species_favoured, params={"D": 0})
    limits = sweep.analysis.ranges(ds, threshold=0)[["left", "right"]].values
    published = np.array([[0.3375, 1], [0.4655, 1], [0, 0.7407], [0, 0.5370]])
    np.testing.assert_allclose(limits, published, atol=1 / 200)

    ds = sweep.run(COMPETITION, {"alpha": [0.6, 1.4]}, even_species_favoured)
    widths = sweep.analysis.ranges(ds.sel(alpha=0.6))["width"]
    assert (widths > np.diff(published).ravel() + 0.05).all()
    assert names_at(sweep.plot.summary(ds), [(0.05, 1.4), (0.6, 1.4)]) == [
        "N₃ alone",
        "coexistence: N₂ + N₃",
    ]


@pytest.mark.parametrize("boundary", ["zero_flux", "periodic"])
def test_eigenvalues_match_those_of_the_dense_jacobian(boundary):
    model = sweep.disperse(sweep.models.predator_prey(m=0.3), cells=100, D=5e-4, boundary=boundary)
    ds = sweep.run(model, {"k": [0.1, 2.3, 5]}).isel(initial=0)
    for k in ds["k"].values:
        point = ds.sel(k=k)
        with jax.enable_x64(True):
            p = Params({**model.params, "k": k})
            jacobian = jax.jacfwd(model.rhs, 1)(0.0, jnp.asarray(point["state"].values), p)
        exact = np.linalg.eigvals(np.reshape(np.asarray(jacobian), (200, 200)))
        exact = exact[np.argsort(-exact.real)][: ds.sizes["mode"]]
        np.testing.assert_allclose(point["eigenvalue_real"], exact.real, atol=1e-9)
        np.testing.assert_allclose(abs(point["eigenvalue_imag"]), abs(exact.imag), atol=1e-9)
