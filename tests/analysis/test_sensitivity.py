import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sweep
from support import competition
from support.communities import (
    allee,
    closed_form_limits,
    pair,
    rare_consumer_growth,
    two_consumers,
    users_competition,
)
from sweep.analysis import range_limit_sensitivity, sensitivity, sobol
from sweep.errors import InputError, SweepWarning

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")

THETA = np.array([0.6, 1, 0.8, 0, 0, 0, 0, 0.5, 0.4])  # alpha, m, b


def test_steady_states_and_eigenvalues_against_closed_forms():
    x = np.array([0.19, 0.75, 0.99])
    ds = sensitivity(allee(), {"x": x}, [3, 1], params={"r[P]": -9}).squeeze()
    root = np.sqrt(1 - x)
    n, by_x = 1 + root, -0.5 / root
    first = ds.sel(species="N")
    np.testing.assert_allclose(first["derivative"].sel(parameter="x"), by_x, rtol=1e-8)
    np.testing.assert_allclose(first["elasticity"].sel(parameter="x"), by_x * x / n, rtol=1e-8)
    np.testing.assert_allclose(first["derivative"].sel(parameter="a"), n / (2 * root), rtol=1e-8)
    np.testing.assert_allclose(ds["eigenvalue"], -2 * n * root, rtol=1e-8)
    np.testing.assert_allclose(ds["eigenvalue_derivative"].sel(parameter="x"), 2 + 1 / root)
    assert (ds["derivative"].sel(species="P") == 0).all()
    assert ds["elasticity"].sel(species="P").isnull().all()
    assert not (ds["singular"] | ds["eigenvalue_singular"]).any()


def test_a_complex_leading_eigenvalue_and_a_cycle():
    def half_trace(x):
        n = (0.2 + x) / (0.1 - 0.04 * (0.2 + x))
        return n * (0.04 * (1 - x - 0.02 * n) / (1 + 0.04 * n) - 0.02) / 2

    ds = sensitivity(two_consumers(m=5), {"x": [0.1, 0.4]}, [10, 5, 1], parameters="x").squeeze()
    assert ds["eigenvalue"][1] == pytest.approx(half_trace(0.4))
    assert ds["eigenvalue_derivative"][1] == pytest.approx(half_trace(0.4 + 1e-20j).imag / 1e-20)
    assert ds["derivative"][0].isnull().all()
    assert not ds["singular"].any()


def test_every_element_of_an_array_against_the_oracle():
    ds = sensitivity(users_competition(), {"alpha": [0.3]}, [0.1] * 4, parameters="b").squeeze()
    assert ds["parameter"].values.tolist() == ["b[0]", "b[1]", "b[2]", "b[3]"]
    np.testing.assert_allclose(ds["derivative"], np.linalg.inv(0.3 + 0.7 * np.eye(4)), atol=1e-9)
    leading = [
        competition.equilibria(0.5, 0.3, b=(0, 0, 0.5, 0.4 + step)).leading[-1]
        for step in (-1e-6, 1e-6)
    ]
    assert ds["eigenvalue_derivative"][3] == pytest.approx(np.diff(leading)[0] / 2e-6, rel=1e-6)


def test_singular_points_are_flagged():
    ds = sensitivity(users_competition(), {"alpha": [0.5, 2 / 3, 1, 0.9]}, [0.1] * 4).squeeze()
    assert ds["singular"].values.tolist() == [False, True, True, False]
    assert ds["derivative"][1:3].isnull().all()
    # N2 and N4 share the leading eigenvalue at α = 0.7.
    ds = sensitivity(users_competition(), {"alpha": [0.7]}, [0.1] * 4).squeeze()
    assert ds["eigenvalue_singular"]
    assert not ds["singular"]


def test_a_point_close_to_a_threshold_is_not_singular():
    x = np.array([1 - 1e-5, 1 + 1e-5])
    ds = sensitivity(pair(s=[-1, 0]), {"x": x}, [1, 1]).squeeze()
    np.testing.assert_allclose(ds["derivative"].sel(parameter="x", species="N"), [-1, 0], atol=1e-6)
    assert not ds["singular"].any()


def test_a_kink_in_the_model_is_flagged():
    model = users_competition().replace(params={"alpha": 0.0})
    ds = sensitivity(model, {"x": [0.001, 0.002]}, [0.1] * 4, parameters="x").squeeze()
    assert ds["singular"].values.tolist() == [True, False]


def test_the_sensitivity_of_a_profile():
    model = sweep.disperse(pair(r=[0, -1], s=[-1, 0]), "x", cells=12, D=0.01)
    ds = sensitivity(model, {"r[N]": [1 - 1e-4, 1, 1 + 1e-4]}, [1, 1], parameters="r[N]").squeeze()
    difference = (ds["state"][2] - ds["state"][0]) / 2e-4
    np.testing.assert_allclose(ds["derivative"][1], difference, atol=1e-6)


def test_range_limit_sensitivities_match_the_closed_forms():
    table = range_limit_sensitivity(users_competition(), "x", (0, 1))
    assert not table["singular"].any()

    def limits(theta):
        """From the linear equilibrium conditions, for any m and b."""
        alpha, m, b = theta[0], theta[1:5], theta[5:]
        values = []
        for species, residents in enumerate([[2, 3], [0, 2, 3], [0, 1], [0, 1, 2]]):
            share = alpha / (1 + (len(residents) - 1) * alpha)
            gap = b[species] - share * b[residents].sum()
            values.append(gap / (share * m[residents].sum() - m[species]))
        return np.array(values)

    np.testing.assert_allclose(limits(THETA), closed_form_limits(0.6, THETA[1:5], THETA[5:]))
    exact = np.array([limits(THETA + 1e-30j * step).imag / 1e-30 for step in np.eye(9)])
    for index, species in enumerate(["N1", "N2", "N3", "N4"]):
        own = table[table["species"] == species]
        np.testing.assert_allclose(own["derivative"], exact[:, index], atol=1e-8)
        relative = exact[:, index] * THETA / limits(THETA)[index]
        np.testing.assert_allclose(own["elasticity"], relative, atol=1e-8)


def test_limits_that_split_have_no_derivative():
    table = range_limit_sensitivity(users_competition(), "alpha", (0.1, 2), parameters="b[3]")
    assert table["singular"].tolist() == [True] * 6
    assert table["derivative"].isna().all()


def test_the_sensitivity_of_a_fold_a_niche_border_and_a_threshold():
    def derivatives(model, span, **arguments):
        table = range_limit_sensitivity(model, "x", span, **arguments)
        return table.set_index("parameter")["derivative"]

    fold = derivatives(allee(), (0.5, 2))  # at x = r + a² / 4d
    assert fold[["r[0]", "a", "d", "e"]].tolist() == pytest.approx([1, 1, -1, 0], abs=1e-5)
    border = derivatives(allee(), (-1, 0.5), niche="establishment")
    assert border[["r[0]", "a"]].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert np.isnan(border["inflow"])
    detected = derivatives(pair(s=[-1, 0]), (0, 2), threshold=0.25)  # at x = r + 0.25 a
    assert detected[["r[0]", "a"]].tolist() == pytest.approx([1, 0.25])


def test_the_sensitivity_of_a_limit_on_a_cycle():
    search = {"points": 4, "samples": 0, "niche": "establishment", "species": "Z"}
    (row,) = range_limit_sensitivity(two_consumers(m=0.26), "x", (0.05, 0.2), **search).itertuples()
    slope = np.diff([rare_consumer_growth(row.value + step) for step in (-1e-4, 1e-4)])[0] / 2e-4
    assert row.derivative == pytest.approx(1 / slope, rel=1e-3)


def _ishigami(t, y, p):
    return jnp.sin(p.u) * (1 + 0.1 * p.w**4) + 7 * jnp.sin(p.v) ** 2 - y


ISHIGAMI = sweep.Model(_ishigami, ["y"], {"u": 0, "v": 0, "w": 0}, initial=[0.0])
ANGLES = dict.fromkeys("uvw", (-np.pi, np.pi))


def test_sobol_indices_of_the_ishigami_function():
    ds = sobol(ISHIGAMI, ANGLES, samples=4096).squeeze()
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.08 * np.pi**8 / 225
    variance = parts.sum() + joint
    exact = {"first_order": parts, "total_order": parts + np.array([joint, 0, joint])}
    assert ds["variance"] == pytest.approx(variance, rel=0.01)
    for order, values in exact.items():
        np.testing.assert_allclose(ds[order], values / variance, atol=0.01)
        assert (ds[f"{order}_low"] < values / variance).all()
        assert (values / variance < ds[f"{order}_high"]).all()
        assert (ds[f"{order}_high"] - ds[f"{order}_low"] < 0.12).all()


def test_sobol_with_distributions_a_grid_and_an_output_of_ones_own():
    def output(ds):
        return ds["u"] * ds["w"] + ds["v"]

    ranges = {"u": stats.norm(0, 1), "v": stats.norm(0, 2)}
    ds = sobol(ISHIGAMI, ranges, output, over={"w": [1, 2]}, samples=512)
    np.testing.assert_allclose(ds["total_order"], [[0.2, 0.8], [0.5, 0.5]], atol=0.02)
    assert ds.equals(sobol(ISHIGAMI, ranges, output, over={"w": [1, 2]}, samples=512))


def test_sobol_takes_spans_under_their_older_name():
    ds = sobol(ISHIGAMI, spans=ANGLES, samples=16)
    assert ds.identical(sobol(ISHIGAMI, ranges=ANGLES, samples=16))


def test_sobol_over_time_is_undefined_for_a_constant():
    ds = sobol(ISHIGAMI, {"v": (0, 1)}, times=[0, 1], samples=64).squeeze()
    assert np.isnan(ds["first_order"][0])
    assert ds["first_order"][1] == pytest.approx(1, abs=0.05)


def test_sobol_hides_no_missing_or_unsettled_sample():
    with pytest.warns(SweepWarning, match="indices are NaN"):
        ds = sobol(ISHIGAMI, ANGLES, lambda ds: ds["mean"].where(ds["u"] > 0), samples=16)
    assert ds["missing"].item() == 40
    assert ds["total_order"].isnull().all()
    with pytest.warns(SweepWarning, match="80 of 80 trajectories"):
        assert sobol(ISHIGAMI, ANGLES, "state", samples=16, t_max=1e-3)["unresolved"] == 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": 1000}, "like 1024"),
        ({"ranges": {}}, "ranges must map"),
        ({"ranges": None}, "spans must map"),
        ({"spans": ANGLES}, "Give only spans"),
        ({"ranges": {"uu": (0, 1)}}, "Did you mean 'u'"),
        ({"ranges": {"u": (1, 0)}}, "low < high"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"output": "maen"}, "Did you mean 'mean'"),
        ({"output": lambda ds: ds["mean"].sum()}, "whole dimension 'sample'"),
    ],
)
def test_bad_sobol_input(arguments, message):
    with pytest.raises(InputError, match=message):
        sobol(ISHIGAMI, **{"ranges": ANGLES, **arguments})
