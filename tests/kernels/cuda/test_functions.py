"""The functions that the cuda target writes out for itself, against the C library's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

from support.lanes import through_cuda

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 1e-300, -1e-20, 1e200, -1e200, np.inf, -np.inf, np.nan]
rng = np.random.default_rng(2)
NUMBERS = np.concatenate([rng.normal(size=3000) * 10 ** rng.uniform(-4, 4, 3000), SPECIAL])
NAMES = ["exp", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh", "cbrt"]


@pytest.mark.parametrize("name", NAMES)
def test_they_are_good_to_a_few_ulp(name):
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(NUMBERS)
    np.testing.assert_allclose(through_cuda(getattr(jnp, name), NUMBERS), expected, 2e-15, 1e-307)


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_the_error_function(name):
    found = through_cuda(getattr(jax.scipy.special, name), NUMBERS)
    np.testing.assert_allclose(found, getattr(scipy.special, name)(NUMBERS), 3e-13, 1e-300)


def test_the_angle_of_a_point_in_every_quadrant():
    y, x = (each.ravel() for each in np.meshgrid(NUMBERS[-60:], NUMBERS[-60:]))
    np.testing.assert_allclose(through_cuda(jnp.arctan2, y, x), np.arctan2(y, x), 2e-15, 1e-307)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_remainder_is_exact_at_the_edge_of_a_season(dtype):
    period = np.resize([0.1, 365.25, 1 / 52, -0.7], 4000).astype(dtype)
    t = period * np.round(rng.normal(size=4000) * 10 ** rng.uniform(0, 13, 4000)).astype(dtype)
    t = np.concatenate([np.nextafter(t, dtype(way)) for way in (-np.inf, np.inf)] + [t])
    t[abs(t) < 1e-30] = 0
    period = np.tile(period, 3)
    np.testing.assert_array_equal(through_cuda(jax.lax.rem, t, period), np.fmod(t, period))


def test_the_exponential_in_single_precision():
    x = np.concatenate([np.linspace(-86, 88.7, 5000), [0, -200, 200, np.nan]]).astype(np.float32)
    with np.errstate(over="ignore"):
        expected = np.exp(x.astype(float)).astype(np.float32)
    np.testing.assert_allclose(through_cuda(jnp.exp, x), expected, 3e-7)
