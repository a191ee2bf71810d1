"""A table's integral is known exactly, so any knot that a step passes over shows."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep_kernels.placement import on_host
from sweep_kernels.switches.tables import Knots, interpolate

_random = np.random.default_rng(1)
# Neighbouring intervals differ in width by up to five decades.
POINTS = np.append(0, np.cumsum(10 ** _random.uniform(-5, 0, 300)))
VALUES = _random.uniform(0, 2, len(POINTS))
VALUES[-1], PERIOD = VALUES[0], POINTS[-1]
ONCE, REPEATED = Knots.of(POINTS), Knots.of(POINTS, PERIOD)
AREA, HELD_AREA = np.trapezoid(VALUES, POINTS), VALUES[:-1] @ np.diff(POINTS)


@on_host()
def test_values_are_those_of_numpy():
    x = np.concatenate([POINTS, _random.uniform(-2 * PERIOD, 3 * PERIOD, 1000)])
    assert interpolate(ONCE, VALUES, x) == pytest.approx(np.interp(x, POINTS, VALUES))
    assert interpolate(REPEATED, VALUES, x) == pytest.approx(np.interp(x % PERIOD, POINTS, VALUES))
    last_reached = np.maximum(np.searchsorted(POINTS, x, "right") - 1, 0)
    assert (interpolate(ONCE, VALUES, x, hold=True) == VALUES[last_reached]).all()
    line = interpolate(Knots.of([0, 1, 3]), np.array([0.0, 2, 3]), [-1, 5], extrapolate=True)
    assert line == pytest.approx([-2, 4])


def test_steps_end_on_every_knot_whatever_the_clock():
    def rates(t, y, p):
        x = PERIOD * (p.offset + p.way * 3 * t)
        return (
            3
            * PERIOD
            * jnp.stack(
                [
                    interpolate(REPEATED, VALUES, x) / 3,
                    interpolate(REPEATED, VALUES, x, hold=True) / 3,
                    interpolate(ONCE, VALUES, x - PERIOD * (p.offset + 1.5 * p.way - 0.5)),
                ]
            )
        )

    model = sweep.Model(rates, ["joined", "held", "once"], {"offset": 0, "way": 1})
    over = {"offset": [0, 1, 7, 0.3, -5.1, 1000], "way": [1, -1]}
    areas = sweep.simulate(model, over, [0, 0, 0], times=[1])["state"].values.reshape(-1, 3)
    expected = [AREA, HELD_AREA, AREA + 2 * PERIOD * VALUES[0]]
    assert areas == pytest.approx(np.tile(expected, (len(areas), 1)), rel=1e-9)


def test_a_table_may_be_read_at_the_state():
    """x' = f(x) crosses an interval where f goes from a to b in the time w ln(b/a)/(b − a)."""
    points, speeds = np.array([0, 1, 1.001, 1.002, 3]), np.array([1, 1.5, 1e-3, 2, 1])
    time = (np.diff(points) * np.diff(np.log(speeds)) / np.diff(speeds)).sum()
    model = sweep.Model(lambda t, y, p: interpolate(Knots.of(points), speeds, y), ["x"])
    ds = sweep.simulate(model, None, [0], times=[time], rtol=1e-9)
    assert ds["state"].item() == pytest.approx(3, abs=1e-5)
