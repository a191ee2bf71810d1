"""The simd backend: JAX traces compiled to vector code, with one trajectory in each lane."""

from sweep_kernels.simd.backend import SimdBackend

__all__ = ["SimdBackend"]
