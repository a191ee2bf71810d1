"""Solvers with the diffrax interface. Importing diffrax is slow, so they load on first use."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep_kernels.solvers.rodas5p import Rodas5P

__all__ = ["Rodas5P"]


def __getattr__(name: str) -> object:
    if name != "Rodas5P":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sweep_kernels.solvers.rodas5p import Rodas5P

    return Rodas5P
