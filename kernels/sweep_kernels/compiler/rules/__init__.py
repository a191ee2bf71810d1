"""How each JAX primitive becomes LLVM text."""

from sweep_kernels.compiler.rules import (
    control,
    elementwise,
    elimination,
    indexing,
    layout,
    reductions,
)
from sweep_kernels.compiler.rules.lowering import lower

__all__ = ["control", "elementwise", "elimination", "indexing", "layout", "lower", "reductions"]
