"""Solvers with the diffrax interface."""

from sweep_kernels.solvers.rodas5p import Rodas5P

__all__ = ["Rodas5P"]
