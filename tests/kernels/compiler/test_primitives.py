import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from support.lanes import through_cuda, through_jax, through_simd
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.simd import jit


def matrix(y):
    return np.cos(np.arange(y.size**2)).reshape(y.size, y.size)


def place(y):
    """A position that differs between lanes, and is sometimes out of range."""
    return (y[0] * y.size).astype(int)


def halve_until_small(y):
    return lax.while_loop(lambda v: jnp.abs(v).max() > 0.3, lambda v: v / 2, y * 3)


CASES = {
    "arithmetic": lambda y: (1 - y) * y / (2 + y**2) + y**-3 + jnp.abs(y) ** 2.5 + 2**y + y % 0.3,
    "rounding": lambda y: (
        jnp.floor(3 * y) + jnp.ceil(y) + jnp.round(5 * y) + jnp.sign(y) + y // 0.4
    ),
    "choices": lambda y: (
        jnp.where((y > 0) & ~(y > 1) | (y == 2), y, 7.0)
        + jnp.clip(y, -0.5, y[0])
        + jnp.select([y < -1, y < 0], [y, 2 * y], 3.0)
        + jnp.heaviside(y, 0.5)
    ),
    "custom derivatives": lambda y: (
        jax.nn.sigmoid(y) + jax.nn.softplus(y) + jax.nn.relu(y) + jax.nn.softmax(y)
    ),
    "c library": lambda y: jnp.arctan(y) + jnp.arctan2(y, y[0]) + jax.scipy.special.erf(y),
    "inverse functions": lambda y: jnp.arcsin(jnp.tanh(y)) + jnp.log2(y * y) + jnp.sinc(y),
    "diagonal": lambda y: jnp.diag(jnp.outer(y, y + 1)) + jnp.empty(y.size).at[:].set(y),
    "slices": lambda y: jnp.concatenate([y[::-1], y[1::2], jnp.roll(y, 2), jnp.diff(y)]),
    "pieces": lambda y: jnp.array([*y]) + jnp.concatenate(jnp.split(y, 2)[::-1]),
    "shapes": lambda y: jnp.stack([y, 2 * y], 1).reshape(2, -1).T.ravel() + jnp.tile(y, 2),
    "padding": lambda y: lax.pad(y, 9.0, [(2, -1, 1)]),
    "fancy index": lambda y: y[np.arange(y.size)[::-1] // 2] + jnp.repeat(y, 2)[: y.size],
    "computed index": lambda y: (
        y[place(y)] + y.at[place(y)].get(mode="fill", fill_value=4.0) + y.at[place(y)].set(3.0)
    ),
    "at": lambda y: (
        y.at[0].set(y[1]).at[1:].add(y[:-1]).at[np.array([1, 1, 2])].add(y[:3]).at[3].multiply(2)
        + y.at[2].min(0.0).at[np.arange(y.size) // 2].add(y)
    ),
    "update slice": lambda y: lax.dynamic_update_slice(y, 5 * y[:2], [place(y)]),
    "reductions": lambda y: jnp.array(
        [y.sum(), y.prod(), y.max(), y.min(), y.mean(), y.argmax(), y.argmin(), (y > 1).any()]
    ),
    "joint reductions": lambda y: jnp.array(
        lax.reduce((y * y, y), (0.0, -9.0), lambda a, b: (a[0] + b[0], lax.max(a[1], b[1])), [0])
    ),
    "cumulative": lambda y: jnp.cumsum(y) + jnp.cumprod(y) + lax.cummax(y, reverse=True),
    "products": lambda y: matrix(y) @ y + y @ jnp.outer(y, y + 1) + y @ y,
    "matrices": lambda y: jnp.einsum("ij,jk,k->ik", matrix(y), jnp.diag(y), y).sum(0),
    "interp": lambda y: jnp.interp(y, np.linspace(-1, 1, 40), np.sin(np.arange(40.0))),
    "polyval": lambda y: jnp.polyval(jnp.array([1.0, y[0], 3.0]), y),
    "cond": lambda y: lax.cond(y[0] > 0, jnp.sin, jnp.cos, y),
    "scan": lambda y: sum(lax.scan(lambda c, x: (0.5 * c + x, c[0] * x), y, y, reverse=True)),
    "fori": lambda y: lax.fori_loop(0, 3, lambda i, v: v.at[i].add(v[i + 1]), y),
    "while": halve_until_small,
}
NOT_DIFFERENTIATED = {"rounding", "reductions", "cumulative"}


@pytest.mark.parametrize("size", [4, 34], ids=["registers", "memory"])
@pytest.mark.parametrize("name", CASES)
def test_values_and_derivatives_match_jax(name, size):
    def function(y):
        if name in NOT_DIFFERENTIATED:
            return CASES[name](y)
        return jnp.stack(jax.jvp(CASES[name], (y,), (y[::-1],)))

    rows = np.random.default_rng(1).normal(size=(21, size))
    expected = through_jax(function, rows)
    for through in (through_simd, through_cuda):
        np.testing.assert_allclose(through(function, rows), expected, rtol=1e-11, atol=1e-12)


SPECIAL = [
    0.0,
    1.0,
    -1.0,
    1e-300,
    -1e-20,
    1e-8,
    700.0,
    -700.0,
    800.0,
    -800.0,
    np.inf,
    -np.inf,
    np.nan,
]


@pytest.mark.parametrize(
    "name", ["exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt"]
)
def test_elementary_functions_are_good_to_a_few_ulp(name):
    rng = np.random.default_rng(2)
    x = np.concatenate([rng.normal(size=4000) * 10 ** rng.uniform(-6, 6, 4000), SPECIAL])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(through_simd(getattr(jnp, name), x), expected, 1e-15, 1e-307)


def test_powers_follow_the_c_library_at_their_edges():
    base, exponent = (
        each.ravel()
        for each in np.meshgrid([0, 1, -1, -2.5, 0.3, 1e-60, np.inf, np.nan], [0, 1, 2, 3, -1, 0.7])
    )
    with np.errstate(all="ignore"):
        expected = base**exponent
    np.testing.assert_allclose(through_simd(jnp.power, base, exponent), expected, rtol=1e-13)


def test_extremes_keep_nan():
    rows = np.array([[np.nan, 1], [1, np.nan], [1, 2.0]])
    result = through_simd(lambda y: jnp.array([y.max(), y.min(), jnp.maximum(y[0], 0)]), rows)
    np.testing.assert_array_equal(result, [[np.nan] * 3, [np.nan, np.nan, 1], [2, 1, 1]])


@pytest.mark.parametrize(
    "features", [{"sse2"}, {"sse2", "avx", "avx2", "fma"}], ids=["sse", "avx2"]
)
def test_narrower_processors_give_the_same_values(features):
    if not features <= jit.host_features():
        pytest.skip("this processor cannot run that code")

    def function(y):
        return jnp.exp(y) * jnp.sin(y) + jnp.log(y * y) + CASES["interp"](y) + jnp.floor(y)

    rows = np.random.default_rng(3).normal(size=(11, 4))
    result = through_simd(function, rows, registers=2, features=frozenset(features))
    np.testing.assert_allclose(result, through_jax(function, rows), rtol=1e-13, atol=1e-14)


def test_a_primitive_without_a_rule_is_named():
    with pytest.raises(Unsupported, match="sort"):
        through_simd(jnp.sort, np.ones((1, 3)))
