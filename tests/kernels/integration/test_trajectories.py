import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support.systems import hopf, robertson, words

pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")


def hopf_orbit(times):
    radius = 1 / np.sqrt(1 + 3 * np.exp(-2 * times))
    return np.stack([radius * np.cos(times), radius * np.sin(times)], axis=-1)


@pytest.mark.parametrize(
    "solver", ["auto", "rodas5p", "Dopri8", "bosh3", "KenCarp4", diffrax.Kvaerno5()], ids=str
)
def test_every_kind_of_solver_follows_a_known_orbit(solver):
    times = np.linspace(0, 10, 37)
    ds = sweep.simulate(hopf, times=times, solver=solver, rtol=1e-8, atol=1e-10)
    assert words(ds.outcome) == ["completed"]
    np.testing.assert_allclose(ds.state.squeeze(), hopf_orbit(times), atol=1e-6)


def test_single_precision_meets_its_own_tolerances():
    times = np.linspace(0, 10, 5)
    ds = sweep.simulate(hopf, times=times, dtype="float32")
    assert ds.state.dtype == np.float32
    np.testing.assert_allclose(ds.state.squeeze(), hopf_orbit(times), atol=1e-3)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_robertson_matches_the_test_set(nonnegative):
    ds = sweep.simulate(robertson(nonnegative), times=[1e11], rtol=1e-8, atol=1e-18)
    published = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]
    np.testing.assert_allclose(ds.state.squeeze(), published, rtol=1e-6)
    assert ds.steps.item() < 2000


def test_outputs_between_long_stiff_steps_are_accurate():
    model = sweep.Model(lambda t, y, p: -1e8 * (y - jnp.sin(t)) + jnp.cos(t), ["y"])
    times = np.linspace(0, 300, 41)
    ds = sweep.simulate(model, initial=[0], times=times)
    np.testing.assert_allclose(ds.state.squeeze(), np.sin(times), atol=2e-6)


def test_a_late_pulse_is_not_stepped_over():
    model = sweep.Model(lambda t, y, p: jnp.where((t > 500) & (t < 520), 1.0, 0.0), ["y"])
    assert sweep.simulate(model, initial=[0], times=[1000]).state.item() == pytest.approx(20, 1e-4)


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
def test_no_season_is_stepped_over(solver):
    def rhs(t, y, p):
        return y * jnp.where(t % p.year < p.summer * p.year, 1 - p.summer, -p.summer) / p.year

    # Each year's gain and loss cancel, so N comes back to its start.
    model = sweep.Model(rhs, ["N"], {"summer": 0.5, "year": 1}, nonnegative=True)
    over = {"summer": np.linspace(0.05, 0.95, 40), "year": [0.25, 1, 73]}
    ds = sweep.simulate(model, over, [1], times=[365], solver=solver, rtol=1e-8)
    np.testing.assert_allclose(ds.state, 1, rtol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_blow_up_leaves_its_neighbours_alone(nonnegative, solver):
    model = sweep.Model(lambda t, y, p: p.a * y * y, ["y"], {"a": 1}, nonnegative=nonnegative)
    mixed = sweep.simulate(model, {"a": [-1, 1, -2]}, [1], times=[0.5, 2], solver=solver)
    assert words(mixed.outcome) == ["completed", "diverged", "completed"]
    expected = [[1 / 1.5, 1 / 3], [2, np.nan], [1 / 2, 1 / 5]]
    np.testing.assert_allclose(mixed.state.squeeze(), expected, rtol=1e-5)
    alone = sweep.simulate(model, {"a": [-2]}, [1], times=[0.5, 2], solver=solver)
    np.testing.assert_array_equal(alone.state[0], mixed.state[2])
    long_run = sweep.run(model, {"a": [1, 0]}, [1], solver=solver)
    assert words(long_run.outcome) == ["diverged", "steady"]


def test_only_a_true_blow_up_is_called_diverged():
    def rhs(t, y, p):
        # The last waits so long that the clock barely resolves what follows, but stays bounded.
        late = jnp.where(t > 1e12, 1e6 * (5 - y), 0)
        return jnp.select([p.case == 0, p.case == 1, p.case == 2], [jnp.exp(y), y**1.5, y], late)

    model = sweep.Model(rhs, ["y"], {"case": 0})
    ds = sweep.simulate(model, {"case": [0, 1, 2, 3]}, [1], times=[2e12])
    assert words(ds.outcome) == [*["diverged"] * 3, "completed"]
    assert ds.state[3].item() == pytest.approx(5)


def test_nan_and_the_step_limit_are_failures():
    model = sweep.Model(
        lambda t, y, p: jnp.sqrt(p.a - t) * jnp.cos(p.w * t), ["y"], {"a": 1, "w": 0}
    )
    ds = sweep.simulate(model, {"a": [-1, 1, 9], "w": [0, 1e4]}, [0], times=[5], max_steps=2000)
    assert words(ds.outcome) == [*["failed"] * 4, "completed", "failed"]
    assert ds.state.sel(a=9, w=0).item() == pytest.approx((27 - 8) * 2 / 3, rel=1e-6)
    assert ds.state.count() == 1


@pytest.mark.parametrize("size", [12, 100])
def test_large_communities_match_scipy(size):
    rng = np.random.default_rng(size)
    a = np.eye(size) + rng.uniform(0, 3 / size, (size, size))
    r = 10 ** rng.uniform(-1, 2, size)
    names = [f"N{i}" for i in range(size)]
    model = sweep.Model(
        lambda t, y, p: p.r * y * (1 - p.a @ y), names, {"a": a, "r": r}, nonnegative=True
    )
    start = np.full(size, 0.1)
    expected = solve_ivp(
        lambda t, y: r * y * (1 - a @ y), (0, 50), start, "LSODA", rtol=1e-11, atol=1e-13
    ).y[:, -1]
    ds = sweep.simulate(model, initial=start, times=[50])
    np.testing.assert_allclose(ds.state.squeeze(), expected, rtol=1e-5)
    assert ds.steps.item() < 500
