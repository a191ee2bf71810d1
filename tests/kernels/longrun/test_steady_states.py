"""Slow is not steady."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import sweep
from support.systems import competition, hopf, lorenz, predation, robertson, words


def compete(x, alpha, start, **options):
    return sweep.run(competition, {"x": [x], "alpha": [alpha]}, start, **options).squeeze()


def verdict(ds):
    return list(zip(words(ds.outcome), words(ds.stability), strict=True))


def test_a_steady_state_is_polished_to_rounding_error():
    ds = compete(0.5, 0.6, [0.1] * 4)
    K, a = np.array([0.5, 0.4, 0.5, 0.4]), 0.4 * np.eye(4) + 0.6
    state = np.linalg.solve(a, K)
    np.testing.assert_allclose(ds.state, state, rtol=1e-13)
    eigenvalues = np.sort(np.linalg.eigvals(-(state / K)[:, None] * a).real)[::-1]
    np.testing.assert_allclose(ds.eigenvalue_real, eigenvalues, rtol=1e-11)
    for name in ("minimum", "maximum", "mean"):
        np.testing.assert_array_equal(ds[name], ds.state)
    assert np.isnan(ds.period)


@pytest.mark.parametrize("alpha", [1.01, 1.1, 1.4, 2, 3])
def test_a_start_on_a_stable_manifold_ends_at_the_saddle(alpha):
    ds = compete(0.5, alpha, [0.1] * 4)
    assert verdict(ds) == [("steady", "unstable")]
    np.testing.assert_allclose(ds.state, np.array([0.5, 0, 0.5, 0]) / (1 + alpha), rtol=1e-12)


@pytest.mark.parametrize("lead", [1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("alpha", [1.01, 1.4])
def test_a_start_beside_it_lingers_and_then_leaves(alpha, lead):
    ds = compete(0.5, alpha, [0.1, 0.1, 0.1 + lead, 0.1])
    assert verdict(ds) == [("steady", "stable")]
    np.testing.assert_allclose(ds.state, [0, 0, 0.5, 0], rtol=1e-12)


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
def test_long_steps_do_not_damp_a_small_unstable_mode(solver):
    model = sweep.Model(lambda t, y, p: [y[0] - y[0] ** 3, -1e-2 * y[1]], ["u", "v"])
    initial = {"above": [1e-30, 1], "on": [0, 1], "below": [-1e-30, 1]}
    ds = sweep.run(model, initial=initial, solver=solver)
    np.testing.assert_allclose(ds.state.sel(species="u"), [1, 0, -1], rtol=1e-12)
    assert words(ds.stability) == ["stable", "unstable", "stable"]


def test_a_start_beside_an_unstable_focus_reaches_the_cycle():
    ds = sweep.run(hopf, {"mu": [0.1]}, {"beside": [1e-14, 0], "on": [0, 0]})
    assert verdict(ds) == [("cycle", "undetermined"), ("steady", "unstable")]


def test_a_start_on_an_allee_threshold_stays_there():
    model = sweep.Model(lambda t, y, p: 100 * y * (y / 0.3 - 1) * (1 - y), ["N"], nonnegative=True)
    ds = sweep.run(model, initial={"below": [0.3 - 1e-12], "on": [0.3], "above": [0.3 + 1e-12]})
    np.testing.assert_allclose(ds.state.squeeze(), [0, 0.3, 1], rtol=1e-14)
    assert words(ds.stability) == ["stable", "unstable", "stable"]


def test_polishing_keeps_a_conserved_total():
    ds = sweep.run(robertson(nonnegative=False))
    assert verdict(ds) == [("steady", "neutral")]
    assert ds.state.sum() == pytest.approx(1, abs=1e-10)


def test_an_epidemic_ends_at_its_final_size():
    def rhs(t, y, p):
        return [-2 * y[0] * y[1], 2 * y[0] * y[1] - y[1], y[1]]

    model = sweep.Model(rhs, ["S", "I", "R"], nonnegative=True)
    ds = sweep.run(model, initial=[1, 1e-60, 0])
    assert verdict(ds) == [("steady", "neutral")]
    spared = -scipy.special.lambertw(-2 * np.exp(-2)).real / 2
    np.testing.assert_allclose(ds.state.squeeze(), [spared, 0, 1 - spared], rtol=1e-5)


def test_the_ghost_of_a_fold_is_passed():
    model = sweep.Model(lambda t, y, p: (p.gap + (y - 1) ** 2) * (3 - y), ["y"], {"gap": 0})
    ds = sweep.run(model, {"gap": [1e-6, 1e-10, 1e-13, -1e-10]}, [0])
    np.testing.assert_allclose(ds.state.squeeze(), [3, 3, 3, 1 - 1e-5], rtol=1e-9)


def test_a_slow_variable_is_waited_for():
    model = sweep.Model(lambda t, y, p: [y[1] - y[0], 1e-9 * (2 - y[1])], ["fast", "slow"])
    ds = sweep.run(model, initial=[0, 1])
    assert verdict(ds) == [("steady", "stable")]
    np.testing.assert_allclose(ds.state.squeeze(), [2, 2], rtol=1e-12)
    assert words(sweep.run(model, initial=[0, 1], t_max=1e4).outcome) == ["unsettled"]


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_units_of_a_species_change_nothing(nonnegative):
    def rhs(t, y, p):
        N, P = y[0] / p.u, y[1] / p.v
        return [y[0] * (1 - N - P), 1e-3 * y[1] * (2 * N - 1)]

    model = sweep.Model(rhs, ["N", "P"], {"u": 1, "v": 1}, nonnegative=nonnegative)
    units = {"u": [1, 1e15], "v": [1, 1e15]}
    ds = sweep.run(model, units, lambda p: 0.1 * jnp.array([p.u, p.v]))
    assert set(words(ds.stability)) == {"stable"}
    np.testing.assert_allclose(ds.state.sel(species="P") / ds.v, 0.5, rtol=1e-12)
    np.testing.assert_allclose(ds.eigenvalue_real[..., 0], np.roots([1, 0.5, 5e-4]).max(), 1e-9)


def test_a_very_fast_species_does_not_hide_a_slow_one():
    model = sweep.Model(
        lambda t, y, p: [-1e16 * y[0] * y[1], -0.5 * y[1]], ["N", "P"], nonnegative=True
    )
    assert not sweep.run(model, initial=[1, 90]).state.any()


def test_a_line_of_equilibria_is_neutral():
    ds = compete(0.5, 1.0, [0.1, 0.1, 0.3, 0.1])
    assert verdict(ds) == [("steady", "neutral")]
    np.testing.assert_allclose(ds.state, [0.125, 0, 0.375, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("offset", "stability"), [(-1e-6, "stable"), (0, "neutral"), (1e-6, "stable")]
)
def test_slow_approaches_at_a_threshold_settle(offset, stability):
    alpha = 2 / 3 + offset
    ds = compete(0.5, alpha, [0.1] * 4)
    assert verdict(ds) == [("steady", stability)]
    weaker = max((0.4 * (1 + alpha) - alpha) / ((1 - alpha) * (1 + 3 * alpha)), 0)
    np.testing.assert_allclose(ds.state[[1, 3]], weaker, rtol=1e-6, atol=1e-8)


def test_a_species_that_dies_slowly_ends_at_exactly_zero():
    model = sweep.Model(lambda t, y, p: y * (p.r - y), ["N"], {"r": 0}, nonnegative=True)
    ds = sweep.run(model, {"r": -np.geomspace(1e-9, 1e-7, 40)}, {"low": [1e-6], "high": [1]})
    assert set(words(ds.stability)) == {"stable"}
    assert not ds.state.any()


def test_eigenvalues_are_in_the_users_variables():
    ds = sweep.run(predation, {"x": [0.8]}).squeeze()
    assert ds.state.values.tolist() == [pytest.approx(10), 0]
    np.testing.assert_allclose(ds.eigenvalue_real, [-0.2, 1 / 1.4 - 1], rtol=1e-10)


def test_a_complex_pair_has_its_positive_part_first():
    ds = sweep.run(lorenz, {"rho": [10]}).squeeze()
    roots = np.roots([1, 10 + 8 / 3 + 1, 8 / 3 * 20, 2 * 10 * 8 / 3 * 9])
    expected = np.sort(roots)[::-1]
    np.testing.assert_allclose(ds.eigenvalue_real + 1j * ds.eigenvalue_imag, expected, rtol=1e-10)


def test_a_forced_model_is_steady_only_in_the_end():
    def rhs(t, y, p):
        return jnp.where(t > 5000, 2.0, 1.0) + p.swing * jnp.sin(t) - y

    model = sweep.Model(rhs, ["y"], {"swing": 0})
    ds = sweep.run(model, {"swing": [0]}, [0])
    assert verdict(ds) == [("steady", "stable")]
    assert ds.state.item() == pytest.approx(2)


def test_eigenvalues_that_change_with_time_give_way_to_multipliers():
    model = sweep.Model(lambda t, y, p: (2 * jnp.sin(t) - 1) * y, ["N"], nonnegative=True)
    ds = sweep.run(model, initial=[1])
    assert ds.steps.item() < 10_000
    assert verdict(ds) == [("steady", "stable")]
    assert ds.eigenvalue_real.isnull().all()
    assert ds.lyapunov.item() == pytest.approx(-1, rel=1e-4)
    assert ds.state.item() == 0


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
def test_a_disease_comes_back_from_the_floor_however_slowly(solver):
    seir = sweep.Model.from_equations(
        """S' = mu - mu*S - b*S*I; E' = b*S*I - (mu+a)*E; I' = a*E - (mu+g)*I
        mu=0.02, a=36, g=100, b=500; S(0)=0.06, E(0)=0.001, I(0)=0.001""",
        nonnegative=True,
    )
    r0 = np.array([1.0005, 1.001, 1.002, 1.01])
    ds = sweep.run(seir, {"b": r0 * 36.02 * 100.02 / 36}, solver=solver).squeeze()
    assert set(words(ds.stability)) == {"stable"}
    np.testing.assert_allclose(ds.state.sel(species="S"), 1 / r0, 1e-9)


def test_a_weakly_damped_focus_is_not_kept_swinging_by_the_solver():
    """The Brusselator rests at (1, b) while b < 2, and its swings fade at the rate (2 - b) / 2."""
    model = sweep.Model.from_equations(
        "u' = 1 - (b+1)*u + u^2*v; v' = b*u - u^2*v; b=1; u(0)=1.5, v(0)=1", nonnegative=True
    )
    b = 2 - np.geomspace(0.003, 0.3, 24)
    ds = sweep.run(model, {"b": b}, max_steps=30_000).squeeze()
    assert set(words(ds.outcome)) == {"steady"}
    np.testing.assert_allclose(ds.eigenvalue_real[:, 0], (b - 2) / 2, 1e-8)
    prey = sweep.run(sweep.models.predator_prey(m=0.3), {"x": [0.1], "k": [0.2]}, max_steps=10_000)
    assert words(prey.outcome) == ["steady"]
