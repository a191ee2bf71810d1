import jax
import numpy as np
import pytest
import scipy.linalg

from sweep_kernels.linalg import dense, sparse, tridiagonal


@pytest.mark.parametrize("size", [1, 4, 12])
def test_dense_solve_matches_lapack(size):
    rng = np.random.default_rng(size)
    jacobian, b = rng.normal(size=(size, size)), rng.normal(size=size)
    with jax.enable_x64(True):
        x = jax.jit(lambda j, b: dense.factor(j, 7.0).solve(b))(jacobian, b)
    np.testing.assert_allclose(x, np.linalg.solve(7 * np.eye(size) - jacobian, b), rtol=1e-11)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("cells", [3, 40])
def test_block_tridiagonal_solve_matches_lapack(cells, periodic):
    rng = np.random.default_rng(cells)
    coupling, b = np.array([5.0, 0.0, 0.3]), rng.normal(size=(cells, 3))
    blocks = rng.normal(size=(cells, 3, 3)) - np.diag(2 * coupling)
    beside = np.eye(cells, k=1) + periodic * np.eye(cells, k=1 - cells)
    whole = scipy.linalg.block_diag(*blocks) + np.kron(beside + beside.T, np.diag(coupling))
    with jax.enable_x64(True):
        x = jax.jit(lambda j, c, b: tridiagonal.factor(j, c, 6.0, periodic).solve(b))(
            blocks, coupling, b
        )
    expected = np.linalg.solve(6 * np.eye(3 * cells) - whole, b.ravel())
    np.testing.assert_allclose(np.ravel(x), expected, rtol=1e-10)


def test_a_band_in_another_order_is_solved_as_lapack_does():
    random, size = np.random.default_rng(0), 30
    places = random.permutation(size)
    matrix = random.normal(size=(size, size)) * (abs(places[:, None] - places) <= 6)
    pattern, b = sparse.Pattern.of(size, *matrix.nonzero()), random.normal(size=size)
    with jax.enable_x64(True):
        solve = jax.jit(
            lambda values: sparse.factor(sparse.Matrix(pattern, values), 9.0, places).solve(b)
        )
        x = solve(matrix[pattern.rows, pattern.columns])
    np.testing.assert_allclose(x, np.linalg.solve(9 * np.eye(size) - matrix, b), rtol=1e-10)
