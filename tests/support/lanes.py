"""Apply a function to rows through our compiler's two targets, and through plain JAX."""

import jax
import numpy as np

from support.simulated_gpu import simulated_driver
from sweep_kernels.batch import Batch
from sweep_kernels.cancel import Cancel
from sweep_kernels.cuda import CudaBackend, find_gpus
from sweep_kernels.simd import SimdBackend


def through_simd(function, *columns, registers=1, **options):
    return _through(SimdBackend(np.dtype("float64"), registers, **options), None, function, columns)


def through_cuda(function, *columns):
    simulated_driver()
    return _through(CudaBackend(), find_gpus()[0], function, columns)


def _through(backend, device, function, columns):
    table = {f"in{i}": np.ascontiguousarray(column) for i, column in enumerate(columns)}
    types = {name: jax.ShapeDtypeStruct(c.shape[1:], c.dtype) for name, c in table.items()}
    with jax.enable_x64(True):
        kernel = backend.map(lambda lane: {"out": function(*(lane[n] for n in types))}, types, {})
    Batch(table, {}, Cancel(), device).apply(kernel, np.arange(len(columns[0])))
    return table["out"]


def through_jax(function, *columns):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(function))(*columns))
