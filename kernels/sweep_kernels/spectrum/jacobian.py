"""A block-tridiagonal Jacobian as a band matrix, and bounds on its eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import dia_array


@dataclass(frozen=True)
class Jacobian:
    blocks: np.ndarray
    coupling: np.ndarray
    periodic: bool

    @property
    def size(self) -> int:
        return self.blocks.shape[0] * self.blocks.shape[1]

    @property
    def bandwidth(self) -> int:
        return self.blocks.shape[1] * (2 if self.periodic else 1)

    @cached_property
    def band(self) -> np.ndarray:
        """LAPACK's band storage. A ring is folded in two, which brings its ends together."""
        cells, species, _ = self.blocks.shape
        place = np.arange(cells)
        if self.periodic:
            place = np.minimum(2 * place, 2 * (cells - place) - 1)
        index = place[:, None] * species + np.arange(species)
        band = np.zeros((2 * self.bandwidth + 1, self.size))
        rows, columns = index[:, :, None], index[:, None, :]
        band[self.bandwidth + rows - columns, columns] = self.blocks
        links = cells if self.periodic else cells - 1
        here, beside = index[:links], np.roll(index, -1, axis=0)[:links]
        band[self.bandwidth + here - beside, beside] += self.coupling
        band[self.bandwidth + beside - here, here] += self.coupling
        return band

    @cached_property
    def sparse(self) -> dia_array:
        offsets = np.arange(self.bandwidth, -self.bandwidth - 1, -1)
        return dia_array((self.band, offsets), shape=(self.size, self.size))

    def balanced(self) -> "Jacobian":
        """The same in units that even out the species' effects on each other (Osborne 1960)."""
        effects = abs(self.blocks).max(axis=0)
        np.fill_diagonal(effects, 0)
        units = np.ones(len(effects))
        for _ in range(4):
            for i in range(len(units)):
                felt, caused = effects[i] @ units, effects[:, i] @ (1 / units)
                if felt > 0 and caused > 0:
                    units[i] = np.sqrt(felt) / np.sqrt(caused)
        return Jacobian(self.blocks * (units / units[:, None]), self.coupling, self.periodic)

    def bounds(self) -> tuple[float, float, float]:
        """Every eigenvalue has left <= real part <= right and |imaginary part| <= top.

        These bound the symmetric and skew parts (Bendixson 1902). Diffusion is symmetric and
        only damps, so it adds nothing to right or top.
        """
        neighbours = np.full(len(self.blocks), 2.0)
        if not self.periodic:
            neighbours[[0, -1]] = 1
        spread = neighbours[:, None, None] * np.diag(self.coupling)
        symmetric = (self.blocks + self.blocks.swapaxes(1, 2)) / 2
        left = -abs(symmetric - spread).sum(axis=2).max()
        right = np.linalg.eigvalsh(symmetric + spread).max()
        top = np.linalg.norm(self.blocks - symmetric, axis=(1, 2)).max() / np.sqrt(2)
        return float(left), float(right), float(top)

    def inverse(self, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
        """The product with (J − shift)⁻¹, in real arithmetic if `shift` is a float."""
        width = self.bandwidth
        storage = np.zeros((3 * width + 1, self.size), type(shift), order="F")
        storage[width:] = self.band
        storage[2 * width] -= shift
        factorise, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (storage,))
        factors, pivots, singular = factorise(storage, width, width, overwrite_ab=True)
        if singular:
            raise np.linalg.LinAlgError("The shift is an eigenvalue.")
        return lambda vector: solve(factors, width, width, vector, pivots)[0]
