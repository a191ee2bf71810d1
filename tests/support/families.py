"""Families of random models, in any units. Each has one parameter, x, that crosses a threshold.

The units are parameters, so that one compiled model serves them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

import sweep


class Family(NamedTuple):
    species: list[str]
    rates: Callable  # (y, k, x), for six constants k from 0.5 to 2
    start: list[float]
    span: tuple[float, float]
    holds: Callable  # (k, x) -> who persists, from theory


def _chemostat(y, k, x):
    R, A, B = y
    a, b = 2 * k[0] * R / (k[1] + R), 2 * k[2] * R / (k[3] + R)
    return [0.5 * (x - R) - a * A / k[4] - b * B / k[5], A * (a - 0.5), B * (b - 0.5)]


def _lowest_r_star(k, x):
    # Tilman (1982).
    a, b = 0.5 * k[1] / (2 * k[0] - 0.5), 0.5 * k[3] / (2 * k[2] - 0.5)
    return [True, a < min(b, x), b < min(a, x)]


def _food_chain(y, k, x):
    N, P = y
    eaten = 2 * k[0] * N / (k[1] + N)
    return [k[2] * N * (1 - N / x) - eaten * P, P * (eaten - 0.3 * k[3])]


def _stages(y, k, x):
    J, A, P = y
    return [
        x * A / (1 + A / k[0]) - (k[1] + 0.2) * J,
        k[1] * J - 0.5 * k[2] * A - k[3] * A * P,
        P * (k[3] * A - 0.5 * k[4]),
    ]


def _stages_hold(k, x):
    adults = k[0] * (x * k[1] / ((k[1] + 0.2) * 0.5 * k[2]) - 1)
    return [adults > 0, adults > 0, k[3] * adults > 0.5 * k[4]]


def _epidemic(y, k, x):
    S, E, ill, R, _ = y
    caught, waned = x * S * ill, 0.01 * k[2] * R
    return [
        waned - caught,
        caught - 5 * k[0] * E,
        5 * k[0] * E - k[1] * ill,
        k[1] * ill - waned,
        caught,
    ]


def _mass_action(y, k, x):
    A, B, C, D = y
    binding, release, copying = k[0] * A * B - k[1] * C, k[2] * C, x * A * D - k[3] * D
    return [release - binding - copying, release - binding, binding - release, copying]


def _copies_hold(k, x):
    # Without D, A + C = 1 and B + C = 0.5, with A B = K C.
    K = (k[1] + k[2]) / k[0]
    free = (0.5 - K + np.sqrt((0.5 - K) ** 2 + 4 * K)) / 2
    return [True, True, True, x * free > k[3]]


FAMILIES = {
    "chemostat": Family(["R", "A", "B"], _chemostat, [1, 0.1, 0.1], (0.02, 2), _lowest_r_star),
    "food chain": Family(
        ["N", "P"],
        _food_chain,
        [0.5, 0.2],
        (0.02, 2.5),
        lambda k, x: [True, 2 * k[0] * x / (k[1] + x) > 0.3 * k[3]],
    ),
    "stage structure": Family(["J", "A", "P"], _stages, [0, 0.3, 0.1], (0.1, 4), _stages_hold),
    "epidemic": Family(
        ["S", "E", "I", "R", "cases"],
        _epidemic,
        [0.999, 0, 0.001, 0, 0],
        (0.1, 5),
        lambda k, x: [True, *[x > k[1]] * 3, True],
    ),
    "mass action": Family(list("ABCD"), _mass_action, [0.9, 0.5, 0, 0.1], (0.2, 6), _copies_hold),
}


def model(name, order=None, nonnegative=True):
    """Variable i is `origin[i] + unit[i] * y[i]`, and time runs `pace` times as fast."""
    family = FAMILIES[name]
    count = len(family.species)
    order = np.arange(count) if order is None else np.asarray(order)

    def rhs(t, y, p):
        y = y[np.argsort(order)]
        natural = (y if nonnegative else y - p.origin) / p.unit
        return (p.pace * p.unit * jnp.stack(family.rates(natural, p.k, p.x)))[order]

    params = {"k": np.ones(6), "x": 1, "pace": 1, "unit": np.ones(count), "origin": np.zeros(count)}
    return sweep.Model(
        rhs,
        [family.species[i] for i in order],
        params,
        nonnegative=nonnegative,
        initial=lambda p: (p.origin + p.unit * jnp.array(family.start))[order],
    )


def constants(random, *rows):
    return 2 ** random.uniform(-1, 1, (*rows, 6))


def units(random, name, *rows):
    """From 1e-12 to 1e12 for each variable, and from 1e-6 to 1e6 for time. Half are extremes."""
    count = len(FAMILIES[name].species)
    powers = np.clip(random.uniform(-2, 2, (*rows, count + 1)), -1, 1)
    return {"unit": 10 ** (12 * powers[..., :-1]), "pace": 10 ** (6 * powers[..., -1])}


def as_rows(**columns):
    return xr.Dataset(
        {name: (("row", f"{name}_axis")[: np.ndim(each)], each) for name, each in columns.items()}
    )
