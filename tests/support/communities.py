"""Small communities with closed forms. Few models serve many cases, for each one must compile."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from sweep.model.params import Params


def _pair(t, y, p):
    n, q = y
    own = p.r + p.s * p.x + p.u * p.x**2
    met = 1 / (1 + p.h * n)
    return [
        n * (own[0] + p.a * n - p.d * n**2 + p.c[0] * q * met) + p.inflow,
        q * (own[1] - p.e * q + p.c[1] * n * met),
    ]


def pair(**params):
    """By default N is logistic with K = 1, and P dies out."""
    defaults = {"x": 0.5, "r": [1, -1], "s": [0, 0], "u": [0, 0], "c": [0, 0]}
    defaults |= {"a": -1, "d": 0, "e": 1, "h": 0, "inflow": 0}
    return sweep.Model(_pair, ["N", "P"], defaults | params, nonnegative=True)


def allee():
    """N' = N (-x + 2N - N²): states 1 ± √(1 - x), which meet at x = 1. Zero is stable for x > 0."""
    return pair(r=[0, -1], s=[-1, 0], a=2, d=1)


def rivals():
    """Equal competitors with α = 2: whichever starts commoner wins."""
    return pair(r=[1, 1], c=[-2, -2])


def _chain(t, y, p):
    n, q, z = y
    eaten = 0.1 * n / (1 + 0.04 * n)
    return [
        n * (1 - 0.02 * n - p.x - 0.05 * z) - eaten * q,
        q * (eaten - 0.2 - p.x),
        z * (0.05 * n - p.m - 0.1 * z),
    ]


def two_consumers(**params):
    """Prey N and predator P, which cycle for x < 0.269, and a linear consumer Z."""
    return sweep.Model(_chain, ["N", "P", "Z"], {"x": 0.1, "m": 0.2} | params, nonnegative=True)


def rare_consumer_growth(x, m=0.2):
    """The growth rate of a very rare Z over one lap of the cycle, simulated by SciPy."""
    section = np.log((0.2 + x) / (0.1 - 0.04 * (0.2 + x)))

    def logs(t, u):
        y = np.exp(u) * [1, 1, 1e-40]
        return np.array(_chain(t, y, Params({"x": x, "m": m}))) / y

    def prey_passes(t, u):
        return u[0] - section if t else 1

    prey_passes.direction, prey_passes.terminal = 1, True

    def lap(predator):
        start, tight = [section, predator, 0], {"rtol": 1e-12, "atol": 1e-12}
        solved = solve_ivp(logs, (0, 100), start, "DOP853", events=prey_passes, **tight)
        return solved.t[-1], solved.y[:, -1]

    period, end = lap(brentq(lambda u: lap(u)[1][1] - u, -1.5, 1.5, xtol=1e-11))
    return end[2] / period


def rare_consumer_limit(low, high, m):
    return brentq(rare_consumer_growth, low, high, (m,), xtol=1e-11)


def users_competition():
    """As a user writes it: no default starts."""

    def rhs(t, y, p):
        capacity = jnp.maximum(p.m * p.x + p.b, 1e-3)
        return y / capacity * (capacity - y - p.alpha * (y.sum() - y))

    params = {"x": 0.5, "alpha": 0.6, "m": [1, 0.8, 0, 0], "b": [0, 0, 0.5, 0.4]}
    return sweep.Model(rhs, ["N1", "N2", "N3", "N4"], params, nonnegative=True)


def closed_form_limits(alpha, m, b):
    """Omaiye & Mohd (2019), for species 1 to 4."""
    s, slope = b[2] + b[3], alpha * (m[0] + m[1])
    return np.array(
        [
            alpha * s / (m[0] * (1 + alpha)),
            alpha * s / (m[1] * (1 + 2 * alpha) - alpha * m[0]),
            b[2] * (1 + alpha) / slope,
            (b[3] * (1 + 2 * alpha) - alpha * b[2]) / slope,
        ]
    )


def _cusp(t, y, p):
    return [p.x + p.a * y[0] - y[0] ** 3, -y[1]]


def cusp(**params):
    """Not a model of abundances. For a = 1 it is bistable where |x| < 2 / 3^1.5."""
    return sweep.Model(_cusp, ["u", "v"], {"x": 0.0, "a": 1.0} | params)
