"""The eigenvalues of small Jacobians, from a kernel. LAPACK takes those that it is not sure of."""

from functools import cache

import jax
import numpy as np

from sweep_kernels import stability
from sweep_kernels.beside import for_any_model
from sweep_kernels.eigenvalues import eigenvalues
from sweep_kernels.lanes import Backend, Changes, Kernel, Lane, Table, is_small


def kernel(backend: Backend, jacobian: jax.ShapeDtypeStruct) -> Kernel | None:
    """None for a Jacobian that is large, or in blocks."""
    if len(jacobian.shape) != 2 or not is_small(jacobian.shape):
        return None
    return _kernel(for_any_model(backend), jacobian.shape, jacobian.dtype)


@cache
def _kernel(backend: Backend, shape: tuple[int, ...], dtype: np.dtype) -> Kernel:
    return backend.map(_eigenvalues, {"jacobian": jax.ShapeDtypeStruct(shape, dtype)}, {})


def _eigenvalues(lane: Lane) -> Changes:
    real, imag, sure = eigenvalues(lane["jacobian"])
    return {"real_parts": real, "imaginary_parts": imag, "modes_sure": sure}


def read(table: Table, rows: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """For rows that the kernel has been applied to, whose matrices these are."""
    values = np.empty(jacobian.shape[:2], complex)
    if len(rows):
        values.real, values.imag = (table[name][rows] for name in ("real_parts", "imaginary_parts"))
        if len(doubtful := np.flatnonzero(~table["modes_sure"][rows])):
            values[doubtful] = stability.eigenvalues(jacobian[doubtful])
    return values
