"""Gaussian elimination in place: by tables of positions if sparse, and in tiles if dense."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_kernels.compiler.arrays import Array, Index, Workspace, each_tile, indices
from sweep_kernels.compiler.code import Code
from sweep_kernels.compiler.rules.lowering import Call, rule
from sweep_kernels.compiler.scalars import Scalar
from sweep_kernels.linalg.elimination import TILE

_SIDE, _STRIP = range(TILE), 6
_LONGEST_LAG, _SHORTEST_RELAY = 4, 16
_Tile = dict[Index, Scalar]


def _tables(code: Code, *columns: np.ndarray) -> list[Array]:
    return [Array.of_constant(code, each, np.dtype(np.int64)) for each in columns]


def _between(
    code: Code, first: Any, end: Any, carried: list[Scalar], body: Callable[..., list[Scalar]]
) -> list[Scalar]:
    """Run `body` for the positions from `first` up to `end`, of which there is at least one."""

    def turn(values: list[Scalar]) -> tuple[list[Scalar], Scalar]:
        return [values[0] + 1, *body(values[0], values[1:])], values[0] + 1 < end

    return code.loop([code.constant(0) + first, *(each.spread() for each in carried)], turn)[1:]


@rule("sweep_substitute")
def _substitute(call: Call) -> Array:
    updates, (start, coefficients) = call["updates"], call.operands
    if start.items is not None:
        items = list(start.items)
        for i, (target, source) in enumerate(zip(updates.targets, updates.sources, strict=True)):
            items[target] -= coefficients.at((i,)) * items[source]
        return Array.of_items(call.code, call.shape, call.kind, items)
    code, x = call.code, Workspace(start)
    targets, sources = _tables(code, updates.targets, updates.sources)

    def through(first: int, end: int, carried: list[Scalar]) -> None:
        """With `carried` values, each update reads the oldest of them and adds its own result."""

        def update(tile: list[Index], carried: list[Scalar]) -> list[Scalar]:
            # A load may have to wait until the addresses of all earlier stores are known.
            places = [(first + i,) for (i,) in tile]
            for i, target, source in [(i, targets.at(i), sources.at(i)) for i in places]:
                new = x[target,] - coefficients.at(i) * (carried[0] if carried else x[source,])
                x[target,], carried = new, [*carried, new][1:]
            return carried

        each_tile(code, (end - first,), carried, update, widest_strip=_STRIP)

    first, end, lag = _longest_relay(updates.targets, updates.sources)
    through(0, first, [])
    through(first, end, [x[int(each),] for each in updates.sources[first : first + lag]])
    through(end, len(updates.targets), [])
    return x.finished()


def _longest_relay(targets: np.ndarray, sources: np.ndarray) -> tuple[int, int, int]:
    """Where each update reads the result of one a fixed lag before, as along a chain.

    Those results stay in registers. Gives the first update, the end, and the lag.
    """
    best = 0, 0, 0
    for lag in range(1, min(_LONGEST_LAG + 1, len(targets))):
        follows = sources[lag:] == targets[:-lag]
        for between in range(1, lag):
            follows &= sources[lag:] != targets[between : between - lag]
        edges = np.flatnonzero(np.diff(follows, prepend=False, append=False)).reshape(-1, 2)
        for first, end in (edges + lag).tolist():
            if end - first > max(best[1] - best[0], _SHORTEST_RELAY):
                best = first, end, lag
    return best


@rule("sweep_eliminate")
def _eliminate(call: Call) -> Array:
    code, updates, work = call.code, call["updates"], Workspace(call.operands[0])
    # The updates of one row by one pivot share a division.
    firsts = np.flatnonzero(np.diff(updates.multipliers, prepend=-1))
    bounds, multipliers, pivots, targets, sources = _tables(
        code,
        np.append(firsts, len(updates.targets)),
        updates.multipliers[firsts],
        updates.pivots[firsts],
        updates.targets,
        updates.sources,
    )

    def clear(row: Scalar, _: list[Scalar]) -> list[Scalar]:
        coefficient = work[multipliers.at((row,)),] / work[pivots.at((row,)),]

        def update(i: Scalar, _: list[Scalar]) -> list[Scalar]:
            work[targets.at((i,)),] -= coefficient * work[sources.at((i,)),]
            return []

        return _between(code, bounds.at((row,)), bounds.at((row + 1,)), [], update)

    code.count(len(firsts), [], clear)
    return work.finished()


class _Tiles:
    """A whole matrix, or a band. The tiles from `first` up to `end` are to be done."""

    def __init__(self, size: int, half: int | None) -> None:
        self._half = half
        self.first = (half or 0) // TILE
        self.end = size // TILE - self.first

    def at(self, i: Any, j: Any) -> Index:
        return (i, j) if self._half is None else (i * (2 * self._half - 1) + j + self._half,)

    def start(self, k: Any) -> Any:
        """The first tile in the row or column of tiles `k`."""
        return 0 if self._half is None else k - (self.first - 1)


@rule("sweep_lu", "sweep_band_lu")
def _lu(call: Call) -> Array:
    """Crout's order: a tile stays in registers while all earlier pivots act on it."""
    code, work, half = call.code, Workspace(call.operands[0]), call.equation.params.get("half")
    tiles = _Tiles(call.shape[0] // (2 * half if half else 1), half)
    cells, at = list(indices((TILE, TILE))), tiles.at

    def finish(
        row: Any, column: Any, start: Any, done: Any, last: Callable[[_Tile, Any], None]
    ) -> list[Any]:
        top, left = row * TILE, column * TILE

        def subtract(k: Scalar, values: list[Scalar]) -> list[Scalar]:
            lower, upper = (
                [work[at(top + i, k)] for i in _SIDE],
                [work[at(k, left + j)] for j in _SIDE],
            )
            return [v - lower[i] * upper[j] for v, (i, j) in zip(values, cells, strict=True)]

        values = [work[at(top + i, left + j)] for i, j in cells]
        if done is not start:
            values = _between(code, start * TILE, done * TILE, values, subtract)
        tile = dict(zip(cells, values, strict=True))
        last(tile, lambda i, j: work[at(done * TILE + i, done * TILE + j)])
        for i, j in cells:
            work[at(top + i, left + j)] = tile[i, j]
        return []

    def border(k: Scalar, _: list[Scalar]) -> list[Scalar]:
        """The row of tiles left of the diagonal, the column above it, and the corner."""
        start = tiles.start(k)

        def pair(j: Any, _: list[Scalar]) -> list[Scalar]:
            return finish(k, j, start, j, _left_tile) + finish(j, k, start, j, _upper_tile)

        pair(start, [])
        with code.branch(k > start + 1):
            _between(code, start + 1, k, [], pair)
        return finish(k, k, start, k, _corner_tile)

    if not half:
        finish(0, 0, 0, 0, _corner_tile)
    if tiles.end > 1:
        _between(code, tiles.first or 1, tiles.end, [], border)
    return work.finished()


def _corner_tile(tile: _Tile, _: Any) -> None:
    for k in _SIDE:
        tile[k, k] = 1 / tile[k, k]
        for i in _SIDE[k + 1 :]:
            tile[i, k] *= tile[k, k]
            for j in _SIDE[k + 1 :]:
                tile[i, j] -= tile[i, k] * tile[k, j]


def _left_tile(tile: _Tile, corner: Callable[[int, int], Scalar]) -> None:
    for k in _SIDE:
        for j in _SIDE[k:]:
            entry = corner(k, j)
            for i in _SIDE:
                tile[i, j] = tile[i, j] * entry if j == k else tile[i, j] - tile[i, k] * entry


def _upper_tile(tile: _Tile, corner: Callable[[int, int], Scalar]) -> None:
    for k in _SIDE:
        for i in _SIDE[k + 1 :]:
            entry = corner(i, k)
            for j in _SIDE:
                tile[i, j] -= entry * tile[k, j]


@rule("sweep_lu_solve", "sweep_band_solve")
def _lu_solve(call: Call) -> Array:
    code, x, factors = call.code, Workspace(call.operands[0]), call.operands[1]
    count, tiles = call.shape[0] // TILE, _Tiles(call.shape[0], call.equation.params.get("half"))

    def rows(tile: Any, backward: bool) -> list[Scalar]:
        top = (count - 1 - tile if backward else tile) * TILE

        def subtract(other: Scalar, values: list[Scalar]) -> list[Scalar]:
            left = (count - 1 - other if backward else other) * TILE
            for j in _SIDE:
                known = x[left + j,]
                values = [
                    v - factors.at(tiles.at(top + i, left + j)) * known
                    for i, v in enumerate(values)
                ]
            return values

        values = [x[top + i,] for i in _SIDE]
        if isinstance(tile, Scalar):
            values = _between(code, tiles.start(tile), tile, values, subtract)
        order = _SIDE[::-1] if backward else _SIDE
        for turn, i in enumerate(order):
            for j in order[:turn]:
                values[i] -= factors.at(tiles.at(top + i, top + j)) * values[j]
            if backward:
                values[i] *= factors.at(tiles.at(top + i, top + i))
            x[top + i,] = values[i]
        return []

    def sweep(backward: bool) -> None:
        if not tiles.first:
            rows(0, backward)
        if count > 1:
            _between(code, tiles.first or 1, tiles.end, [], lambda tile, _: rows(tile, backward))

    sweep(backward=False)
    sweep(backward=True)
    return x.finished()
