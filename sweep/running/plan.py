"""A checked sweep: all that is needed to compute any of its trajectories."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sweep.dynamics.presence import PAPERS_SHARE, Presence, Threshold, size_so_far
from sweep.dynamics.results import MEANINGS
from sweep.dynamics.structure import MOST_SAMPLES, Structure, find_structure, laws_at, spread
from sweep.dynamics.vector_field import VectorField
from sweep.grid.grid import Grid, GridArray
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.grid.starts import INITIAL, Starts
from sweep.grid.targets import find_target
from sweep.model.dispersal import check_movement
from sweep.model.edits import one_reading
from sweep.model.model import Model, a_model, state_shape, with_sign
from sweep.model.params import override
from sweep.model.tracing import Traced
from sweep.running.auxiliary import Auxiliary
from sweep.running.engine import Engine
from sweep.running.event_results import check_events, without_generations
from sweep.running.inputs import Inputs
from sweep.running.settings import FIRST_RULES, RULES, Settings
from sweep.running.space_checks import check_fits, check_transport
from sweep.running.variables import check_names, later_columns, solver_columns, with_free_labels
from sweep.store.layout import Column
from sweep_kernels.cancel import Cancel
from sweep_kernels.lanes import Table
from sweep_kernels.outcomes import Motion, Stability

_FLOOR_IN_ATOL = 10
_POINTS_TRIED, _SCAN = 64, 2**16


@dataclass(frozen=True)
class Plan:
    model: Model
    fixed: dict[str, np.ndarray]
    grid: Grid
    starts: Starts
    settings: Settings
    engine: Engine
    structure: Structure
    presence: Presence
    rules: int
    aux: dict[str, Auxiliary]
    columns: dict[str, Column]
    field: VectorField

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.grid.sizes, INITIAL)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.sizes.values(), len(self.starts.labels))

    @property
    def size(self) -> int:
        """The number of trajectories, with those that are skipped."""
        return math.prod(self.shape)

    @property
    def skipped(self) -> int:
        return self.grid.skipped * len(self.starts.labels)

    @property
    def bytes_per_trajectory(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def check_starts(self) -> None:
        """Apart from `make_plan`, because it may visit the whole grid."""
        self.starts.check(self.model, self.grid, np.dtype(self.settings.dtype))

    def compile(self) -> dict[str, str]:
        """Compile the model, and name the backend and solver that this settles on."""
        self.engine.compile()
        return {"backend": self.engine.backend, "solver": self.engine.solver}

    def usable(self, numbers: np.ndarray) -> np.ndarray:
        """Those of the numbered trajectories that are not skipped."""
        if not self.grid.masks:
            return numbers
        return numbers[self.grid.usable(numbers // len(self.starts.labels))]

    def compute(
        self, numbers: np.ndarray, device: Any, cancel: Cancel, into: Table | None = None
    ) -> Table:
        """Every column, for the increasing trajectory `numbers`. Some may be those of `into`."""
        # A user's quantity may have taken the name of one of the engine's.
        into = {name: array for name, array in (into or {}).items() if name not in self.aux}
        places = self.model.space.places if self.model.space else None
        if is_spread := places is not None and len(places.dims) > 1:
            into = {}
        results = dict(self._solve(numbers, device=device, cancel=cancel, into=into))
        if "motion" in results and len(self.starts.labels) > 1:
            self._outlast_transients(numbers, results, device=device, cancel=cancel)
        results = without_generations(self.model, results)
        results["present"] = self._present(results, numbers)
        if "zero_modes" in results and self.structure.most_laws > len(self.structure.laws):
            results["total_weights"] = self._total_weights(results, self._values(numbers))
        later = {meaning: results.get(name) for name, meaning in MEANINGS.items()}
        for name, column in self.columns.items():
            if (found := later.get(column.attrs["long_name"])) is not None:
                results[name] = found
        values = self._values(numbers) if self.aux else ()
        for name, quantity in self.aux.items():
            results[name] = quantity(results["state"], values)
        for name, column in self.columns.items() if is_spread else ():
            if places and places.dims[0] in column.dims:
                results[name] = places.spread(results[name], 1 + column.dims.index(places.dims[0]))
        return results

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.grid, self.starts, np.dtype(self.settings.dtype), self.engine.beside)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code stays behind."""
        return {name: value for name, value in vars(self).items() if name != "_inputs"}

    def _solve(self, numbers: np.ndarray, *, patient: bool = False, **where: Any) -> Table:
        more = {"patient": np.ones(len(numbers), bool)} if patient else {}
        batch = self._inputs.fill(numbers, lambda made: self.engine.batch_of(made | more, **where))
        return self.engine.solve_batch(batch)

    def _values(self, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.grid.values(self.grid.locate(numbers // len(self.starts.labels)))

    def _outlast_transients(
        self, numbers: np.ndarray, results: dict[str, np.ndarray], **where: Any
    ) -> None:
        """Chaos beside another start's attractor is followed for longer, as it may end there.

        A point's other starts are run here if they belong to another chunk, so that a result does
        not depend on how the sweep was divided.
        """
        chaotic, count = (
            np.flatnonzero(results["motion"] == Motion.chaotic),
            len(self.starts.labels),
        )
        if not len(chaotic):
            return

        solve: Any = partial(self._solve, **where)

        def settled(numbers: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
            regular = np.isin(found["motion"], (Motion.fixed_point, Motion.periodic))
            return numbers[regular & (found["stability"] != Stability.unstable)] // count

        rivalled = settled(numbers, results)
        points = np.setdiff1d(numbers[chaotic] // count, rivalled)
        if len(others := np.setdiff1d(points[:, None] * count + np.arange(count), numbers)):
            rivalled = np.append(rivalled, settled(others, solve(others)))
        if len(rows := chaotic[np.isin(numbers[chaotic] // count, rivalled)]):
            for name, column in solve(numbers[rows], patient=True).items():
                results[name][rows] = column

    def _total_weights(self, results: dict[str, np.ndarray], values: Any) -> np.ndarray:
        """Where they vary over the grid, no attribute can hold them."""
        count, most = len(results["state"]), self.structure.most_laws
        weights = np.zeros((count, most, len(self.model.species)))
        rows = np.flatnonzero(
            (results["stability"] == Stability.neutral) & (results["zero_modes"] > 0)
        )
        theta = self.field.packing.pack(self.fixed, self.grid.targets, values, count)[rows]
        sizes = np.where(results["size"][rows] > 0, results["size"][rows], 1).astype(float)
        with np.errstate(all="ignore"):
            laws = laws_at(self.field.overall, theta, sizes, ~self.structure.counters)[:, :most]
        largest = np.take_along_axis(laws, abs(laws).argmax(axis=2, keepdims=True), axis=2)
        weights[rows, : laws.shape[1]] = laws / np.where(largest, largest, 1)
        return weights

    def _present(self, results: dict[str, np.ndarray], numbers: np.ndarray) -> np.ndarray:
        state, size, times = results["state"], results["size"], self.settings.times
        cell = (math.prod(state_shape(self.model)[:-1]), len(self.model.species))
        shape = (len(state), -1, *cell)
        high, low = (results.get(name, state).reshape(shape) for name in ("maximum", "minimum"))
        if times is None or (len(times) == 1 and times[0]):
            size = size[:, None, None]
        else:
            y0 = self.starts.inputs(self.grid, numbers)[1]
            size = size_so_far(high, y0.reshape(-1, *cell), size, int(times[0] == 0))
        signed = None if self.model.nonnegative else low
        return self.presence(high, signed, size, self.structure.abundances).reshape(state.shape)


@one_reading()
def make_plan(
    model: Model,
    over: Any,
    initial: Any,
    params: Mapping[str, Any] | None,
    settings: Settings,
    threshold: Threshold = None,
    *,
    rules: int = RULES,
    for_workers: bool = False,
) -> Plan:
    model = a_model(model)
    for key in params if isinstance(params, Mapping) else ():
        find_target(model, key)
    fixed = override(model.params, params, model.species)
    check_fits(model, settings)
    for key, value in fixed.items():
        check_movement(model, key, value)
    grid = build_grid(model, over, params)
    check_events(model, fixed, grid, settings)
    starts = build_starts(model, grid, fixed, initial)
    field = VectorField(model)
    settings = settings.for_model(model.species, field.forced, rules)
    presence = Presence.of(threshold, model.species)
    if rules == FIRST_RULES and presence.levels is None and presence.share in (0, PAPERS_SHARE):
        presence = Presence(None, PAPERS_SHARE, _FLOOR_IN_ATOL * float(np.max(settings.atol)))
    check_transport(field, partial(_samples, field, fixed, grid, starts))
    structure = find_structure(field, *_samples(field, fixed, grid, starts))
    # Workers make engines of their own, for devices that this machine may lack.
    here = replace(settings, device=None) if for_workers else settings
    solved = with_sign(model, True) if _are_abundances(structure, settings, starts) else model
    engine = make_engine(solved, fixed, grid, here, structure, field.traced)
    real = np.dtype(settings.dtype)
    columns = solver_columns(model, settings.times, engine.modes, real, bool(presence))
    grid = with_free_labels(model, grid, columns)
    check_names(model, grid, columns)
    if rules != FIRST_RULES:
        columns |= later_columns(model, grid, settings, structure)
    aux = {name: Auxiliary(name, model, grid, fixed, settings.times, real) for name in model.aux}
    columns |= {name: quantity.column for name, quantity in aux.items()}
    return Plan(
        model,
        fixed,
        grid,
        starts,
        settings,
        engine,
        structure,
        presence,
        rules,
        aux,
        columns,
        field,
    )


def make_engine(
    model: Model,
    fixed: dict[str, np.ndarray],
    grid: Grid,
    settings: Settings,
    structure: Structure,
    traced: Traced | None = None,
) -> Engine:
    shapes = tuple(each.array.value_shape for each in grid.swept)
    return Engine(model, fixed, grid.targets, shapes, settings, structure, traced)


def _are_abundances(structure: Structure, settings: Settings, starts: Starts) -> bool:
    """Variables that start at zero or more and cannot change sign are that in all but name.

    Only as such can a long run follow them through troughs of any depth.
    """
    if not structure.keeps_sign or settings.times is not None or settings.atol is not None:
        return False
    return isinstance(starts.source, GridArray) and not (starts.source.data < 0).any()


def _samples(
    field: VectorField,
    fixed: dict[str, np.ndarray],
    grid: Grid,
    starts: Starts,
    most: int = MOST_SAMPLES,
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and starts of a few trajectories, from all over the sweep."""
    count = len(starts.labels)
    points = spread(min(grid.size, np.iinfo(np.int64).max // (2 * count)), _POINTS_TRIED)
    points = points[grid.usable(points)]
    if not len(points) and grid.skipped < grid.size:
        blocks = (np.arange(at, min(at + _SCAN, grid.size)) for at in range(0, grid.size, _SCAN))
        points = next(usable for each in blocks if len(usable := each[grid.usable(each)]))
    if not len(points):
        return np.zeros((0, len(field.labels))), np.zeros((0, field.size))
    points = np.resize(points[spread(len(points), most)], most)
    numbers = np.unique(points * count + np.resize(spread(count), most))
    values, y0 = starts.inputs(grid, numbers)
    return field.packing.pack(fixed, grid.targets, values, len(numbers)), y0.reshape(-1, field.size)
