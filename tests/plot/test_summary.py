import tracemalloc
from itertools import combinations
from string import ascii_uppercase

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

from support.figures import colours_at, legend_of, legend_texts, marks, names_at
from support.results import budworm, exact_competition, result, search, searched_competition
from sweep import plot
from sweep.analysis.regions import regions
from sweep.dynamics.results import MEANINGS
from sweep.errors import InputError
from sweep.plot import summary
from sweep.plot.region_key import SHADES
from sweep_kernels.outcomes import Outcome, Stability

PUBLISHED = {
    (0.5, 0.4): "coexistence: N₁ + N₂ + N₃ + N₄",
    (0.5, 0.8): "coexistence: N₁ + N₃",
    (0.5, 1.15): "bistable: N₁ or N₃",
    (0.5, 1.8): "tetrastable: N₁ or N₂ or N₃ or N₄",
    (0.1, 1.05): "N₃ alone",
    (0.75, 1.6): "tristable: N₁ or N₂ or N₃",
}
X, ALPHA = np.linspace(0.003, 0.997, 40), np.linspace(0.101, 2.003, 41)


@pytest.fixture(scope="module")
def exact():
    return exact_competition(X, ALPHA)


@pytest.mark.parametrize(
    ("x", "alpha", "scale"),
    [
        (X, ALPHA, "linear"),
        (X[::-1], np.random.default_rng(0).permutation(ALPHA), "linear"),
        (np.delete(X, [1, 2, 5, 6, 7, 33]), np.geomspace(0.101, 2.003, 70), "log"),
    ],
)
def test_the_colour_at_a_point_leads_to_its_name_in_the_legend(x, alpha, scale):
    figure = summary(exact_competition(x, alpha))
    ax = figure.axes[0]
    assert names_at(figure, list(PUBLISHED)) == list(PUBLISHED.values())
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("x", "α", scale)


def test_axes_can_be_exchanged_and_regions_given_ready_made(exact):
    figure = summary(regions(exact), "alpha")
    assert names_at(figure, [point[::-1] for point in PUBLISHED]) == list(PUBLISHED.values())


def test_each_letter_points_into_its_own_region(exact):
    figure = summary(exact)
    letters = {text.get_text(): text.xy for text in figure.axes[0].texts}
    in_order = [letters[letter] for letter in sorted(letters)]
    nearest = [(X[abs(X - x).argmin()], ALPHA[abs(ALPHA - y).argmin()]) for x, y in in_order]
    assert names_at(figure, nearest) == legend_texts(figure)


@pytest.mark.parametrize("outcome", ["unsettled", "failed", "diverged", "not_run"])
def test_one_bad_start_is_marked_and_counted(exact, outcome):
    ds = exact.copy(deep=True)
    ds["outcome"][7, 30, 2] = Outcome[outcome]
    figure, words = summary(ds), outcome.replace("_", " ")
    assert marks(figure.axes[0], words) == [[X[7], ALPHA[30]]]
    assert legend_texts(figure)[-1] == f"{words} (1 point)"


def test_a_neutral_line_is_named_and_a_neutral_speck_is_not(exact):
    ds = exact.copy(deep=True)
    ds["stability"][3, 19] = Stability.neutral
    assert legend_texts(summary(ds)) == legend_texts(summary(exact))
    ds["stability"][:9, 19] = Stability.neutral
    assert "neutral: N₃" in legend_texts(summary(ds))


def test_a_result_with_nothing_run_still_plots(exact):
    figure = summary(exact.assign(outcome=exact["outcome"] * 0))
    assert legend_texts(figure) == ["not run (1,640 points)"]


def test_a_huge_lazy_store_is_read_in_blocks_and_one_failure_shows(tmp_path):
    small = result([[[[1, 0]] * 4, [[1, 1]] * 4]], {"a": [0], "b": [0, 1]})
    small = small[["outcome", "stability", "present"]]
    ds = small.isel(a=np.zeros(1600, int), b=np.arange(1600) // 800)
    ds = ds.assign_coords(a=np.arange(1600.0), b=np.arange(1600.0)).drop_vars(
        ["initial", "species"]
    )
    ds["outcome"][1001, 3, 0] = Outcome.failed
    chunks = {name: {"chunks": (50, *ds[name].shape[1:])} for name in ds}
    ds.to_zarr(tmp_path / "big.zarr", encoding=chunks, consolidated=False)
    lazy = xr.open_zarr(tmp_path / "big.zarr", chunks=None, consolidated=False)
    tracemalloc.start()
    figure = summary(lazy.assign_coords(species=["u", "v"]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * ds["outcome"].size
    assert marks(figure.axes[0], "failed") == [[1001, 3]]
    assert names_at(figure, [(300, 780), (300, 820)]) == ["u alone", "coexistence: u + v"]


def test_twenty_species_are_counted_when_there_are_too_many_communities_to_name():
    members = np.random.default_rng(0).random((12, 12, 1, 20)) < 0.6
    ds = result(members, {"a": np.arange(12), "b": np.arange(12)})
    assert names_at(summary(ds, by="count"), [(3, 5)]) == [
        f"coexistence: {members[3, 5].sum()} species"
    ]
    with pytest.raises(InputError, match="144 regions"):
        summary(ds, by="species")


def test_large_communities_are_named_by_what_they_lack():
    ds = result([[np.ones(20)], [np.arange(20) != 2]], {"a": [0, 1]})
    assert legend_texts(summary(ds)) == ["coexistence: all but N₃", "coexistence: all 20"]


def test_a_dispersing_result_over_space_and_a_parameter_that_includes_zero():
    spread = np.array([[[1, 1] if cell < d else [1, 0] for cell in range(4)] for d in range(4)])
    figure = summary(result(spread[:, None], {"D": [0, 1e-5, 1e-4, 1e-3]}, along="x"))
    assert figure.axes[0].get_yscale() == "symlog"
    points = [(0.125, 0), (0.125, 1e-5), (0.375, 1e-5), (0.625, 1e-3)]
    assert names_at(figure, points) == ["N₁ alone", "coexistence: N₁ + N₂"] * 2


def test_a_table_of_points_is_drawn_as_dots(exact):
    table = exact.stack(point=["x", "alpha"]).reset_index("point").isel(point=[843, 184, 1300])
    points = np.column_stack([table["x"], table["alpha"]])
    assert names_at(summary(table), points) == names_at(summary(exact), points)


def test_a_map_has_longitude_across_and_labels_stay_text(exact, tmp_path):
    ds = exact.rename(x="lat", alpha="lon").assign_coords(species=["_a", r"$\b$", "c", "d"])
    figure = summary(ds, path=tmp_path / "new" / "map.pdf")
    assert figure.axes[0].get_xlabel() == "lon"
    assert len(legend_texts(figure)) == len(legend_texts(summary(exact)))
    assert b"/Type3" not in (tmp_path / "new" / "map.pdf").read_bytes()


def test_other_dimensions_are_selected_and_named_in_the_title(exact):
    ds = xr.concat([exact.assign(present=~exact["present"]), exact], xr.Variable("r", [1.0, 2.0]))
    figure = summary(ds, select={"r": 1.9})
    assert figure.axes[0].get_title() == "r = 2"
    assert names_at(figure, list(PUBLISHED)) == list(PUBLISHED.values())
    with pytest.raises(InputError, match=r"also varies with r.*select=\{'r': 1.0\}"):
        summary(ds, "x", "alpha")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "alpah"}, "Did you mean 'alpha'"),
        ({"x": "x", "y": "x"}, "both 'x'"),
        ({"select": {"alpha": 7}}, "runs from 0.101 to 2.003"),
        ({"select": {"initial": "strat 1"}}, "Did you mean 'start 1'"),
        ({"select": {"x": 0.5, "alpha": 1}}, "Nothing varies"),
        ({"select": {"beta": 1}}, "Unknown dimension 'beta'"),
        ({"yscale": "lg"}, "Did you mean 'log'"),
        ({"by": "colour"}, "Unknown value"),
        ({"resources": ["N9"]}, "Unknown species 'N9' in resources"),
        ({"path": "figure.doc"}, "picture format"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_options_are_refused(exact, options, message):
    with pytest.raises(InputError, match=message):
        summary(exact, **options)


@pytest.mark.parametrize(
    "vision",
    [  # Machado, Oliveira & Fernandes (2009): no red cones, and no green cones
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    ],
)
def test_the_main_categories_differ_for_colour_blind_readers(vision):
    main = ["one species", "coexistence", "cycle", "bistable", "tristable", "tetrastable"]
    middles = [np.mean([to_rgb(each) for each in SHADES[name]], axis=0) for name in main]
    seen = [np.clip(vision @ middle**2.2, 0, 1) ** (1 / 2.2) for middle in middles]
    assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 0.15


def test_only_a_map_from_given_starts_says_that_it_may_miss_attractors(exact):
    found = summary(searched_competition(X, ALPHA))
    assert names_at(found, list(PUBLISHED)) == list(PUBLISHED.values())
    assert not legend_of(found).get_title().get_text()
    for ds, words in [
        (exact, "4 given starts"),
        (regions(exact.isel(initial=0)), "one given start"),
    ]:
        assert f"Reached from {words}" in legend_of(summary(ds)).get_title().get_text()
    assert "Reached from 4 given starts" in plot.stability(exact).axes[0].texts[-1].get_text()


@pytest.mark.parametrize(
    "name",
    [
        "stability",
        "lyapunov",
        "orbit_diagram",
        "gradient",
        "trajectories",
        "profiles",
        "attractors",
    ],
)
def test_other_plots_send_a_search_to_the_summary(name):
    with pytest.raises(InputError, match=r"Draw it with sweep\.plot\.summary"):
        getattr(plot, name)(search([[[1.0]], [[2.0]]], {"a": [0, 1]}))


@pytest.mark.parametrize("shape", ["grid", "strip", "table"])
def test_many_species_get_a_colour_scale_and_multistability_is_hatched(shape):
    members = np.tri(10, dtype=bool)[:, None, None].repeat(3, 1).repeat(2, 2)
    members[4, 1, 1] = np.arange(10) == 9
    ds = result(members, {"a": np.arange(10.0), "b": np.arange(3.0)})
    if shape == "table":
        ds = ds.stack(point=["a", "b"]).reset_index("point")
    figure = summary(ds, select={"b": 1} if shape == "strip" else None, resources="N1")
    ax, bar = figure.axes
    assert "consumers on the richest attractor" in (bar.get_xlabel(), bar.get_ylabel())
    assert legend_texts(figure) == ["2 attractors"]
    (hatched,) = [each for each in ax.get_children() if each.get_gid() == "////"]
    y = 0 if shape == "strip" else 1
    if shape == "table":
        assert hatched.get_offsets().tolist() == [[4, 1]]
    else:
        assert hatched.get_path().get_extents().bounds == (3.5, y - 0.5, 1, 1)
    hatched.set_visible(False)
    scale = bar.collections[-1]
    assert colours_at(figure, [(a, y) for a in range(10)]) == [
        to_hex(scale.to_rgba(a)) for a in range(10)
    ]


def test_low_and_high_are_named_and_explained():
    r, K = np.linspace(0.1, 0.8, 30), np.linspace(2, 30, 30)
    figure = summary(search(budworm(r, K), {"r": r, "K": K}))
    assert "N1 is low below 2 and high above 2" in [
        each.get_text() for each in figure.axes[0].texts
    ]
    assert names_at(figure, [(0.15, 10), (0.4, 20), (0.7, 20)]) == [
        "N₁ (low)",
        "bistable: N₁ (low or high)",
        "N₁ (high)",
    ]


def test_patterns_are_drawn_as_one_and_a_uniform_habitat_is_no_axis():
    flat, one, other, none = [[1], [1]], [[1], [2]], [[2], [1]], [[np.nan]] * 2
    states = [[flat, none, none], [flat, one, other], [none, one, other], [none, one, none]]
    figure = summary(search(states, {"a": np.arange(4)}, along="x").assign_attrs(uniform_habitat=1))
    assert names_at(figure, [(a, 0) for a in range(4)]) == [
        "N₁ (uniform)",
        "bistable: N₁ (uniform) or N₁ (patterned)",
        *["patterned: N₁"] * 2,
    ]


def test_periods_give_way_before_names_do():
    members = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]])[:, None, None]
    ds = result(members.repeat(5, 1), {"a": np.arange(5), "b": np.arange(5)}, outcome="cycle")
    ds["multiple"] = (1 + ds["b"] + 0 * ds["outcome"]).assign_attrs(
        long_name=MEANINGS["period_multiple"]
    )
    assert len(legend_texts(summary(ds, by="species"))) == 25
    assert names_at(summary(ds), [(3, 0), (3, 4)]) == ["cycle: N₁ + N₂"] * 2


@pytest.mark.parametrize(
    ("species", "letters"),
    [(["A", "bream", "E1"], "FGH"), (list(ascii_uppercase), "123")],
)
def test_no_letter_is_the_initial_of_a_species_or_an_axis(species, letters):
    ds = result(
        np.eye(3, len(species))[:, None, None].repeat(2, 1), {"c": [0, 1, 2], "D[0]": [0, 1]}
    )
    figure = summary(regions(ds.assign_coords(species=species)))
    assert sorted(each.get_text() for each in figure.axes[0].texts) == list(letters)
