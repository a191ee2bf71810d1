"""Solve the linearised collocation equations, interval by interval.

Within an interval the equations are block tridiagonal over the cells. Eliminating them leaves a
transfer matrix from the start of each interval to its end. Those are multiplied together only
as long as the product stays small, so a very unstable cycle is solved as well as a stable one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.bifurcation.cycles.time_mesh import DERIVATIVE, STAGES, TimeMesh

_MOST_GROWTH = 1e3


class Variational(NamedTuple):
    """A Jacobian at every node, per unit of phase. Leading axes: (intervals, STAGES, cells).

    `left` and `right` are each variable's coupling to itself in the neighbouring cells.
    """

    blocks: np.ndarray
    left: np.ndarray
    right: np.ndarray


class Intervals:
    """The factorised equations of every interval, given the value at its start."""

    def __init__(self, mesh: TimeMesh, jacobian: Variational) -> None:
        count, _, self.cells, species, _ = jacobian.blocks.shape
        self.size, self._species = self.cells * species, species
        self._widths = mesh.widths[:, None, None]
        block = STAGES * species
        own = np.einsum("ab,nacij->cnaibj", np.eye(STAGES), jacobian.blocks)
        own = np.kron(DERIVATIVE[:, 1:], np.eye(species)) - self._widths * own.reshape(
            self.cells, count, block, block
        )
        self._left, self._right = (
            -self._widths * self._by_cell(each[..., None]) for each in jacobian[1:]
        )
        # A ring is a chain of all cells but the last, which then closes it.
        self._ring = self.cells > 1 and bool(self._left[0].any())
        self._inverses = [np.linalg.inv(own[0])]
        for cell in range(1, self.cells - self._ring):
            fill = self._left[cell] * self._inverses[-1] * self._right[cell - 1].swapaxes(1, 2)
            self._inverses.append(np.linalg.inv(own[cell] - fill))
        if self._ring:
            links = np.zeros_like(own[:-1])
            links[0] += self._left[0] * np.eye(block)
            links[-1] += self._right[-2] * np.eye(block)
            self._links = self._chain(links)
            self._closing = np.linalg.inv(own[-1] - self._ends(self._links))

    def solve(self, forcing: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        """The values at the nodes, (intervals, STAGES, n, k), under `forcing` of that shape."""
        sides = forcing * self._widths[..., None]
        if start is not None:
            sides = sides - DERIVATIVE[:, 0, None, None] * start[:, None]
        shape = (len(sides), STAGES, self.cells, self._species, -1)
        return self._by_node(self._solve(self._by_cell(sides.reshape(shape))))

    def transfers(self, conditions: np.ndarray | None = None) -> np.ndarray:
        """How each interval's end depends on its start, (intervals, n, n).

        `conditions`, (k, intervals, STAGES, n), adds k rows: their sums over the interval.
        """
        count, species = len(self._widths), self._species
        sides = np.zeros((self.cells, count, STAGES * species, self.size))
        entering = np.kron(-DERIVATIVE[:, :1], np.eye(species))
        for cell in range(self.cells):
            sides[cell, :, :, cell * species : (cell + 1) * species] = entering
        response = self._solve(sides)
        ends = response[:, :, -species:].swapaxes(0, 1).reshape(count, self.size, self.size)
        if conditions is None:
            return ends
        rows = np.moveaxis(conditions, 0, -1).reshape(count, STAGES, self.cells, species, -1)
        return np.hstack([ends, (self._by_cell(rows).swapaxes(2, 3) @ response).sum(0)])

    def _solve(self, sides: np.ndarray) -> np.ndarray:
        if not self._ring:
            return self._chain(sides)
        chain = self._chain(sides[:-1])
        sides[-1] = self._closing @ (sides[-1] - self._ends(chain))
        chain -= self._links @ sides[-1]
        return sides

    def _ends(self, chain: np.ndarray) -> np.ndarray:
        return self._left[-1] * chain[-1] + self._right[-1] * chain[0]

    def _chain(self, sides: np.ndarray) -> np.ndarray:
        """The block Thomas algorithm, in place."""
        for cell, inverse in enumerate(self._inverses):
            if cell:
                sides[cell] -= self._left[cell] * sides[cell - 1]
            sides[cell] = inverse @ sides[cell]
        for cell in reversed(range(len(self._inverses) - 1)):
            sides[cell] -= self._inverses[cell] @ (self._right[cell] * sides[cell + 1])
        return sides

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """(intervals, STAGES, cells, species, k) as (cells, intervals, STAGES * species, k)."""
        moved = np.moveaxis(values, 2, 0).copy()
        return moved.reshape(self.cells, len(values), STAGES * self._species, -1)

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        count = values.shape[1]
        split = values.reshape(self.cells, count, STAGES, self._species, -1)
        return np.moveaxis(split, 0, 2).reshape(count, STAGES, self.size, -1)


def stretches(transfers: np.ndarray, size: int) -> tuple[list[int], list[np.ndarray]]:
    """Where each run of intervals starts, and its product, whose first `size` rows stay small."""
    starts, products = [0], [transfers[0]]
    for index in range(1, len(transfers)):
        longer = transfers[index] @ products[-1]
        if np.abs(longer[:size, :size]).max() > _MOST_GROWTH:
            starts.append(index)
            products.append(transfers[index])
        else:
            products[-1] = longer
    return starts, products


class PeriodicSolver:
    """Solves z' = J z + B c + forcing for a periodic z and k constants c, under k conditions.

    Args:
        by_constant: B, of shape (intervals, STAGES, n, k).
        conditions: Rows over the values at the nodes, and `corner` their entries for c.
    """

    def __init__(
        self,
        intervals: Intervals,
        by_constant: np.ndarray,
        conditions: np.ndarray,
        corner: np.ndarray,
    ) -> None:
        self._intervals, self._by_constant, self._conditions = intervals, by_constant, conditions
        n, k = intervals.size, len(corner)
        # The constants, and the running sums of the conditions, ride along as further states.
        self._steps = np.tile(np.eye(n + 2 * k), (len(by_constant), 1, 1))
        self._steps[:, : n + k, :n] = intervals.transfers(conditions)
        self._steps[:, : n + k, -k:] = self._summary(intervals.solve(by_constant))
        self.transfers = self._steps[:, :n, :n]
        self._starts, products = stretches(self._steps, n)
        count = len(products)
        matrix = np.zeros((count * n + k, count * n + k))
        matrix[-k:, -k:] = corner
        for index, product in enumerate(products):
            here, after = (slice(i * n, (i + 1) * n) for i in (index, (index + 1) % count))
            matrix[here, here], matrix[here, -k:] = product[:n, :n], product[:n, -k:]
            matrix[here, after] -= np.eye(n)
            matrix[-k:, here] = product[n:-k, :n]
            matrix[-k:, -k:] += product[n:-k, -k:]
        try:
            self._factors = splu(sparse.csc_array(matrix))
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error

    def solve(self, forcing: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """z at the nodes and then c, as one vector, such that the conditions come to `sums`."""
        n, k = self._intervals.size, len(sums)
        pushes = np.zeros((len(forcing), n + 2 * k))
        ends = np.zeros((len(self._starts), n + 2 * k))
        if forcing.any():
            pushes[:, : n + k] = self._summary(self._intervals.solve(forcing[..., None]))[..., 0]
            _, ends = self._march(ends, pushes)
        answer = self._factors.solve(np.append(-ends[:, :n], sums - ends[:, n:-k].sum(0)))
        firsts = np.zeros_like(ends)
        firsts[:, :n], firsts[:, -k:] = answer[:-k].reshape(-1, n), answer[-k:]
        entering, _ = self._march(firsts, pushes)
        forcing = forcing + self._by_constant @ answer[-k:]
        z = self._intervals.solve(forcing[..., None], entering[:, :n, None])
        return np.append(z, answer[-k:])

    def _summary(self, values: np.ndarray) -> np.ndarray:
        return np.hstack([values[:, -1], np.einsum("cnsi,nsik->nck", self._conditions, values)])

    def _march(self, firsts: np.ndarray, pushes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state entering each interval, and that leaving each run of them."""
        entering, ends = np.empty_like(pushes), np.empty_like(firsts)
        stops = [*self._starts[1:], len(pushes)]
        for run, (start, stop) in enumerate(zip(self._starts, stops, strict=True)):
            state = firsts[run]
            for index in range(start, stop):
                entering[index] = state
                state = self._steps[index] @ state + pushes[index]
            ends[run] = state
        return entering, ends
