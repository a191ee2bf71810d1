import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sweep
from support.systems import hopf, lorenz, predation, words


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_a_cycle_matches_its_normal_form(rtol):
    mu = np.array([0.01, 0.3, 4])
    ds = sweep.run(hopf, {"mu": mu}, rtol=rtol).squeeze()
    assert set(words(ds.outcome)) == {"cycle"}
    np.testing.assert_allclose(ds.period, 2 * np.pi, rtol=1e-6)
    np.testing.assert_allclose(ds.maximum.T, [mu**0.5] * 2, rtol=1e-5)
    np.testing.assert_allclose(ds.minimum.T, [-(mu**0.5)] * 2, rtol=1e-5)
    np.testing.assert_allclose(ds["mean"], 0, atol=1e-5)
    np.testing.assert_allclose(ds.multiplier, np.exp(-4 * np.pi * mu), rtol=1e-3, atol=1e-4)
    assert set(words(ds.motion)) == {"periodic"}
    assert not ds.lyapunov.any()


def test_slow_approaches_on_both_sides_of_a_hopf_point_end_early():
    mu = np.array([-1e-6, -1e-4, 1e-6, 1e-4])
    ds = sweep.run(hopf, {"mu": mu}, {"outside": [1, 0], "inside": [1e-4, 0]})
    assert words(ds.outcome) == [*["steady"] * 4, *["cycle"] * 4]
    np.testing.assert_allclose(ds.maximum[2:, :, 0].T, [mu[2:] ** 0.5] * 2, rtol=1e-4)
    # Integration alone would take millions.
    assert ds.steps.max() < 100_000


def test_a_leap_never_crosses_an_unstable_cycle():
    def rhs(t, y, p):
        square = y[0] ** 2 + y[1] ** 2
        growth = -p.slow * (square - 1) * (square - p.outer**2)
        return [growth * y[0] - y[1], growth * y[1] + y[0]]

    model = sweep.Model(rhs, ["u", "v"], {"slow": 1e-4, "outer": 2})
    starts = {str(radius): [radius, 0] for radius in (0.5, 0.99, 1.01, 1.5, 3)}
    ds = sweep.run(model, {"slow": [1e-3, 1e-5], "outer": [1.05, 2]}, starts)
    expected = ds.outer * (ds.initial.astype(float) > 1)
    assert abs(ds.maximum.sel(species="u") - expected).max(skipna=False) < 1e-4


def test_a_deep_trough_is_not_a_steady_state():
    # From DOP853 at tight tolerances.
    ds = sweep.run(predation, {"x": [0]}).squeeze()
    assert ds.period == pytest.approx(30.83429, rel=1e-5)
    np.testing.assert_allclose(ds.minimum, [2.32649e-5, 0.479979], rtol=1e-4)
    np.testing.assert_allclose(ds.maximum, [30.8765, 46.2086], rtol=2e-5)


def test_single_precision_reaches_the_same_verdicts():
    ds = sweep.run(predation, {"x": [0.1, 0.5]}, dtype="float32").squeeze()
    assert words(ds.outcome) == ["cycle", "steady"]
    assert ds.period[0] == pytest.approx(20.06464, rel=1e-3)
    assert ds.state[1, 0] == pytest.approx(0.7 / (0.1 - 0.04 * 0.7), rel=1e-5)


def test_a_weakly_damped_spiral_is_steady():
    ds = sweep.run(hopf, {"mu": [-1e-2, -1e-3, -1e-5, -1e-7]}, params={"cubic": 0})
    assert set(words(ds.outcome)) == {"steady"}
    np.testing.assert_allclose(ds.lyapunov.squeeze(), ds.mu, rtol=1e-6)
    np.testing.assert_allclose(ds.state, 0, atol=1e-12)
    assert words(sweep.run(hopf, {"mu": [0]}).outcome) == ["unsettled"]


def test_a_conservative_orbit_is_a_cycle_whose_means_are_the_equilibrium():
    model = sweep.Model(
        lambda t, y, p: [y[0] * (2 - y[1]), y[1] * (y[0] - 3)], ["N", "P"], nonnegative=True
    )
    ds = sweep.run(model, initial={"narrow": [3.1, 2], "wide": [12, 2]})
    assert words(ds.outcome) == ["cycle", "cycle"]
    np.testing.assert_allclose(ds["mean"], [[3, 2], [3, 2]], rtol=1e-6)


def test_a_stiff_relaxation_oscillation():
    model = sweep.Model(lambda t, y, p: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]], ["u", "v"])
    ds = sweep.run(model, initial=[2, 0])
    # Dorodnitsyn's expansion of van der Pol's period.
    period = (3 - 2 * np.log(2)) * 1000 + 7.0143 / 10 - (2 / 3 * np.log(1000) + 1.3246) / 1000
    assert ds.period.item() == pytest.approx(period, rel=1e-5)


def test_period_doubling_in_the_rossler_system():
    def rhs(t, y, p):
        return [-y[1] - y[2], y[0] + 0.1 * y[1], 0.1 + y[2] * (y[0] - p.c)]

    ds = sweep.run(
        sweep.Model(rhs, ["u", "v", "w"], {"c": 4}), {"c": [4, 6, 8.5, 12, 18]}, [1, 1, 0]
    )
    assert words(ds.outcome) == [*["cycle"] * 4, "irregular"]
    assert np.round(ds.period.squeeze()[:4] / 6.03).values.tolist() == [1, 2, 4, 3]
    assert ds.period_multiple.values.ravel().tolist() == [1, 2, 4, 3, 0]
    # Chaos in narrow bands keeps close to the cycles that have doubled.
    ds = sweep.run(
        sweep.Model(rhs, ["u", "v", "w"], {"c": 4}), {"c": np.linspace(8.7, 8.9, 400)}, [1, 1, 0]
    )
    assert "chaotic" in words(ds.motion)
    assert not {"quasi_periodic", "unstable"} & {*words(ds.motion), *words(ds.stability)}


def test_lorenz_is_irregular():
    ds = sweep.run(lorenz, {"rho": [28]}, {str(k): [k, 1, 1] for k in range(1, 17)})
    assert set(words(ds.outcome)) == {"irregular"}
    # The mean of w on the attractor is about 23.55 (Goluskin 2018).
    np.testing.assert_allclose(ds["mean"].sel(species="w"), 23.55, rtol=0.01)
    assert ds.period.isnull().all()
    # Viswanath (1998). The uncertainty holds for 99 runs in 100.
    assert set(words(ds.motion)) == {"chaotic"}
    assert (abs(ds.lyapunov - 0.906) < ds.lyapunov_error).sum() >= 15
    assert ds.lyapunov_error.max() < 0.25
    assert ds.lyapunov.mean() == pytest.approx(0.906, abs=0.03)


def test_the_spectrum_of_lorenz_adds_up_to_its_divergence():
    ds = sweep.run(lorenz, {"rho": [0.5, 28]}, [1, 1, 1], spectrum=True).squeeze()
    np.testing.assert_allclose(ds.lyapunov_spectrum.sum("mode"), -41 / 3, rtol=1e-4)
    error = abs(ds.lyapunov_spectrum[1] - [0.9056, 0, -14.5723])
    assert (error < ds.lyapunov_spectrum_error[1]).all()
    assert ds.lyapunov_spectrum_error.max() < 0.05


def four_competitors(t, y, p):
    """Vano et al. (2006)."""
    others = np.array(
        [[0, 1.09, 1.52, 0], [0, 0, 0.44, 1.36], [2.33, 0, 0, 0.47], [1.21, 0.51, 0.35, 0]]
    )
    return np.array([1, 0.72, 1.53, 1.27]) * y * (1 - y - p.s * (others @ y))


@pytest.mark.parametrize("chunk_size", [None, 1])
def test_chaos_that_ends_on_another_starts_cycle_is_no_attractor(chunk_size, tmp_path):
    model = sweep.Model(four_competitors, list("ABCD"), {"s": 1}, nonnegative=True)
    starts = {
        str(i): each for i, each in enumerate(np.random.default_rng(0).uniform(0.1, 0.5, (8, 4)))
    }
    ds = sweep.run(
        model, {"s": [1, 1.06]}, starts, store=tmp_path / "s", chunk_size=chunk_size
    ).load()
    assert words(ds.motion) == [*["chaotic"] * 8, *["periodic"] * 8]
    assert (abs(ds.lyapunov[0] - 0.0203) < ds.lyapunov_error[0]).sum() >= 7
    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    assert table["attractors"].tolist() == [1, 1]


def test_two_oscillators_make_a_torus_unless_their_periods_fit():
    def rhs(t, y, p):
        u, v = y[0::2], y[1::2]
        growth, pace = 1 - u * u - v * v, jnp.array([1, p.w])
        return jnp.stack([growth * u - pace * v, growth * v + pace * u], axis=1).ravel()

    model = sweep.Model(rhs, list("abcd"), {"w": 1})
    ds = sweep.run(model, {"w": [2**0.5, 1.618034, 1.5]}, [1, 0, 0.5, 0]).squeeze()
    assert words(ds.motion) == ["quasi_periodic", "quasi_periodic", "periodic"]
    assert (abs(ds.lyapunov[:2]) < 1e-3).all()
    assert ds.period[2] == pytest.approx(4 * np.pi, rel=1e-6)


def test_forcing_sets_the_period_or_denies_one():
    def rhs(t, y, p):
        return jnp.cos(2 * t) + p.second * jnp.cos(p.w * t) - y

    model = sweep.Model(rhs, ["y"], {"second": 0, "w": 3})
    ds = sweep.run(model, {"second": [0, 1], "w": [3, 1 + 5**0.5]}, [0])
    assert words(ds.outcome) == ["cycle", "cycle", "cycle", "irregular"]
    np.testing.assert_allclose(ds.period.values.ravel()[:3], [np.pi, np.pi, 2 * np.pi], rtol=1e-6)
    assert ds.maximum.values.flat[0] == pytest.approx(5**-0.5, rel=1e-6)


def test_a_seasonal_population_cycles_unless_it_declines():
    def rhs(t, y, p):
        return y * (p.r + 0.8 * jnp.sin(2 * jnp.pi * t) - y)

    model = sweep.Model(rhs, ["N"], {"r": 1}, nonnegative=True)
    starts = {str(start): [start] for start in (1e-4, 0.01, 0.3, 1.8)}
    growing = sweep.run(model, {"r": np.linspace(0.05, 1, 200)}, starts)
    assert set(words(growing.outcome)) == {"cycle"}
    np.testing.assert_allclose(growing.period, 1, rtol=1e-5)
    # Over a period log N comes back, so the mean of N is r.
    np.testing.assert_allclose(growing["mean"] / growing.r, 1, rtol=1e-4)
    declining = sweep.run(model, {"r": -np.geomspace(1e-5, 1e-3, 30)}, starts, max_steps=30_000)
    assert set(words(declining.outcome)) == {"steady"}
    np.testing.assert_allclose(declining.lyapunov / declining.r, 1, rtol=0.01)
    limits = sweep.range_limits(model.replace(initial=[0.5]), "r", (-0.3, 0.7), points=6)
    assert limits["value"].tolist() == pytest.approx([0], abs=1e-7)


def test_slow_forcing_of_a_stiff_system_has_the_forcings_period():
    model = sweep.Model(
        lambda t, y, p: [y[1], jnp.cos(p.w * t) - 0.3 * y[1] - y[0]], ["u", "v"], {"w": 1}
    )
    w = np.geomspace(0.01, 30, 300)
    ds = sweep.run(model, {"w": w}, [0, 0]).squeeze()
    np.testing.assert_allclose(ds.period, 2 * np.pi / w, rtol=1e-5)
    np.testing.assert_allclose(ds.maximum[:, 0], 1 / np.hypot(1 - w * w, 0.3 * w), 1e-5, 1e-6)


def test_seasons_that_switch_give_a_yearly_cycle():
    def rhs(t, y, p):
        return y * (jnp.where(t % 1 < p.summer, 2.0, -0.2) - y)

    model = sweep.Model(rhs, ["N"], {"summer": 0.5}, nonnegative=True)
    ds = sweep.run(model, {"summer": np.linspace(0.15, 0.95, 200)}, [0.1]).squeeze()
    np.testing.assert_allclose(ds.period, 1, rtol=1e-5)
    np.testing.assert_allclose(ds["mean"], 2.2 * ds.summer - 0.2, rtol=1e-4)


def test_a_ratio_dependent_collapse_is_no_cycle():
    def rhs(t, y, p):
        N, P = y
        return [N * (1 - N) - p.a * N * P / (N + P), P * (N / (N + P) - 0.5)]

    # The equilibrium N = P = 1 - a/2 is stable for a < 5/3. For a > 1.5, once P/N is large, it
    # grows for ever and both species fall.
    model = sweep.Model(rhs, ["N", "P"], {"a": 1}, nonnegative=True)
    ds = sweep.run(model, {"a": [1.2, 1.75, 1.8667, 3]}, [0.3, 0.2]).squeeze()
    assert set(words(ds.outcome)) == {"steady"}
    np.testing.assert_allclose(ds.state, [[0.4, 0.4], [0, 0], [0, 0], [0, 0]], rtol=1e-12)
    assert not sweep.simulate(model, {"a": [1.8667]}, [0.3, 0.2], times=[5e3, 1e4]).state.any()


@pytest.mark.parametrize("nonnegative", [True, False])
def test_three_competitors_are_heteroclinic_where_theory_says(nonnegative):
    # May & Leonard (1975): where α < 1 < β and α + β > 2.
    def rhs(t, y, p):
        return y * (1 - y - p.alpha * jnp.roll(y, -1) - p.beta * jnp.roll(y, 1))

    model = sweep.Model(rhs, ["A", "B", "C"], {"alpha": 1, "beta": 1}, nonnegative=nonnegative)
    beta = np.append(np.linspace(0.55, 3.05, 11), [1.1, 1.1999, 1.2001, 1.201, 1.21])
    ds = sweep.run(model, {"alpha": [0.1, 0.5, 0.8, 1.4], "beta": beta}, [0.3, 0.2, 0.1]).squeeze()
    expected = (ds.alpha + ds.beta > 2) & ((ds.alpha - 1) * (ds.beta - 1) < 0)
    assert words(ds.motion) == np.where(expected, "heteroclinic", "fixed_point").ravel().tolist()
    assert words(ds.outcome) == np.where(expected, "unsettled", "steady").ravel().tolist()
    assert ds.present.where(expected, True).all()


def test_a_cycle_waits_for_a_rare_invader_but_not_for_a_dying_species():
    def rhs(t, y, p):
        return [*predation.rhs(t, y[:2], p), y[2] * (p.r - y[2])]

    model = sweep.Model(rhs, ["N", "P", "Z"], {"x": 0.1, "r": 0}, nonnegative=True)
    ds = sweep.run(model, {"r": [-0.01, 0.01]}, [10, 5, 1e-60])
    assert words(ds.outcome) == ["cycle", "cycle"]
    np.testing.assert_allclose(ds["mean"].sel(species="Z").squeeze(), [0, 0.01], 1e-4, 1e-20)
    # A cycle that an absent species could invade is no attractor.
    ds = sweep.run(model, {"r": [-0.01, 0.01]}, [10, 5, 0]).squeeze()
    assert words(ds.stability) == ["undetermined", "unstable"]
    assert ds.lyapunov.values == pytest.approx([0, 0.01], rel=1e-3)
    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    assert table["doubts"].tolist() == ["", "only unstable"]


def test_only_a_start_that_keeps_to_an_unstable_cycle_ends_on_it():
    def rhs(t, y, p):
        growth = 1 - y[0] ** 2 - y[1] ** 2
        return [growth * y[0] - y[1], growth * y[1] + y[0], 0.1 * jnp.sin(y[2]) * (1 - y[2] ** 2)]

    ds = sweep.run(sweep.Model(rhs, list("uvw")), initial={"on": [2, 0, 0], "off": [2, 0, 1e-9]})
    assert words(ds.stability) == ["unstable", "undetermined"]
    np.testing.assert_allclose(ds["mean"].sel(species="w"), [0, 1], atol=1e-6)
    assert ds.lyapunov[0] == pytest.approx(0.1, rel=1e-3)
    # Chaos passes close to unstable cycles all the time.
    ds = sweep.run(lorenz, {"rho": np.linspace(26, 29, 400)}, [1, 1, 1])
    assert set(words(ds.motion)) == {"chaotic"}


def test_verdicts_do_not_depend_on_the_other_trajectories():
    model = sweep.Model(four_competitors, list("ABCD"), {"s": 1}, nonnegative=True)
    s, start = np.linspace(0.8, 1.05, 60), [0.3, 0.45, 0.13, 0.35]
    together = sweep.run(model, {"s": s}, start, threads=1)
    assert {"fixed_point", "periodic", "chaotic"} <= set(words(together.motion))
    for first in range(7):
        apart = sweep.run(model, {"s": s[first::7]}, start)
        xr.testing.assert_equal(apart, together.isel(s=slice(first, None, 7)))
