import numpy as np
import pytest

from sweep_kernels import stability


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_eigenvalues_are_lapacks_in_any_units_and_with_any_species_absent(count):
    random = np.random.default_rng(count)
    matrices = random.normal(size=(500, count, count))
    matrices *= (random.random((500, count, 1)) < 0.6) | np.eye(count, dtype=bool)
    matrices *= random.random(matrices.shape) < 0.9
    units = 10 ** random.uniform(-12, 12, (500, count, 1))
    found = stability.eigenvalues(matrices * units / units.swapaxes(1, 2))
    expected = stability.rightmost_first(np.linalg.eigvals(matrices))
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    found = stability.eigenvalues(np.array([[[-1e10, 1], [1e-3, -1e-10]]]))
    np.testing.assert_allclose(found, [[-1e-10 + 1e-13, -1e10]], rtol=1e-12)
