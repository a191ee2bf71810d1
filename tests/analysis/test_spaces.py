"""The analyses on streams, landscapes and networks."""

import numpy as np
import pytest

import sweep
from sweep import analysis
from sweep.analysis.regions import region_table, regions
from sweep.errors import InputError

LOGISTIC = sweep.Model(lambda t, y, p: y * (p.r - y), ["N"], {"r": 1.0}, nonnegative=True)
FEW = {"points": 4, "samples": 0, "bounds": (0, 2)}


def test_the_flow_that_washes_a_population_out_of_a_stream():
    """r = v²/4D + Dπ²/L² (Speirs & Gurney 2001)."""
    stream = sweep.disperse(LOGISTIC, D=0.02, velocity=0.1, boundary="absorbing", cells=50)
    table = analysis.range_limit_sensitivity(stream, "velocity", (0, 0.4), parameters="r", **FEW)
    critical = 2 * np.sqrt(0.02 * (1 - 0.02 * np.pi**2))
    assert table["kind"].tolist() == ["invasion"]
    assert table["value"].item() == pytest.approx(critical, rel=2e-3)
    assert table["derivative"].item() == pytest.approx(0.04 / critical, rel=1e-2)


def test_a_rare_species_grows_in_a_stream_with_a_harvest_and_a_record():
    harvest = sweep.Event(lambda t, y, p: y / 2, every=2, at=0.3)
    local = sweep.Model(LOGISTIC.rhs, ["N"], {"r": 1}, nonnegative=True, events=[harvest])
    stream = sweep.disperse(local, D=0.05, velocity=0.2, boundary="absorbing", cells=40)
    seasonal = sweep.drive(stream, {"r": ([0, 1], [1.0, 3.0])}, repeat=2, hold=True)
    ds = analysis.invasion_rates(seasonal, bounds=(0, 2), samples=0)
    exact = 2 - np.log(2) / 2 - 0.2**2 / 0.2 - 0.05 * np.pi**2
    assert ds["rate"].item() == pytest.approx(exact, abs=2e-3)


def test_the_larger_of_two_islands_sets_the_limit():
    habitat = np.ones((9, 6), bool)
    habitat[5] = False
    land = sweep.disperse(
        LOGISTIC,
        ("x", "y"),
        cells=(9, 6),
        span=((0, 9), (0, 6)),
        D=1,
        habitat=habitat,
        boundary="absorbing",
    )
    losses = 4 * np.sin(np.pi / (2 * np.array([5, 3]))) ** 2 + 4 * np.sin(np.pi / 12) ** 2
    table = sweep.range_limits(land, "r", (0.1, 3), **FEW)
    assert table["value"].tolist() == pytest.approx([losses[0]], abs=1e-9)

    ds = analysis.sensitivity(land, {"r": [0.5, 1, 2]}, [1], parameters="r").squeeze("initial")
    assert ds["eigenvalue"][0] == pytest.approx(0.5 - losses[0])
    assert ds["eigenvalue_derivative"][0].item() == pytest.approx(1)
    assert (ds["state"][2, ..., 0].notnull() == habitat).all()
    areas = analysis.ranges(ds)[["r", "area", "x_high"]].fillna(-1)
    assert areas.values.tolist() == [[0.5, 0, -1], [1, 30, 5], [2, 30, 5], [2, 18, 9]]


def test_the_dispersal_at_which_a_sink_drains_its_source():
    """The determinant vanishes at D = r₁r₂/(r₁ + r₂)."""
    pair = sweep.patches(LOGISTIC, [[0, 1], [1, 0]], D=0.5, local={"r": [1, -2]})
    table = analysis.range_limit_sensitivity(pair, "D", (0.1, 4), parameters="r", **FEW)
    np.testing.assert_allclose(table[["value", "derivative"]], [[2, 4], [2, 1]])
    with pytest.raises(InputError, match="no mesh"):
        analysis.check_mesh(pair)


def test_the_turing_threshold_of_a_network_follows_from_its_laplacian():
    """Schnakenberg's kinetics on a star of four, whose Laplacian has the eigenvalues 0, 1, 1, 4."""
    equations = ["u' = 0.1 - u + u^2*v", "v' = 0.9 - u^2*v"]
    star = np.zeros((4, 4))
    star[0, 1:] = star[1:, 0] = 1
    model = sweep.patches(sweep.Model.from_equations(equations, {}, nonnegative=True), star, D=0.1)
    threshold = min((1.8 / (0.8 - 0.1 * mode) - 1) / mode for mode in (1, 4))
    over = {"D[v]": threshold * np.array([1 - 1e-6, 1 + 1e-6])}
    ds = analysis.equilibria(model, over, bounds=(0, 5), samples=4)
    is_even = (abs(ds["state"] - np.array([1, 0.9])) < 1e-9).all(("patch", "species")).values
    assert ds["kind"].values[is_even].tolist() == ["stable node", "saddle"]


def test_patterns_on_a_ring_are_not_told_apart_by_their_position():
    """Five bistable patches in a ring make 32 mosaics, but only eight bracelets."""
    allee = sweep.Model.from_equations(["N' = N*(1 - N)*(N - 0.5)"], {}, nonnegative=True)
    ring = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
    ds = sweep.attractors(sweep.patches(allee, ring, D=0.005), samples=256, bounds=(0, 1))
    full = (ds["state"] > 0.5).sum("patch").values.ravel()
    assert sorted(full) == [0, 1, 2, 2, 3, 3, 4, 5]
    turned = {f"at {k}": np.eye(5)[k][:, None] for k in range(3)}
    ds = sweep.run(sweep.patches(allee, ring, D=0.005), initial=turned)
    assert region_table(regions(ds, local=False))["name"].tolist() == ["patterned: N"]


def test_an_epidemic_in_a_network_keeps_its_total():
    """Its threshold is where the next-generation matrix has the spectral radius 1."""
    equations = ["S' = -beta*S*I + g*I", "I' = beta*S*I - g*I"]
    sis = sweep.Model.from_equations(
        equations, {"beta": 1, "g": 1}, nonnegative=True, initial=[0.9, 0.1]
    )
    links, g = np.array([[0, 1, 0], [0.5, 0, 2], [1, 1, 0]]), np.array([1, 2, 0.5])
    moves = 0.3 * (links.T - np.diag(links.sum(axis=1)))
    healthy = np.linalg.svd(moves).Vh[-1]

    def threshold(g):
        generation = np.diag(healthy / healthy.mean()) @ np.linalg.inv(np.diag(g) - moves)
        return 1 / np.linalg.eigvals(generation).real.max()

    model = sweep.patches(sis, links, D=0.3, local={"g": g})
    table = analysis.range_limit_sensitivity(model, "beta", (0.2, 3), parameters="g[1]", **FEW)
    step = np.array([0, 1e-5, 0])
    exact = threshold(g), (threshold(g + step) - threshold(g - step)) / 2e-5
    np.testing.assert_allclose(table[["value", "derivative"]], [exact], rtol=1e-7)
    apart = sweep.patches(sis, np.kron(np.eye(2), 1 - np.eye(2)), D=1)
    with pytest.raises(InputError, match="2 parts"):
        analysis.equilibria(apart)
