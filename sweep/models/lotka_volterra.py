"""The generalised Lotka-Volterra model."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.model import Model
from sweep.model.params import Params

_CHAIN_GROWTH = (1.0, -0.1, -0.1)
_CHAIN = ((-1.0, -1.0, 0.0), (0.5, -0.1, -1.0), (0.0, 0.5, -0.1))


def lotka_volterra(
    *, r: ArrayLike | None = None, A: ArrayLike | None = None, species: Sequence[str] | None = None
) -> Model:
    """Any number of species whose growth rates are linear in each other's densities.

        dNᵢ/dt = Nᵢ (rᵢ + Σⱼ AᵢⱼNⱼ)

    Without `A` it is a chain in which N3 eats N2 and N2 eats N1. The default start has every
    species at 0.1.

    Args:
        r: The growth rates when rare and alone: one number, or one per species. With an `A` of your
            own, the default is 1.
        A: The square matrix whose entry (i, j) is the effect of species j on species i. Harm is
            negative, and so is self-limitation on the diagonal.
        species: Their names. By default `N1`, `N2`, ...

    Returns:
        A model of abundances, with the parameters `r` and `A`.

    Raises:
        InputError: `A` is not square, or `r` or `species` does not match its size.

    Examples:
        >>> sweep.models.lotka_volterra(r=[1, -1], A=[[0, -1], [1, 0]], species=["hare", "lynx"])
        Model('lotka_volterra', species=['hare', 'lynx'], params=['r', 'A'])
    """
    matrix = as_numbers(_CHAIN if A is None else A, "A")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"A has shape {matrix.shape}. Give a square matrix, with a row for each species."
        )
    count = len(matrix)
    model = Model(
        _rhs,
        [f"N{i + 1}" for i in range(count)] if species is None else species,
        {"r": _CHAIN_GROWTH if A is None else np.ones(count), "A": matrix},
        nonnegative=True,
        initial=[0.1] * count,
        name="lotka_volterra",
    )
    if len(model.species) != count:
        raise InputError(
            f"species has {len(model.species)} names, but A has {count} rows. Give one name for "
            "each row."
        )
    if r is not None and as_numbers(r, "r").shape not in ((), (count,)):
        raise InputError(
            f"r has shape {np.shape(r)}, but A has {count} rows. Give one number or {count}, or "
            "an A to match."
        )
    return model if r is None else model.replace(params={"r": r})


def _rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
    return y * (p.r + p.A @ y)
