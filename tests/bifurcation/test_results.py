"""Arguments, tables, stores, plots and the command."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from support.diagrams import bautin_curves, polynomial, predator_prey
from sweep.cli import main
from sweep.errors import InputError, ModelError, StoreError


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "kk"}, "Did you mean 'k'"),
        ({"name": "k[0]"}, "indices"),
        ({"span": (1, 0)}, "low clearly below high"),
        ({"span": (0, 1, 2)}, "low clearly below high"),
        ({"span": (0, np.inf)}, "finite"),
        ({"at": [7]}, "outside the span"),
        ({"initial": [1, 2, 3]}, "one number for each"),
        ({"initial": [-1, 2]}, "negative"),
        ({"params": {"mm": 1}}, "Did you mean 'm'"),
        ({"max_branches": 0}, "at least 1"),
        ({"effort": 0}, "positive"),
        ({"progress": "yes"}, "progress"),
        ({"model": len}, "sweep.Model"),
    ],
)
def test_bad_arguments(arguments, message):
    defaults = {"model": sweep.models.predator_prey(), "name": "x", "span": (0, 1)}
    with pytest.raises(InputError, match=message):
        sweep.continuation(**defaults | arguments)


def test_a_forced_model_and_a_wrong_number_of_spans_are_refused():
    model = sweep.Model(lambda t, y, p: p.a * t - y, ["y"], {"a": 1})
    with pytest.raises(ModelError, match="depends on t"):
        sweep.continuation(model, "a", (0, 1))
    with pytest.raises(InputError, match="two parameters"):
        sweep.bifurcation.curves(model, {"a": (0, 1)})


def test_changed_code_is_not_answered_from_a_cache():
    for shift in (0.2, 0.4):
        model = sweep.Model(lambda t, y, p, s=shift: p.a - s - y**2, ["value"], {"a": 0})
        points = sweep.continuation(model, "a", (0, 1)).points
        assert_allclose(points[["value", "value_state"]], [[shift, 0]], atol=1e-9)


def test_between_samples_rows_are_interpolated_and_marked():
    found = predator_prey().at(0.8123)
    assert_allclose(np.sort(found["N"]), [0, (1 - 0.8123) / 0.02])
    assert not found["exact"].any()


def no_points():
    return sweep.continuation(polynomial({(0, 1): 1, (1, 0): -1}), "a", (0, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [predator_prey, bautin_curves, no_points])
def test_save_and_reopen(make, tmp_path):
    result = make()
    result.save(tmp_path / "d.zarr")
    again = sweep.bifurcation.open(tmp_path / "d.zarr")
    assert type(again) is type(result)
    for table in ("points", "branches", "samples"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(result, table))
    assert_allclose(xr.open_zarr(tmp_path / "d.zarr", chunks=None).value, result.dataset.value)


def test_stores_are_not_lost_or_misread(tmp_path):
    diagram, store = predator_prey(), tmp_path / "d.zarr"
    diagram.save(store)
    with pytest.raises(StoreError, match="already holds"):
        diagram.save(store)
    diagram.save(store, overwrite=True)
    with pytest.raises(StoreError, match="something other"):
        diagram.save(tmp_path, overwrite=True)
    shutil.rmtree(store / "stability" / "c")
    with pytest.raises(StoreError, match="damaged"):
        sweep.bifurcation.open(store)
    with pytest.raises(StoreError, match="no store"):
        sweep.bifurcation.open(tmp_path / "missing")


def test_stable_is_solid_and_unstable_dashed(tmp_path):
    (ax,) = sweep.plot.bifurcation(predator_prey(), "N", path=tmp_path / "d.png").axes
    lines = [line for line in ax.lines if len(line.get_xdata()) > 1]

    def heights(x, solid):
        return sorted(
            np.interp(x, *line.get_xydata()[np.argsort(line.get_xdata())].T)
            for line in lines
            if min(line.get_xdata()) < x < max(line.get_xdata()) and line.is_dashed() != solid
        )

    assert_allclose(heights(0.2, True), [0.620365, 16.1536], rtol=1e-5)
    assert_allclose(heights(0.2, False), [0, 4 / 0.84, 40])
    assert_allclose(heights(0.9, True), [5])
    assert sorted(text.get_text() for text in ax.texts) == ["BP", "HB"]
    assert (tmp_path / "d.png").stat().st_size
    with pytest.raises(InputError, match="Unknown species"):
        sweep.plot.bifurcation(predator_prey(), "Q")


def test_curves_follow_the_axes_that_they_are_drawn_over():
    ax = Figure().subplots()
    ax.pcolormesh([0, 1], [-0.5, 0.5], [[1]])
    ax.set_xlabel("b")
    sweep.plot.bifurcation_curves(bautin_curves(), ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), 0, atol=1e-9)
    assert ax.get_xlim() == (0, 1)


def test_command(tmp_path):
    store, figure = str(tmp_path / "d.zarr"), tmp_path / "d.svg"
    words = ["continuation", "predator_prey", "x=0:1", "--no-cycles", "--store", store]
    done = CliRunner().invoke(main, [*words, "--csv", "--plot", str(figure)])
    assert done.exit_code == 0, done.output
    assert_allclose(pd.read_csv(io.StringIO(done.stdout))["value"], [0.269049, 0.712566], atol=5e-7)
    assert figure.exists() and len(sweep.bifurcation.open(store).points) == 2
    assert CliRunner().invoke(main, words).exit_code == 3
    wrong = CliRunner().invoke(main, ["continuation", "predator_prey", "xx=0:1"])
    assert wrong.exit_code == 2 and "Did you mean 'x'" in wrong.output


def test_solver_options_reach_the_coarse_sweep(monkeypatch):
    model, seen = sweep.Model.from_equations("N' = N*(r - N); r=1", nonnegative=True), []

    def noting(*arguments, **options):
        seen.append(sweep.run(*arguments, **options).attrs)
        return sweep.run(*arguments, **options)

    monkeypatch.setattr("sweep.bifurcation.seeding_sweep.run", noting)
    options = {"rtol": 1e-8, "atol": 1e-12, "t_max": 1e5, "max_steps": 999, "solver": "rodas5p"}
    diagram = sweep.continuation(model, "r", (-1, 2), threads=1, **options)
    assert diagram.points["value"].tolist() == pytest.approx([0], abs=1e-9)
    assert {name: seen[0][name] for name in options} == options
    with pytest.raises(sweep.errors.InputError, match="Did you mean 'rtol'"):
        sweep.continuation(model, "r", (-1, 2), rtoll=1e-8)
