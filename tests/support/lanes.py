"""Apply a function to rows through the simd compiler, and through plain JAX."""

import jax
import numpy as np

from sweep_kernels.cancel import Cancel
from sweep_kernels.simd import SimdBackend


def through_simd(function, *columns, registers=1, **options):
    table = {f"in{i}": np.ascontiguousarray(column) for i, column in enumerate(columns)}
    types = {name: jax.ShapeDtypeStruct(c.shape[1:], c.dtype) for name, c in table.items()}
    backend = SimdBackend(np.dtype("float64"), registers, **options)
    with jax.enable_x64(True):
        kernel = backend.map(lambda lane: {"out": function(*(lane[n] for n in types))}, types, {})
    out = kernel.writes["out"]
    table["out"] = np.empty((len(columns[0]), *out.shape), out.dtype)
    kernel(table, {}, np.arange(len(columns[0])), Cancel())
    return table["out"]


def through_jax(function, *columns):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(function))(*columns))
