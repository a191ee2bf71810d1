import numpy as np
import pytest

from support.results import result
from sweep.analysis.spatial import ranges
from sweep.errors import InputError

X = (np.arange(200) + 0.5) / 200


def profile(*species, **attrs):
    return result([np.column_stack(species)], {}, along="x").assign_attrs(attrs)


def test_limits_and_gaps_match_the_closed_form():
    table = ranges(profile(np.sin(2 * np.pi * X) ** 2, X, 0 * X), threshold=0.25)
    assert table["species"].tolist() == ["N1", "N1", "N2", "N3"]
    expected = [[1 / 12, 5 / 12], [7 / 12, 11 / 12], [0.25, 1], [np.nan, np.nan]]
    np.testing.assert_allclose(table[["left", "right"]], expected, atol=5e-5)
    np.testing.assert_allclose(table["width"], [1 / 3, 1 / 3, 0.75, 0], atol=1e-4)


def test_the_default_threshold_is_that_of_present_and_each_species_may_have_its_own():
    ds = profile(X, 0 * X + 10)
    assert ranges(ds)["left"].tolist() == pytest.approx([0.05, 0])
    assert ranges(ds, threshold={"N2": 11, "N1": 0.5})["width"].tolist() == pytest.approx([0.5, 0])


def test_ends():
    absorbing = ranges(profile(np.sin(np.pi * X), boundary="absorbing"), threshold=0.001)
    np.testing.assert_allclose(
        absorbing[["left", "right"]], [[1e-3 / np.pi, 1 - 1e-3 / np.pi]], 1e-4
    )
    ring = ranges(profile(1 + np.cos(2 * np.pi * X), boundary="periodic"), threshold=1)
    np.testing.assert_allclose(ring[["left", "right"]], [[0, 0.25], [0.75, 1]], atol=1e-12)


def test_a_failed_point_is_not_an_absence():
    states = np.stack([X, X * np.nan])[:, None, :, None]
    ds = result(states, {"k": [3, 4]}, outcome=[["cycle"], ["failed"]], along="x")
    table = ranges(ds, threshold=0.5)
    assert table[["k", "outcome"]].values.tolist() == [[3, "cycle"], [4, "failed"]]
    np.testing.assert_allclose(table["width"], [0.5, np.nan])
    assert ranges(ds.isel(k=0, initial=0, species=0), threshold=0.5)["left"].tolist() == [0.5]


@pytest.mark.parametrize(
    ("ds", "threshold", "message"),
    [
        (result([[1.0]], {}), None, r"sweep\.disperse"),
        (profile(X).isel(x=slice(50)), None, "every cell"),
        (profile(X), -1, "zero or more"),
        (profile(X), {"prey": 1}, "must name each"),
    ],
)
def test_bad_input_is_refused(ds, threshold, message):
    with pytest.raises(InputError, match=message):
        ranges(ds, threshold=threshold)


def test_the_default_threshold_is_not_taken_from_a_part_of_the_species():
    # Beside N2, N1 is present from 0.05. Measured against itself, it would be from 0.005.
    with pytest.raises(InputError, match="give a threshold"):
        ranges(profile(X, 0 * X + 10).sel(species=["N1"]))
    assert ranges(profile(X, 0 * X + 10).sel(species="N2"))["width"].tolist() == [1]
