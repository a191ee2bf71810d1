import math
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import sweep
from sweep_kernels import jaxprs
from sweep_kernels.integration import taylor
from sweep_kernels.solvers import series

ORDERS = np.arange(7)
FACTORIALS = np.array([math.factorial(k) for k in ORDERS])


def expanded(function, *terms):
    """The first coefficients of function(y), where y has these."""
    with jax.enable_x64(True):
        terms = [jnp.asarray(term, float) for term in terms]
        y = series.Series(terms[0].shape, lambda k: terms[k] if k < len(terms) else None)
        (result,) = series.of_function(jaxprs.trace(function, terms[0]), [y])
        found = [series.coefficient(result, int(k)) for k in ORDERS]
        return np.array([np.zeros(result.shape) if each is None else each for each in found])


def simulate(rhs, start, times, nonnegative=False, **options):
    names = [f"y{i}" for i in range(len(start))]
    model = sweep.Model(rhs, names, nonnegative=nonnegative, initial=start)
    with mock.patch.object(taylor, "TaylorMethod", wraps=taylor.TaylorMethod) as method:
        ds = sweep.simulate(model, times=times, **options)
    method.assert_called_once()
    return ds.state.values.reshape(len(times), -1), ds.steps.item()


@pytest.mark.parametrize(
    ("function", "known"),
    [
        (lambda t: 1 / (1 - t), np.ones(7)),
        (lambda t: (1 - t) ** -2, ORDERS + 1),
        (lambda t: t / (1 - t - t * t), [0, 1, 1, 2, 3, 5, 8]),
        (lambda t: jnp.square(1 + t) ** 3 - 1, [0, 6, 15, 20, 15, 6, 1]),
        (lambda t: jnp.cos(2 * t + 1), 2.0**ORDERS * np.cos(1 + ORDERS * np.pi / 2) / FACTORIALS),
        (lambda t: jnp.sin(t) / jnp.cos(t), [0, 1, 0, 1 / 3, 0, 2 / 15, 0]),
        (lambda t: jnp.sin(t * t), [0, 0, 1, 0, 0, 0, -1 / 6]),
        (lambda t: jnp.array([t, 3.0]) @ jnp.full(2, 2.0).at[0].add(t), [6, 2, 1, 0, 0, 0, 0]),
        (lambda t: jnp.pad(t[None], 1, constant_values=5).cumsum()[2], [10, 1, 0, 0, 0, 0, 0]),
    ],
)
def test_series_are_the_known_ones(function, known):
    np.testing.assert_allclose(expanded(function, 0, 1), known, atol=1e-14)


@pytest.mark.parametrize(
    "function",
    [jnp.abs, jnp.sqrt, jnp.exp, jnp.tanh, jnp.floor, jax.nn.relu, lambda y: y**20],
)
def test_what_is_rough_or_can_hide_a_pulse_has_no_series(function):
    with pytest.raises(series.NoSeries):
        expanded(function, 1, 1)


def food_chain(t, y, p):
    """Hastings & Powell (1991)."""
    x, u, z = y
    f, g = 5 * x / (1 + 3 * x), 0.1 * u / (1 + 2 * u)
    return jnp.array([x * (1 - x) - f * u, f * u - g * z - 0.4 * u, g * z - 0.01 * z])


def pendulum(t, y, p):
    return jnp.stack([y[1], 0.3 * jnp.sin(t) - jnp.sin(y[0])])


def lorenz_96(t, y, p):
    return (jnp.roll(y, -1) - jnp.roll(y, 2)) * jnp.roll(y, 1) - y + 8


@pytest.mark.parametrize(
    ("rhs", "start", "end", "nonnegative"),
    [
        (food_chain, [0.8, 0.2, 8], 100, True),
        (pendulum, [1, 0.5], 20, False),
        (lorenz_96, list(8 + np.sin(np.arange(20))), 1, False),
    ],
)
def test_long_steps_match_scipy(rhs, start, end, nonnegative):
    times = np.linspace(0, end, 12)
    states, steps = simulate(rhs, start, times, nonnegative, rtol=1e-10)
    with jax.enable_x64(True):
        rates = jax.jit(lambda t, y: rhs(t, y, None))
        known = solve_ivp(rates, (0, end), start, "DOP853", times, rtol=1e-12, atol=1e-14).y.T
        usual = solve_ivp(rates, (0, end), start, "RK45", rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(states, known, rtol=1e-7, atol=1e-7)
    assert steps < 0.6 * len(usual.t)


def test_a_series_that_begins_after_its_last_term_is_not_taken_for_a_constant():
    def rhs(t, y, p):
        return jnp.zeros(5).at[0].set(1).at[1].set(((y[0] ** 2) ** 3) ** 4)

    states, _ = simulate(rhs, [0, 1, 0, 0, 0], [2.0], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(states[0, 1], 1 + 2**25 / 25, rtol=1e-5)


def test_a_rare_species_that_blooms_between_two_steps_is_checked_by_its_own_crowding():
    times = np.pi * np.array([1.0, 2.0])
    states, _ = simulate(lambda t, y, p: y * (200 * jnp.cos(t) - y), [1e-80], times, True)
    # 1 / y is linear. Of its integral, only the peak at t = π / 2 counts.
    t = np.linspace(0, np.pi, 2001)
    known = 1 / (1e80 + trapezoid(np.exp(200 * np.sin(t)), t))
    np.testing.assert_allclose(states, known, rtol=1e-3)


def test_an_absent_species_stays_absent_and_a_rare_one_invades_on_time():
    times = np.array([200.0, 460.0, 500.0])
    states, _ = simulate(lambda t, y, p: y * (1 - y.sum()), [0, 1e-200], times, True)
    assert not states[:, 0].any()
    np.testing.assert_allclose(states[:, 1], 1 / (1 + 1e200 * np.exp(-times)), rtol=1e-4)
