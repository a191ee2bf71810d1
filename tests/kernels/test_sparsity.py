import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from support.lanes import through_simd
from support.large_models import WAYS, written
from sweep.model.params import Params
from sweep_kernels import jaxprs, structure
from sweep_kernels.sparsity.compact import Compacted
from sweep_kernels.sparsity.jacobian import jacobian


def analysed(rates, y, args):
    """The rates, the Jacobian and its pattern, as a kernel finds them."""
    compact, patterns = Compacted(rates), []

    def both(y, *leaves):
        p = jax.tree.unflatten(jax.tree.structure(args), leaves)
        matrix = jacobian(lambda y: compact(0.0, y, p), y)
        patterns.append(matrix.pattern)
        return jnp.vstack([compact(0.0, y, p), matrix.whole()])

    found = through_simd(both, *(np.array([each]) for each in (y, *jax.tree.leaves(args))))[0]
    there = np.zeros((len(y), len(y)), bool)
    there[patterns[0].rows, patterns[0].columns] = True
    return found[0], found[1:], there


@pytest.mark.parametrize("way", WAYS)
def test_a_network_is_found_however_it_is_written(way):
    size = 60 if way in ("scalars", "at each") else 30
    (rates, links), (y, r) = written(way, size), np.random.default_rng(0).random((2, size))
    found, slopes, there = analysed(rates, y, Params({"r": r, "D": 3.0}))
    np.testing.assert_allclose(found, y * (r - y) + 3 * links @ y, atol=1e-12)
    np.testing.assert_allclose(slopes, np.diag(r - 2 * y) + 3 * links, atol=1e-12)
    np.testing.assert_array_equal(there, links != 0)


def test_the_code_of_scalar_equations_does_not_grow_with_their_number():
    def length(size):
        p = Params({"r": np.ones(size), "D": 1.0})
        traced = jaxprs.trace(Compacted(written("scalar star", size)[0]), 0.0, np.ones(size), p)
        return len(list(jaxprs.primitives(traced)))

    assert length(160) == length(80) < 50


@jax.custom_jvp
def reads_its_neighbour(y):
    return y


reads_its_neighbour.defjvp(lambda given, change: (given[0], jnp.roll(change[0], 1)))

SIZE = 20
EYE, NEXT, FULL = np.eye(SIZE), np.roll(np.eye(SIZE), 1, axis=1), np.ones((SIZE, SIZE))
# The rates, given a parameter that is zero, and the entries that they may have.
PATTERNS = {
    "zero parameter": (lambda y, a: y + a * jnp.roll(y, -1), NEXT),
    "zero matrix parameter": (lambda y, a: y * (1 + (a * FULL) @ y), FULL),
    "branch not taken": (lambda y, a: jnp.where(y > 9, jnp.roll(y, -1), y * y), NEXT),
    "minimum": (lambda y, a: jnp.minimum(y, jnp.roll(y, -1)), NEXT),
    "cond": (lambda y, a: lax.cond(a > 1, lambda: jnp.roll(y, -1), lambda: y * y), NEXT),
    "own derivative": (lambda y, a: reads_its_neighbour(y), NEXT.T),
    "quotients": (lambda y, a: y / (1 + y @ y) + jnp.sqrt(y).max(), FULL),
    "layers": (lambda y, a: (FULL + EYE) @ jnp.tanh((FULL + NEXT) @ y / 30), FULL),
    "pairs": (
        lambda y, a: y.reshape(-1, 2).prod(1).repeat(2),
        np.kron(EYE[:10, :10], FULL[:2, :2]),
    ),
    "computed index": (lambda y, a: y * y[y.argmax()], FULL),
    "loop": (lambda y, a: lax.fori_loop(0, 2, lambda _, v: v * jnp.roll(v, 1), y), FULL),
    "out of range": (lambda y, a: y.at[np.arange(SIZE) + 1].add(y * y), NEXT.T * np.tri(SIZE)),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_the_pattern_holds_for_every_state_and_parameter(name):
    (rates, expected), y = PATTERNS[name], np.random.default_rng(0).random(SIZE)
    found, slopes, there = analysed(lambda t, y, a: rates(y, a), y, 0.0)
    with jax.enable_x64(True):
        plain = jax.jit(lambda y: (rates(y, 0.0), jax.jacfwd(rates)(y, 0.0)))(y)
    np.testing.assert_allclose(found, plain[0], atol=1e-13)
    np.testing.assert_allclose(slopes, plain[1], atol=1e-13)
    np.testing.assert_array_equal(there, expected + EYE != 0)


# Each is for NumPy or JAX, of two states, a parameter and a number.
TERMS = [
    lambda xp, a, b, k, c: k * a * b / (c + b),
    lambda xp, a, b, k, c: a * xp.exp(-c * b),
    lambda xp, a, b, k, c: a * (k - (b - c) - b**2),
    lambda xp, a, b, k, c: a * b**1.5 - a * b**2.5,
    lambda xp, a, b, k, c: xp.where(b.real > c, k * a, a * a),
]


def test_unlike_scalar_equations_keep_their_values_slopes_and_factors():
    size, rng = 30, np.random.default_rng(0)
    terms = [
        [
            (rng.integers(len(TERMS)), *rng.integers(size, size=2), rng.random())
            for _ in range(count)
        ]
        for count in rng.integers(1, 7, size)
    ]

    def rates(xp, y, k):
        totals = [k[i] if i % 3 == 0 else 0 for i in range(size)]
        for i, own in enumerate(terms):
            for form, j, which, number in own:
                term = TERMS[form](xp, y[i], y[j], k[which], number)
                totals[i] = totals[i] + term if j % 2 else totals[i] - term
        return xp.array(totals)

    y, k = rng.random((2, size))
    found, slopes, _ = analysed(lambda t, y, k: rates(jnp, y, list(k)), y, k)
    np.testing.assert_allclose(found, rates(np, y, k), atol=1e-14)
    by_complex_step = [rates(np, y + 1e-30j * way, k).imag * 1e30 for way in np.eye(size)]
    np.testing.assert_allclose(slopes.T, by_complex_step, atol=1e-13)
    with jax.enable_x64(True):
        compact = Compacted(lambda t, y, k: rates(jnp, y, k))
        form = structure.find_form(jaxprs.trace(lambda y, k: compact(0.0, y, k), y, k))
    np.testing.assert_array_equal(form.multiplicative, np.arange(size) % 3 != 0)
