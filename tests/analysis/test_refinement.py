import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from support.figures import legend_texts
from sweep.analysis import refine, regions
from sweep.analysis.refinement import trace_borders
from sweep.analysis.regions import Catalogue
from sweep.errors import InputError


def meanings(codes):
    return np.array([str(region) for region in Catalogue.of(codes).regions])[codes.values]


def grid(size):
    return {"x": np.linspace(0, 1, size), "alpha": np.linspace(0.1, 2, size)}


def test_a_refined_map_equals_the_full_grid():
    model = sweep.models.competition()
    refined = refine(model, grid(150), coarse=17)
    assert refined["computed"].mean() < 0.5
    assert "bistable: N₁ or N₃" in " ".join(legend_texts(sweep.plot.summary(refined)))
    assert (meanings(refined["region"]) == meanings(regions(sweep.run(model, grid(150))))).all()


def test_4096_squared_takes_under_a_tenth_of_the_solves():
    model = sweep.models.competition()
    refined = refine(model, grid(4096))
    assert refined["computed"].mean() < 0.1
    some = refined.isel(x=slice(7, None, 53), alpha=slice(11, None, 47))
    full = sweep.run(model, {name: some[name].values for name in ("x", "alpha")})
    assert (meanings(some["region"]) == meanings(regions(full))).all()


def traced(picture, coarse):
    asked = np.zeros(picture.shape, int)

    def solve(i, j):
        np.add.at(asked, (i, j), 1)
        return picture[i, j]

    region, computed = trace_borders(solve, picture.shape, coarse)
    assert (asked == computed).all()
    return region


@settings(max_examples=40)
@given(st.integers(2, 150), st.integers(2, 150), st.integers(2, 9), st.integers(0, 1000))
def test_straight_borders_are_exact_on_any_grid(rows, columns, coarse, seed):
    random = np.random.default_rng(seed)
    i, j = np.indices((rows, columns))
    picture = np.zeros((rows, columns), np.int32)
    for bit in range(4):
        angle, (i0, j0) = random.uniform(0, np.pi), random.uniform(0, (rows, columns))
        picture |= (np.cos(angle) * (i - i0) + np.sin(angle) * (j - j0) > 0) << bit
    assert (traced(picture, coarse) == picture).all()


def test_a_sliver_is_followed_but_a_small_island_is_missed():
    picture = np.zeros((129, 129), np.int32)
    picture[:, :20], picture[37, :120] = 1, 1
    picture[100:103, 100:103] = 2
    region = traced(picture, 9)
    assert (region == picture)[:99].all()
    assert not (region == 2).any()


@pytest.mark.parametrize(
    ("over", "message"),
    [({"x": [0, 1]}, "two parameters"), ({"x": [0, 1, 0.5], "alpha": [1, 2]}, "sorted")],
)
def test_bad_axes(over, message):
    with pytest.raises(InputError, match=message):
        refine(sweep.models.competition(), over)
