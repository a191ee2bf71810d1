"""The backend for small kernels that run beside a model's own, and know nothing of the model."""

import numpy as np

from sweep_kernels.lanes import Backend
from sweep_kernels.simd import SimdBackend

# One width serves all models, so that they share these kernels.
ON_HOST = SimdBackend(np.dtype(np.float64), 2)


def for_any_model(backend: Backend) -> Backend:
    """They run where the table lies."""
    return backend if getattr(backend, "keeps_tables", False) else ON_HOST
