"""Lyapunov exponents, from the growth of tangents over many blocks of steps."""

from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration import status, tangents
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import TimeLoop
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun import rare, watch
from sweep_kernels.longrun.floquet import by_species, flat, per_entry
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.outcomes import Outcome
from sweep_kernels.tolerances import uneven

_TANGENT_RTOL = 1e-4
_BATCHES = 10
_ERRORS = 3.25  # standard errors: 99%, for the mean of so many batches
_ALIGNING = 0.1  # of the blocks, in which a tangent is still turning to its direction
_TRACE = -1e4  # the logarithm of a trace, which must not grow to matter within a block
_BLOCKS, _BLOCK_STEPS = 64, 1024  # of a run that is made for its exponents alone


class Estimate(NamedTuple):
    rate: np.ndarray
    error: np.ndarray
    growth: np.ndarray  # in e-folds, over all the batches
    batches: np.ndarray  # the growth up to the end of each
    times: np.ndarray


class History:
    """The time, and the e-folds that something has grown by, after each block of each row."""

    def __init__(self, rows: int, *shape: int) -> None:
        self.count = np.zeros(rows, int)
        self._times, self._growth = np.zeros((rows, 0)), np.zeros((rows, 0, *shape))

    def add(self, rows: np.ndarray, t: np.ndarray, growth: np.ndarray) -> None:
        if self.count[rows].max(initial=0) >= self._times.shape[1]:
            self._times, self._growth = (
                np.concatenate([each, np.zeros((len(each), 64, *each.shape[2:]))], axis=1)
                for each in (self._times, self._growth)
            )
        self._times[rows, self.count[rows]], self._growth[rows, self.count[rows]] = t, growth
        self.count[rows] += 1

    def estimate(self, rows: np.ndarray) -> Estimate:
        """By batch means, for rows with more blocks than batches."""
        last = self.count[rows, None] - 1
        picks = np.round(last * np.linspace(_ALIGNING, 1, _BATCHES + 1)).astype(int)
        growth, times = self._growth[rows[:, None], picks], self._times[rows[:, None], picks]
        times = times.reshape(*times.shape, *[1] * (growth.ndim - 2))
        growth, times = growth - growth[:, :1], times - times[:, :1]
        rate = growth[:, -1] / times[:, -1]
        scatter = (np.diff(growth - rate[:, None] * times, axis=1) ** 2).sum(axis=1)
        error = _ERRORS * np.sqrt(scatter * _BATCHES / (_BATCHES - 1)) / times[:, -1]
        return Estimate(rate, error, growth[:, -1], growth, times)

    def is_long(self, rows: np.ndarray) -> np.ndarray:
        return self.count[rows] > _BATCHES + 1


def begin(coords: Coordinates, table: Table, rows: Any, metric: np.ndarray) -> None:
    """Give these rows tangents that no symmetry keeps from any direction."""
    shape = table["tangent"].shape[1:]
    ways = np.random.default_rng(0).normal(size=shape) if shape[0] > 1 else uneven(shape) - 0.9
    ways /= np.linalg.norm(ways.reshape(len(ways), -1), axis=1).reshape(-1, *[1] * (ways.ndim - 1))
    table["metric"][rows], table["stretch"][rows] = metric, 0
    table["tangent"][rows] = np.where(metric[:, None] > 0, ways / metric[:, None], 0)
    table["tangent_rtol"][rows] = max(_TANGENT_RTOL, 100 * coords.eps)
    table["within_totals"][rows] = True


def growth(table: Table, rows: Any) -> np.ndarray:
    """The e-folds by which the first tangent has grown."""
    length = np.linalg.norm(flat(table["tangent"][rows, 0] * table["metric"][rows]), axis=1)
    return table["stretch"][rows, 0] + np.log(length)


class Exponents:
    """Runs that go on from the end of others, for the sake of their exponents."""

    def __init__(self, laps: Laps) -> None:
        self.laps, self.coords = laps, laps.coords
        state = laps.columns["y0"]
        self._types = tangents.columns(state, state.size)
        columns = laps.plain_columns | self._types
        self._all = TimeLoop(
            laps.integrator, watch.later_loop, columns, tangents=state.size, lasting=True
        )

    def at_rest(self, batch: Batch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest exponent of steady states, and its error."""
        coords, root = self.coords, batch.table["root"][rows]
        u = np.where(coords.logarithmic, np.log(root), root)
        copy = self._copy(batch, rows, u, by_species(root == 0, coords).all(axis=1))
        size = per_entry(rare.e_folds(coords, copy.table["size"]), coords).reshape(u.shape)
        metric = np.where(coords.logarithmic, root != 0, np.exp(-np.where(size > -np.inf, size, 0)))
        begin(coords, copy.table, slice(None), metric * ~coords.system.counters)
        tangent, traces = self._follow(copy, self.laps.with_tangent, _BLOCKS // 4)
        dead = coords.logarithmic & by_species(root == 0, coords).all(axis=1)
        rates, errors = (
            np.column_stack([own, np.where(dead, of_traces, none)])
            for own, of_traces, none in zip(tangent[:2], traces[:2], (-np.inf, 0), strict=True)
        )
        best = np.arange(len(rows)), np.nan_to_num(rates, nan=-np.inf).argmax(axis=1)
        return np.where(rates[best] > -np.inf, rates[best], np.nan), errors[best]

    def spectrum(self, batch: Batch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All exponents of a local model, largest first, and their errors."""
        coords, table = self.coords, batch.table
        dead = table["drifts"][rows] & ~coords.system.counters
        copy = self._copy(batch, rows, table["u"][rows], dead)
        for name in self._types:
            del copy.table[name]
        copy.provide(self._types)
        span = (table["high"] - table["low"])[rows]
        span = np.where(
            (span > 0) & ~dead & ~coords.system.counters, span, abs(table["size"][rows])
        )
        metric = np.where(coords.logarithmic | (span == 0), 1, 1 / span)
        begin(coords, copy.table, slice(None), metric)
        (rates, errors, *_), traces = self._follow(copy, self._all, _BLOCKS)
        rates, errors = rates.reshape(dead.shape), errors.reshape(dead.shape)
        # Among logarithms, a species that is not there has the exponent zero. Its own is its trend.
        spare = np.argsort(abs(rates), axis=1)
        row, species = (dead & coords.logarithmic).nonzero()
        place = spare[row, (dead & coords.logarithmic).cumsum(axis=1)[row, species] - 1]
        rates[row, place], errors[row, place] = (
            traces.rate[row, species],
            traces.error[row, species],
        )
        order = np.argsort(-rates, axis=1)
        return np.take_along_axis(rates, order, 1), np.take_along_axis(errors, order, 1)

    def _copy(self, batch: Batch, rows: np.ndarray, u: np.ndarray, dead: Any) -> Batch:
        """With a trace of each species that is `dead`."""
        coords, start = self.coords, batch.copy_of(rows)
        trace = _TRACE * coords.logarithmic
        u = np.where(dead[:, None], trace, by_species(u, coords)).reshape(u.shape)
        if coords.any_log:
            start.table["alive"][:] = 1
        if coords.system.forced:
            # A state at rest may have used up all its time.
            at_rest = start.table[STATUS] == Outcome.steady
            start.table["t"][at_rest] = start.table["t_settled"][at_rest]
            start.table["h"][at_rest] = start.table["time_scale"][at_rest]
        start.provide(self.laps.columns)
        copy = self.laps.moved(start, np.arange(len(rows)), u)
        copy.table["strictness"][:], copy.table["measuring"][:] = batch.shared["careful"], False
        self.laps.drop_anchor(copy.table, slice(None), 0)
        return copy

    def _follow(self, copy: Batch, loop: TimeLoop, blocks: int) -> tuple[Estimate, Estimate]:
        """The growth of the tangents, and that of the logarithmic species."""
        coords, table, rows = self.coords, copy.table, np.arange(copy.size)
        several = table["stretch"].shape[1] > 1
        tangent = History(copy.size, *table["stretch"].shape[1:] * several)
        traces, gained = History(copy.size, coords.system.shape[-1]), 0.0
        total, is_trace = np.zeros(table["stretch"].shape), table["u"] == _TRACE
        for _ in range(blocks):
            table["steps"][:], table["pause"][:], table["stretch"][:] = 0, _BLOCK_STEPS, 0
            table[STATUS][table[STATUS] == status.PAUSED] = status.RUNNING
            loop(copy, rows)
            tangent.add(
                rows,
                table["t"],
                total + table["stretch"] if several else total[:, 0] + growth(table, rows),
            )
            total += table["stretch"]
            gained += by_species(table["u"] - _TRACE, coords)[:, 0]
            traces.add(rows, table["t"], gained)
            table["u"][is_trace & coords.logarithmic] = _TRACE
        return tangent.estimate(rows), traces.estimate(rows)
