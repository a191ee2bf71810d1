from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from support.jacobians import dense, predator_prey_blocks, with_diffusion
from sweep_kernels.spectrum import rightmost
from sweep_kernels.spectrum.jacobian import Jacobian
from sweep_kernels.spectrum.search import search

BOUNDARIES = ["zero_flux", "absorbing", "periodic"]
SHAPES = ["uniform", "smooth", "rough", "stiff", "extinct", "mirrored", "spinning", "scaled"]


def random_reaction(seed, cells, species, shape):
    random = np.random.default_rng(seed)
    x = ((np.arange(cells) + 0.5) / cells)[:, None, None]
    first, second = random.normal(size=(2, species, species))
    reaction = first + second * np.cos(random.uniform(1, 9) * x)
    if shape == "uniform":
        reaction = first + 0 * x
    elif shape == "rough":
        reaction = random.normal(size=reaction.shape)
    elif shape == "stiff":
        reaction[: cells // 3, 0] *= 50
        reaction[: cells // 3, 0, 0] = -500
    elif shape == "extinct":
        reaction[:, 0, 1:] = 0
    elif shape == "mirrored":
        reaction = reaction + reaction[::-1]
    elif shape == "spinning":
        reaction += 30 * (second - second.T) * (x > 0.8)
    elif shape == "scaled":
        units = 10.0 ** random.integers(-6, 6, species)
        reaction *= units / units[:, None] * 10.0 ** random.integers(-3, 3)
    return reaction


def assert_agrees_with_dense(found, problem):
    matrix, _ = scipy.linalg.matrix_balance(dense(*problem))
    exact, left, right = scipy.linalg.eig(matrix, left=True)
    order = np.argsort(-exact.real)[: len(found)]
    sensitivity = 1 / max(abs((left.conj() * right).sum(axis=0))[order].min(), 1e-7)
    tolerance = 2e-11 * abs(matrix).max() * sensitivity
    np.testing.assert_allclose(found.real, exact.real[order], rtol=0, atol=tolerance)
    assert abs(found[:, None] - exact).min(axis=1).max() <= tolerance


@settings(max_examples=60)
@given(
    st.integers(0, 2**30),
    st.sampled_from([3, 17, 70, 90]),
    st.lists(st.sampled_from([1e-3, 1e-4, 0, 1e-2, 1e-6, 1e-9, 1.0]), min_size=1, max_size=3),
    st.sampled_from(SHAPES),
    st.sampled_from(BOUNDARIES),
)
def test_random_problems_agree_with_dense_eigenvalues(seed, cells, D, shape, boundary):
    problem = with_diffusion(random_reaction(seed, cells, len(D), shape), D, boundary)
    assert_agrees_with_dense(rightmost(*problem, min(6, cells)), problem)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("boundary", ["zero_flux", "periodic"])
def test_the_search_needs_no_dense_matrix(shape, boundary):
    problem = with_diffusion(random_reaction(5, 110, 3, shape), [1e-3, 2e-3, 5e-4], boundary)
    found = search(Jacobian(*problem).balanced(), 6, -np.inf)
    assert_agrees_with_dense(found[np.argsort(-found.real)][:6], problem)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("D", [(1e-3, 1e-3), (1e-8, 1e-8), (1e-4, 5e-3)])
def test_a_thousand_uniform_cells_match_the_dispersion_relation(D, boundary):
    reaction = np.array([[1.0, -3.0], [2.0, -1.5]])
    waves = {"zero_flux": (0, 1), "absorbing": (1, 1), "periodic": (0, 2)}[boundary]
    damping = (2000 * np.sin((np.arange(1000) + waves[0]) * waves[1] * np.pi / 2000)) ** 2
    exact = np.linalg.eigvals(reaction - damping[:, None, None] * np.diag(D)).ravel()
    found = rightmost(*with_diffusion(np.tile(reaction, (1000, 1, 1)), D, boundary), 6)
    np.testing.assert_allclose(found.real, np.sort(exact.real)[:-7:-1], rtol=0, atol=1e-10)


def test_a_pair_far_from_the_real_axis_is_found_behind_many_real_eigenvalues():
    reaction = np.tile([[-0.01, 1e-3], [1e-3, -0.02]], (200, 1, 1))
    reaction[150:170] = [[0.1, -400], [400, 0.1]]
    problem = with_diffusion(reaction, 1e-5)
    found = rightmost(*problem, 6)
    assert found[0].real > 0 and found[0].imag > 399
    assert_agrees_with_dense(found, problem)


def test_identical_species_give_a_zero_eigenvalue_as_often_as_it_occurs():
    found = rightmost(*with_diffusion(np.full((300, 4, 4), -0.25), 1e-3), 4)
    np.testing.assert_allclose(found[:3], 0, atol=1e-13)
    assert found[3].real == pytest.approx(-1e-3 * np.pi**2, rel=1e-4)


def test_threads_get_identical_results():
    problem = with_diffusion(predator_prey_blocks(120), 2e-4)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: rightmost(*problem, 6).tobytes(), range(6)))
    assert set(results) == {rightmost(*problem, 6).tobytes()}


def test_missing_eigenvalues_are_nan():
    blocks, coupling, periodic = with_diffusion(np.zeros((3, 1, 1)), 1 / 9)
    np.testing.assert_allclose(
        rightmost(blocks, coupling, periodic, 4), [0, -1, -3, np.nan], 0, 1e-14
    )
    assert np.isnan(rightmost(blocks * np.nan, coupling, periodic, 2)).all()
