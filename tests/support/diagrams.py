"""Models with known bifurcations, and diagrams that several tests read."""

from functools import cache

import jax.numpy as jnp
import numpy as np

import sweep

# Where Newton's method finds every seed, a token sweep saves compiling the solver's later loops.
BRIEF_SWEEP = {"solver": "heun", "max_steps": 5}


def values(diagram, kind=None):
    points = diagram.points
    return np.sort(points["value"][(points["kind"] == kind) | (kind is None)])


def _polynomial(t, y, p):
    u = (y - p.offset) / p.unit
    return p.rate * p.unit * jnp.polyval((p.c @ jnp.array([1, p.a, p.a**2]))[::-1], u)


def polynomial(terms, unit=1.0, rate=1.0, offset=0.0, nonnegative=False):
    """u' = the sum of terms[i, j] u^i a^j, for y = offset + unit u."""
    c = np.zeros((6, 3))
    for powers, coefficient in terms.items():
        c[powers] = coefficient
    params = {"a": 0.0, "c": c, "unit": unit, "rate": rate, "offset": offset}
    return sweep.Model(_polynomial, ["y"], params, nonnegative=nonnegative)


def _radial(t, y, p):
    square = y @ y
    growth = p.c[0] + p.c[1] * p.a + p.c[2] * p.a**2 + p.b * square + p.d * square**2
    return [growth * y[0] - p.w * y[1], growth * y[1] + p.w * y[0]]


def radial(c=(0, 1, 0), b=-1.0, d=0.0, w=2.0):
    """r' = r (c0 + c1 a + c2 a² + b r² + d r⁴), turning at the rate w."""
    return sweep.Model(_radial, ["u", "v"], {"a": 0.0, "c": c, "b": b, "d": d, "w": w})


def _pp2(t, y, p):
    u, v = y
    return [3 * u * (1 - u) - u * v - p.p * (1 - jnp.exp(-5 * u)), -v + 3 * u * v]


def pp2(nonnegative):
    return sweep.Model(_pp2, ["u", "v"], {"p": 0.0}, nonnegative=nonnegative)


@cache
def predator_prey():
    return sweep.continuation(sweep.models.predator_prey(), "x", (0, 1), at=[0.1, 0.2])


@cache
def bautin_curves():
    return sweep.bifurcation.curves(
        radial(d=-1.0), {"a": (-1, 1), "b": (-1, 2)}, slices=1, **BRIEF_SWEEP
    )
