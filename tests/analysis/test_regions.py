import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays

from support.results import exact_competition, result, search, searched_competition
from sweep.analysis.regions import Catalogue, region_table, regions
from sweep.errors import InputError
from sweep.store.blocks import blocks_of_chunks


def described(ds, column="name", **options):
    codes = regions(ds, **options)
    return region_table(codes)[column].loc[codes.values.ravel()].tolist()


def test_the_published_sequence_of_regions_at_the_centre():
    assert described(exact_competition([0.5], [0.6, 0.8, 1.1, 1.4])) == [
        "coexistence: N1 + N2 + N3 + N4",
        "coexistence: N1 + N3",
        "bistable: N1 or N3",
        "tetrastable: N1 or N2 or N3 or N4",
    ]


@pytest.mark.parametrize(
    ("high", "options", "name", "doubts"),
    [
        ([[1, 0], [1, 1]], {"stability": ["stable", "unstable"]}, "N1 alone", ""),
        ([[1, 0], [1, 1]], {"stability": "unstable"}, "no attractor", "only unstable"),
        ([[1, 0], [1, 1]], {"outcome": ["steady", "unsettled"]}, "N1 alone", "unsettled"),
        ([[1], [1]], {"outcome": ["failed", "not_run"]}, "no attractor", "not run, failed"),
        ([[1]], {"stability": "undetermined"}, "N1 alone", "stability unknown"),
        ([[0, 0], [0, 1]], {}, "bistable: no species or N2", ""),
        ([[1], [2], [1 + 1e-7]], {}, "bistable: N1 (2 states)", ""),
        ([[1, -1], [1, -2]], {}, "bistable: N1 (2 states)", ""),
        ([[1, 0], [1, 1e-4]], {}, "N1 alone", ""),
        ([[1, 2], [2, 1]], {"stability": "neutral"}, "neutral: N1 + N2", ""),
        ([[2], [2.01]], {"low": [[1], [1]], "outcome": "cycle"}, "cycle: N1", ""),
        ([[2], [3]], {"low": [[1], [1]], "outcome": "cycle"}, "bistable: N1 (cycle, 2 states)", ""),
        ([[2], [2]], {"low": [[1], [0]], "outcome": "cycle"}, "bistable: N1 (cycle, 2 states)", ""),
        ([[2], [3]], {"low": [[1], [0]], "outcome": "irregular"}, "irregular: N1", ""),
        (
            [[2], [5]],
            {"low": [[1], [4]], "outcome": "irregular"},
            "bistable: N1 (irregular, 2 states)",
            "",
        ),
        (
            [[2], [2]],
            {"low": [[1], [2]], "outcome": ["cycle", "steady"]},
            "bistable: N1 or N1 (cycle)",
            "",
        ),
    ],
)
def test_what_counts_as_an_attractor(high, options, name, doubts):
    ds = result(high, {}, **options)
    assert (described(ds), described(ds, "doubts")) == ([name], [doubts])


@settings(max_examples=25)
@given(arrays(bool, (6, 5, 70)))
def test_attractors_are_the_distinct_communities_in_any_order_of_starts(members):
    ds = result(members, {"a": np.arange(6)})
    assert described(ds, "attractors") == [len(np.unique(point, axis=0)) for point in members]
    assert described(ds.isel(initial=[3, 1, 4, 0, 2])) == described(ds)


def test_a_dispersing_result_by_location_and_as_a_whole():
    ds = result([[[1, 0], [1, 0], [0, 1]], [[0.9, 0], [0, 1], [0, 1]]], {}, along="x")
    assert described(ds) == ["N1 alone", "bistable: N1 or N2", "N2 alone"]
    assert described(ds.isel(x=0)) == ["N1 alone"]
    assert described(ds, local=False) == ["bistable: N1 + N2 (2 states)"]


def test_an_oscillation_is_shown_only_where_it_is_felt():
    ds = result([[[2], [2], [2]]], {}, low=[[[1], [1.9], [1.999]]], outcome="cycle", along="x")
    assert described(ds) == ["cycle: N1", "cycle: N1", "N1 alone"]
    assert described(ds.isel(x=2)) == ["N1 alone"]
    assert described(ds, local=False) == ["cycle: N1"]


def test_one_start_and_any_order_of_dimensions():
    ds = exact_competition([0.1, 0.5], [0.6, 1.1])
    turned = ds.transpose("species", "x", "initial", "alpha", "mode")
    assert described(turned) == described(ds)
    assert described(ds.isel(initial=0, x=1, alpha=1)) == ["N1 alone"]


def test_numbers_hold_across_calls_and_through_a_file(tmp_path):
    catalogue = Catalogue()
    first = catalogue.classify(exact_competition([0.5], [0.6, 1.4]))
    second = catalogue.classify(exact_competition([0.5], [1.5, 1.1, 0.5]))
    assert second[0, [2, 0]].values.tolist() == first[0].values.tolist()
    catalogue.labelled(second).to_zarr(tmp_path / "r.zarr", consolidated=False)
    reopened = xr.open_zarr(tmp_path / "r.zarr", consolidated=False)["region"]
    assert Catalogue.of(reopened).regions == catalogue.regions


def test_blocks_are_bounded_and_cover_everything_once():
    variable = xr.DataArray(np.broadcast_to(False, (3, 900, 700, 16)), dims=list("abcs"))
    variable.encoding["preferred_chunks"] = {"a": 1, "b": 64, "c": 700}
    seen = np.zeros(variable.shape[:3], np.uint8)
    for block in blocks_of_chunks(variable, list("abc")):
        assert variable.isel(block).size <= 2**21 and block["b"].start % 64 == 0
        seen[tuple(block.values())] += 1
    assert (seen == 1).all()


def test_trajectories_are_refused():
    ds = result([[1.0]], {})[["state", "outcome"]].assign_coords(time=[0.0])
    with pytest.raises(InputError, match=r"Use sweep\.run"):
        regions(ds)


def test_a_search_has_the_regions_of_starts_that_miss_nothing():
    grid = np.linspace(0.003, 0.997, 15), np.linspace(0.101, 2.003, 16)
    found = searched_competition(*grid)
    assert described(found) == described(exact_competition(*grid))
    assert described(found.transpose("species", "x", "attractor", "alpha")) == described(found)
    assert described(searched_competition([0.5], [1.1]), threshold=1e6) == [
        "bistable: no species (2 states)"
    ]


def test_what_a_search_leaves_in_doubt():
    outcome = ["completed", "unsettled", "failed", "diverged", "not_run", "completed"]
    ds = search([[[1]]] * 2 + [[[np.nan]]] * 4, {"a": np.arange(6)}, outcome=outcome)
    doubts = ["", "unsettled", "failed", "diverged", "not run", "only unstable"]
    assert described(ds, "doubts") == doubts
    assert described(ds.isel(attractor=[]), "doubts") == doubts
    assert described(ds.isel(attractor=0)) == ["N1 alone"] * 2 + ["no attractor"] * 4


def test_a_dispersing_search_by_location_and_as_a_whole():
    high = np.array([[[1, 0], [1, 0], [1e-3, 1]], [[2, 0], [0, 1], [0, 1]]])
    low = high - [[[0, 0]] * 3, [[1, 0], [0, 0], [0, 0]]]
    ds = search(high, {}, low=low, kinds=["steady", "cycle"], along="x")
    assert described(ds) == ["bistable: N1 or N1 (cycle)", "bistable: N1 or N2", "N2 alone"]
    assert described(ds, local=False) == ["bistable: N1 + N2 or N1 + N2 (cycle)"]
