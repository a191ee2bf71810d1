import numpy as np
import pytest
from matplotlib.figure import Figure

from support.figures import legend_texts, marks
from support.results import exact_competition, result
from sweep.errors import InputError
from sweep.plot import gradient, profiles, space_time, style, trajectories

X = np.linspace(0.013, 0.993, 12)


def simulated(states, times, along=None):
    """`states` is (time, [cell], species), for one start."""
    ds = result(np.asarray(states)[:, None], {"time": times}, outcome="completed", along=along)
    ds = ds.assign_coords(initial=["default"])
    return ds[["state", "present"]].assign(outcome=ds["outcome"].isel(time=0, drop=True))


def test_starts_get_panels_only_where_they_end_differently():
    ds = exact_competition(X, [0.6, 1.4])
    (ax,) = gradient(ds, select={"alpha": 0.6}).axes
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), ds["state"][:, 0, 0, 2])
    titles = [ax.get_title() for ax in gradient(ds, select={"alpha": 1.4}).axes]
    assert titles == [f"α = 1.4, start: start {i}" for i in range(4)]
    one = Figure().subplots()
    gradient(ds, select={"alpha": 1.4}, ax=one)
    assert len(one.lines) == 16


def test_a_species_keeps_its_colour_when_shown_alone():
    ds = exact_competition(X, [0.6]).isel(initial=0)
    figure = gradient(ds, species="N3")
    assert figure.axes[0].lines[0].get_color() == style.colour(2)
    assert legend_texts(figure) == legend_texts(gradient(ds.sel(species="N3"))) == ["N₃"]


def test_only_attractors_are_joined_and_cycles_show_their_range():
    outcome = [["cycle"], ["cycle"], ["steady"], ["unsettled"], ["failed"]]
    flags = [["undetermined"]] * 2 + [["unstable"]] + [["undetermined"]] * 2
    high = np.array([5, 4, 2, 1, np.nan])[:, None, None]
    low = np.array([1, 2, 2, np.nan, np.nan])[:, None, None]
    figure = gradient(result(high, {"a": np.arange(5)}, low=low, outcome=outcome, stability=flags))
    (ax,) = figure.axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [3, 3, np.nan, np.nan, np.nan])
    assert (marks(ax, "unstable"), marks(ax, "unsettled")) == ([[2, 2]], [[3, 1]])
    assert marks(ax, "failed")[0][0] == 4
    band = set(map(tuple, ax.collections[0].get_paths()[0].vertices))
    assert band == {(0, 1), (0, 5), (1, 2), (1, 4)}
    assert "range of oscillation" in legend_texts(figure)


def test_sites_that_differ_in_other_parameters_are_not_joined():
    ds = result([[[1]], [[2]]], {"point": [0, 1]}).assign_attrs(swept='["x", "k"]')
    for k, dashes in (([1, 1], "-"), ([1, 2], "None")):
        table = ds.assign_coords(x=("point", [0.7, 0.2]), k=("point", k))
        (line,) = gradient(table, "x").axes[0].lines
        assert (line.get_xydata().tolist(), line.get_linestyle()) == ([[0.2, 2], [0.7, 1]], dashes)


def test_too_many_panels_ask_for_a_selection():
    with pytest.raises(InputError, match=r"13 panels.*select=\{'alpha'"):
        gradient(exact_competition(X, np.linspace(0.11, 0.61, 13)))


def test_a_dispersing_result_along_a_parameter_shows_means():
    (ax,) = gradient(result([[[[1], [3]]], [[[2], [8]]]], {"D": [1, 2]}, along="x")).axes
    assert (ax.lines[0].get_ydata().tolist(), ax.get_ylabel()) == ([2, 5], "mean density over x")


def test_trajectories_on_a_log_axis_of_time():
    times = [0, 1e-2, 1, 1e2, 1e4]
    (ax,) = trajectories(simulated(np.arange(10).reshape(5, 2), times), yscale="log").axes
    assert ax.lines[1].get_xydata().T.tolist() == [times, [1, 3, 5, 7, 9]]
    assert (ax.get_xscale(), ax.get_yscale()) == ("symlog", "log")


def test_space_runs_across_and_time_upwards():
    states = np.arange(24.0).reshape(4, 3, 2)
    figure = space_time(simulated(states, [0, 1, 2, 3], along="x"))
    for species, ax in enumerate(figure.axes[:2]):
        np.testing.assert_array_equal(ax.images[0].get_array(), states[..., species])
        np.testing.assert_allclose(ax.images[0].get_extent(), [0, 1, -0.5, 3.5], atol=1e-12)
        assert ax.get_title() == ""


def test_profiles_of_a_simulation_are_at_the_last_time_unless_selected():
    ds = simulated(np.arange(9.0).reshape(3, 3, 1), [0, 5, 10], along="x")
    assert profiles(ds).axes[0].lines[0].get_ydata().tolist() == [6, 7, 8]
    assert [ax.get_title() for ax in profiles(ds, select={"time": [0, 5]}).axes] == [
        "t = 0",
        "t = 5",
    ]


def test_each_profile_is_set_against_the_local_result_with_its_parameters():
    local = exact_competition(X, [0.4, 0.6, 0.7]).isel(initial=[0])
    ds = result(np.ones((2, 1, 5, 4)), {"alpha": [0.7, 0.4]}, along="x")
    figure = profiles(ds, local, species="N3")
    for ax, column in zip(figure.axes, (2, 0), strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), local["state"][:, column, 0, 2])
    assert legend_texts(figure) == ["N₃", "with dispersal", "without"]
    with pytest.raises(InputError, match=r"not run at alpha = 0\.45"):
        profiles(ds.assign_coords(alpha=[0.45, 0.6]), local)


@pytest.mark.parametrize(
    ("plot", "ds", "message"),
    [
        (trajectories, result([[1.0]], {}), r"sweep\.simulate"),
        (profiles, result([[1.0]], {}), r"sweep\.disperse"),
        (space_time, simulated([[1.0], [2.0]], [0, 1]), r"sweep\.disperse"),
        (gradient, result([[1.0]], {}), "Nothing varies"),
        (gradient, "out.zarr", r"sweep\.open"),
    ],
)
def test_the_wrong_kind_of_result_is_refused(plot, ds, message):
    with pytest.raises(InputError, match=message):
        plot(ds)
