"""Pulses and resets, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sweep
from support.simulated_gpu import simulated_driver
from sweep import Event, Model
from sweep.errors import InputError, ModelError, SweepWarning
from sweep_kernels.outcomes import Outcome, Stability


def logistic(t, y, p):
    return p.r * y * (1 - y)


HARVEST = Event(lambda t, y, p: (1 - p.h) * y, every="T")
PULSED = Model(
    logistic, ["N"], {"r": 1, "h": 0.3, "T": 1}, nonnegative=True, initial=[0.5], events=[HARVEST]
)
BOUNCE = Event(lambda t, y, p: {"v": p.kick - p.e * y[1]}, when=lambda t, y, p: y[0])
BALL = Model(
    lambda t, y, p: [y[1], -1], ["y", "v"], {"e": 0.5, "kick": 0}, initial=[0.5, 0], events=[BOUNCE]
)


def test_a_pulsed_logistic_has_its_mean_and_multiplier_until_it_is_harvested_out():
    h = np.array([0, 0.3, 0.632, 0.6322, 0.9, 1])  # the threshold is 1 - 1/e = 0.63212
    ds = sweep.run(PULSED, {"h": h}).squeeze()
    gain = np.e * (1 - h)
    assert ds["outcome"].values.tolist() == [1, 2, 2, 1, 1, 1]
    assert ds["mean"][:3].values == pytest.approx(np.log(gain[:3]), rel=1e-5)
    assert not ds["mean"][3:].any() and (ds["stability"][3:] == Stability.stable).all()
    assert ds["multiplier"][1:].values == pytest.approx([*1 / gain[1:3], *gain[3:]], rel=1e-5)
    assert ds["minimum"][1:3].values == pytest.approx((1 - h[1:3]) * ds["maximum"][1:3].values)


def test_sensitivity_is_that_of_the_mean():
    ds = sweep.analysis.sensitivity(PULSED, {"h": [0, 0.3]}, parameters=["h", "T"]).squeeze()
    expected = [[-1, 0], [-1 / 0.7, -np.log(0.7)]]
    assert ds["derivative"].values == pytest.approx(np.array(expected), abs=1e-5)


def test_the_range_ends_where_the_harvest_takes_a_years_growth():
    table = sweep.range_limits(PULSED, "h", (0.1, 0.9), points=4, samples=1)
    assert table["value"].tolist() == pytest.approx([1 - np.exp(-1)], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "error"),
    [({}, 1e-6), ({"backend": "xla"}, 1e-6), ({"backend": "cuda"}, 1e-6), ({"dtype": "f4"}, 1e-3)],
)
def test_a_ball_bounces_ever_faster_until_a_finite_time(options, error):
    if options.get("backend") == "cuda":
        simulated_driver()
    e = np.array([0, 0.1, 0.5, 0.9])
    with pytest.warns(SweepWarning, match="piled_up"):
        ds = sweep.simulate(BALL, {"e": e}, times=[0.5, 50], event_times=3, **options).squeeze()
    assert (ds["outcome"] == Outcome.piled_up).all()
    assert ds["stop_time"].values == pytest.approx((1 + e) / (1 - e), rel=error)
    assert ds["event_time"][3].values == pytest.approx([1, 2.8, 4.42], rel=error)
    assert ds["state"][:, 0, 0].values == pytest.approx(0.375) and ds["state"][:, 1].isnull().all()


def test_the_multiplier_of_a_kicked_ball_holds_the_jumps_derivative():
    e = np.array([0.3, 0.9])
    ds = sweep.run(BALL, {"e": e}, params={"kick": 1}).squeeze()
    assert ds["period"].values == pytest.approx(2 / (1 - e), rel=1e-5)
    assert ds["multiplier"].values == pytest.approx(e, rel=1e-3)


def test_events_of_one_moment_act_in_order_and_may_set_off_others():
    events = [
        Event(lambda t, y, p: {"log": 10 * y[1] + 3}, when=lambda t, y, p: y[0] - 1, name="full"),
        Event(lambda t, y, p: [y[0] + 0.4, 10 * y[1] + 1], at=0.1, every=0.1, name="fill"),
        Event(lambda t, y, p: {"log": 10 * y[1] + 2}, at=[0, 0.3], name="mark"),
    ]
    model = Model(lambda t, y, p: 0 * y, ["level", "log"], initial=[0, 0], events=events)
    ds = sweep.simulate(model, times=[0, 0.25, 0.3]).squeeze()
    assert ds["state"].sel(species="log").values.tolist() == [2, 211, 211132]
    assert ds["event_count"].to_series().to_dict() == {"full": 1, "fill": 3, "mark": 2}


def test_jumps_keep_the_depth_of_the_rare_and_the_absence_of_the_absent():
    events = [
        Event(lambda t, y, p: y / 2 + jnp.array([0, p.dose, 0]), at=[1000, 1001]),
        Event(when=lambda t, y, p: y[0] - 2, stop=True),
    ]
    species, params = ["rare", "stocked", "absent"], {"dose": 0}

    def rates(t, y, p):
        return jnp.where(t < 1000, -1, 1) * y * jnp.array([1, 0, 1])

    model = Model(rates, species, params, nonnegative=True, initial=[1, 0, 0], events=events)
    ds = sweep.simulate(model, {"dose": [0, 1e-100]}, times=[3000]).squeeze()
    assert (ds["outcome"] == Outcome.stopped).all()
    assert ds["stop_time"].values == pytest.approx(2000 + np.log(8), rel=1e-7)
    assert ds["stop_state"][:, 1:].values.ravel() == pytest.approx([0, 0, 1.5e-100, 0], 1e-6, 0)


def test_a_run_waits_for_an_extinction_however_it_comes():
    gone = Event(when=lambda t, y, p: y[0] - p.least, direction="down", stop=True)
    params = {"r": 1, "catch": 0, "least": 0}
    model = Model(
        lambda t, y, p: y * (p.r - y) - p.catch, ["N"], params, nonnegative=True, events=[gone]
    )
    points = {"r": [1, 1, -1], "catch": [0.2, 0.5, 0], "least": [0, 0, 1e-30]}
    ds = sweep.run(model, pd.DataFrame(points), [1]).squeeze()
    assert ds["outcome"].values.tolist() == [Outcome.steady, Outcome.stopped, Outcome.stopped]
    assert ds["stop_time"][1:].values == pytest.approx([np.pi, np.log(0.5e30)], rel=1e-4)
    with pytest.warns(SweepWarning, match="start beyond"):
        sweep.run(model, pd.DataFrame(points | {"least": [2, 2, 2], "catch": [0, 0, 0]}), [1])


def test_seeds_and_plants_that_die_each_year_invade_as_one():
    events = [
        Event(lambda t, y, p: {"plants": 0}, at=0.5, every=1),
        Event(lambda t, y, p: [0.5 * y[1], 0.5 * y[1]], every=1),
    ]
    model = Model(
        lambda t, y, p: [y[0] * (1 - y[0]), p.c * y[0]],
        ["plants", "seeds"],
        {"c": 1},
        nonnegative=True,
        events=events,
    )
    c = np.array([0.5, 4])
    ds = sweep.analysis.invasion_rates(model, {"c": c}, species="seeds", samples=1)
    assert ds["rate"].values.ravel() == pytest.approx(np.log((1 + c * np.expm1(0.5)) / 2), 1e-6)


def test_a_harvest_acts_in_every_cell():
    spatial = sweep.disperse(PULSED, D=0.1, cells=12, boundary="absorbing", span=(0, 3))
    ds = sweep.run(spatial, {"h": [0.7]})
    loss = 0.1 * (8 * np.sin(np.pi / 24)) ** 2  # of the mesh's slowest mode
    assert ds["multiplier"].item() == pytest.approx(0.3 * np.exp(1 - loss), rel=1e-5)


def pests(t, y, p=None):
    return [y[0] * (1 - 0.1 * y[0] - y[1]), y[1] * (0.3 * y[0] - 1)]


SPRAY = Event(
    lambda t, y, p: [(1 - p.kill) * y[0], 0.8 * y[1] + p.release],
    when=lambda t, y, p: y[0] - p.limit,
    direction="up",
)
CONTROL = dict.fromkeys(("kill", "release", "limit"), 1)
MANAGED = Model(pests, ["pest", "enemy"], CONTROL, nonnegative=True, events=[SPRAY])


@settings(max_examples=12)
@given(st.floats(0.2, 0.95), st.floats(0, 2), st.floats(1.5, 6))
def test_spraying_at_a_threshold_agrees_with_scipy(kill, release, limit):
    def reached(t, y):
        return y[0] - limit

    reached.terminal, reached.direction = True, 1
    t, y, count = 0, [1, 0.2], -1
    while t < 15:
        options = {"rtol": 1e-11, "atol": 1e-14, "max_step": 0.05, "events": reached}
        found = solve_ivp(pests, (t, 15), y, "DOP853", **options)
        t, last, count = found.t[-1], found.y[:, -1], count + 1
        y = [(1 - kill) * last[0], 0.8 * last[1] + release]
    params = {"kill": kill, "release": release, "limit": limit}
    ds = sweep.simulate(MANAGED, initial=[1, 0.2], params=params, times=[15], rtol=1e-9)
    assert ds["event_count"].item() == count
    assert ds["state"].values.ravel() == pytest.approx(last, rel=1e-5)


def test_a_store_knows_its_events(tmp_path):
    call = {"times": [1.5], "store": tmp_path / "ball.zarr", "event_times": 3}
    ds = sweep.simulate(BALL, {"e": [0.5]}, **call)
    assert ds["event_time"].values.ravel() == pytest.approx([1, np.nan, np.nan], nan_ok=True)
    other = BALL.replace()
    other.events = (Event(BOUNCE.change, when=BOUNCE.when, direction="up", name="event_1"),)
    with pytest.raises(sweep.errors.StoreError):
        sweep.simulate(other, {"e": [0.5]}, **call)


def with_event(*arguments, **options):
    return Model(logistic, ["N"], {"r": 1}, initial=[1], events=[Event(*arguments, **options)])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sweep.run(PULSED, {"T": [1, 0]}), InputError, "above zero"),
        (lambda: sweep.run(with_event(when=lambda t, y, p: y[0] > 1)), ModelError, "true or false"),
        (lambda: sweep.run(with_event(lambda t, y, p: {"M": 1}, at=1)), ModelError, "no species"),
        (lambda: sweep.run(with_event(lambda t, y, p: [1, 2], at=1)), ModelError, "shape"),
        (lambda: sweep.continuation(PULSED, "h", (0, 1)), ModelError, "has events"),
        (lambda: sweep.analysis.equilibria(BALL), ModelError, "has events"),
        (lambda: sweep.analysis.phase_portrait(BALL), ModelError, "has events"),
        (lambda: sweep.attractors(with_event(at=1, stop=True)), ModelError, "ends trajectories"),
        (lambda: sweep.disperse(BALL, D=1), InputError, "has a condition"),
    ],
)
def test_what_cannot_be_done_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
