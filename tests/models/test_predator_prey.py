import jax
import numpy as np
import pytest

from sweep.errors import InputError
from sweep.model.params import Params
from sweep.models import predator_prey


def test_the_published_hopf_point_has_imaginary_eigenvalues():
    x = 0.269049
    model = predator_prey(x=x)
    prey = (0.2 + x) / (0.1 - 0.04 * (0.2 + x))
    state = np.array([prey, (1 - 0.02 * prey - x) * (1 + 0.04 * prey) / 0.1])
    with jax.enable_x64(True):
        rates = model.rhs(0.0, state, Params(model.params))
        jacobian = jax.jacfwd(model.rhs, 1)(0.0, state, Params(model.params))
    np.testing.assert_allclose(rates, 0, atol=1e-12)
    eigenvalues = np.linalg.eigvals(jacobian)
    assert abs(eigenvalues.real).max() < 1e-6 < abs(eigenvalues.imag).min()


def test_a_list_for_a_parameter_is_refused():
    with pytest.raises(InputError, match="k must be one number"):
        predator_prey(k=[0.2, 0.7])
