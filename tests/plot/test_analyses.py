import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from support.communities import allee, pair, rivals
from support.figures import legend_texts, marks, names_at
from sweep import analysis, plot
from sweep.errors import InputError, SweepWarning

X = np.linspace(-0.45, 1.45, 20)
LINE, POINT = {"x": X}, {"x": [0.75]}
PLANE = {"x": X, "a": np.linspace(1.5, 2.5, 5)}


def curve(figure, label):
    (line,) = [each for each in figure.axes[0].lines if each.get_label() == label]
    return line.get_ydata()


def test_invasion_rates_as_lines_bars_and_maps():
    figure = plot.invasion_rates(analysis.invasion_rates(allee(), LINE))
    np.testing.assert_allclose(curve(figure, "N"), -X)
    bars = plot.invasion_rates(analysis.invasion_rates(allee(), POINT)).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([-0.75, -1])
    (image,) = plot.invasion_rates(analysis.invasion_rates(allee(), PLANE)).axes[0].images
    np.testing.assert_allclose(image.get_array(), np.tile(-X, (5, 1)))


def test_range_bars_end_at_the_limits():
    figure = plot.range_limits(sweep.range_limits(allee(), "x", (-0.5, 2)))
    ends = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in figure.axes[0].patches]
    np.testing.assert_allclose(ends, [(-0.5, 0), (0, 1)], atol=1e-9)
    assert legend_texts(figure) == ["present", "present from some starts"]
    (bar,) = plot.range_limits(sweep.range_limits(pair(), "x", (0, 1))).axes[0].patches
    assert bar.get_width() == 1


def test_niches_along_a_gradient_and_on_a_map():
    figure = plot.niches(analysis.niches(allee(), LINE, species="N"))
    places = [(-0.2, -0.25), (-0.2, 0), (0.5, 0), (0.5, 0.25), (1.2, 0.25)]
    assert names_at(figure, places) == ["fundamental", "establishment", None, "persistence", None]
    figure = plot.niches(analysis.niches(allee(), PLANE), select={"species": "N"})
    assert names_at(figure, [(-0.2, 2), (0.5, 2), (1.3, 2)]) == [
        "establishes, grows alone",
        "persists only, cannot grow alone",
        "outside every niche",
    ]


def test_removals_at_a_point_and_along_a_gradient():
    model = pair(s=[-1, 0], c=[0, 2])  # P needs N > 0.5
    figure = plot.removals(analysis.removals(model, {"x": [0]}, [1, 1]))
    fates = names_at(figure, [(0, 0), (1, 0), (0, 1)])
    assert fates == ["removed", "secondary extinction", "survives"]
    figure = plot.removals(analysis.removals(model, LINE, [1, 1]))
    assert names_at(figure, [(0.2, 0), (0.8, 0), (0.2, 1)]) == ["1", "0", "0"]


def test_basin_fractions():
    ds = analysis.attractors(allee(), LINE, bounds=(0, 2))
    np.testing.assert_array_equal(
        curve(plot.attractors(ds), "N"), ds["fraction"].where(ds["exists"]).sel(attractor="N")
    )
    runaway = analysis.attractors(pair(r=[-1, -1], a=1), POINT, bounds=(0, 4))
    assert [bar.get_width() for bar in plot.attractors(runaway).axes[0].patches] == [0.25, 0.75]
    titles = [ax.get_title() for ax in plot.attractors(analysis.attractors(allee(), PLANE)).axes]
    assert titles[:2] == ["none", "N"]


def test_a_basin_map():
    plane = {"N": np.linspace(0.1, 1, 10), "P": np.linspace(0.15, 1.05, 10)}
    figure = plot.basins(analysis.basins(rivals(), plane, over=POINT))
    assert names_at(figure, [(0.8, 0.3), (0.3, 0.8)]) == ["N", "P"]


def test_equilibria_are_filled_where_stable():
    ax = plot.equilibria(analysis.equilibria(allee(), {"x": [0.75, 2]})).axes[0]
    np.testing.assert_allclose(marks(ax, "stable"), [[0.75, 0], [0.75, 1.5], [2, 0]])
    np.testing.assert_allclose(marks(ax, "unstable"), [[0.75, 0.5]])
    ax = plot.equilibria(analysis.equilibria(allee(), POINT)).axes[0]
    assert [tick.get_text() for tick in ax.get_yticklabels()][1] == "saddle"
    (counts,) = plot.equilibria(analysis.equilibria(allee(), PLANE)).axes[0].images
    assert counts.get_array()[2, [0, 10, 19]].tolist() == [2, 3, 1]


def test_a_phase_portrait_in_the_users_axes(tmp_path):
    ax = Figure().subplots()
    ds = analysis.phase_portrait(rivals(), bounds=(0, 1.2), initial=[0.2, 0.1])
    assert plot.phase_portrait(ds, ax=ax, path=tmp_path / "flow.svg") is ax.figure
    np.testing.assert_allclose(marks(ax, "stable"), [[1, 0], [0, 1]])
    np.testing.assert_allclose(marks(ax, "unstable"), [[0, 0], [1 / 3, 1 / 3]])
    assert legend_texts(ax.figure)[:3] == ["N isocline", "P isocline", "trajectory"]
    assert (tmp_path / "flow.svg").stat().st_size


def test_sensitivities_with_a_singular_point():
    ds = analysis.sensitivity(pair(s=[-1, 0]), {"x": [0, 0.5, 1, 1.5]}, [1, 1], parameters="x")
    figure = plot.sensitivity(ds, variable="derivative")
    np.testing.assert_allclose(curve(figure, "x"), [-1, -1, np.nan, 0])
    assert "no derivative (1 point)" in legend_texts(figure)
    ax = plot.sensitivity(ds, select={"x": 0.5}).axes[0]
    assert [text.get_text() for text in ax.texts] == ["−1", "×"]
    ds = analysis.sensitivity(allee(), PLANE, [3, 1], parameters="r[P]", params={"r[P]": -0.01})
    (image,) = plot.sensitivity(ds, variable="eigenvalue_derivative").axes[0].images
    np.testing.assert_allclose(image.get_array(), 1)
    with pytest.raises(InputError, match="one species"):
        plot.sensitivity(ds)


def test_the_sensitivity_of_range_limits():
    table = analysis.range_limit_sensitivity(allee(), "x", (0.5, 2), parameters=["d", "a"])
    ax = plot.range_limit_sensitivity(table).axes[0]
    assert [text.get_text() for text in ax.texts] == ["−1", "2"]


def test_sobol_indices():
    ranges = {"x": (0, 0.5), "a": (2, 3)}
    ds = analysis.sobol(allee(), ranges, initial=[3, 1], samples=32)
    figure = plot.sobol(ds)
    expected = ds[["first_order", "total_order"]].sel(species="N").to_dataarray().values.ravel()
    assert [bar.get_width() for bar in figure.axes[0].patches] == expected.tolist()
    assert [text.get_text() for text in figure.axes[1].texts] == ["constant"]
    drawn = curve(plot.sobol(ds, "species"), "a")
    np.testing.assert_array_equal(drawn, ds["total_order"].sel(parameter="a").squeeze())


@pytest.mark.parametrize("over", [POINT, LINE, PLANE])
@pytest.mark.parametrize("name", ["invasion_rates", "niches", "attractors"])
def test_unsettled_points_show(name, over):
    with pytest.warns(SweepWarning):
        ds = getattr(analysis, name)(allee(), over, t_max=30, bounds=(0, 2), params={"r[P]": -1e-3})
    figure = getattr(plot, name)(ds)
    assert any(marks(ax, "unsettled") for ax in figure.axes)
    assert any(text.startswith("unsettled or failed") for text in legend_texts(figure))


def test_the_wrong_result_is_refused():
    with pytest.raises(InputError, match=r"sweep\.analysis\.niches"):
        plot.niches(analysis.invasion_rates(allee(), POINT))
