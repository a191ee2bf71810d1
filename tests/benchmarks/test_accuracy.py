"""The arithmetic behind the benchmarks' ratios. Nothing here is timed."""

import math

import numpy as np
import pytest

from benchmarks.accuracy import Rung, errors, match, typical


def ladder(*seconds_and_errors):
    """From loose to tight."""
    return [
        Rung(10.0**-i, 1e-9, seconds, error, error, 0)
        for i, (seconds, error) in enumerate(seconds_and_errors, 4)
    ]


@pytest.mark.parametrize("wanted", [3e-4, 1e-5, 2e-7])
def test_interpolation_recovers_a_fifth_order_method(wanted):
    rungs = ladder(*[(error**-0.2, error) for error in (1e-3, 1e-6, 1e-9)])
    assert match(rungs[::-1], wanted).seconds == pytest.approx(wanted**-0.2)


@pytest.mark.parametrize(
    ("rungs", "seconds", "basis"),
    [
        (ladder((1, 1e-3), (2, 1e-5), (3, 1e-4)), 2, "never as accurate"),
        (ladder((2, 1e-7), (3, 1e-8)), 2, "loosest rung"),
        (ladder((1, math.inf), (4, 1e-8)), 4, "rung"),
        (ladder((5, 1e-3), (2, 1e-7), (3, 1e-8)), 2, "rung"),
        (ladder((1, 1e-7), (2, 1e-5), (8, 1e-8)), 1, "rung"),
    ],
)
def test_a_peer_gets_its_least_time(rungs, seconds, basis):
    found = match(rungs, 1e-6)
    assert (found.seconds, found.basis) == (seconds, basis)


def test_one_stray_point_in_a_hundred_is_forgiven_but_not_two():
    reference = np.tile([3.0, 0.0], (100, 1))
    states = reference + np.array([4e-6, 5e-7])
    states[0] = [0, 3]
    assert typical(errors(states, reference, floor=1)) == pytest.approx(1e-6)
    states[1, 1] = np.nan
    assert typical(errors(states, reference, floor=1)) == pytest.approx(3)
    assert errors(states, reference, floor=1).max() == math.inf
