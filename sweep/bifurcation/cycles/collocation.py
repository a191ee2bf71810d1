"""Solve the linearised collocation equations, interval by interval.

Within an interval the equations are block tridiagonal over layers of cells. Eliminating them
leaves a transfer matrix from the start of each interval to its end. Those are multiplied together
only while the product stays small, so a very unstable cycle is solved as well as a stable one.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from sweep.bifurcation.cycles.time_mesh import DERIVATIVE, STAGES, TimeMesh

_MOST_GROWTH = 1e3


class Variational(NamedTuple):
    """A Jacobian at every node. Leading axes: (intervals, STAGES), and then cells or links.

    `coupling` is that of each variable to itself, from the source of each link to its target.
    """

    blocks: np.ndarray
    coupling: np.ndarray
    targets: np.ndarray
    sources: np.ndarray

    def times(self, factor: float) -> "Variational":
        return self._replace(blocks=factor * self.blocks, coupling=factor * self.coupling)


class _Layers(NamedTuple):
    """The cells in an `order` in which links only join layers that are the same or adjacent.

    The equations are kept in one flat array: for each layer a strip of rows, which spans the
    columns of the layers before it, of itself and after it.
    """

    order: np.ndarray
    bounds: list[int]  # of the layers' rows, with an empty layer at each end
    starts: list[int]  # of the strips
    blocks: np.ndarray  # where each entry goes
    coupling: np.ndarray


@lru_cache(maxsize=32)
def _layers(cells: int, block: int, links: bytes) -> _Layers:
    """By the distance from one end of the graph (Cuthill & McKee 1969)."""
    targets, sources = np.frombuffer(links, int).reshape(2, -1)
    graph = sparse.csr_matrix((np.ones(len(targets)), (targets, sources)), (cells, cells))
    labels, distance = connected_components(graph, directed=False)[1], np.zeros(cells)
    for _ in range(3):
        farthest = np.lexsort((-distance, labels))
        ends = farthest[np.unique(labels[farthest], return_index=True)[1]]
        distance = dijkstra(graph, False, ends, unweighted=True, min_only=True)
    layer = np.unique(labels * cells + distance, return_inverse=True)[1]
    order = np.argsort(layer, kind="stable")
    bounds = block * np.cumsum([0, 0, *np.bincount(layer), 0])
    widths = bounds[3:] - bounds[:-3]
    starts = np.append(0, np.cumsum(np.diff(bounds)[1:-1] * widths))
    column = block * np.argsort(order)[:, None] + np.arange(block)
    row = (starts[layer] - bounds[layer] + (column.T - bounds[layer + 1]) * widths[layer]).T
    within, along = row[:, :, None] + column[:, None], row[targets] + column[sources]
    return _Layers(order, bounds.tolist(), starts.tolist(), within, along)


class Intervals:
    """The factorised equations of every interval, given the value at its start."""

    def __init__(self, mesh: TimeMesh, jacobian: Variational) -> None:
        """`jacobian` is per unit of phase."""
        count, _, self.cells, species, _ = jacobian.blocks.shape
        self.size, self._species = self.cells * species, species
        self._widths = mesh.widths[:, None, None]
        # A flow reads two cells upstream only where it is fast.
        used = jacobian.coupling.any((0, 1, 3))
        links = np.array([jacobian.targets[used], jacobian.sources[used]], int)
        layers = _layers(self.cells, STAGES * species, links.tobytes())
        self._order, self._places = layers.order, np.argsort(layers.order)
        derivative = np.kron(DERIVATIVE[:, 1:], np.eye(species))
        values = np.zeros((count, layers.starts[-1]))
        values[:, layers.blocks] = derivative
        own = np.einsum("caiaj->acij", layers.blocks.reshape(-1, *[STAGES, species] * 2))
        own_derivative = np.einsum("aiaj->aij", derivative.reshape([STAGES, species] * 2))
        values[:, own] = own_derivative[:, None] - self._widths[..., None, None] * jacobian.blocks
        along = layers.coupling.reshape(-1, STAGES, species).swapaxes(0, 1)
        values[:, along] = -self._widths[..., None] * jacobian.coupling[:, :, used]
        self._factors: list[tuple[slice, np.ndarray, np.ndarray, np.ndarray]] = []
        for k, (start, stop) in enumerate(pairwise(layers.starts)):
            before, first, last, _ = layers.bounds[k : k + 4]
            strip = values[:, start:stop].reshape(count, last - first, -1)
            left, middle = strip[..., : first - before], strip[..., first - before : last - before]
            inverse = np.linalg.inv(middle - left @ self._factors[-1][3] if k else middle)
            right = inverse @ strip[..., last - before :]
            self._factors.append((slice(first, last), left, inverse, right))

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
        count, species, block = len(self._widths), self._species, STAGES * self._species
        # On the way forwards, a layer has felt only the starts of those before it.
        felt: list[np.ndarray] = []
        for _, left, inverse, _ in self._factors:
            by_stage = inverse.reshape(count, inverse.shape[1], -1, STAGES, species)
            own = (-DERIVATIVE[:, 0] @ by_stage).reshape(count, inverse.shape[1], -1)
            felt.append(np.concatenate([-inverse @ left @ felt[-1], own], -1) if felt else own)
        conditions = np.zeros((0, count, STAGES, self.size)) if conditions is None else conditions
        weights = conditions.reshape(len(conditions), count, STAGES, self.cells, species)
        weights = self._by_cell(np.moveaxis(weights, 0, -1)).swapaxes(1, 2)
        found, response = np.zeros((count, self.size + len(conditions), self.size)), None
        ends = found[:, : self.size].reshape(count, self.cells, species, self.size)
        for rows, _, _, right in reversed(self._factors):
            forwards = felt.pop()
            if response is None:
                response = forwards
            else:
                response = -right @ response
                response[..., : forwards.shape[-1]] += forwards
            cells = self._order[rows.start // block : rows.stop // block]
            ends[:, cells] = response.reshape(count, len(cells), block, -1)[:, :, -species:]
            found[:, self.size :] += weights[..., rows] @ response
        return found.take((species * self._places[:, None] + np.arange(species)).ravel(), axis=-1)

    def _solve(self, sides: np.ndarray) -> np.ndarray:
        """The block Thomas algorithm, in place."""
        latest = None
        for rows, left, inverse, _ in self._factors:
            latest = inverse @ (
                sides[:, rows] if latest is None else sides[:, rows] - left @ latest
            )
            sides[:, rows] = latest
        for rows, _, _, right in self._factors[-2::-1]:
            sides[:, rows] -= right @ latest
            latest = sides[:, rows]
        return sides

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """(intervals, STAGES, cells, species, k) as (intervals, rows of the layers, k)."""
        return values.swapaxes(1, 2)[:, self._order].reshape(
            len(values), STAGES * self.size, values.shape[-1]
        )

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        split = values.reshape(len(values), self.cells, STAGES, self._species, -1)
        return split[:, self._places].swapaxes(1, 2).reshape(len(values), STAGES, self.size, -1)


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
