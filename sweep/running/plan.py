"""A checked sweep: all that is needed to compute any of its trajectories."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.grid.grid import Grid
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.grid.starts import INITIAL, Starts
from sweep.grid.targets import find_target
from sweep.model.dispersal import check_diffusivity
from sweep.model.model import Model, a_model, state_shape
from sweep.model.params import override
from sweep.running.auxiliary import Auxiliary
from sweep.running.engine import Engine
from sweep.running.presence import Detection
from sweep.running.settings import Settings
from sweep.running.variables import check_names, solver_columns
from sweep.store.layout import Column
from sweep_kernels.cancel import Cancel


@dataclass(frozen=True)
class Plan:
    model: Model
    fixed: dict[str, np.ndarray]
    grid: Grid
    starts: Starts
    settings: Settings
    engine: Engine
    detection: Detection
    aux: dict[str, Auxiliary]
    columns: dict[str, Column]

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

    def compute(self, numbers: np.ndarray, device: Any, cancel: Cancel) -> dict[str, np.ndarray]:
        """Every column, for the increasing trajectory `numbers`."""
        values, y0 = self.starts.inputs(self.grid, numbers)
        results = dict(self.engine.solve(values, y0, device=device, cancel=cancel))
        density = results.get("maximum", results["state"])
        results["present"] = self.detection.present(density, math.prod(state_shape(self.model)))
        for name, quantity in self.aux.items():
            results[name] = quantity(results["state"], values)
        return results


def make_plan(
    model: Model,
    over: Any,
    initial: Any,
    params: Mapping[str, Any] | None,
    settings: Settings,
    threshold: Any = None,
    *,
    for_workers: bool = False,
) -> Plan:
    model = a_model(model)
    for key in params if isinstance(params, Mapping) else ():
        find_target(model, key)
    fixed = override(model.params, params, model.species)
    if model.space is not None:
        check_diffusivity(fixed[model.space.coefficient])
    grid = build_grid(model, over, params)
    starts = build_starts(model, grid, fixed, initial)
    # Workers make engines of their own, for devices that this machine may lack.
    here = replace(settings, device=None) if for_workers else settings
    engine = make_engine(model, fixed, grid, here)
    real = np.dtype(settings.dtype)
    columns = solver_columns(model, settings.times, engine.modes, real)
    check_names(model, grid, columns)
    aux = {name: Auxiliary(name, model, grid, fixed, settings.times, real) for name in model.aux}
    columns |= {name: quantity.column for name, quantity in aux.items()}
    detection = Detection.choose(threshold, settings.atol)
    return Plan(model, fixed, grid, starts, settings, engine, detection, aux, columns)


def make_engine(
    model: Model, fixed: dict[str, np.ndarray], grid: Grid, settings: Settings
) -> Engine:
    shapes = tuple(each.array.value_shape for each in grid.swept)
    return Engine(model, fixed, grid.targets, shapes, settings)
