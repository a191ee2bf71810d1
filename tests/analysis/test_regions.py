import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays

import sweep
from support.results import budworm, exact_competition, result, search, searched_competition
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
        ([[1], [2], [1 + 1e-7]], {}, "bistable: N1 (low or high)", ""),
        ([[1, -1], [1, -2]], {}, "bistable: N1 (2 states)", ""),
        ([[1, 0], [1, 1e-4]], {}, "N1 alone", ""),
        ([[1, 2], [2, 1]], {"stability": "neutral"}, "neutral: N1 + N2", ""),
        ([[2], [2.01]], {"low": [[1], [1]], "outcome": "cycle"}, "cycle: N1", ""),
        (
            [[2], [3]],
            {"low": [[1], [1]], "outcome": "cycle"},
            "bistable: N1 (cycle, low or high)",
            "",
        ),
        ([[1], [3], [2]], {}, "tristable: N1 (low or middle or high)", ""),
        ([[1], [3], [2], [4]], {}, "tetrastable: N1 (4 states)", ""),
        ([[1, 5], [1.1, 1]], {}, "bistable: N1 + N2 (low or high N2)", ""),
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
    assert described(ds, local=False) == ["bistable: N1 + N2 (low or high N1)"]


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


LOW, BOTH, HIGH = "N1 alone (low)", "bistable: N1 (low or high)", "N1 alone (high)"


@pytest.mark.parametrize("make", [search, result])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_refuge_and_outbreak_are_three_regions(make, unit, monkeypatch):
    r, K = np.linspace(0.1, 0.62, 30), np.linspace(7, 30, 20)
    states = budworm(r, K)
    has_refuge, has_outbreak = np.isfinite(states).reshape(-1, 2).T
    expected = np.select([~has_outbreak, ~has_refuge], [LOW, HIGH], BOTH).tolist()
    if make is result:
        states = np.where(np.isnan(states), states[:, :, ::-1], states)[:, :, ::-1]
    ds = make(unit * states, {"r": r, "K": K})
    assert set(expected) == {LOW, BOTH, HIGH}
    assert described(ds) == expected
    monkeypatch.setattr("sweep.store.blocks.BLOCK_NUMBERS", 64)
    assert described(ds) == expected


def test_low_and_high_may_move_with_a_parameter():
    size = np.geomspace(1, 1e4, 25)
    states = np.array([[1, np.nan], [1, 5], [np.nan, 5]])[..., None] * size[:, None, None, None]
    ds = search(states, {"size": size, "a": [0, 1, 2]})
    assert described(ds) == [LOW, BOTH, HIGH] * 25


def test_two_loops_of_hysteresis_share_a_middle_state():
    states = np.array([[1, 1], [1, 3], [3.1, 3.1], [3.2, 9], [9, 9]])[..., None]
    assert described(result(states, {"a": np.arange(5)})) == [
        LOW,
        "bistable: N1 (low or middle)",
        "N1 alone (middle)",
        "bistable: N1 (middle or high)",
        HIGH,
    ]


@pytest.mark.parametrize("starts", [None, {"few": [1e-3], "many": [1e5]}])
def test_refinement_keeps_low_and_high_apart(starts):
    # Grazing (May 1977), whose folds lie at c = 0.1787 and 0.2604 for every K.
    model = sweep.Model.from_equations(
        "N1' = N1*(1 - N1/K) - c*K*N1^2/((0.1*K)^2 + N1^2); c=0.2; K=1", nonnegative=True
    )
    c = np.linspace(0.1, 0.35, 21)
    over = {"K": np.geomspace(1, 1e3, 33), "c": c}
    codes = sweep.analysis.refine(model, over, starts, coarse=9)["region"]
    names = region_table(codes)["name"].loc[codes.values.ravel()].tolist()
    assert names == np.select([c < 0.1787, c > 0.2604], [HIGH, LOW], BOTH).tolist() * 33


def test_patterns_begin_at_the_turing_threshold_and_a_gradient_makes_none():
    # Schnakenberg (1979), with a = 0.1 and b = 0.9: the critical ratio of diffusion is 8.57.
    def names(a):
        text = f"u' = 60*({a} - u + u^2*v); v' = 60*(0.9 - u^2*v); x=0"
        model = sweep.disperse(
            sweep.Model.from_equations(text, nonnegative=True), "x", cells=16, D=1
        )
        start = np.column_stack([1 + 0.1 * np.cos(np.arange(16) / 3), np.full(16, 0.9)])
        start = xr.DataArray(start, dims=["x", "species"])
        return described(sweep.run(model, {"D[1]": [7, 14]}, start), local=False)

    assert names("0.1") == ["coexistence: u + v", "patterned: u + v"]
    assert names("0.1 + 0.1*x") == ["coexistence: u + v"] * 2


def test_a_travelling_wave_is_a_pattern_and_a_uniform_cycle_is_none():
    high = np.full((2, 1, 4, 1), 2.0)
    ds = result(high, {"a": [0, 1]}, low=high / 2, outcome="cycle", along="x")
    ds["state"][1, 0, :, 0] = [1, 1.5, 2, 1.5]
    ds.attrs["uniform_habitat"] = 1
    assert described(ds, local=False) == ["cycle: N1", "cycle: N1 (patterned)"]


def test_resources_do_not_count_towards_coexistence():
    states = [
        [[1, 0, 0]] * 2,
        [[1, 1, 0]] * 2,
        [[1, 1, 1]] * 2,
        [[1, 1, 0], [1, 0, 1]],
        [[1, 0, 0], [1, 1, 0]],
    ]
    ds = result(states, {"a": np.arange(5)})
    assert described(ds, resources="N1") == [
        "resources only: N1",
        "N2 on N1",
        "coexistence: N2 + N3 on N1",
        "bistable: N2 or N3, on N1",
        "bistable: N1 or N2 on N1",
    ]
    assert described(ds, "category", resources=["N1", "N2"])[1:3] == [
        "resources only",
        "one species",
    ]
    for wrong in ("n1", ["N1", 2], 3):
        with pytest.raises(InputError, match="in resources"):
            regions(ds, resources=wrong)
