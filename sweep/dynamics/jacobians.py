"""The Jacobians of a model at many states, held cell by cell and link by link."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep_kernels.space.transport import Transport
from sweep_kernels.stability import loop_rates


@dataclass(frozen=True)
class Jacobians:
    """A local model has one cell and no transport."""

    blocks: np.ndarray  # (states, cells, species, species), with what each cell loses
    coupling: np.ndarray  # (states, links, species)
    transport: Transport | None

    def __len__(self) -> int:
        return len(self.blocks)

    def __getitem__(self, rows: Any) -> "Jacobians":
        return replace(self, blocks=self.blocks[rows], coupling=self.coupling[rows])

    @property
    def values(self) -> np.ndarray:
        """As the field's `pattern` takes them."""
        if self.transport is None:
            return self.blocks[:, 0]
        parts = (self.blocks, self.coupling)
        return np.hstack([each.reshape(len(self), np.prod(each.shape[1:])) for each in parts])

    @property
    def are_finite(self) -> np.ndarray:
        blocks, coupling = np.isfinite(self.blocks), np.isfinite(self.coupling)
        return blocks.all(axis=(1, 2, 3)) & coupling.all(axis=(1, 2))

    def with_rows_of(self, species: np.ndarray) -> "Jacobians":
        """With zeros in the rows of the others."""
        blocks = np.where(species[:, None], self.blocks, 0)
        return replace(self, blocks=blocks, coupling=np.where(species, self.coupling, 0))

    def loop_rates(self, species: np.ndarray | None = None) -> np.ndarray:
        """Among each row's `species`: (states, cells, species)."""
        if species is None:
            return loop_rates(self.blocks)
        among = species[:, None, :, None] & species[:, None, None, :]
        return loop_rates(np.where(among, self.blocks, 0))

    def matrix(self, row: int, species: np.ndarray) -> Any:
        """Of one state in space, among the chosen species, as a sparse array of SciPy."""
        assert self.transport is not None
        return self.transport.matrix(*self._among(row, species))

    def rightmost(self, row: int, species: np.ndarray, count: int) -> np.ndarray:
        """Of one state in space, among the chosen species. NaN where they are not known."""
        assert self.transport is not None
        blocks, coupling = self._among(row, species)
        return self.transport.rightmost(blocks, coupling, min(count, blocks[..., 0].size))

    def _among(self, row: int, species: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.blocks[row][:, species][:, :, species], self.coupling[row][:, species]

    def leading(self, species: np.ndarray, zeros: Any = 0) -> np.ndarray:
        """The rightmost eigenvalue among each row's `species`, or -inf if there are none.

        So many as are known to be `zeros` are left out.
        """
        zeros, sizes = np.broadcast_to(zeros, len(self)), species.sum(axis=1)
        leading = np.where(sizes > 0, np.nan, -np.inf).astype(complex)
        if self.transport is not None:
            for row in np.flatnonzero(sizes).tolist():
                # A pair that has just crossed the axis lies before the zeros.
                values = self.rightmost(row, species[row], int(zeros[row] + 2 if zeros[row] else 1))
                leading[row] = _first(values[None], zeros[[row]])[0]
            return leading
        for size in np.unique(sizes[sizes > 0]):
            rows = np.flatnonzero(sizes == size)
            index = species[rows].nonzero()[1].reshape(-1, size)
            blocks = self.blocks[rows[:, None, None], 0, index[:, :, None], index[:, None, :]]
            finite = np.isfinite(blocks).all(axis=(1, 2))
            leading[rows[finite]] = _first(np.linalg.eigvals(blocks[finite]), zeros[rows[finite]])
        return leading


def _first(values: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    values[abs(values).argsort(axis=1).argsort(axis=1) < zeros[:, None]] = -np.inf
    return values[np.arange(len(values)), values.real.argmax(axis=1)]
