"""The cycles of periodically forced models, and curves of their bifurcations, in closed form."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweep
from support.diagrams import BRIEF_SWEEP, values
from sweep.errors import InputError, ModelError

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.SweepWarning")


def _seasonal(t, y, p):
    return y * (jnp.where(jnp.mod(t / p.year - p.date, 1) < p.share, p.r, -p.m) - y)


def seasonal(**params):
    """Over a cycle, the mean of N is that of the growth rate."""
    params = {"year": 2.0, "date": 0.0, "share": 0.5, "r": 3.0, "m": 1.0} | params
    return sweep.Model(_seasonal, ["N"], params, nonnegative=True)


def _pumped(t, y, p):
    (u, v), cos, sin = y, 0.1 * jnp.cos(t), 0.1 * jnp.sin(t)
    square, turn = u * u + v * v, 0.5 + p.detuning
    growth = p.a + p.b * square - p.d * square**2
    return [(growth + cos) * u + (sin - turn) * v, (sin + turn) * u + (growth - cos) * v]


def pumped(**params):
    """In a frame that turns at half the forcing's rate, z' = (growth + i detuning) z + z*/10."""
    params = {"a": 0.0, "b": -1.0, "d": 0.0, "detuning": 0.0} | params
    return sweep.Model(_pumped, ["u", "v"], params)


@cache
def tongue():
    spans = {"a": (-0.05, 0.09), "detuning": (0.04, 0.22)}
    return sweep.bifurcation.curves(pumped(), spans, slices=1, **BRIEF_SWEEP)


def test_a_season_whose_length_is_the_parameter():
    diagram = sweep.continuation(seasonal(), "share", (0, 1), **BRIEF_SWEEP)
    assert list(diagram.points["kind"]) == ["cycle_branch_point"]
    assert_allclose(values(diagram), [0.25], atol=1e-7)
    assert sorted(diagram.branches["kind"]) == ["cycle", "equilibrium"]
    cycle = diagram.branch(diagram.branches.query("kind == 'cycle'").index[0])
    growth = 4 * cycle.value.values - 1
    assert_allclose(cycle.value[[0, -1]], [0.25, 1], atol=1e-6)
    assert_allclose(cycle["mean"][:, 0], growth, atol=1e-6)
    assert_allclose(np.log(cycle.multiplier_real[:, 0]), -2 * growth, atol=1e-6)
    assert_allclose(cycle.period, 2)


def test_a_season_that_ends_in_the_next_year():
    """Its end passes t = 0, where a cycle begins. The mean does not depend on the date."""
    diagram = sweep.continuation(seasonal(), "date", (0.3, 0.7), **BRIEF_SWEEP)
    cycles = diagram.samples.query("kind == 'cycle'")
    assert cycles["branch"].nunique() == 1
    assert_allclose(cycles["value"].agg(["min", "max"]), [0.3, 0.7])
    assert_allclose(cycles["N"], 1, atol=1e-6)


def test_a_brief_pulse_and_a_period_that_is_the_parameter():
    diagram = sweep.continuation(seasonal(share=1e-6, r=-5e5, m=-1), "year", (1, 2), **BRIEF_SWEEP)
    cycles = diagram.samples.query("kind == 'cycle'")
    assert_allclose(cycles["period"], cycles["value"])
    assert_allclose(cycles["N"], 0.5 - 1e-6, atol=1e-7)
    assert_allclose(np.log(cycles["N_max"] / cycles["N_min"]), cycles["value"] / 2, rtol=1e-5)


def test_a_fold_just_past_a_doubling_is_found():
    model = pumped(b=0.004, d=1)
    diagram = sweep.continuation(model, "a", (-0.15, -0.05), at=[-0.100002], **BRIEF_SWEEP)
    assert list(diagram.points["kind"]) == ["cycle_fold", "period_doubling"]
    assert_allclose(values(diagram), [-0.1 - 0.004**2 / 4, -0.1], atol=2e-8)
    doubled = diagram.at(-0.100002).query("kind == 'cycle'").sort_values("u_max")
    assert_allclose(doubled["u_max"] ** 2, 0.002 + np.array([-1, 1]) * 2e-6**0.5, rtol=1e-2)
    assert list(doubled["stability"]) == ["unstable", "stable"]
    assert_allclose(doubled["period"], 4 * np.pi)
    ends = diagram.branches.query("kind == 'cycle'")[["first_value", "last_value"]]
    assert_allclose(np.sort(ends), [[-0.1, -0.05]], atol=1e-8)


def test_curves_of_doublings_tori_and_folds():
    found = tongue()
    assert sorted(found.branches["kind"]) == ["cycle_fold", "period_doubling", "torus"]
    fold, doubling, torus = (rows for _, rows in found.samples.groupby("kind"))
    assert_allclose(np.hypot(doubling["a"], doubling["detuning"]), 0.1, atol=1e-7)
    assert_allclose(fold["detuning"], 0.1, atol=1e-7)
    assert_allclose(torus["a"], 0, atol=1e-7)
    assert_allclose((0.5 - torus["frequency"]) ** 2, torus["detuning"] ** 2 - 0.01, atol=1e-7)
    assert set(doubling.query("a < -0.01")["stability"]) == {"stable"}
    assert set(doubling.query("a > 0.01")["stability"]) == {"unstable"}
    points = found.points.sort_values("detuning")
    assert list(points["detail"]) == ["1:2", "1:3"]
    assert_allclose(points[["a", "detuning"]], [[0, 0.1], [0, np.hypot(0.1, 1 / 6)]], atol=1e-6)


def test_curves_of_cycles_are_saved_and_drawn(tmp_path):
    tongue().save(tmp_path / "c.zarr")
    again = sweep.bifurcation.open(tmp_path / "c.zarr")
    pd.testing.assert_frame_equal(again.samples, tongue().samples)
    (ax,) = sweep.plot.bifurcation_curves(again).axes
    named = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"fold of cycles", "period doubling", "torus point"} <= named
    assert {text.get_text() for text in ax.texts} == {"R2", "R3"}


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ("sin(t) + sin(sqrt(2)*t)", "has no period"),
        ("sin(t)*(t > 500)", "does not repeat"),
        ("sin(t) + exp(-t)", "does not repeat"),
    ],
)
def test_forcing_that_is_not_periodic_is_refused(forcing, message):
    model = sweep.Model.from_equations(f"y' = a - y + {forcing}; a = 1")
    with pytest.raises(ModelError, match=message):
        sweep.continuation(model, "a", (0, 1))


def test_the_cycles_of_a_forced_model_cannot_be_left_out():
    with pytest.raises(InputError, match="only cycles"):
        sweep.continuation(seasonal(), "r", (0, 1), cycles=False)
