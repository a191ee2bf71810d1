import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support.systems import words
from sweep.errors import SweepWarning

equations = sweep.Model.from_equations
WIDTHS = np.array([1e-2, 1e-5, 1e-8])

# Each has the area 1, and lies just after t = 700.
PULSES = {
    "comparisons": lambda t, w: ((t > 700) & (t < 700 + w)) / w,
    "absolute value": lambda t, w: jnp.maximum(w - jnp.abs(t - 701), 0) / w**2,
    "sign": lambda t, w: (jnp.sign(t - 700) - jnp.sign(t - 700 - w)) / (2 * w),
    "whole numbers": lambda t, w: (t.astype(int) == 700) * (t - jnp.floor(t) < w) / w,
    "branch": lambda t, w: jax.lax.cond(t % 700 < w, lambda: (t > 1) / w, lambda: 0.0),
    "table": lambda t, w: jnp.interp(t, 700 + w * jnp.arange(3), jnp.array([0, 1, 0]) / w),
    "plateau": lambda t, w: (jnp.tanh((t - 700) / w) - jnp.tanh((t - 700) / w - 50)) / (100 * w),
    "bell": lambda t, w: jnp.exp(-(((t - 701) / w) ** 2)) / (w * np.pi**0.5),
}


def test_no_pulse_is_too_short_to_be_seen():
    def rhs(t, y, p):
        return [pulse(t, p.w) for pulse in PULSES.values()]

    model = sweep.Model(rhs, list(PULSES), {"w": 1}, initial=[1] * len(PULSES))
    ds = sweep.simulate(model, {"w": WIDTHS}, times=[600, 1000]).squeeze()
    np.testing.assert_allclose(ds.state[:, 0], 1)
    np.testing.assert_allclose(ds.state[:, 1], 2, rtol=2e-4)
    np.testing.assert_allclose(ds.state[0, 1], 2, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"solver": "rodas5p"}, {"backend": "xla"}])
def test_a_pulsed_harvest_has_its_exact_mean(options):
    text = "N' = N*(1 - N) - (mod(t,4) > 4 - w)*h/w*N; h=3; w=1; N(0)=0.5"
    ds = sweep.run(equations(text, nonnegative=True), {"h": [3, 5], "w": WIDTHS[:2]}, **options)
    assert words(ds.outcome) == ["cycle", "cycle", "steady", "steady"]
    # Over a period log N comes back, so the mean is 1 - h/4. If that is negative, it is the rate.
    np.testing.assert_allclose(ds["mean"].squeeze(), [[0.25] * 2, [0] * 2], rtol=1e-5)
    np.testing.assert_allclose(ds.lyapunov, -0.25, rtol=1e-3)


def test_a_daily_infusion_that_all_but_vanishes_between_doses():
    model = equations("C' = 50*(mod(t,24) < 2) - k*C; k=1; C(0)=0", nonnegative=True)
    ds = sweep.run(model, {"k": [0.01, 1, 10, 20, 1e3, 1e4]}).squeeze()
    assert ds.steps[-2:].max() < 20_000
    np.testing.assert_allclose(ds["mean"], 100 / 24 / ds.k, rtol=1e-5)


@pytest.mark.parametrize(
    "options", [{}, {"solver": "rodas5p"}, {"backend": "xla"}, {"dtype": "float32"}]
)
def test_dry_friction_sticks_where_the_spring_is_too_weak(options):
    # Each half swing loses twice the friction, until what is left is less than that.
    model = equations("x' = v; v' = -x - f*sign(v); f=1")
    ds = sweep.simulate(
        model, {"f": [0.03, 0.12, 0.3, 2]}, [1, 0], times=[200], **options
    ).squeeze()
    np.testing.assert_allclose(
        ds.state,
        [[0.02, 0], [0.04, 0], [-0.2, 0], [1, 0]],
        atol=2e-4 if "dtype" in options else 2e-5,
    )


def test_a_block_that_sticks_is_at_rest_and_one_that_is_shaken_loose_cycles():
    model = equations("x' = v; v' = push*sin(0.3*t) - x - 0.3*sign(v); push=0")
    ds = sweep.run(model, {"push": [0, 0.05, 0.8]}, {"far": [1, 0], "still": [0, 0]})
    assert words(ds.outcome) == ["steady"] * 4 + ["cycle"] * 2
    np.testing.assert_allclose(ds.state[0], [[-0.2, 0], [0, 0]], atol=1e-5)
    assert words(ds.stability[0]) == ["neutral"] * 2
    np.testing.assert_allclose(ds.period[2], 2 * np.pi / 0.3)


def test_populations_held_at_their_thresholds_are_at_rest():
    text = "N' = N*(1 - N - h*(N > 0.6)); M' = M*((M <= 0.6)*(1 - M) + (M > 0.6)*(1 - M - h)); h=1"
    ds = sweep.run(
        equations(text, nonnegative=True),
        {"h": [0.2, 0.5, 20]},
        {"alike": [0.1, 0.1], "apart": [2, 0.1]},
    )
    assert set(words(ds.stability)) == {"stable"}
    np.testing.assert_allclose(ds.state.values.reshape(3, -1).T, [[0.8, 0.6, 0.6]] * 4, rtol=1e-10)
    assert (ds.eigenvalue_real[1:] == -np.inf).all()


def test_a_slide_follows_a_moving_switch_and_leaves_it():
    # x catches up with a sin t, and follows it for as long as its slope is below 1.
    model = equations("x' = -sign(x - a*sin(t)); a=1")
    times = np.array([2, 3, 50])
    ds = sweep.simulate(model, {"a": [0.5]}, [1], times=times).squeeze()
    np.testing.assert_allclose(ds.state, 0.5 * np.sin(times), atol=1e-5)
    leaves = np.arccos(-1 / 1.2)
    ds = sweep.simulate(model, {"a": [1.2]}, [1], times=[2, 3.5]).squeeze()
    np.testing.assert_allclose(
        ds.state, [1.2 * np.sin(2), 1.2 * np.sin(leaves) - (3.5 - leaves)], atol=1e-5
    )


def test_a_slide_ends_when_the_threshold_jumps():
    model = equations("x' = if(x > 1 + 2*(mod(t,10) > 5), -1, 1)")
    times = [3, 6, 8, 11, 13]
    np.testing.assert_allclose(
        sweep.simulate(model, initial=[0], times=times).state.squeeze(), [1, 2, 3, 2, 1], atol=1e-6
    )
    ds = sweep.run(model, initial=[0])
    assert (ds.period.item(), ds["mean"].item()) == pytest.approx((10, 2), rel=1e-6)


def test_a_jump_enters_the_multiplier():
    # Andronov's clock: half a turn shrinks a swing by q, about a centre that jumps from 1 to -1.
    model = equations("x' = v; v' = sign(v) - x - 2*d*v; d=0.1")
    ds = sweep.run(model, {"d": [1e-3, 0.05, 0.3]}, [3, 1]).squeeze()
    pace = np.sqrt(1 - ds.d**2)
    q = np.exp(-np.pi * ds.d / pace)
    np.testing.assert_allclose(ds.period, 2 * np.pi / pace, rtol=1e-6)
    np.testing.assert_allclose(ds.maximum[:, 0], (1 + q) / (1 - q), rtol=1e-5)
    np.testing.assert_allclose(ds.multiplier, q**2, rtol=1e-3)


def test_sticking_and_slipping_is_a_cycle_that_forgets_everything():
    text = "x' = v; v' = -x - sign(v - b)/(1 + 3*abs(v - b)); b=0.2"
    ds = sweep.run(equations(text), initial={"near": [0, 0], "far": [3, 1]}).squeeze()
    # The block rides the belt until x = 1, and slips until it has the belt's speed again.
    assert words(ds.outcome) == ["cycle"] * 2
    np.testing.assert_allclose(ds.period, slip_period(), rtol=1e-5)
    assert (ds.multiplier < 1e-3).all()


def slip_period():
    def caught(t, y):
        return y[1] - 0.2 if t > 1 else -1

    caught.terminal = True
    slip = solve_ivp(
        lambda t, y: [y[1], -y[0] + 1 / (1 + 3 * (0.2 - y[1]))],
        (0, 20),
        [1, 0.2],
        events=caught,
        rtol=1e-11,
        atol=1e-12,
    )
    return slip.t[-1] + (1 - slip.y[0, -1]) / 0.2


def test_a_narrow_band_of_the_state_is_not_stepped_over():
    text = "x' = 1; a' = (abs(x - 50) < w)/w; b' = ((x - 60)^2 < w^2)/w; c' = sin(x) > 1 - w^2; w=1"
    ds = sweep.simulate(equations(text), {"w": [0.1, 1e-3]}, [0, 0, 0, 0], times=[100]).squeeze()
    np.testing.assert_allclose(ds.state[:, 1:3], 2, rtol=1e-4)
    np.testing.assert_allclose(ds.state[:, 3], 16 * 2 * np.arccos(1 - ds.w**2), rtol=1e-4)


def test_a_branch_that_has_no_value_beyond_its_switch():
    # Torricelli's tank is empty at t = 2.
    model = equations("h' = -sqrt(max(h, 0)); x' = if(t < 1, sqrt(1 - t), 0)")
    ds = sweep.simulate(model, initial=[1, 0], times=[1, 5]).squeeze()
    np.testing.assert_allclose(ds.state, [[0.25, 2 / 3], [0, 2 / 3]], atol=1e-5)


def test_seasons_are_stepped_onto_in_a_dispersing_model():
    local = equations("N' = N*(1 - N) - (mod(t,4) > 3.999)*3000*N; N(0)=0.5", nonnegative=True)
    ds = sweep.run(sweep.disperse(local, cells=30, D=1e-2))
    np.testing.assert_allclose(ds["mean"], 0.25, rtol=1e-5)


def test_a_switch_that_cannot_be_located_is_warned_of():
    def rhs(t, y, p):
        return (
            jax.lax.while_loop(lambda c: c[0] < 2, lambda c: (c[0] + 1, c[1] + (t > 1)), (0, 0.0))[
                1
            ]
            - y
        )

    with pytest.warns(SweepWarning, match="cannot be located"):
        ds = sweep.simulate(sweep.Model(rhs, ["y"]), initial=[0], times=[2])
    assert ds.state.item() == pytest.approx(2 - 2 / np.e, rel=1e-4)


def test_an_orbit_of_parabolas_is_closed():
    ds = sweep.run(equations("x' = v; v' = -sign(x)"), initial=[2, 0])
    assert (ds.period.item(), ds.multiplier.item()) == pytest.approx((8, 1), rel=1e-6)


@pytest.mark.xfail(
    strict=False, reason="the steps stall at one of many jumps, and it ends `failed`"
)
def test_a_bounded_model_with_nested_jumps_is_followed_to_its_end():
    def larger_or_mean(a, b):
        return jnp.where(a > b, a, 0.5 * (a + b))

    def rhs(t, y, p):
        wave, b = jnp.sin(y + t), p.a * jnp.cos(y)
        table = jnp.interp(b, np.array([-1, 0, 0.3, 2]), np.array([0.5, -1, 0.2, 1]))
        first = jnp.minimum(table, larger_or_mean(wave, jnp.tanh(y)))
        second = jnp.minimum(jnp.log1p(wave**2), jnp.tanh(jnp.tanh(y))) / (1 + b * b)
        return y * (1 + larger_or_mean(first - first.mean(), jnp.clip(second, -0.4, 0.6)) - y)

    model = sweep.Model(rhs, ["u", "v", "w"], {"a": 0.5}, nonnegative=True, initial=[0.1, 0.5, 1])
    ds = sweep.simulate(model, times=[0.5, 3], solver="tsit5", rtol=1e-9, atol=1e-11)
    assert words(ds.outcome) == ["completed"]
