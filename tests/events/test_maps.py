"""Discrete time, against closed forms, published values and plain iteration."""

from decimal import Decimal, localcontext

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep import Model
from sweep.errors import InputError, ModelError
from sweep_kernels.outcomes import Motion, Outcome, Stability


def a_map(step, species, params, start, nonnegative=True):
    return Model(step, species, params, initial=start, nonnegative=nonnegative, discrete=True)


RICKER = a_map(lambda t, y, p: y * jnp.exp(p.r * (1 - y)), ["N"], {"r": 1}, [0.3])
LOGISTIC = a_map(lambda t, y, p: p.r * y * (1 - y), ["x"], {"r": 1}, [0.3], False)


def test_the_ricker_map_doubles_where_may_says():
    r = np.array([-1, 0.5, 1.999, 2, 2.001, 2.526, 2.527, 2.656, 2.657])
    ds = sweep.run(RICKER, {"r": r}).squeeze()
    assert (ds["outcome"][:4] == Outcome.steady).all()
    assert ds["period"][4:].values.tolist() == [2, 2, 4, 4, 8]
    assert ds["stability"][:4].values.tolist() == [Stability.stable] * 3 + [Stability.neutral]
    assert ds["multiplier_real"][:4].values == pytest.approx([np.exp(-1), *1 - r[1:4]])
    assert ds["mean"].values == pytest.approx((r > 0) * 1.0, abs=1e-7)


def test_the_logistic_map_has_its_exponents():
    ds = sweep.run(LOGISTIC, {"r": [4, 3.2, 3.5699, 4.1]}, spectrum=True, samples=2).squeeze()
    chaos, two, long, beyond = (ds.isel(r=i) for i in range(4))
    assert chaos["motion"] == Motion.chaotic
    assert abs(chaos["lyapunov"] - np.log(2)) < chaos["lyapunov_error"] < 0.01
    assert chaos["lyapunov_spectrum"] == pytest.approx(np.log(2), abs=0.01)
    assert two["multiplier"] == pytest.approx(4 + 2 * 3.2 - 3.2**2)
    points = (4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4
    assert np.sort(two["samples"]) == pytest.approx(points)
    assert long["period"] == 128  # from 3.569891 to 3.569934
    assert beyond["outcome"] == Outcome.diverged


def test_nicholson_and_bailey_lose_no_digits_in_their_troughs():
    def step(t, y, p):
        return [2 * y[0] * jnp.exp(-y[1]), y[0] * (1 - jnp.exp(-y[1]))]

    ds = sweep.simulate(a_map(step, ["H", "P"], {}, [1, 0.5]), times=[40])
    with localcontext(prec=200):
        host, parasitoid = Decimal(1), Decimal("0.5")
        for _ in range(40):
            host, parasitoid = 2 * host * (-parasitoid).exp(), host * (1 - (-parasitoid).exp())
    assert parasitoid < 1e-30
    assert ds["state"].values.ravel() == pytest.approx([float(host), float(parasitoid)], 1e-8, 0)


def test_a_crash_below_the_least_float_is_no_extinction():
    ds = sweep.simulate(RICKER, initial=[1001], times=[900])
    assert ds["state"].item() == pytest.approx(1001 * np.exp(-1000 + 899), rel=1e-9, abs=0)


def test_rates_of_invasion_average_over_the_residents_cycle():
    def step(t, y, p):
        season = p.swing * (t % 2 - 0.5)
        return y * jnp.exp(p.r + season - y - p.a * y[::-1])

    model = a_map(step, ["A", "B"], {"r": [1, 1], "a": 0.5, "swing": 0.2}, [0.3, 0.2])
    r = np.array([1, 2.2, 3])
    ds = sweep.analysis.invasion_rates(model, {"r[0]": r}, species="B", samples=1)
    assert ds["rate"][:2].values.ravel() == pytest.approx(1 - r[:2] / 2, abs=1e-7)
    assert ds["rate"][2].item() == pytest.approx(-0.5, abs=0.01)


def test_a_search_finds_both_ends_of_an_allee_effect():
    model = a_map(lambda t, y, p: p.R * y**2 / (1 + y**2), ["N"], {"R": 1}, [1])
    ds = sweep.attractors(model, {"R": [1.9, 2.5]}, fractions=False)
    assert ds["count"].values.tolist() == [1, 2]
    assert ds["state"].max().item() == pytest.approx(2)


def test_an_allele_goes_to_fixation_and_a_total_is_kept():
    def step(t, y, p):
        fitness = jnp.array([y[0] * (1 - p.s) + y[1], y[0] + 0.7 * y[1]])
        return [*(y[:2] * fitness / (y[:2] @ fitness)), *(y[2:] + 0.1 * (y[3:1:-1] - y[2:]))]

    model = a_map(step, ["p", "q", "here", "there"], {"s": 0}, [0.5, 0.5, 1, 3])
    ds = sweep.run(model, {"s": [0.1, -0.1]}).squeeze()
    assert ds["state"].values == pytest.approx(np.array([[0.75, 0.25, 2, 2], [1, 0, 2, 2]]))
    assert (ds["stability"] == Stability.neutral).all() and (ds["zero_modes"] == 1).all()


def test_what_needs_continuous_time_is_refused():
    with pytest.raises(InputError, match="whole times"):
        sweep.simulate(RICKER, times=[0.5])
    with pytest.raises(ModelError, match="discrete-time"):
        sweep.continuation(RICKER, "r", (1, 3))
    with pytest.raises(InputError, match="discrete-time"):
        sweep.disperse(RICKER, D=1)
