import numpy as np
import pytest

import sweep
from support.rates import rates_at
from sweep.errors import InputError
from sweep.models import lotka_volterra


def test_a_row_holds_the_effects_on_one_species():
    model = lotka_volterra(r=[1, -2], A=[[0, -3], [5, 0]], species=["hare", "lynx"])
    assert model.species == ("hare", "lynx")
    assert rates_at(model, [2, 7]).tolist() == [2 * (1 - 21), 7 * (-2 + 10)]


def test_the_default_chain_settles_where_the_linear_system_says():
    model = lotka_volterra()
    exact = np.linalg.solve(model.params["A"], -model.params["r"])
    assert (exact > 0).all()
    np.testing.assert_allclose(sweep.run(model).state.values[0], exact, rtol=1e-9)


def test_one_growth_rate_serves_all_species():
    assert lotka_volterra(A=-np.eye(4)).params["r"].tolist() == [1] * 4
    assert lotka_volterra(A=-np.eye(2), r=3).params["r"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": [[1, 2]]}, "square"),
        ({"A": 1}, "square"),
        ({"A": [[np.nan]]}, "NaN"),
        ({"r": [1, 2]}, "A has 3 rows"),
        ({"species": ["a", "b"]}, "2 names"),
        ({"species": "abc"}, "list of names"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        lotka_volterra(**options)
