import numpy as np
import pytest

from support.figures import legend_texts, marks, names_at
from support.results import exact_competition, result
from sweep.errors import InputError
from sweep.plot import stability


def test_the_map_shows_the_least_stable_attractor():
    ds = exact_competition([0.05, 0.1], [1.1, 1.5])
    # N4 invades N3 at the rate 1 - 1.25 alpha, and N3 invades N4 at 1 - 0.8 alpha.
    shown = stability(ds).axes[0].images[-1].get_array()
    np.testing.assert_allclose(shown, [[-0.375, -0.375], [-0.2, -0.2]], rtol=1e-6)


def test_cycles_and_unstable_ends_are_not_shown_as_stable():
    outcome = [[["steady", "cycle"], ["cycle"] * 2], [["steady"] * 2] * 2]
    flags = [[["stable"] * 2] * 2, [["unstable"] * 2, ["unstable", "stable"]]]
    ds = result(np.ones((2, 2, 2, 1)), {"a": [0, 1], "b": [0, 1]}, outcome=outcome, stability=flags)
    ds["eigenvalue_real"][1, 1, 0] = 3
    figure = stability(ds)
    assert names_at(figure, [(0, 0), (0, 1)]) == ["cycle or steady", "cycle"]
    assert marks(figure.axes[0], "only unstable") == [[1, 0]]
    assert figure.axes[0].images[-1].get_array().compressed().tolist() == [-1]


def test_one_parameter_of_a_dispersing_result_gives_a_curve():
    outcome = [["steady"], ["cycle"], ["steady"]]
    ds = result(np.ones((3, 1, 4, 2)), {"k": [1, 2, 3]}, outcome=outcome, along="x")
    figure = stability(ds)
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_ydata(), [-1, np.nan, -1])
    assert legend_texts(figure) == ["cycle"]
    with pytest.raises(InputError, match="whole profile"):
        stability(ds, "x", "k")
