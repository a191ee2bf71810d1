"""Turn a local model into a reaction-diffusion model on an interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import InputError
from sweep.model.model import Model, rates
from sweep.model.params import Params, as_numbers
from sweep.spelling import suggest
from sweep_kernels.mesh import BOUNDARIES, Mesh

_FEWEST_CELLS = 3


@dataclass(frozen=True)
class Space:
    """Where a dispersing model lives, and the local model that acts in each cell."""

    local: Model
    along: str
    cells: int
    span: tuple[float, float]
    boundary: str
    coefficient: str = "D"

    @property
    def mesh(self) -> Mesh:
        return Mesh(self.cells, self.span, self.boundary)

    def at(self, p: Params, location: Any) -> Params:
        """The `p` seen in the cell at `location`."""
        return Params({**vars(p), self.along: location})

    def reaction(self, t: Any, y: jax.Array, p: Params, location: Any) -> jax.Array:
        return rates(self.local, t, y, self.at(p, location))

    def diffusivity(self, p: Params) -> jax.Array:
        return jnp.broadcast_to(p[self.coefficient], (len(self.local.species),))

    def rhs(self, t: Any, y: jax.Array, p: Params) -> jax.Array:
        centres = jnp.asarray(self.mesh.centres, y.dtype)
        local = jax.vmap(lambda cell, x: self.reaction(t, cell, p, x))(y, centres)
        return local + self.diffusivity(p) * self.mesh.laplacian(y)


def disperse(
    model: Model,
    along: str = "x",
    *,
    cells: int = 100,
    D: Any,
    span: tuple[float, float] = (0.0, 1.0),
    boundary: str = "zero_flux",
    coefficient: str = "D",
) -> Model:
    """Let the species of `model` diffuse along one of its parameters.

    The mesh is cell-centred and conservative, and second order in the cell width.

    Args:
        model: A local model.
        along: The parameter that becomes the spatial coordinate. A model with no gradient
            needs no such parameter.
        cells: The number of equal cells, at least 3.
        D: The diffusion coefficient: one number, one per species, or a mapping from species to
            number. It becomes a parameter with one entry per species, so `"D"` sweeps all of
            them together and `"D[0]"` one.
        span: The ends of the interval.
        boundary: `"zero_flux"`, `"absorbing"` or `"periodic"`.
        coefficient: The name of the new parameter, if the model already has a `D`.
    """
    if not isinstance(model, Model):
        raise InputError(f"disperse takes a sweep.Model, not {type(model).__name__}.")
    if model.space is not None:
        raise InputError("This model already disperses. Pass its local model, model.space.local.")
    _check_coordinate(model, along)
    if isinstance(cells, bool) or not isinstance(cells, Integral) or cells < _FEWEST_CELLS:
        raise InputError(f"cells must be a whole number, at least {_FEWEST_CELLS}, not {cells!r}.")
    ends = as_numbers(span, "span")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"span must be (left, right) with left < right, not {span!r}.")
    kind = str(boundary).replace("-", "_")
    if kind not in BOUNDARIES:
        raise InputError(f"Unknown boundary {boundary!r}. {suggest(boundary, BOUNDARIES)}")
    if coefficient in model.params or coefficient == along:
        raise InputError(
            f"The model already uses the name {coefficient!r}. Give the diffusion coefficient "
            "another one, like coefficient='dispersal'."
        )
    space = Space(model, along, int(cells), (float(ends[0]), float(ends[1])), kind, coefficient)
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
    if isinstance(D, Mapping):
        if set(D) != set(species):
            raise InputError(f"D must name each of {list(species)}, but names {list(D)}.")
        D = [D[name] for name in species]
    values = as_numbers(D, "D")
    if values.shape not in ((), (len(species),)):
        raise InputError(
            f"D has shape {values.shape}. Give one number, or one for each of the "
            f"{len(species)} species."
        )
    check_diffusivity(values)
    return np.broadcast_to(values, (len(species),))
