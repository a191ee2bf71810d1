"""Where a dispersing model lives."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from sweep.model.params import Params
from sweep.model.rates import rates
from sweep_kernels.mesh import Mesh


@dataclass(frozen=True)
class Space:
    """Where a dispersing model lives, and the local model that acts in each cell."""

    local: Any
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

    def in_each_cell(self, function: Any, t: Any, y: jax.Array, p: Params) -> jax.Array:
        centres = jnp.asarray(self.mesh.centres, y.dtype)
        return jax.vmap(lambda cell, x: function(t, cell, self.at(p, x)))(y, centres)

    def diffusivity(self, p: Params) -> jax.Array:
        return jnp.broadcast_to(p[self.coefficient], (len(self.local.species),))

    def rhs(self, t: Any, y: jax.Array, p: Params) -> jax.Array:
        centres = jnp.asarray(self.mesh.centres, y.dtype)
        local = jax.vmap(lambda cell, x: self.reaction(t, cell, p, x))(y, centres)
        return local + self.diffusivity(p) * self.mesh.laplacian(y)
