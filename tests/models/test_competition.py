import jax
import numpy as np
import pytest

from support.competition import VARIANT_B, capacities, equilibria
from sweep.errors import InputError
from sweep.model.params import Params
from sweep.models import competition


def rates(model, y, **changes):
    with jax.enable_x64(True):
        return np.asarray(model.rhs(0.0, np.asarray(y), Params({**model.params, **changes})))


@pytest.mark.parametrize(("variant", "lines"), [("A", {}), ("B", VARIANT_B)])
@pytest.mark.parametrize(("x", "alpha"), [(0.5, 0.6), (0.0, 0.3), (0.7, 1.4)])
def test_rates_vanish_at_every_exact_equilibrium(variant, lines, x, alpha):
    model = competition(variant=variant, x=x, alpha=alpha)
    exact = equilibria(x, alpha, **lines)
    for state in exact.states[exact.feasible]:
        np.testing.assert_allclose(rates(model, state), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("alpha", "subsets"),
    [(0.66, [0b1111]), (0.67, [0b0101]), (1.24, [1, 4]), (1.26, [1, 2, 4, 8])],
)
def test_the_oracle_has_the_published_thresholds(alpha, subsets):
    assert np.flatnonzero(equilibria(0.5, alpha).stable).tolist() == subsets


def test_a_matrix_gives_the_effect_of_the_column_on_the_row():
    model = competition(m=[0, 0], b=[1, 2], alpha=[[1, 0.5], [0.25, 1]], r=[1, 3])
    np.testing.assert_allclose(rates(model, [0.2, 0.4]), [0.2 * 0.6, 3 * 0.4 / 2 * 1.55])


def test_filling_a_matrix_leaves_its_diagonal_at_one():
    y = [0.1, 0.2, 0.3, 0.4]
    filled = rates(competition(alpha=np.eye(4)), y, alpha=np.full((4, 4), 0.6))
    np.testing.assert_allclose(filled, rates(competition(alpha=0.6), y))


def test_each_default_start_favours_one_species():
    model = competition(x=0.3)
    with jax.enable_x64(True):
        starts = [start(Params(model.params)) for start in model.initial.values()]
    np.testing.assert_allclose(starts, (0.1 + 0.8 * np.eye(4)) * capacities(0.3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": [1, 0, 0]}, "one number per species"),
        ({"alpha": [0.5, 0.6]}, "4 × 4 matrix"),
        ({"alpha": np.full((4, 4), 0.5)}, "diagonal"),
        ({"r": [1, 2]}, "r has shape"),
        ({"x": [0, 1]}, "`over`"),
        ({"variant": "C"}, "Unknown variant"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        competition(**options)
