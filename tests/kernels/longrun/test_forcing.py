import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import sweep
from support.systems import words
from sweep.errors import InputError, ModelError, SweepWarning

equations = sweep.Model.from_equations


def test_a_weakly_seasonal_logistic_has_one_yearly_cycle():
    model = equations(
        "N' = r*N*(1 - N/(1 + a*sin(2*pi*t/T))); r=1; a=0; T=1; N(0)=0.1", nonnegative=True
    )
    ds = sweep.run(model, {"r": [1e-3, 0.02, 5], "a": [1e-3, 0.2], "T": [1, 365]}).squeeze()
    assert set(words(ds.outcome)) == {"cycle"}
    assert (abs(ds.period / ds["T"] - 1) < 1e-12).all()
    assert (ds.period_multiple == 1).all()
    # 1/N obeys a linear equation, in which any difference fades at the rate r.
    known = ds.r * ds["T"] < 500
    assert (abs(ds.lyapunov + ds.r) <= ds.lyapunov_error).all()
    assert (abs(ds.lyapunov / ds.r + 1).where(known, 0) < 1e-3).all()


def test_nested_schedules_repeat_after_the_longest():
    text = "x' = (mod(t,week) < 120)*(mod(t,24) < 2) + a*sin(2*pi*t/10) - x; week=168; a=0; x(0)=0"
    ds = sweep.run(equations(text), {"week": [168, 240], "a": [0, 1]}).squeeze()
    np.testing.assert_allclose(ds.period, [[168, 840], [240, 240]], rtol=1e-12)
    np.testing.assert_allclose(ds["mean"] * ds.week, 10, rtol=1e-5)


def test_a_run_that_ends_before_the_first_pulse_has_not_settled():
    model = equations("N' = N*(1 - N - 200*exp(-((mod(t,1) - 0.4)/0.002)^2))", nonnegative=True)
    for limit in ({"t_max": 0.3}, {"max_steps": 2}):
        assert "steady" not in words(sweep.run(model, initial=[1], **limit).outcome)


def test_a_squared_wave_has_half_the_period():
    text = "x' = sin(t)^2 + a*abs(cos(t)) + b*(sin(t) > 0.9999) - x; a=0; b=0; x(0)=0"
    ds = sweep.run(equations(text), {"a": [0, 1], "b": [0, 50]}).squeeze()
    np.testing.assert_allclose(ds.period / np.pi, [[1, 2], [1, 2]], rtol=1e-12)
    mean = 0.5 + 2 / np.pi * ds.a + ds.b * np.arccos(0.9999) / np.pi
    np.testing.assert_allclose(ds["mean"], mean, rtol=1e-5)


@pytest.mark.parametrize(
    "change", ["(t > T)", "(1 + tanh(t - T))/2", "min(t/T, 1)^8"], ids=["step", "smooth", "ramp"]
)
def test_no_verdict_comes_before_the_last_change(change):
    model = equations(
        "N' = N*(1 - N/K) - N*P/(1 + N); P' = P*(0.5*N/(1 + N) - 0.2)\n"
        f"K = before + (after - before)*{change}",
        {"T": 1, "before": 4, "after": 1.5},
        nonnegative=True,
        initial=[1, 1],
    )
    ds = sweep.run(model, {"T": [100, 5000]}).squeeze()
    assert words(ds.stability) == ["stable"] * 2
    np.testing.assert_allclose(ds.state, [[2 / 3, 25 / 27]] * 2, rtol=1e-10)
    ds = sweep.run(model, {"T": [1e7]}, params={"before": 1.5, "after": 4})
    assert words(ds.outcome) == ["cycle"]
    assert words(sweep.run(model, {"T": [5000]}, params={"before": 1.4}, t_max=1000).outcome) == [
        "unsettled"
    ]


def test_a_state_at_rest_under_forcing_is_judged_by_its_multipliers():
    text = "S' = 1 - S - b*S*I; I' = b*S*I - I; b = beta*(1 + 0.9*sin(t) + a*sin(w*t))"
    model = equations(text, {"beta": 1, "a": 0, "w": 2**0.5}, nonnegative=True)
    ds = sweep.run(
        model, {"a": [0, 0.1], "beta": [0.5, 0.99, 1.2]}, {"none": [0.5, 0], "few": [0.5, 0.1]}
    )
    expected = ["stable"] * 4 + ["unstable", "undetermined"]
    assert words(ds.stability) == expected * 2
    at_rest = ds.outcome == 1
    assert at_rest.sum() == 10
    assert (abs(ds.lyapunov - (ds.beta - 1)).where(at_rest, 0) < 2e-3).all()
    assert (abs(ds.state - np.array([1, 0])).where(at_rest, 0) < 1e-12).all()
    assert words(ds.motion[:, 2, 1]) == ["periodic", "quasi_periodic"]


def test_forcing_of_a_species_that_dies_leaves_the_others_their_own_cycle():
    text = "u' = u*(1 - u^2 - v^2) - v + z; v' = v*(1 - u^2 - v^2) + u; z' = z*(sin(2.1*t) - 0.1)"
    ds = sweep.run(equations(text), initial=[1, 0, 1])
    assert ds.period.item() == pytest.approx(2 * np.pi, rel=1e-6)


def seir(t, y, beta, amplitude, xp=np):
    infected = beta * (1 + amplitude * xp.cos(2 * np.pi * t)) * y[0] * y[2]
    return xp.array(
        [0.02 * (1 - y[0]) - infected, infected - 35.86 * y[1], 35.84 * y[1] - 100.02 * y[2]]
    )


def flip_multiplier(amplitude, years, guess):
    """By shooting with SciPy, and differences."""

    def lap(u):
        def rates(t, u):
            return seir(t, np.exp(u), 1800, amplitude) / np.exp(u)

        return solve_ivp(rates, (0, years), u, "LSODA", rtol=1e-11, atol=1e-11).y[:, -1]

    u = fsolve(lambda u: lap(u) - u, np.log(guess), xtol=1e-7)
    slopes = [(lap(u + way) - lap(u - way)) / 2e-4 for way in 1e-4 * np.eye(3)]
    return np.linalg.eigvals(slopes).real.min(), np.exp(u)


@pytest.mark.parametrize(
    ("years", "between", "guess"),
    [(1, (0.045, 0.06), [0.056, 3e-4, 1e-4]), (2, (0.235, 0.245), [0.0528, 5.2e-5, 1.76e-5])],
)
def test_seasonal_epidemics_double_where_a_multiplier_passes_minus_one(years, between, guess):
    model = sweep.Model(
        lambda t, y, p: seir(t, y, 1800, p.a, jnp), list("SEI"), {"a": 0}, nonnegative=True
    )
    doubling = brentq(lambda a: flip_multiplier(a, years, guess)[0] + 1, *between, xtol=1e-7)
    multiplier, start = flip_multiplier(doubling - 1e-3, years, guess)
    ds = sweep.run(model, {"a": doubling + np.array([-1e-3, -1e-5, 1e-5, 1e-3])}, start).squeeze()
    assert ds.period_multiple.values.tolist() == [years, years, 2 * years, 2 * years]
    assert ds.multiplier[0] == pytest.approx(-multiplier, abs=1e-3)


def test_an_angle_that_winds_is_compared_modulo_its_period():
    # Adler (1946): the angle winds for w > 1, once in 2π / √(w² - 1).
    model = equations("a' = 360/(2*pi)*(w - sin(2*pi*a/360)); x' = cos(2*pi*a/360) - x; w=1")
    ds = sweep.run(model, {"w": [0.5, 1.001, 3]}, {"low": [0, 0], "high": [720, 0]})
    assert words(ds.outcome) == ["steady"] * 2 + ["cycle"] * 4
    np.testing.assert_allclose(
        ds.period[1:].T, [2 * np.pi / np.sqrt(ds.w[1:] ** 2 - 1)] * 2, rtol=1e-5
    )
    np.testing.assert_allclose(ds.maximum[1:, :, 0], 360)
    assert ds["mean"][1:, :, 0].isnull().all()
    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    assert table["attractors"].tolist() == [1, 1]


def test_the_driven_pendulum_doubles_its_way_to_chaos():
    # Baker & Gollub (1990).
    model = equations("a' = w; w' = g*cos(2*t/3) - w/2 - sin(a); g=1")
    ds = sweep.run(model, {"g": [0.9, 1.07, 1.35, 1.45, 1.47, 1.5]}, [0, 0], samples=12).squeeze()
    assert ds.period_multiple.values.tolist() == [1, 2, 1, 2, 4, 0]
    assert words(ds.motion)[-1] == "chaotic"
    speeds = ds.samples.sel(species="w").values
    assert [len(np.unique(np.round(each, 3))) for each in speeds] == [1, 2, 1, 2, 4, 12]


@jax.custom_jvp
def hidden_wave(t):
    return jnp.sin(2 * np.pi * t)


hidden_wave.defjvps(lambda dt, _, t: 2 * np.pi * jnp.cos(2 * np.pi * t) * dt)


def test_a_period_that_cannot_be_read_is_asked_for_and_checked():
    def model(**declared):
        return sweep.Model(
            lambda t, y, p: hidden_wave(t / p.T) - y, ["y"], {"T": 2}, initial=[0], **declared
        )

    with pytest.warns(SweepWarning, match="forcing_period"):
        assert words(sweep.run(model(), max_steps=5000).outcome) == ["unsettled"]
    ds = sweep.run(model(forcing_period="T"), {"T": [1, 7]}).squeeze()
    np.testing.assert_allclose(ds.maximum, 1 / np.hypot(1, 2 * np.pi / ds["T"]), rtol=1e-5)
    with pytest.raises(ModelError, match="do not repeat after"):
        sweep.run(model(forcing_period=3))
    with pytest.raises(ModelError, match="angle 'y'"):
        sweep.run(model(angles=["y"]))
    for wrong in (
        {"forcing_period": "t"},
        {"forcing_period": -1},
        {"angles": ["z"]},
        {"angles": {"y": 0}},
    ):
        with pytest.raises(InputError):
            model(**wrong)


def test_phase_oscillators_lock_at_their_mean_frequency():
    # Adler's equation holds for the difference, so they lock for a coupling above 0.25.
    model = equations("a' = 1 + k*sin(b - a); b' = 1.5 + k*sin(a - b); k=1")
    ds = sweep.run(model, {"k": [0.11, 0.3, 1]}, [0, 1]).squeeze()
    assert words(ds.motion) == ["quasi_periodic", "periodic", "periodic"]
    np.testing.assert_allclose(ds.period[1:], 2 * np.pi / 1.25, rtol=1e-6)


def test_a_seasonal_epidemic_with_a_total_and_a_counter():
    text = """
    S' = 0.02*(E + I + R) - cases; E' = cases - 35.86*E; I' = 35.84*E - 100.02*I
    R' = 100*I - 0.02*R; C' = cases; cases = beta*(1 + 0.02*cos(2*pi*t))*S*I/5e6; beta = 1
    """
    start = np.array([0.06, 1e-4, 1e-4, 0.9398, 0]) * 5e6
    ds = sweep.run(equations(text, nonnegative=True), {"beta": [50, 99, 1800]}, start).squeeze()
    assert words(ds.outcome) == ["steady", "steady", "cycle"]
    np.testing.assert_allclose(ds.state[:2, :4], [[5e6, 0, 0, 0]] * 2, rtol=1e-6)
    assert ds["mean"][2, :4].sum() == pytest.approx(5e6, rel=1e-6)
    assert ds["mean"].sel(species="C").isnull().values.tolist() == [False, False, True]


def test_a_variable_may_be_the_clock():
    ds = sweep.run(equations("a' = 1; x' = 300*(mod(a, 3) < 0.01) - x"), initial=[0, 0]).squeeze()
    assert (ds.period.item(), ds["mean"][1].item()) == pytest.approx((3, 1), rel=1e-6)
    # One that passes a threshold is no angle, and what follows that cannot be known before.
    late = equations("a' = 1; x' = sin(a) + (a > 1e7) - x")
    assert words(sweep.run(late, initial=[0, 0], max_steps=5000).outcome) == ["unsettled"]


def test_a_population_that_sinks_to_its_floor_does_not_cycle_there():
    """The first two patches together bear D up to 2. The third only feeds them."""
    local = sweep.Model(
        lambda t, y, p: y * (p.r + jnp.cos(2 * np.pi * t) - y), ["N"], {"r": 1}, nonnegative=True
    )
    model = sweep.patches(local, [[0, 1, 0], [1, 0, 0], [1, 1, 0]], D=1, local={"r": [1, -2, -1]})
    D = np.arange(1.53, 3, 0.05)
    ds = sweep.run(model, {"D": D}, [0.5])
    assert (ds["present"].any(["initial", "patch", "species"]) == (D < 2)).all()
