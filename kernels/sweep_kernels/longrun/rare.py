"""Species that are absent from an oscillation, or on their way out of it.

While a cycle is closed they are removed: they act on nothing, but still show how they would grow.
"""

from typing import Any

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.lanes import Table
from sweep_kernels.longrun.floquet import Chart, by_species

# Within this factor of its floor, a fed species is nothing but the error of the steps.
_AT_FLOOR = {"float64": 1e15, "float32": 1e10}
_UNSUPPLIED = 1e-10  # of what it was, the most that a removed species may come to


def abundances(coords: Coordinates, shared: Table) -> np.ndarray:
    """The species for which zero is extinction."""
    return (shared["abundances"] | coords.system.nonnegative) & ~coords.system.counters


def e_folds(coords: Coordinates, u: np.ndarray) -> np.ndarray:
    """The logarithm of abundances that are given in the solvers' coordinates."""
    return np.where(coords.logarithmic, u, np.log(abs(u.astype(float))))


def peaks(coords: Coordinates, high: np.ndarray) -> np.ndarray:
    """The logarithm of each species' highest value in any cell."""
    return e_folds(coords, by_species(high, coords).max(axis=1))


def below_size(coords: Coordinates, table: Table, rows: Any, high: np.ndarray) -> np.ndarray:
    """By how many e-folds each species has stayed below its own size."""
    return e_folds(coords, table["size"][rows]) - peaks(coords, high)


def is_absent(coords: Coordinates, table: Table, rows: Any) -> np.ndarray:
    """Exactly, and since the start."""
    none = (by_species(table["high"][rows], coords) == 0).all(axis=1) & (table["size"][rows] == 0)
    if coords.dead:
        # A jump may have removed it, or may remove it for a part of each lap.
        high = by_species(table["high"][rows], coords).max(axis=1)
        dead = (table["alive"][rows] == 0) & (high <= coords.dead) if coords.any_log else False
        return np.where(coords.logarithmic, dead, none | ((high == 0) & coords.system.nonnegative))
    return np.where(coords.logarithmic, table["alive"][rows] == 0, none) if coords.any_log else none


def is_gone(coords: Coordinates, table: Table, rows: Any, high: np.ndarray) -> np.ndarray:
    """Whether a species that is not logarithmic is as low as it can be followed."""
    floor = table["floor"][rows, None] if coords.any_fed else coords.linear_floor
    return ~coords.logarithmic & (
        peaks(coords, high) < np.log(_AT_FLOOR[coords.dtype.name] * floor)
    )


class Rarity:
    """For the trials of one attempt at shooting. Each array has the shape (rows, species)."""

    def __init__(self, coords: Coordinates, trial: Batch) -> None:
        self.coords, self.table, everyone = coords, trial.table, slice(None)
        self.abundances = abundances(coords, trial.shared)
        self.absent = is_absent(coords, self.table, everyone) & self.abundances
        high = self.table["high"]
        self.vanished = is_gone(coords, self.table, everyone, high) & self.abundances & ~self.absent
        self.removed = np.zeros_like(self.absent)
        self.hidden = below_size(coords, self.table, everyone, high) > -np.log(
            trial.shared["hidden_share"]
        )
        self._most = np.maximum(peaks(coords, high) + np.log(_UNSUPPLIED), coords.log_floor + 7)

    def remove(self, rows: np.ndarray, species: np.ndarray) -> None:
        coords, table = self.coords, self.table
        self.removed[rows] |= species
        table["watched"][rows] &= ~species
        u, trace = by_species(table["u"][rows], coords), 2 * coords.log_floor * coords.logarithmic
        table["u"][rows] = np.where(species[:, None], trace, u).reshape(-1, *coords.system.shape)
        if coords.any_log:
            table["alive"][rows] = 1

    def is_supplied(self, rows: np.ndarray, lap: Table) -> np.ndarray:
        """Whether a removed species came back within the lap."""
        coords, removed = self.coords, self.removed[rows]
        if not removed.any():
            return removed[:, 0]
        back = peaks(coords, lap["high"]) > self._most[rows]
        return (removed & back & ~is_gone(coords, lap, slice(None), lap["high"])).any(axis=1)

    def is_dying(
        self, rows: np.ndarray, lap: Table, chart: Chart, residual: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """Which species fall, and would fall by more than twice their swing at their `target`.

        One that has reached its floor no longer falls, and may seem to cycle there.
        """
        coords, left = self.coords, self.abundances & ~self.removed[rows]
        gone = is_gone(coords, lap, slice(None), lap["high"]) & left & coords.any_fed
        if coords.system.diffusion is None:
            by_factor = chart.by_factor | coords.logarithmic
            return gone | (by_factor & (residual < 0) & (target < -2 * chart.unit))
        falling = peaks(coords, lap["u"]) < peaks(coords, lap["anchor"])
        return gone | (falling & self.hidden[rows] & left)

    def has_troughs(self, rows: np.ndarray, lap: Table, depth: float) -> np.ndarray:
        """Whether enough species fall so far in a lap for it to pass from saddle to saddle."""
        coords = self.coords
        if coords.system.diffusion is not None:
            return np.zeros(len(rows), bool)
        deep = e_folds(coords, lap["high"]) - e_folds(coords, lap["low"]) > depth
        return (deep & self.abundances & ~self.removed[rows]).sum(axis=1) >= fewest_in_turn(coords)


def fewest_in_turn(coords: Coordinates) -> int:
    """The species that must vanish in turn. Where depth is limited, the evidence is weaker."""
    return 3 if coords.any_linear else 2
