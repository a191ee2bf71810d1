"""The points that an analysis works on, as flat rows, and the way back to the user's grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.core.checks import checked_options
from sweep.analysis.core.field import Field
from sweep.attributes import flags
from sweep.errors import InputError
from sweep.grid.grid import Grid
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.model.model import Model
from sweep.model.params import override, parse_target
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome, Stability

STATE = "*state"  # among a variable's dimensions: the cells, if any, and the species
_FLAGS = {"outcome": Outcome, "stability": Stability}


@dataclass(frozen=True)
class Sites:
    """Parameter sets of one model, with the user's starts at each and the solver's options."""

    field: Field
    fixed: dict[str, np.ndarray]
    swept: dict[str, np.ndarray]
    starts: np.ndarray  # (sites, starts, entries); there may be no starts
    options: dict[str, Any]

    @property
    def model(self) -> Model:
        return self.field.model

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> "Sites":
        swept = {key: values[rows] for key, values in self.swept.items()}
        return replace(self, swept=swept, starts=self.starts[rows])

    def each(self, count: int) -> "Sites":
        """Every site `count` times in a row, without its starts."""
        return replace(self, starts=self.starts[:, :0])[np.arange(len(self)).repeat(count)]

    def parameters(self) -> dict[str, np.ndarray]:
        """The value of every parameter at every site."""
        values = {name: np.repeat(value[None], len(self), 0) for name, value in self.fixed.items()}
        targets = {key: parse_target(key, self.fixed, self.model.species) for key in self.swept}
        for key, (name, index) in sorted(targets.items(), key=lambda item: len(item[1].index)):
            given = self.swept[key]
            where: Any = (slice(None), *index)
            missing = values[name][where].ndim - given.ndim
            values[name][where] = given.reshape(given.shape + (1,) * missing)
        return values

    def theta(self) -> np.ndarray:
        """The parameters as `Field` takes them."""
        sizes = {name: value.size for name, value in self.fixed.items()}
        columns = [each.reshape(len(self), sizes[name]) for name, each in self.parameters().items()]
        return np.hstack([np.zeros((len(self), 0)), *columns])


@dataclass(frozen=True)
class Layout:
    """Puts one row for each site back on the grid, with its coordinates."""

    model: Model
    grid: Grid
    usable: np.ndarray
    start_labels: np.ndarray

    def dataset(
        self,
        analysis: str,
        variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
        coords: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """`variables` maps each name to its dimensions after the grid's, and its rows."""
        own = {"species": list(self.model.species), **(coords or {})}
        attrs: dict[str, Any] = {"analysis": analysis, "model": self.model.name}
        attrs["grid"] = list(self.grid.sizes)
        state: dict[str, int] = {"species": len(self.model.species)}
        if (space := self.model.space) is not None:
            state = {space.along: space.cells, **state}
            own[space.along], attrs["along"] = space.mesh.centres, space.along
        data = {}
        for name, (dims, rows) in variables.items():
            if dims[-1:] == (STATE,):
                dims, rows = (*dims[:-1], *state), rows.reshape(*rows.shape[:-1], *state.values())
            data[name] = ((*self.grid.sizes, *dims), self._spread(rows), _flag_attrs(name))
        used = {dim for dims, _, _ in data.values() for dim in dims}
        own = {name: own[name] for name in own if name in used or name in (coords or {})}
        return xr.Dataset(data, {**self.grid.coords, **own}, attrs)

    def _spread(self, rows: np.ndarray) -> np.ndarray:
        if not self.usable.all():
            blank = {"f": np.nan, "O": ""}.get(rows.dtype.kind, 0)
            full = np.full((self.grid.size, *rows.shape[1:]), blank, rows.dtype)
            full[self.usable] = rows
            rows = full
        return rows.reshape((*self.grid.sizes.values(), *rows.shape[1:]))


def prepare(
    model: Model,
    over: Any,
    params: Mapping[str, Any] | None,
    initial: Any,
    options: Mapping[str, Any],
    *,
    names: str = "",
    needs_start: bool = False,
    field: Field | None = None,
) -> tuple[Sites, Layout]:
    """Check the shared arguments. `names` lists what the result will call its parts."""
    options = checked_options(options)
    fixed = override(model.params, params, model.species)
    grid = build_grid(model, over, params)
    taken = {*grid.sizes, *grid.coords, *([model.space.along] if model.space else [])}
    if clash := taken & {"species", *names.split()}:
        raise InputError(
            f"The result of this analysis uses the name {min(clash)!r} itself. "
            "Rename that parameter, column or dimension."
        )
    field = field or Field(model)
    usable = grid.usable(np.arange(grid.size))
    numbers = np.flatnonzero(usable)
    values = grid.values(grid.locate(numbers))
    swept = {each.key: value for each, value in zip(grid.swept, values, strict=True)}
    labels, states = np.array([], object), np.zeros(0)
    if needs_start or initial is not None or model.initial is not None:
        starts = build_starts(model, grid, fixed, initial)
        starts.check(model, grid, np.dtype(float))
        labels = starts.labels
        _, states = starts.inputs(grid, np.flatnonzero(usable.repeat(len(labels))))
    if grid.skipped:
        warn(f"{grid.skipped} of {grid.size} points lack a value, and are skipped.")
    table = states.reshape(len(numbers), len(labels), field.size)
    return Sites(field, fixed, swept, table, options), Layout(model, grid, usable, labels)


def _flag_attrs(name: str) -> dict[str, Any]:
    """The CF attributes of a variable of outcomes or stabilities."""
    return next((flags(codes) for word, codes in _FLAGS.items() if word in name.split("_")), {})


def padded(owner: np.ndarray, values: np.ndarray, count: int, blank: Any = np.nan) -> np.ndarray:
    """Ragged `values`, sorted by `owner`, as a table with one row for each of `count` owners."""
    position = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.full((count, position.max(initial=-1) + 1, *values.shape[1:]), blank, values.dtype)
    table[owner, position] = values
    return table
