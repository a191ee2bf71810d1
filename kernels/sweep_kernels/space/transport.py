"""What every kind of space supplies: the transport term, its Jacobian, and solves with it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import is_small, keep
from sweep_kernels.linalg import dense, iterative, sparse
from sweep_kernels.linalg.indexed import RowSums, take
from sweep_kernels.linalg.ordering import count_updates

# Elimination goes by a list of updates while they are no more than this, in all or for each entry.
_MOST_UPDATES, _UPDATES_PER_ENTRY = 200_000, 16
# The updates in a band, and the entries on one side of its diagonal.
_MOST_IN_BAND, _LARGEST_BAND = 1.5e9, 6e6


class Coefficients(NamedTuple):
    """Each has the shape (species,), or (cells, species) if it varies from place to place."""

    diffusivity: Any
    velocities: tuple[Any, ...] = ()  # for each axis, or None
    inflow: Any = None  # the density in what flows in


class Transport(ABC):
    """Movement of a state of shape (cells, species). All cells have one size.

    No species moves another. So the Jacobian is `blocks`, (cells, species, species), on its
    diagonal, and the `coupling` of each species along each link: (links, species), or (species,)
    if all links are alike.
    """

    cells: int
    is_chain = False  # if so, a stiff step costs little more than an explicit one

    @abstractmethod
    def term(self, y: jax.Array, given: Coefficients) -> jax.Array:
        """The rates of change that movement causes."""

    @abstractmethod
    def slopes(self, y: jax.Array, given: Coefficients) -> tuple[jax.Array, jax.Array]:
        """The rate at which each cell loses each species, and the coupling."""

    @abstractmethod
    def fastest(self, given: Coefficients) -> jax.Array:
        """The real decay rate that would limit an explicit step as much as movement does."""

    @property
    @abstractmethod
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell that each link acts on, and the cell that it reads. No pair comes twice."""

    @property
    def conserves(self) -> bool:
        """Whether nothing can leave the space or enter it."""
        return True

    @property
    def most_links(self) -> int:
        """A bound on their number, found without listing them."""
        return 2 * self.cells

    @property
    def is_linear(self) -> bool:
        """Whether the slopes are the same at every state, whatever the coefficients."""
        return True

    @property
    def shifts(self) -> list[np.ndarray]:
        """For each axis that closes into a ring, the cell that follows each cell."""
        return []

    def linearised(
        self, reaction: jax.Array, y: jax.Array, given: Coefficients
    ) -> tuple[jax.Array, jax.Array]:
        """The blocks and the coupling, from the Jacobian of each cell's `reaction`."""
        loss, coupling = self.slopes(y, given)
        return -dense.shifted(reaction, loss), coupling

    def is_iterative(self, species: int) -> bool:
        """Whether even a band is too wide, so that solves must iterate.

        That is safe for one species. In a pattern of several, it may fail for long steps.
        """
        if not self.fills_in(species):
            return False
        size, width = self.cells * species, (self._band[1] + 1) * species
        most = _MOST_IN_BAND if species > 1 else _MOST_IN_BAND / 20
        return size * width**2 > most or size * width > _LARGEST_BAND

    def band_size(self, species: int) -> int:
        """The numbers in the factors, if those are a band."""
        is_band = self.fills_in(species) and not self.is_iterative(species)
        return 2 * self.cells * (self._band[1] + 1) * species**2 if is_band else 0

    def fills_in(self, species: int) -> bool:
        """Whether a stiff step is dear, with too many updates to list."""
        entries = species * (self.cells * species + len(self.links[0]))
        in_blocks = (self._updates + self.cells) * species**3
        # The species of a cell fill each other in on any route.
        allowed = max(_MOST_UPDATES, _UPDATES_PER_ENTRY * entries * max(1, species / 2))
        return in_blocks > allowed

    def factor(
        self, blocks: jax.Array, coupling: jax.Array, shift: Any, y: jax.Array, rtol: Any = None
    ) -> dense.Factors:
        """Prepare to solve (diag(shift) - J) x = b, for a change `x` of the state `y`."""
        size, (rows, columns) = y.size, self.entries(y.shape[1])
        pattern = sparse.Pattern.of(size, rows, columns)
        order = np.argsort(pattern.find(rows, columns)).reshape(pattern.rows.shape)
        blocks, coupling = keep(blocks), keep(coupling)
        values = jnp.concatenate([blocks.ravel(), coupling.ravel()])
        matrix = sparse.Matrix(pattern, take(values, order))
        shift = jnp.broadcast_to(jnp.asarray(shift, y.dtype), y.shape)
        if not pattern.is_full and self.is_iterative(y.shape[1]):
            return iterative.factor(matrix, (blocks, coupling), self._times, shift, y, rtol)
        if is_small((size, size)):
            factors = dense.factor(matrix.whole(), shift.ravel())
        else:
            band = None
            if self.fills_in(species := y.shape[1]):
                band = np.ravel(self._band[0][:, None] * species + np.arange(species))
            factors = sparse.factor(matrix, shift.ravel(), band)
        return factors._replace(solve=lambda b: keep(factors.solve(b.ravel()).reshape(y.shape)))

    def matrix(self, blocks: np.ndarray, coupling: np.ndarray) -> Any:
        """The Jacobian as a sparse array of SciPy, with the variables ordered cell by cell."""
        from scipy.sparse import csr_array

        species = blocks.shape[-1]
        beside = np.broadcast_to(coupling, (len(self.links[0]), species))
        values, size = np.concatenate([blocks, beside], axis=None), self.cells * species
        return csr_array((values.astype(float), self.entries(species)), shape=(size, size))

    def rightmost(self, blocks: np.ndarray, coupling: np.ndarray, count: int) -> np.ndarray:
        """The `count` eigenvalues with the largest real parts. NaN where they are not known."""
        from sweep_kernels.spectrum.general import rightmost

        return rightmost(self.matrix(blocks, coupling), count)

    def entries(self, species: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the blocks, and then of the coupling."""
        index = np.arange(self.cells * species).reshape(self.cells, species)
        within = np.broadcast_arrays(index[:, :, None], index[:, None, :])
        rows, columns = (
            np.concatenate([own, index[cells]], axis=None)
            for own, cells in zip(within, self.links, strict=True)
        )
        return rows, columns

    def _times(self, jacobian: tuple[jax.Array, jax.Array], x: jax.Array) -> jax.Array:
        return dense.times(jacobian[0], x) + self._arriving.of_products(jacobian[1], x)

    @cached_property
    def _arriving(self) -> RowSums:
        return RowSums(self.cells, *self.links)

    @cached_property
    def _band(self) -> tuple[np.ndarray, int]:
        """Each cell's place in an order that keeps linked ones near, and how near."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        (targets, sources), shape = self.links, (self.cells, self.cells)
        graph = csr_array((np.ones(len(targets)), (targets, sources)), shape=shape)
        orders = np.arange(self.cells), np.argsort(reverse_cuthill_mckee(graph))
        widths = [int(abs(each[targets] - each[sources]).max()) for each in orders]
        return orders[np.argmin(widths)], min(widths)

    @cached_property
    def _updates(self) -> float:
        """For one species."""
        entries = self.cells + len(self.links[0])
        return count_updates(
            self.cells, *self.links, max(_MOST_UPDATES, _UPDATES_PER_ENTRY * entries)
        )
