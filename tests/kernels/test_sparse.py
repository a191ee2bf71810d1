import jax
import jax.numpy as jnp
import numpy as np
import pytest

from support.lanes import through_cuda, through_jax, through_simd
from sweep_kernels.linalg.sparse import Matrix, Pattern, factor


def chain(size):
    return np.eye(size, k=1) + np.eye(size, k=-1)


def star(size):
    links = np.zeros((size, size))
    links[0] = links[:, 0] = 1
    return links


def shuffled(links):
    order = np.random.default_rng(0).permutation(len(links))
    return links[np.ix_(order, order)]


LINKS = {
    "diagonal": np.eye(20),
    "one way": np.eye(12, k=-1),
    "shuffled chain": shuffled(chain(61)),
    "network with a core": np.random.default_rng(1).random((45, 45)) < 0.12,
    "full": np.ones((14, 14)),
}


def pattern_of(links):
    return Pattern.of(len(links), *np.nonzero(links))


@pytest.mark.parametrize("through", [through_simd, through_cuda, through_jax])
@pytest.mark.parametrize("name", LINKS)
def test_solutions_and_their_derivatives_match_lapack(name, through):
    pattern, rng = pattern_of(LINKS[name]), np.random.default_rng(2)
    values, change = rng.normal(size=(2, 3, *pattern.rows.shape))
    b, shift = rng.normal(size=(3, pattern.size)), rng.uniform(7, 9, pattern.size)
    # The last variable is absent, and nothing supplies it.
    for each in (values, change):
        each[:, (pattern.rows == pattern.size - 1) & (pattern.columns != pattern.rows)] = 0
    b[:, -1] = 0

    def solve(values, change, b):
        pair = jax.jvp(lambda v: factor(Matrix(pattern, v), shift).solve(b), (values,), (change,))
        return jnp.stack(pair)

    found = through(solve, values, change, b)
    whole = np.zeros((2, 3, pattern.size, pattern.size))
    whole[:, :, pattern.rows, pattern.columns] = values, change
    x = np.linalg.solve(np.diag(shift) - whole[0], b[..., None])
    slope = np.linalg.solve(np.diag(shift) - whole[0], whole[1] @ x)
    np.testing.assert_allclose(found, np.stack([x, slope], axis=1)[..., 0], atol=1e-12)
    assert not found[..., -1].any()


@pytest.mark.parametrize("name", ["shuffled chain", "network with a core", "full"])
def test_a_vanishing_pivot_is_reported(name):
    pattern = pattern_of(LINKS[name])
    diagonals = np.ones((pattern.size, pattern.size)) - (1 - 1e-9) * np.eye(pattern.size)
    values = -diagonals[:, pattern.rows] * (pattern.rows == pattern.columns)
    pivots = through_simd(lambda v: factor(Matrix(pattern, v), 0.0).smallest_pivot, values)
    np.testing.assert_allclose(pivots, 1e-9, rtol=1e-6)


@pytest.mark.parametrize("links", [shuffled(chain(200)), star(200), shuffled(star(200))])
def test_a_tree_is_factored_without_fill(links):
    pattern = pattern_of(links)
    assert pattern.ordering.count == pattern.rows.size == 3 * 200 - 2


def test_a_grid_fills_less_than_its_band():
    grid = np.kron(chain(24), np.eye(24)) + np.kron(np.eye(24), chain(24))
    assert pattern_of(shuffled(grid)).ordering.count < 0.6 * 24**2 * (2 * 24 + 1)
