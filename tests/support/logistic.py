"""Two uncoupled logistic populations: cheap to compile, and solved in closed form."""

import numpy as np
import xarray as xr

import sweep

START = [0.1, 0.3]


def rhs(t, y, p):
    return p.r * y * (1 - y / (p.k + p.x))


def logistic(**options):
    options = {"nonnegative": True, "initial": START, **options}
    return sweep.Model(rhs, ["A", "B"], {"x": 0.5, "r": 1.0, "k": [1.0, 2.0]}, **options)


def axes(xs=7, rs=5):
    return {"x": np.linspace(0, 1, xs), "r": np.linspace(0.5, 2, rs)}


def capacity(x, k=(1.0, 2.0)):
    return x + xr.DataArray(list(k), coords={"species": ["A", "B"]})


def solution(time, start, r, capacity):
    return capacity / (1 + (capacity / start - 1) * np.exp(-r * time))


def assert_close(found, expected, rtol=1e-6):
    expected = expected.broadcast_like(found).transpose(*found.dims)
    np.testing.assert_allclose(found.values, expected.values, rtol=rtol)
