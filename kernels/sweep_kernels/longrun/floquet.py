"""The derivative of the map from one return to the next, and its eigenvalues: Floquet multipliers.

A few variables get the whole matrix. Many get its action on a Krylov space, which holds the slow
modes; the others die away by themselves (Lust et al. 1998).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sweep_kernels import conservation
from sweep_kernels.batch import Batch
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Table
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.poincare_returns import WIDEST, unwound
from sweep_kernels.tolerances import uneven

_MOST_FOR_WHOLE, _KRYLOV = 24, 16
# The unit of an absent species' tangent, so small that no other part of the tangent outweighs it.
_TRACE_UNIT = {"float64": 1e-30, "float32": 1e-9}


@dataclass
class Rows:
    """Arrays whose first axis is the same."""

    def __getitem__(self, rows: Any) -> Any:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Any:
        return cls(*(np.concatenate([getattr(p, e.name) for p in parts]) for e in fields(cls)))


@dataclass
class Chart(Rows):
    """Coordinates around a state, in which the orbit has a size of about 1. All are flattened.

    An abundance changes by factors, since a trough is remembered however deep it is.
    """

    u: np.ndarray
    by_factor: np.ndarray  # of those that are not logarithmic already
    unit: np.ndarray  # zero for a variable that is left out
    turns: np.ndarray

    @classmethod
    def around(cls, coords: Coordinates, lap: Table, abundances: Any, free: Any) -> "Chart":
        u, end, low, high, weights = (
            flat(lap[name]) for name in ("anchor", "u", "low", "high", "weights")
        )
        turns = flat(lap["turns"]) if coords.has_angles else np.zeros_like(u)
        logarithmic = np.resize(coords.logarithmic, u.shape[1])
        by_factor = np.zeros(u.shape, bool)
        if coords.system.diffusion is None:
            by_factor = abundances & ~logarithmic & (turns == 0) & (u > 0) & (end > 0) & (low >= 0)
        span = np.where(by_factor, np.fmin(np.log(high / np.maximum(low, 0)), WIDEST), high - low)
        own = span + 0.1 * np.maximum(lap["swing"], lap["least_swing"])[:, None]
        unit = np.where(by_factor, np.minimum(own, 1 / (weights * u)), 1 / weights)
        unit = np.where(logarithmic, own, unit)
        # A variable that has never moved has no size. One that is not watched has that of its peak.
        peak = per_entry(by_species(np.maximum(high, -low), coords).max(axis=1), coords)
        unit = np.where(np.isfinite(unit) & (unit > 0), unit, np.where(peak > 0, peak, 1))
        return cls(u, by_factor, unit * free, turns)

    def place(self, u: np.ndarray) -> np.ndarray:
        offset = unwound(flat(u) - self.u, self.turns)
        offset = np.where(self.by_factor, np.log1p(np.maximum(offset / self.u, 1e-16 - 1)), offset)
        return np.where(self.unit > 0, offset / self.unit, 0)

    def state(self, x: np.ndarray) -> np.ndarray:
        change = x * self.unit
        return self.u + np.where(self.by_factor, self.u * np.expm1(change), change)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """The change of `u` for a unit change of each coordinate."""
        return self.unit * np.where(self.by_factor, flat(u), 1)


@dataclass
class ReturnMap(Rows):
    """In a chart: the `images` of orthonormal `ways`, and how much each delays the return."""

    ways: np.ndarray  # (rows, ways, variables)
    images: np.ndarray
    delays: np.ndarray
    multipliers: np.ndarray  # largest first; that along the orbit, and any of a total, is zero
    # How much an error in each variable matters: less, if it is rare and soon forgotten.
    care: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        return self.ways @ self.images.swapaxes(1, 2)

    def size(self, x: np.ndarray) -> np.ndarray:
        return abs(x * self.care).max(axis=1)

    def step(self, residual: np.ndarray, shift: Any) -> tuple[np.ndarray, np.ndarray]:
        """Where about 1 / `shift` laps would lead, and the change in the period."""
        grown = 1 + np.reshape(shift, (-1, 1, 1))
        matrix = grown * np.eye(self.ways.shape[1]) - self.matrix
        given = self.ways @ residual[..., None]
        try:
            amounts = np.linalg.solve(matrix, given).swapaxes(1, 2)
        except np.linalg.LinAlgError:
            amounts = (np.linalg.pinv(matrix) @ given).swapaxes(1, 2)
        x = amounts @ self.ways
        if self.ways.shape[1] < self.ways.shape[2]:
            rest = residual[:, None] + amounts @ self.images
            x += (rest - (rest @ self.ways.swapaxes(1, 2)) @ self.ways) / grown
        return x[:, 0], (amounts[:, 0] * self.delays).sum(axis=1)


def way_count(size: int) -> int:
    """About how many laps a linearisation takes."""
    return size if size <= _MOST_FOR_WHOLE else _KRYLOV


def _may_be_whole(coords: Coordinates) -> bool:
    return coords.system.diffusion is None or math.prod(coords.system.shape) <= _MOST_FOR_WHOLE


def _is_whole(coords: Coordinates, free: np.ndarray) -> np.ndarray:
    """In a large community, often few species are left."""
    return (free.sum(axis=1) <= _MOST_FOR_WHOLE) & _may_be_whole(coords)


def linearise(laps: Laps, batch: Batch, rows: np.ndarray, lap: Table, chart: Chart) -> ReturnMap:
    """About a `lap` that these rows have just run. Its multipliers are NaN where that fails."""
    count, size = chart.u.shape
    shape, free = laps.coords.system.shape, chart.unit > 0
    start, end = chart.slope(chart.u), chart.slope(lap["u"])
    metric, normal = np.where(free, 1 / start, 0), flat(lap["normal"])
    along = np.where(free, flat(lap["velocity"]) / end, 0)
    pace = (normal * flat(lap["velocity"])).sum(axis=1)
    totals, pull = conserved(laps.coords, batch.shared, lap, chart)

    def image(some: np.ndarray, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        given = {"tangent": ways * start[some], "metric": metric[some]}
        carried = laps.run(
            batch, rows[some], **{k: v.reshape(-1, *shape) for k, v in given.items()}
        )
        moved = flat(carried["tangent"]) * np.exp(carried["stretch"].astype(float))
        moved[np.isnan(carried["period"])] = np.nan
        delay = np.where(pace[some] != 0, -(normal[some] * moved).sum(axis=1) / pace[some], 0)
        moved = np.where(free[some], moved / end[some], 0) + delay[:, None] * along[some]
        if totals is not None:
            moved -= (pull[some] @ (totals[some] @ moved[..., None]))[..., 0]
        return moved, delay

    is_whole = _is_whole(laps.coords, free)
    number = min(size, _MOST_FOR_WHOLE if _may_be_whole(laps.coords) else _KRYLOV)
    ways, images = np.zeros((2, count, number, size))
    delays, care = np.zeros((count, number)), np.ones((count, size))
    if is_whole.any():
        some, entry = (free & is_whole[:, None]).nonzero()
        if size == number:
            ways[:], which = np.eye(size), entry
        else:
            which = free.cumsum(axis=1)[some, entry] - 1
            ways[some, which, entry] = 1
        images[some, which], delays[some, which] = image(some, ways[some, which])
        felt = flat(lap["weights"]) * start
        felt[some, entry] = np.maximum(abs(images[some, which]).max(axis=1), felt[some, entry])
        care = np.where(chart.by_factor & is_whole[:, None], np.minimum(felt, 1), 1)
    if len(some := np.flatnonzero(~is_whole)):
        # The second way breaks any symmetry that the residual has. Each pair shares a call.
        wanted = np.stack([chart.place(lap["u"]), (uneven((size,)) - 0.9) * free], axis=1)[some]
        for first in range(0, _KRYLOV, 2):
            for way in (first, first + 1):
                spare = (uneven((size,), way + 1) - 1) * free[some]
                ways[some, way] = _orthonormal(wanted[:, way - first], ways[some], spare)
            pairs = some.repeat(2), np.tile([first, first + 1], len(some))
            images[pairs], delays[pairs] = image(pairs[0], ways[pairs])
            wanted = np.nan_to_num(images[some, first : first + 2])
    sound = np.isfinite(images).all(axis=(1, 2)) & np.isfinite(delays).all(axis=1)
    images[~sound] = 0
    values = np.linalg.eigvals(ways @ images.swapaxes(1, 2)).astype(complex)
    values = np.take_along_axis(values, np.argsort(-abs(values), axis=1), axis=1)
    values[~sound] = np.nan
    return ReturnMap(ways, images, delays, values, care)


def growth_when_rare(
    laps: Laps, batch: Batch, rows: np.ndarray, lap: Table, rare: np.ndarray
) -> np.ndarray:
    """The most e-folds that a trace of the `rare` species gains in a lap, or -inf for none."""
    coords = laps.coords
    gains = flat(lap["u"]) - flat(lap["anchor"])
    if coords.dead and coords.any_log:
        gains[lap["alive"] == 0] = -np.inf  # a jump has taken the last of it
    growth = np.where(per_entry(rare & coords.logarithmic, coords), gains, -np.inf).max(axis=1)
    linear = per_entry(rare & ~coords.logarithmic, coords)
    if len(some := np.flatnonzero(linear.any(axis=1))):
        lap, unit = picked(lap, some), linear[some] * _TRACE_UNIT[coords.dtype.name]
        chart = Chart(flat(lap["anchor"]), unit < 0, unit, 0 * unit)
        alone = Batch(batch.table, without_laws(batch.shared), batch.cancel, batch.device)
        values = linearise(laps, alone, rows[some], lap | {"normal": 0 * lap["normal"]}, chart)
        growth[some] = np.maximum(growth[some], np.log(abs(values.multipliers[:, 0])))
    return growth


def without_laws(shared: Table) -> Table:
    return shared | {"laws": 0 * shared["laws"]} if "laws" in shared else shared


def conserved(coords: Coordinates, shared: Table, lap: Table, chart: Chart) -> tuple[Any, Any]:
    """The slopes of the conserved totals in a chart, and the least move that adds one to each."""
    if "laws" not in shared:
        return None, None
    y = flat(coords.leave_on_host(lap["anchor"], lap.get("alive")))
    per_u = np.where(np.resize(coords.logarithmic, y.shape[1]), y, 1)
    slopes = per_entry(shared["laws"], coords) * (per_u * chart.slope(chart.u))[:, None]
    slopes = np.where(np.isfinite(slopes), slopes, 0)
    return slopes, conservation.pull(slopes, np.ones_like(y))


def _orthonormal(wanted: np.ndarray, ways: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """What is new in `wanted`, or if nothing is, in `spare`."""

    def cleared(way: np.ndarray) -> np.ndarray:
        way = np.nan_to_num(way / np.linalg.norm(way, axis=1, keepdims=True))[:, None]
        for _ in range(2):
            way = way - (way @ ways.swapaxes(1, 2)) @ ways
        return way[:, 0]

    new = cleared(wanted)
    new = np.where(np.linalg.norm(new, axis=1, keepdims=True) > 1e-8, new, cleared(spare))
    length = np.linalg.norm(new, axis=1, keepdims=True)
    return np.where(length > 1e-8, new / length, 0)


def flat(states: np.ndarray) -> np.ndarray:
    return states.reshape(len(states), math.prod(states.shape[1:])).astype(float)


def picked(table: Table, rows: np.ndarray) -> Table:
    return {name: column[rows] for name, column in table.items()}


def some_of(values: Any, rows: np.ndarray) -> Any:
    return None if values is None else values[rows]


def by_species(states: np.ndarray, coords: Coordinates) -> np.ndarray:
    """As (rows, cells, species)."""
    shape = coords.system.shape
    return states.reshape(len(states), math.prod(shape[:-1]), shape[-1])


def per_entry(values: np.ndarray, coords: Coordinates) -> np.ndarray:
    """A value for each species, repeated in every cell."""
    return values if coords.system.diffusion is None else np.tile(values, coords.system.shape[0])
