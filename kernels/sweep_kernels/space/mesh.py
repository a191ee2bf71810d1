"""Even diffusion on an interval whose ends are alike: a block-tridiagonal system."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.linalg import dense, tridiagonal
from sweep_kernels.space.transport import Coefficients, Transport

BOUNDARIES = ("zero_flux", "absorbing", "periodic")


@dataclass(frozen=True)
class Mesh(Transport):
    cells: int
    span: tuple[float, float]
    boundary: str
    is_chain = True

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

    def term(self, y: jax.Array, given: Coefficients) -> jax.Array:
        return given.diffusivity * self.laplacian(y)

    def slopes(self, y: jax.Array, given: Coefficients) -> tuple[jax.Array, jax.Array]:
        loss = jnp.asarray(-self.diagonal, y.dtype)[:, None] * given.diffusivity
        return loss, given.diffusivity * (1 / self.width**2)

    def fastest(self, given: Coefficients) -> jax.Array:
        return jnp.max(given.diffusivity) * (4 / self.width**2)

    @property
    def conserves(self) -> bool:
        return self.boundary != "absorbing"

    @property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        here = np.arange(self.cells - (not self.periodic))
        beside = (here + 1) % self.cells
        return np.append(here, beside), np.append(beside, here)

    @property
    def shifts(self) -> list[np.ndarray]:
        return [np.roll(np.arange(self.cells), -1)] * self.periodic

    def fills_in(self, species: int) -> bool:
        return False

    def factor(
        self, blocks: jax.Array, coupling: jax.Array, shift: Any, y: jax.Array, rtol: Any = None
    ) -> dense.Factors:
        return tridiagonal.factor(blocks, coupling, shift, self.periodic)

    def rightmost(self, blocks: np.ndarray, coupling: np.ndarray, count: int) -> np.ndarray:
        from sweep_kernels.spectrum import rightmost

        return rightmost(blocks, np.atleast_2d(coupling)[0], self.periodic, count)
