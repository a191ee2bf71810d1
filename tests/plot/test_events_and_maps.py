"""Figures of stopped trajectories and of maps, from results whose values are closed forms."""

import numpy as np
import pandas as pd
import pytest

import sweep
from support.figures import legend_texts, marks, names_at
from support.results import result, ricker, with_stops
from sweep.dynamics.results import MEANINGS
from sweep.errors import InputError

STOPPED = "stopped by an event"
H = [1.0, 2.0, 3.0, 4.0]
OUTCOMES = [["steady"] * 2, ["steady", "stopped"], ["stopped"] * 2, ["piled_up"] * 2]


@pytest.fixture
def ended():
    return with_stops(result(np.ones((4, 2, 1)), {"h": H}, outcome=OUTCOMES), [5.0, 3.0])


def test_stopped_is_a_region_and_piled_up_a_doubt(ended):
    table = sweep.analysis.region_table(sweep.analysis.regions(ended))
    assert table[["name", "attractors", "doubts"]].values.tolist() == [
        ["N1 alone", 1, ""],
        [f"N1 alone, or {STOPPED}", 1, ""],
        [STOPPED, 0, ""],
        ["no attractor", 0, "piled up"],
    ]


@pytest.mark.parametrize("plot", [sweep.plot.summary, sweep.plot.stability, sweep.plot.gradient])
def test_no_plot_leaves_a_stopped_point_blank(ended, plot):
    figure = plot(ended.isel(initial=[0]))
    assert names_at(figure, [(3.2, np.mean(figure.axes[0].get_ylim()))]) == [STOPPED]
    assert [x for x, _ in marks(figure.axes[0], "piled up")] == [4]


def test_stop_time_is_the_earliest_stop_and_never_a_pile_up(ended):
    figure = sweep.plot.stop_time(ended)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), [np.nan, 3, 3, np.nan])
    assert legend_texts(figure)[:2] == ["not stopped", "another start goes on"]
    with pytest.raises(InputError, match="stop=True"):
        sweep.plot.stop_time(ended.drop_vars("stop_time"))


def test_a_map_has_multipliers_and_a_negative_one_alternates():
    figure = sweep.plot.stability(ricker([0.5, 1.0, 1.8]))
    plain, alternating = (line.get_ydata() for line in figure.axes[0].lines[1:])
    np.testing.assert_allclose(
        [plain, alternating], [[0.5, 0, np.nan], [np.nan, np.nan, 0.8]], 1e-6
    )
    assert legend_texts(figure) == ["alternating approach"]


def test_jumps_are_upright_and_a_course_ends_where_it_was_stopped(tmp_path):
    # N = t, less one at t = 2.5, until it reaches 3.5.
    times = np.arange(7.0)
    ds = result(np.zeros((1, 1)), {}, outcome="stopped")[["outcome"]].assign_coords(
        time=times, species=["N"], event=["harvest"]
    )
    ds["state"] = ("initial", "time", "species"), [np.c_[[0, 1, 2, 2, 3, np.nan, np.nan]]]
    for name, dims, values in [
        ("event_time", ("initial", "event", "occurrence"), [[[2.5]]]),
        ("stop_time", ("initial",), [4.5]),
        ("stop_state", ("initial", "species"), [[3.5]]),
    ]:
        ds[name] = dims, values, {"long_name": MEANINGS[name]}
    ax = sweep.plot.trajectories(ds).axes[0]
    assert marks(ax, "stopped") == [[4.5, 3.5]]
    course = [[2, 2], [2.5, 2.5], [2.5, 1.5], [3, 2], [4, 3], [4.5, 3.5]]
    np.testing.assert_allclose(ax.lines[-1].get_xydata()[2:], course)
    sweep.export(ds, tmp_path / "course.csv")
    row = pd.read_csv(tmp_path / "course.csv").iloc[-1]
    assert (row["event_time_harvest_0"], row["stop_state"]) == (2.5, 3.5)
