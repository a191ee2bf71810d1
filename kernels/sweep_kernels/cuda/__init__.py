"""The cuda backend: JAX traces compiled to PTX, with one trajectory in each thread of a GPU."""

from sweep_kernels.cuda.backend import CudaBackend
from sweep_kernels.cuda.gpu import Gpu, GpuError, find_gpus
from sweep_kernels.cuda.table import GpuTable

__all__ = ["CudaBackend", "Gpu", "GpuError", "GpuTable", "find_gpus"]
