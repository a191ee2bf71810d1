"""Whatever the host does with the columns, a table on a GPU behaves as a dict of arrays does."""

from functools import cache

import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from support.simulated_gpu import simulated_driver
from sweep_kernels.batch import Batch
from sweep_kernels.cancel import Cancel
from sweep_kernels.cuda import CudaBackend, GpuTable, find_gpus
from sweep_kernels.simd import SimdBackend

TYPES = {
    "u": jax.ShapeDtypeStruct((2, 3), np.float64),
    "long": jax.ShapeDtypeStruct((21,), np.float32),
    "count": jax.ShapeDtypeStruct((), np.int32),
    "flag": jax.ShapeDtypeStruct((2,), bool),
}
ACTIONS = ["kernel", "write", "hold", "write held", "drop", "replace", "copy", "peek"]


def stir(lane):
    return {
        "u": lane["u"][::-1] + lane["count"],
        "long": lane["long"] + lane["flag"][0],
        "count": lane["count"] - 1,
        "flag": ~lane["flag"],
    }


@cache
def kernel(backend):
    with jax.enable_x64(True):
        return backend.map(stir, TYPES, {})


def story(batch, backend, actions):
    """All that the host sees on the way."""
    rng, held, seen = np.random.default_rng(0), [], []
    batch.provide(TYPES)
    for action, name in actions:
        rows = rng.permutation(batch.size)[: batch.size // 2 + 1]
        if action == "kernel":
            batch.apply(kernel(backend), rows)
        elif action == "write":
            batch.table[name][rows] = 3
        elif action == "hold":
            held.append(batch.table[name][::2])
        elif action == "write held" and held:
            held[-1][0] = 5
        elif action == "drop":
            held.clear()
        elif action == "replace":
            held.append(np.ones((batch.size, *TYPES[name].shape), TYPES[name].dtype))
            batch.table[name] = held[-1]
        elif action == "copy":
            batch = batch.copy_of(rows)
        elif action == "peek":
            seen.append(batch.peek(name).tolist())
        seen.append([each.tolist() for each in held])
    return seen, {name: column.tolist() for name, column in batch.table.items()}


@settings(max_examples=100)
@given(
    st.integers(1, 70),
    st.lists(st.tuples(st.sampled_from(["kernel", *ACTIONS]), st.sampled_from([*TYPES]))),
)
def test_any_story_ends_as_on_the_host(size, actions):
    simulated_driver()
    gpu = find_gpus()[1]
    here = Batch({"count": np.zeros(size, np.int32)}, {}, Cancel())
    there = Batch(GpuTable(gpu, size), {}, Cancel(), gpu)
    simd = SimdBackend(np.dtype(np.float64), 1)
    assert story(there, CudaBackend(), actions) == story(here, simd, actions)


def test_columns_stay_on_the_gpu_between_kernels():
    driver = simulated_driver()
    gpu, rows = find_gpus()[0], np.arange(100)
    batch = Batch(GpuTable(gpu, 100), {}, Cancel(), gpu)
    batch.provide(TYPES)
    batch.table["u"][:] = 1
    batch.apply(kernel(CudaBackend()), rows)
    driver.traffic.clear()
    batch.apply(kernel(CudaBackend()), rows)
    assert (driver.traffic["sent"], driver.traffic["fetched"]) == (rows.nbytes, 0)
