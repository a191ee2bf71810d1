"""Small models with known behaviour, written as a user would."""

import jax.numpy as jnp
import numpy as np

import sweep


def words(flags):
    """The meanings of a flag variable's values, as a flat list."""
    names = dict(zip(flags.attrs["flag_values"], flags.attrs["flag_meanings"].split(), strict=True))
    return [names[value] for value in np.ravel(flags)]


def _competition(t, y, p):
    K = jnp.maximum(p.m * p.x + p.b, 1e-3)
    return y / K * (K - y - p.alpha * (y.sum() - y))


competition = sweep.Model(
    _competition,
    ["N1", "N2", "N3", "N4"],
    {"x": 0.5, "alpha": 0.6, "m": [1, 0.8, 0, 0], "b": [0, 0, 0.5, 0.4]},
    nonnegative=True,
)


def _predation(t, y, p):
    N, P = y
    eaten = 0.1 * N * P / (1 + 0.04 * N)
    return [(1 - 0.02 * N - p.x) * N - eaten, eaten - (0.2 + p.x) * P]


predation = sweep.Model(_predation, ["N", "P"], {"x": 0}, nonnegative=True, initial=[10, 5])


def _lorenz(t, y, p):
    return [10 * (y[1] - y[0]), y[0] * (p.rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


lorenz = sweep.Model(_lorenz, ["u", "v", "w"], {"rho": 28}, initial=[1, 0, 0])


def _robertson(t, y, p):
    slow, middle, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [middle - slow, slow - middle - fast, fast]


def robertson(nonnegative):
    return sweep.Model(_robertson, ["A", "B", "C"], nonnegative=nonnegative, initial=[1, 0, 0])


def _hopf(t, y, p):
    growth = p.mu - p.cubic * (y @ y)
    return [growth * y[0] - y[1], y[0] + growth * y[1]]


hopf = sweep.Model(_hopf, ["u", "v"], {"mu": 1, "cubic": 1}, initial=[0.5, 0])
