"""The eigenvalues that kernels find, against LAPACK's and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import sweep
from support.lanes import through_simd
from support.systems import words
from sweep_kernels import stability
from sweep_kernels.eigenvalues import eigenvalues


def solved(matrices):
    def flat(matrix):
        real, imag, sure = eigenvalues(matrix)
        return jnp.concatenate([real, imag, sure[None]])

    found, size = through_simd(flat, np.array(matrices, float)), len(matrices[0])
    return found[:, :size] + 1j * found[:, size:-1], found[:, -1] > 0


def distance(found, expected):
    apart = abs(found[:, None] - expected)
    return apart[linear_sum_assignment(apart)].max()


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8])
def test_random_webs_of_any_density_in_any_units(size):
    rng, count = np.random.default_rng(size), 500
    linked = rng.random((count, size, size)) < rng.uniform(0.1, 1.3, (count, 1, 1))
    matrices = rng.normal(size=(count, size, size)) * (linked | np.eye(size, dtype=bool))
    units, pace = 10 ** rng.uniform(-20, 20, (count, size, 1)), 10 ** rng.uniform(-30, 30, count)
    found, sure = solved(pace[:, None, None] * matrices * units / units.swapaxes(1, 2))
    assert sure.mean() > 0.99
    np.testing.assert_array_equal(found, stability.rightmost_first(found))
    expected = np.linalg.eigvals(matrices)
    assert max(map(distance, found[sure] / pace[sure, None], expected[sure])) < 1e-10


def test_matrices_that_stall_or_blur_the_iteration():
    ring, ones, eye = np.roll(np.eye(5), 1, axis=0), np.ones((5, 5)), np.eye(5)
    chain = np.eye(5, k=-1)[[2, 0, 4, 1, 3]][:, [2, 0, 4, 1, 3]]
    invaders = np.block(
        [[-ones[:3, :3] - eye[:3, :3], ones[:3, :2]], [0 * ones[:2, :3], eye[:2, :2]]]
    )
    invaders[3, 3], invaders[4, 4] = 1e-30, -1e9
    found, sure = solved([ring - 2 * eye, -ones - eye, chain - eye, invaders])
    assert sure.all()
    assert distance(found[0], np.exp(2j * np.pi * np.arange(5) / 5) - 2) < 1e-14
    np.testing.assert_allclose(found[1].real, [-1, -1, -1, -1, -6], 1e-14)
    assert not found[1].imag.any()
    np.testing.assert_array_equal(found[2], -1)
    np.testing.assert_allclose(found[3], [1e-30, -1, -1, -4, -1e9], 1e-14)


def test_it_is_not_sure_of_a_slow_mode_or_of_an_unsound_matrix():
    slow, unsound = 1e-9 * np.eye(3) - np.ones((3, 3)), np.triu(np.ones((3, 3)))
    unsound[0, 2] = np.nan
    assert not solved([slow, unsound])[1].any()


def test_lapack_sees_only_the_doubtful(monkeypatch):
    """Three equal competitors coexist, and their two slow modes are -(1 - a) / (1 + 2a)."""
    seen, lapack = [], np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda each: seen.append(len(each)) or lapack(each))
    model = sweep.Model(
        lambda t, y, p: y * (1 - y - p.a * (y.sum() - y)), [*"ABC"], {"a": 0}, nonnegative=True
    )
    a = np.append(np.linspace(0.1, 0.9, 200), 1 - 1e-7)
    ds = sweep.run(model, {"a": a}, [0.1, 0.2, 0.3]).squeeze()
    assert set(words(ds.stability)) == {"stable"}
    slow = -(1 - a) / (1 + 2 * a)
    np.testing.assert_allclose(ds.eigenvalue_real, np.transpose([slow, slow, 0 * a - 1]), 1e-6)
    assert 1 <= sum(seen) <= 20
