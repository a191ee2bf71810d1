"""Turn a local model into a reaction-diffusion model on an interval."""

from typing import Any

import numpy as np

from sweep.argument_types import PerSpecies, Span
from sweep.arguments import interval, per_species, whole_number
from sweep.errors import InputError
from sweep.model.events import check_can_disperse
from sweep.model.model import Model, a_model
from sweep.model.space import Space
from sweep.spelling import suggest
from sweep_kernels.mesh import BOUNDARIES

_FEWEST_CELLS = 3


def disperse(
    model: Model,
    along: str = "x",
    *,
    cells: int = 100,
    D: PerSpecies,
    span: Span = (0.0, 1.0),
    boundary: str = "zero_flux",
    coefficient: str = "D",
) -> Model:
    """Let the species of `model` diffuse along one of its parameters.

    The mesh is cell-centred and conservative, and second order in the cell width.

    Args:
        model: A local model.
        along: The parameter that becomes the spatial coordinate. A model with no gradient needs no
            such parameter.
        cells: The number of equal cells, at least 3.
        D: The diffusion coefficient: one number, one per species, or a mapping from species to
            number. It becomes a parameter with one entry per species, so `"D"` sweeps all of them
            together and `"D[0]"` one.
        span: The ends of the interval.
        boundary: `"zero_flux"`, `"absorbing"` or `"periodic"`.
        coefficient: The name of the new parameter, if the model already has a `D`.

    Returns:
        A model with the parameter `coefficient` and without `along`, which becomes a dimension of
        its results.

    Raises:
        InputError: The model already disperses, `D` is negative, or `along` or `boundary` is
            unknown.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, "x", cells=10, D={"N1": 0.01, "N2": 0.001})
        >>> spatial.params["D"].tolist(), "x" in spatial.params
        ([0.01, 0.001], False)
    """
    a_model(model)
    if model.space is not None:
        raise InputError("This model already disperses. Pass its local model, model.space.local.")
    check_can_disperse(model.events, model.discrete)
    _check_coordinate(model, along)
    cells, ends = whole_number(cells, "cells", _FEWEST_CELLS), interval(span, "span")
    kind = str(boundary).replace("-", "_")
    if kind not in BOUNDARIES:
        raise InputError(f"Unknown boundary {boundary!r}. {suggest(boundary, BOUNDARIES)}")
    if coefficient in model.params or coefficient == along:
        raise InputError(
            f"The model already uses the name {coefficient!r}. Give the diffusion coefficient "
            "another one, like coefficient='dispersal'."
        )
    space = Space(model, along, cells, ends, kind, coefficient)
    params = {name: value for name, value in model.params.items() if name != along}
    spatial = Model(
        space.rhs,
        model.species,
        {**params, coefficient: _per_species(D, model.species)},
        nonnegative=model.nonnegative,
        initial=model.initial,
        name=f"{model.name} with dispersal",
        aux=model.aux,
    )
    spatial.space = space
    return spatial


def check_diffusivity(values: Any) -> None:
    """Refuse a negative diffusion coefficient, whether fixed or swept."""
    if (np.asarray(values) < 0).any():
        raise InputError(
            f"The diffusion coefficient D is negative ({np.nanmin(values):g}). Use zero or more."
        )


def _check_coordinate(model: Model, along: str) -> None:
    if along in model.params:
        if model.params[along].ndim:
            raise InputError(f"along={along!r} is an array. Name a parameter that is one number.")
    elif along != "x":
        # Taking a misspelt name as a new coordinate would silently flatten the gradient.
        raise InputError(
            f"Unknown parameter {along!r} in along. {suggest(along, model.params)} "
            "For a model with no gradient, leave along at 'x'."
        )


def _per_species(D: Any, species: tuple[str, ...]) -> np.ndarray:
    values = per_species(D, species, "D")
    check_diffusivity(values)
    return values
