"""A conservative cell-centred mesh on an interval."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

BOUNDARIES = ("zero_flux", "absorbing", "periodic")


@dataclass(frozen=True)
class Mesh:
    cells: int
    span: tuple[float, float]
    boundary: str

    @property
    def width(self) -> float:
        return (self.span[1] - self.span[0]) / self.cells

    @property
    def centres(self) -> np.ndarray:
        return self.span[0] + (np.arange(self.cells) + 0.5) * self.width

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def diagonal(self) -> np.ndarray:
        """The Laplacian's diagonal. Each neighbour has the weight 1 / width²."""
        weights = np.full(self.cells, -2.0)
        weights[[0, -1]] = {"zero_flux": -1.0, "absorbing": -3.0, "periodic": -2.0}[self.boundary]
        return weights / self.width**2

    def laplacian(self, y: jax.Array) -> jax.Array:
        """Second differences along axis 0, as a difference of fluxes so that mass is kept."""
        if self.periodic:
            before, after = y[-1:], y[:1]
        elif self.boundary == "absorbing":
            before, after = -y[:1], -y[-1:]
        else:
            before, after = y[:1], y[-1:]
        left = jnp.concatenate([before, y[:-1]])
        right = jnp.concatenate([y[1:], after])
        return ((right - y) - (y - left)) * (1 / self.width**2)
