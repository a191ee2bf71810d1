"""Diagrams and curves on streams and networks of patches."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import sweep
from support.diagrams import values
from sweep.bifurcation import matrices
from sweep.errors import InputError, SweepWarning

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

LOGISTIC = sweep.Model(lambda t, y, p: y * (p.r - y), ["N"], {"r": 1}, nonnegative=True)


def test_a_stream_with_lethal_ends_is_washed_out_at_the_critical_velocity():
    """Speirs & Gurney (2001). So long a stream all but has a continuum of equilibria there."""
    stream = sweep.disperse(
        LOGISTIC, cells=160, span=(0, 40), D=1, velocity=1, boundary="absorbing"
    )
    diagram = sweep.continuation(stream, "velocity", (1.8, 2.2), max_steps=500)
    assert list(diagram.points["kind"]) == ["branch_point"]
    assert_allclose(values(diagram), 2 * np.sqrt(1 - (np.pi / 40) ** 2), rtol=0.01)
    with pytest.warns(SweepWarning, match="too wide for the flow"):
        sweep.continuation(stream, "velocity", (0.3, 0.4), params={"D": 0.01}, max_steps=50)


def test_a_source_and_a_sink(tmp_path):
    """The pair persists below D = r0 r1 / (r0 + r1). One of its labels has a variable's name."""
    sites = pd.DataFrame({"r": [1, -2], "value": ["high", "low"]}, index=["wood", "field"])
    pair = sweep.patches(LOGISTIC, [[0, 1], [1, 0]], D=0.5, local=sites)
    sweep.continuation(pair, "D", (0.01, 4)).save(tmp_path / "pair")
    diagram = sweep.bifurcation.open(tmp_path / "pair")
    assert_allclose(values(diagram, "branch_point"), [2], rtol=1e-9)
    branch = diagram.branch(0)
    wood, field = (branch["state"].sel(patch=name, species="N") for name in sites.index)
    assert_allclose(wood * (1 - wood) + branch["value"] * (field - wood), 0, atol=1e-9)
    assert_allclose(diagram.samples.query("branch == 0")["N"], (wood + field) / 2)
    assert list(branch["value_"].values) == ["high", "low"]
    (panel,) = sweep.plot.bifurcation(diagram, location="field").axes
    assert "in patch field" in panel.get_ylabel()
    assert_allclose(panel.lines[0].get_ydata(), field)
    with pytest.raises(InputError, match="wood"):
        sweep.plot.bifurcation(diagram, location="woods")


def test_seasons_with_a_patch_upstream_that_stays_empty():
    """A season that is the same everywhere leaves the threshold of the pair where it was."""
    local = sweep.Model(
        lambda t, y, p: y * (p.r + jnp.cos(2 * np.pi * t) - y), ["N"], {"r": 1}, nonnegative=True
    )
    model = sweep.patches(local, [[0, 1, 0], [1, 0, 0], [1, 1, 0]], D=1, local={"r": [1, -2, -1]})
    diagram = sweep.continuation(model, "D", (0.5, 6))
    assert_allclose(values(diagram), [2], rtol=1e-6)
    assert_allclose(diagram.branches.query("kind == 'cycle'")["last_value"], [2], rtol=1e-5)


def _brusselator(t, y, p):
    return [2 - (p.b + 1) * y[0] + y[0] ** 2 * y[1], p.b * y[0] - y[0] ** 2 * y[1]]


def test_turing_points_with_repeated_laplacian_eigenvalues():
    """A star of 16 patches has the eigenvalues 16, and 1 fourteen times."""
    star = np.zeros((16, 16))
    star[0, 1:] = star[1:, 0] = 1
    local = sweep.Model(_brusselator, ["u", "v"], {"b": 1}, nonnegative=True)
    model, k = sweep.patches(local, star, D=[0.125, 2.5]), np.array([16, 1])
    with pytest.warns(SweepWarning, match="several patterns arise together at 2.925"):
        diagram = sweep.continuation(model, "b", (2.8, 3.4), cycles=False, max_branches=1)
    assert_allclose(values(diagram), np.sort(1.2 + 0.125 * k + 1.6 / k), atol=1e-9)
    assert list(diagram.points["multiplicity"]) == [14, 1]


def test_hopf_point_and_cycle_in_two_patches_with_uneven_links():
    def local(N, P, K):
        return [N * (1 - N / K) - N * P / (1 + N), P * (N / (1 + N) - 0.5)]

    def rates(flat, K):
        y = flat.reshape(2, 2)
        moved = np.array([[-1, 0.5], [1, -0.5]]) @ y * [0.1, 0.3]
        return (np.transpose(local(*y.T, np.array([K, 2.5]))) + moved).ravel()

    def leading(K):
        y = fsolve(rates, np.ones(4), (K,), xtol=1e-12)
        found = np.linalg.eigvals([rates(y + 1e-20j * way, K).imag / 1e-20 for way in np.eye(4)])
        return found[found.real.argmax()]

    model = sweep.Model(
        lambda t, y, p: jnp.array(local(*y, p.K)), ["N", "P"], {"K": 2}, nonnegative=True
    )
    model = sweep.patches(model, [[0, 1], [0.5, 0]], D=[0.1, 0.3], local={"K": [2, 2.5]})
    diagram = sweep.continuation(model, "K[0]", (4, 6))
    hopf = brentq(lambda K: leading(K).real, 4, 6)
    assert_allclose(diagram.points[["value", "frequency"]], [[hopf, abs(leading(hopf).imag)]], 1e-7)
    cycle = diagram.branch(diagram.branches.query("kind == 'cycle'").index[0]).isel(sample=-1)
    start = cycle["state"].values.ravel()
    path = solve_ivp(lambda t, y: rates(y, 6), (0, float(cycle["period"])), start, rtol=1e-10)
    assert_allclose(path.y[:, -1], start, atol=1e-4)


def test_sparse_null_space_and_least_squares_agree_with_dense_ones():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(30, 20)) @ random.normal(size=(20, 31))
    null = matrices.null_space(sparse.csr_array(matrix), 1e-7)
    assert null.shape == (31, 11) and abs(matrix @ null).max() < 1e-10
    side = matrix @ random.normal(size=31)
    found = matrices.least_squares(sparse.csr_array(matrix), side, 1e-9)
    assert_allclose(found, np.linalg.pinv(matrix, 1e-9) @ side, atol=1e-5)
