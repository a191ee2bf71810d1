import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels import jaxprs, structure

CASES = {
    "per head": (lambda y, p: y * (1 - jnp.ones((2, 2)) @ y) / p, [True, True]),
    "sum of terms": (
        lambda y, p: jnp.array([y[0] - y[0] * y[1], y[0] * y[1] - y[1]]),
        [True, True],
    ),
    "fed by another": (lambda y, p: jnp.array([-y[0], y[0] - y[1]]), [True, False]),
    "immigration": (lambda y, p: y.at[1].add(p), [True, False]),
    "sometimes fed": (lambda y, p: jnp.where(p > 100, 1.0, 0.0) - y, [False, False]),
    "built in place": (
        lambda y, p: jnp.zeros(2).at[0].set(y[0] * p).at[1].set(y[0]),
        [True, False],
    ),
    "cancellation": (lambda y, p: jnp.array([1 - jnp.exp(y[0]), jnp.expm1(y[1])]), [False, True]),
    "zero over zero": (lambda y, p: jnp.array([y[0] / y[0], y[1] / y.sum()]), [False, True]),
    "root": (lambda y, p: -jnp.sqrt(y), [False, False]),
    "swapped": (lambda y, p: y[np.array([1, 0])], [False, False]),
}


@pytest.mark.parametrize("name", CASES)
def test_finds_the_species_that_are_a_factor_of_their_own_rate(name):
    function, expected = CASES[name]
    with jax.enable_x64(True):
        traced = jaxprs.trace(function, np.ones(2), np.float64(0))
        form = structure.find_form(traced)
    assert list(form.multiplicative) == expected
    assert form.has_ratios == (name == "zero over zero")


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        (lambda y, t, p: [-y[0], y[0], y[1]], [False, True, True]),
        (lambda y, t, p: [-y[0], y[0], y[1] - y[2]], [False, False, False]),
        (lambda y, t, p: [-y[0] * jnp.where(y[1] > 1e9, 2, 1), y[0], p], [False, False, True]),
        (lambda y, t, p: [y[1], -y[0], y[0] ** 2], [False, False, True]),
    ],
)
def test_a_counter_is_what_can_never_feed_anything_else(rates, expected):
    with jax.enable_x64(True):
        traced = jaxprs.trace(lambda *a: jnp.array(rates(*a)), np.ones(3), 0.0, np.float64(1))
        assert structure.counters_among(structure.find_readers(traced)).tolist() == expected
