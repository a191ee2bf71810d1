"""How each JAX primitive becomes vector code."""

from sweep_kernels.simd.rules import control, elementwise, indexing, layout, reductions
from sweep_kernels.simd.rules.lowering import lower

__all__ = ["control", "elementwise", "indexing", "layout", "lower", "reductions"]
