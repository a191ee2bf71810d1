"""Diffusion and flow between the equal cells of an interval or a rectangle, by finite volumes.

What leaves one cell through a face enters the next. A flow carries the mean of the two cells as
far as diffusion keeps that from emptying the upper one, which is up to a cell Péclet number of 2.
The rest carries the upper cell's density, extrapolated to the face (Fromm 1968) by a slope that
fades as that cell empties. Both parts are of second order, and neither makes a density negative.
The second is not linear. At zero, as at any even state, its derivative is Fromm's linear scheme.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.lanes import keep
from sweep_kernels.linalg.indexed import RowSums, rows_of
from sweep_kernels.space.transport import Coefficients, Transport

ENDS = ("zero_flux", "absorbing", "periodic", "inflow", "outflow")
# Explicit steps bear a flow of one cell in a unit of time as they bear this rate of decay.
_FLOW = 5


@dataclass(frozen=True)
class Axis:
    cells: int
    width: float
    ends: tuple[str, str]
    flows: bool


@dataclass(frozen=True, eq=False)
class Lattice(Transport):
    """The cells are those of the `habitat`, in row-major order. `edge` is its boundary."""

    cells: int
    axes: tuple[Axis, ...]
    habitat: np.ndarray | None = None
    edge: str = "zero_flux"

    def term(self, y: jax.Array, given: Coefficients) -> jax.Array:
        first, *others = (faces.term(y, given) for faces in self._faces)
        return sum(others, first)

    def slopes(self, y: jax.Array, given: Coefficients) -> tuple[jax.Array, jax.Array]:
        pieces = [keep(each) for faces in self._faces for each in faces.slopes(y, given)]
        slopes = keep(jnp.concatenate(pieces))
        own, beside = (sums.of_weighted(weights, slopes) for sums, weights in self._assembly)
        return -own, beside

    def fastest(self, given: Coefficients) -> jax.Array:
        total = jnp.max(given.diffusivity) * sum(4 / axis.width**2 for axis in self.axes)
        for axis, velocity in zip(self.axes, given.velocities, strict=True):
            if axis.flows:
                total += jnp.max(jnp.abs(velocity)) * (_FLOW / axis.width)
        return total

    @property
    def conserves(self) -> bool:
        return all(np.isin(faces.wall, ("", "zero_flux")).all() for faces in self._faces)

    @property
    def most_links(self) -> int:
        return self.cells * sum(4 if axis.flows else 2 for axis in self.axes)

    @property
    def is_linear(self) -> bool:
        return not any(axis.flows for axis in self.axes)

    @property
    def shifts(self) -> list[np.ndarray]:
        return [faces.after for faces in self._faces if not faces.side.any()]

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        rows, columns = self._entries_of_faces[:2]
        return np.divmod(np.unique((rows * self.cells + columns)[rows != columns]), self.cells)

    @cached_property
    def _faces(self) -> list["_Faces"]:
        shape = tuple(axis.cells for axis in self.axes)
        inside = np.ones(shape, bool) if self.habitat is None else self.habitat
        index = np.where(inside, np.cumsum(inside).reshape(shape) - 1, -1)
        return [_Faces(index, number, axis, self.edge) for number, axis in enumerate(self.axes)]

    @cached_property
    def _entries_of_faces(self) -> tuple[np.ndarray, ...]:
        """For each use of a flux's slope: its row, its column, which slope, and its factor."""
        found, start = [], 0
        for faces in self._faces:
            for read in faces.stencil:
                for cells, sign in ((faces.low, -1), (faces.high, 1)):
                    (real,) = np.nonzero(faces.side != sign)
                    factor = np.full(len(real), sign / faces.width)
                    found.append((cells[real], read[real], start + real, factor))
                start += len(read)
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def _assembly(self) -> list[tuple[RowSums, np.ndarray]]:
        rows, columns, slopes, factors = self._entries_of_faces
        own, (targets, sources) = rows == columns, self.links
        link = np.searchsorted(targets * self.cells + sources, (rows * self.cells + columns)[~own])
        return [
            (RowSums(self.cells, rows[own], slopes[own]), factors[own]),
            (RowSums(len(targets), link, slopes[~own]), factors[~own]),
        ]


class _Faces:
    """Those across one axis. At a wall, both `low` and `high` are the cell beside it.

    The first of them are the cells' upper faces, in order, and the rest are walls below cells.
    """

    def __init__(self, index: np.ndarray, number: int, axis: Axis, edge: str) -> None:
        self.number, self.width, self.flows = number, axis.width, axis.flows
        inside = index >= 0
        place, cell = np.nonzero(inside)[number], index[inside]

        def neighbours(way: int) -> tuple[np.ndarray, np.ndarray]:
            """Or the cell itself, with the kind of wall that is there instead."""
            other, end = np.roll(index, -way, number)[inside], axis.ends[way > 0]
            at_end = (place == (axis.cells - 1 if way > 0 else 0)) & (end != "periodic")
            wall = np.where(at_end, end, np.where(other < 0, edge, ""))
            return np.where(wall == "", other, cell), wall

        (self.before, below), (self.after, above) = neighbours(-1), neighbours(1)
        walled = cell[below != ""]
        self.low, self.high = np.append(cell, walled), np.append(self.after, walled)
        self.side = np.append((above != "") * 1, np.full(len(walled), -1))
        self.wall = np.append(above, below[walled])
        self.lower_face = self.before.copy()
        self.lower_face[walled] = len(cell) + np.arange(len(walled))
        self.lethal_walls = (below == "absorbing") * 1.0 + (above == "absorbing")
        self.stencil = [self.low, self.high]
        if self.flows:
            self.stencil += [self.before[self.low], self.after[self.high]]

    def term(self, y: jax.Array, given: Coefficients) -> jax.Array:
        if given.diffusivity.ndim == 1 and not self.flows:
            bend = (rows_of(y, self.after) - y) - (y - rows_of(y, self.before))
            if self.lethal_walls.any():
                bend -= 2 * self.lethal_walls.astype(y.dtype)[:, None] * y
            return given.diffusivity * (1 / self.width**2) * bend
        flux = keep(self._flux(given, *(rows_of(y, each) for each in self.stencil)))
        return (rows_of(flux, self.lower_face) - flux[: len(y)]) * (1 / self.width)

    def slopes(self, y: jax.Array, given: Coefficients) -> list[jax.Array]:
        """Of the flux, by each cell of the stencil."""
        read = [rows_of(y, each) for each in self.stencil]

        def by(k: int) -> jax.Array:
            def flux(cells: jax.Array) -> jax.Array:
                return self._flux(given, *read[:k], cells, *read[k + 1 :])

            return jax.jvp(flux, (read[k],), (jnp.ones_like(read[k]),))[1]

        return [by(k) for k in range(len(read))]

    def _flux(self, given: Coefficients, a: jax.Array, b: jax.Array, *outer: jax.Array) -> Any:
        """Towards higher cells, between the densities `a` and `b`."""

        def table(values: np.ndarray) -> Any:
            values = values.astype(a.dtype)
            return values[:, None] if np.ptp(values) else values[0]

        conductance = self._diffusivity(given.diffusivity) * (1 / self.width)
        lethal, closed = self.wall == "absorbing", self.wall == "zero_flux"
        lost = table(2 * self.side * lethal) * conductance * a if lethal.any() else 0
        if not self.flows:
            return conductance * (a - b) + lost
        velocity = self._velocity(given.velocities[self.number])
        rises = velocity > 0

        def by_way(up: np.ndarray, down: np.ndarray) -> jax.Array:
            return jnp.where(rises, table(up), table(down))

        central = jnp.clip(velocity, -2 * conductance, 2 * conductance)
        inner, (lowest, highest) = self.side == 0, self.stencil[2:]
        carried = _at_face(
            jnp.where(rises, outer[0], outer[1]),
            jnp.where(rises, a, b),
            jnp.where(rises, b, a),
            by_way(
                *(
                    np.where(inner & m, 0.25, 0.5)
                    for m in (lowest != self.low, highest != self.high)
                )
            ),
            table(2 * inner),
        )
        passes = by_way((self.side >= 0) & ~closed, (self.side <= 0) & ~closed)
        half, across = passes * table(0.5 * ~lethal) * central, table(inner) * conductance
        # Factor by factor, or the rounding error of a full cell would swamp a rare one upstream.
        flux = (half + across) * a + (half - across) * b + lost
        flux += passes * (velocity - central) * carried
        if (fed := self.wall == "inflow").any():
            flux += by_way(fed & (self.side < 0), fed & (self.side > 0)) * velocity * given.inflow
        return flux

    def _diffusivity(self, by_cell: jax.Array) -> jax.Array:
        """The harmonic mean, as of resistances in series. So a cell with none is a barrier."""
        if by_cell.ndim == 1:
            return by_cell
        a, b = rows_of(by_cell, self.low), rows_of(by_cell, self.high)
        return 2 * a * (b / jnp.where(a + b == 0, 1, a + b))

    def _velocity(self, by_cell: jax.Array) -> jax.Array:
        if by_cell.ndim == 1:
            return by_cell
        a, b = rows_of(by_cell, self.low), rows_of(by_cell, self.high)
        inward = np.where(self.side > 0, self.stencil[2], self.stencil[3])
        beyond = a - rows_of(by_cell, np.where(self.side == 0, self.low, inward))
        return 0.5 * (a + b + beyond)


@jax.custom_jvp
def _at_face(behind: Any, here: Any, ahead: Any, reach: Any, own: Any) -> jax.Array:
    """The density where a flow leaves the cell `here`, whose weight among the three is `own`."""
    return here + reach * (ahead - behind) * _share(behind, here, ahead, own)[0]


@_at_face.defjvp
def _at_face_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """In ratios that are bounded, however rare the species is."""
    behind, here, ahead, reach, own = primals
    share, total = _share(behind, here, ahead, own)
    back, middle, front = (jnp.where(primals[k] < 0, -tangents[k], tangents[k]) for k in range(3))
    fading = (own + 2) * middle - share * (back + own * middle + front)
    change = share * (tangents[2] - tangents[0]) + (ahead - behind) / total * fading
    return _at_face(*primals), tangents[1] + reach * change


def _share(behind: Any, here: Any, ahead: Any, own: Any) -> tuple[jax.Array, jax.Array]:
    """How much of the slope counts: all of it at zero, and where the density is smooth."""
    tiny, size = np.finfo(here.dtype).tiny, jnp.abs(here)
    total = jnp.abs(behind) + own * size + jnp.abs(ahead) + tiny
    return ((own + 2) * size + tiny) / total, total
