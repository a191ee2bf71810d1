"""However a trajectory's values and start are made, they are those of its place in the grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import sweep
from support.simulated_gpu import simulated_driver

# After one unit of time, the state is the start plus the parameters.
drift = sweep.Model(
    lambda t, y, p: jnp.array([p.a, p.b.sum()]) + 0 * y, ["u", "v"], {"a": 0, "b": [0, 0]}
)


@pytest.fixture(params=["simd", "cuda"])
def ends(request):
    if request.param == "cuda":
        simulated_driver()

    def solve(over, initial, **options):
        options |= {"times": [1], "solver": "heun", "backend": request.param}
        return sweep.simulate(drift, over, initial, **options).state.squeeze("time")

    return solve


@pytest.mark.parametrize(
    ("length", "dtype"), [(3, "float64"), (2**14 + 1, "float32")], ids=["shared", "picked"]
)
def test_axes_and_computed_starts(ends, length, dtype):
    a, b = np.linspace(1, 2, length), np.array([10.0, 20])
    starts = {"given": [5, 6], "computed": lambda p: [3 * p.a, p.b[1]]}
    found = ends({"a": a, "b[1]": b}, starts, dtype=dtype).values
    a, b = np.meshgrid(a, b, indexing="ij")
    expected = np.moveaxis(np.array([[5 + a, 6 + b], [4 * a, 2 * b]]), (0, 1), (2, 3))
    np.testing.assert_allclose(found, expected, 1e-5)


def test_starts_that_vary_along_some_dimensions(ends):
    starts = np.arange(12.0).reshape(3, 2, 2)
    initial = xr.DataArray(starts, dims=("b[0]", "initial", "species"))
    found = ends({"a": [1, 2], "b[0]": [0, 0.5, 1]}, initial).values
    moves = np.stack(np.meshgrid([1, 2], [0, 0.5, 1], indexing="ij"), axis=-1)
    np.testing.assert_allclose(found, starts + moves[:, :, None], 1e-12)


def test_a_start_that_only_xla_can_compute(ends):
    found = ends({"a": [3, -1]}, lambda p: jnp.sort(jnp.array([p.a, 0.5])))
    np.testing.assert_allclose(found.squeeze(), [[3.5, 3], [-2, 0.5]], 1e-12)


def test_a_start_that_closes_over_another_value_is_another_kernel(ends):
    for value in (1.0, 2.0):
        found = ends({"a": [0, 1]}, lambda p, value=value: jax.nn.relu(jnp.array([value, p.a])))
        np.testing.assert_allclose(found.squeeze(), [[value, 0], [value + 1, 1]], 1e-12)
