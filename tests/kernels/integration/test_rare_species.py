"""A rare species must be followed at any density: its fate, and its timing."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

import sweep
from support.systems import competition, words

SOLVERS = pytest.mark.parametrize("solver", ["auto", "rodas5p"])


@SOLVERS
@pytest.mark.parametrize("rare", [1e-12, 1e-60, 1e-250])
def test_an_invader_arrives_when_the_logistic_curve_says(solver, rare):
    model = sweep.Model(lambda t, y, p: y * (1 - y), ["N"], nonnegative=True)
    times = -np.log(rare) + np.array([-20, -2, 0, 2])
    ds = sweep.simulate(model, initial=[rare], times=times, solver=solver)
    np.testing.assert_allclose(ds.state.values.ravel(), 1 / (1 + np.exp(-times) / rare), rtol=1e-4)


@SOLVERS
def test_an_invader_wins_wherever_it_must(solver):
    # Species 1 has the largest capacity, and for alpha < 1 always invades.
    over = {"x": np.linspace(0.51, 1, 20), "alpha": np.linspace(0.1, 0.99, 20)}
    initial = {"rare": [1e-60, 0.1, 0.1, 0.1], "common": [0.1] * 4}
    ds = sweep.run(competition, over, initial, solver=solver)
    assert set(words(ds.stability)) == {"stable"}
    assert (ds.state.sel(species="N1") > 0.1).all()
    np.testing.assert_allclose(ds.state.sel(initial="rare"), ds.state.sel(initial="common"), 1e-9)


@SOLVERS
def test_the_time_of_an_invasion_matches_an_independent_solver(solver):
    K, alpha, start = np.array([0.9, 0.72, 0.5, 0.4]), 0.6, np.array([1e-60, 0.1, 0.1, 0.1])
    times = np.linspace(200, 420, 45)

    def per_head(t, u):
        y = np.exp(u)
        return (K - y - alpha * (y.sum() - y)) / K

    tight = {"rtol": 1e-12, "atol": 1e-12, "max_step": 1}
    expected = np.exp(solve_ivp(per_head, (0, 420), np.log(start), "DOP853", times, **tight).y.T)
    assert expected[0, 0] < 1e-3 and expected[-1, 0] > 0.3
    ds = sweep.simulate(competition, initial=start, params={"x": 0.9}, times=times, solver=solver)
    np.testing.assert_allclose(ds.state.squeeze(), expected, rtol=2e-4)


def test_an_exact_zero_stays_zero_though_it_could_invade():
    ds = sweep.run(competition, {"x": [0.9], "alpha": [0.6]}, [0, 0.1, 0.1, 0.1]).squeeze()
    assert ds.state[0] == 0
    assert words(ds.outcome) + words(ds.stability) == ["steady", "unstable"]


@SOLVERS
def test_immigration_fills_an_empty_patch(solver):
    def rhs(t, y, p):
        return p.inflow + y * (1 - y)

    model = sweep.Model(rhs, ["N"], {"inflow": 0}, nonnegative=True)
    inflow = np.array([0, 1e-40, 1e-3])
    times = np.array([5, 90, 92, 95, 200])
    ds = sweep.simulate(model, {"inflow": inflow}, [0], times=times, solver=solver)
    # y = (high - low) / (1 - high / low exp(-gap t)) + low, between the roots low and high.
    gap = np.sqrt(1 + 4 * inflow[1:, None])
    high, low = (1 + gap) / 2, -2 * inflow[1:, None] / (1 + gap)
    expected = gap / (1 - high / low * np.exp(-gap * times)) + low
    assert (ds.state[0] == 0).all()
    np.testing.assert_allclose(ds.state.squeeze()[1:], expected, rtol=2e-3)


@SOLVERS
def test_a_rare_population_of_two_stages_grows_at_its_leading_eigenvalue(solver):
    stages = np.array([[-3.0, 4.0], [1.0, -1.0]])
    model = sweep.Model(
        lambda t, y, p: stages @ y - y * y.sum(), ["young", "old"], nonnegative=True
    )
    ds = sweep.simulate(model, initial=[0, 1e-60], times=[500], solver=solver)
    expected = scipy.linalg.expm(500 * stages) @ [0, 1e-60]
    np.testing.assert_allclose(ds.state.squeeze(), expected, rtol=2e-3)
    assert sweep.run(model, initial=[0, 1e-60], solver=solver).present.all()


@SOLVERS
def test_a_species_comes_back_from_below_the_smallest_float(solver):
    model = sweep.Model(lambda t, y, p: y * (t - 50), ["N"], nonnegative=True)
    ds = sweep.simulate(model, initial=[0.5], times=[50, 100], solver=solver)
    np.testing.assert_allclose(ds.state.squeeze(), [0, 0.5], rtol=1e-5)


@SOLVERS
def test_a_supply_that_starts_late_reaches_a_nearly_empty_patch(solver):
    model = sweep.Model(lambda t, y, p: jnp.where(t > 100, 1.0, 0.0) - y, ["N"], nonnegative=True)
    ds = sweep.simulate(model, initial=[1], times=[99, 102], solver=solver)
    np.testing.assert_allclose(ds.state.squeeze(), [np.exp(-99), 1 - np.exp(-2)], rtol=2e-3)


def test_a_rate_that_vanishes_by_cancellation_does_not_stall():
    model = sweep.Model(lambda t, y, p: 3 * y - (1 - jnp.exp(-5 * y)), ["N"], nonnegative=True)
    ds = sweep.simulate(model, initial=[0.01], times=[200])
    assert words(ds.outcome) == ["completed"]
    assert 0 <= ds.state.item() < 1e-12
    assert words(sweep.run(model, initial=[0.01]).stability) == ["stable"]


def test_fractional_powers_are_safe_at_zero():
    def rhs(t, y, p):
        return [y[0] * (1 - y[0] ** 0.7), 1 - y[1] ** 0.5 - y[0] * y[1]]

    ds = sweep.run(sweep.Model(rhs, ["N", "M"], nonnegative=True), initial=[0, 0]).squeeze()
    np.testing.assert_allclose(ds.state, [0, 1], atol=1e-12)
    np.testing.assert_allclose(ds.eigenvalue_real, [1, -0.5], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
def test_a_model_that_pushes_below_zero_fails_rather_than_being_clipped():
    model = sweep.Model(lambda t, y, p: y * (1 - y) - 0.5, ["N"], nonnegative=True)
    ds = sweep.simulate(model, initial=[1], times=[0.1, 100])
    assert words(ds.outcome) == ["failed"]
    assert ds.steps.item() < 1000
    assert np.isnan(ds.state.squeeze()).values.tolist() == [False, True]
