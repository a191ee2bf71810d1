"""How each JAX primitive becomes LLVM text."""

from sweep_kernels.compiler.rules import (
    control,
    elementwise,
    elimination,
    indexing,
    joint_reductions,
    layout,
    reductions,
)
from sweep_kernels.compiler.rules.lowering import lower

__all__ = [
    "control",
    "elementwise",
    "elimination",
    "indexing",
    "joint_reductions",
    "layout",
    "lower",
    "reductions",
]
