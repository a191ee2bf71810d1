"""Models at sizes far from 1, and the tolerances that follow them."""

import numpy as np
import pytest

import sweep
from sweep import analysis
from sweep.errors import InputError
from sweep_kernels.outcomes import Outcome, Stability

equations = sweep.Model.from_equations


@pytest.mark.parametrize("nonnegative", [True, False])
def test_a_reaction_in_molar_units_keeps_its_mass(nonnegative):
    model = equations(
        "S' = -v; P' = v; v = V*S/(K+S); V=1e-9; K=1e-10; S0=3e-9; S(0)=S0; P(0)=0",
        nonnegative=nonnegative,
    )
    ds = sweep.run(model, {"S0": np.geomspace(1e-12, 1e-6, 7)}).squeeze()
    np.testing.assert_allclose(ds.state.sel(species="P"), ds.S0, rtol=1e-5)


@pytest.mark.parametrize(
    ("rates", "y_origin", "outcome"),
    [
        ("x' = X - Y - X*(X^2+Y^2); y' = X + Y - Y*(X^2+Y^2)", "C", Outcome.cycle),
        ("x' = X - Y - X*(X^2+Y^2); y' = X + Y - Y*(X^2+Y^2)", "0", Outcome.cycle),
        ("x' = -Y; y' = X", "-C", Outcome.cycle),
        ("x' = X - X^3; y' = X - Y", "C", Outcome.steady),
    ],
)
def test_far_from_the_origin_a_verdict_is_right_or_unsettled(rates, y_origin, outcome):
    model = equations(f"{rates}; X=x-C; Y=y-({y_origin}); C=0; x(0)=C+0.5; y(0)={y_origin}")
    ds = sweep.run(model, {"C": [0, -1e3, *np.logspace(4, 15, 12)]}).squeeze()
    right = ds.outcome == outcome
    assert right[abs(ds.C) <= 1e6].all()
    assert (ds.outcome[~right] == Outcome.unsettled).all()
    if outcome == Outcome.cycle:
        np.testing.assert_allclose(ds.period[right], 2 * np.pi, rtol=1e-3)
    else:
        assert (ds.stability[right] == Stability.stable).all()


def test_states_close_together_are_told_apart():
    model = equations(
        "y' = -k*(y-1)*(y-1.00025)*(y-1.0005); k=1e6", initial={"low": [0.999], "high": [1.002]}
    )
    codes = analysis.regions(sweep.run(model, {"k": [1e6]}))
    assert analysis.region_table(codes)["attractors"].max() == 2


def test_a_very_slow_mode_is_stable_in_every_function():
    model = equations("u' = 1 - u; v' = e*(1 - v); e=3e-14", initial=[1, 1])
    assert sweep.run(model).stability == Stability.stable
    assert analysis.equilibria(model)["stability"].item() == Stability.stable


def test_atol_may_be_given_for_each_species():
    model = equations("u' = -u/100; v' = 1e-9*cos(9*t); u(0)=1; v(0)=0")

    def error(atol):
        ds = sweep.simulate(model, times=[20], atol=atol)
        return abs(ds.state.sel(species="v").item() - 1e-9 * np.sin(180) / 9)

    assert error([1e-6, 1e-18]) == error({"v": 1e-18, "u": 1e-6}) < 1e-14
    assert error(None) < 1e-14
    assert error([1e-18, 1e-6]) > 1e-12
    with pytest.raises(InputError, match="atol"):
        error([1e-6] * 3)


def test_sobol_finds_no_indices_in_the_solvers_error():
    model = equations("x' = a*(5*u - x); a=1; b=1; u=1; x(0)=b*u")
    ranges, units = {"a": (1, 2), "b": (0, 1)}, {"u": [1e-12, 1, 1e12]}
    ds = analysis.sobol(model, ranges, over=units, times=[1, 100], samples=64)
    assert ds.total_order.sel(time=100).isnull().all()
    assert (ds.total_order.sel(time=1, parameter="a") > 0.5).all()


@pytest.mark.parametrize(("cells", "points", "unit"), [(60, 16, 1), (25, 23, 1e-9)])
def test_the_critical_patch_has_one_limit(cells, points, unit):
    # Skellam (1951), with the slowest mode of the mesh for pi squared.
    local = equations(f"u' = r*u*(1 - u/K); r=1; K={unit}; u(0)=K/10", nonnegative=True)
    model = sweep.disperse(local, cells=cells, D=1.0, boundary="absorbing")
    table = sweep.range_limits(model, "r", (1, 20), points=points)
    assert table["kind"].tolist() == ["invasion"]
    assert table["value"].item() == pytest.approx((2 * cells * np.sin(np.pi / 2 / cells)) ** 2)


def test_seasons_of_no_strength_leave_a_steady_state_at_any_pace():
    model = equations("N' = w*N*(1 + b*cos(w*t) - N); b=0; w=1; N(0)=0.1", nonnegative=True)
    ds = sweep.run(model, {"b": [0, 0.5], "w": [1e-6, 1, 1e6]}).squeeze()
    assert (ds.outcome.sel(b=0) == Outcome.steady).all()
    np.testing.assert_allclose(ds.period.sel(b=0.5) * ds.w, 2 * np.pi, rtol=1e-5)
