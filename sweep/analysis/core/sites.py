"""The points that an analysis works on, as flat rows, and the way back to the user's grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.attributes import flags
from sweep.dynamics.jacobians import Jacobians
from sweep.dynamics.newton import Roots, find_roots
from sweep.dynamics.presence import Presence, Threshold
from sweep.dynamics.results import structure_attributes
from sweep.dynamics.rings import Rings
from sweep.dynamics.scales import typical_sizes
from sweep.dynamics.structure import Structure, find_structure, rates_at_zero, spread
from sweep.dynamics.totals import Totals
from sweep.dynamics.vector_field import VectorField
from sweep.errors import InputError
from sweep.grid.grid import Grid
from sweep.grid.initial import build_starts
from sweep.grid.labels import giving_way
from sweep.grid.over import build_grid
from sweep.model.checks import check_no_stops, checked_model
from sweep.model.model import Model, state_shape, with_sign
from sweep.model.params import override, parse_target
from sweep.model.records import at_any_site
from sweep.model.space import Space
from sweep.running.settings import solver_options
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.stability import held_on_simplices

STATE = "*state"  # among a variable's dimensions: the cells, if any, and the species
_SITES_FOR_SIZES = 3
_FLAGS: dict[str, Any] = {"outcome": Outcome, "stability": Stability}


@dataclass(frozen=True)
class Sites:
    """Parameter sets of one model, with the user's starts at each and the solver's options."""

    field: VectorField
    fixed: dict[str, np.ndarray]
    swept: dict[str, np.ndarray]
    starts: np.ndarray  # (sites, starts, entries); there may be no starts
    options: dict[str, Any]
    structure: Structure
    totals: Totals  # of each site's first start; every search keeps to them
    presence: Presence

    @property
    def model(self) -> Model:
        return self.field.model

    @property
    def rings(self) -> Rings:
        return rings_of(self.model, self.structure)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Any) -> "Sites":
        swept = {key: values[rows] for key, values in self.swept.items()}
        return replace(self, swept=swept, starts=self.starts[rows], totals=self.totals[rows])

    def each(self, count: int) -> "Sites":
        """Every site `count` times in a row, without its starts."""
        return replace(self, starts=self.starts[:, :0])[np.arange(len(self)).repeat(count)]

    def theta(self) -> np.ndarray:
        """Every parameter at every site, as `VectorField` takes them."""
        targets = [parse_target(key, self.fixed, self.model.species) for key in self.swept]
        return self.field.packing.pack(self.fixed, targets, list(self.swept.values()), len(self))

    def sizes(self) -> np.ndarray:
        """A typical size of each species, before any trajectory is run."""
        some = self[spread(len(self), _SITES_FOR_SIZES)]
        return typical_sizes(self.field, some.theta(), some.starts)

    def with_totals(self) -> "Sites":
        with np.errstate(all="ignore"):
            totals = Totals.of(
                self.field, self.structure, self.theta(), self.starts[:, 0], self.sizes
            )
        return replace(self, totals=totals)

    def check_totals(self) -> None:
        """Refuse totals that each part of the space keeps to itself."""
        if (space := self.model.space) is None or not self.totals.laws.any():
            return
        if (count := parts_of(space)[1]) > 1:
            raise InputError(
                f"This model conserves a total, and its space has {count} parts that nothing "
                "leaves, so each has a total of its own. This analysis keeps only one. Analyse "
                "each part on its own, or use sweep.run."
            )

    def equilibria(self, guesses: np.ndarray, scale: np.ndarray, iterations: int = 30) -> Roots:
        """The equilibrium that each site's guess leads to, with its totals. Counters stay put."""
        field, theta = self.field, self.theta()
        counters = field.per_entry(self.structure.counters)
        weights = field.per_entry(self.totals.weights) / field.cells

        pattern, fixed = field.pattern(weights.shape[1]), np.flatnonzero(counters)

        def linearise(rows: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            f, jacobians = field.linearise(theta[rows], y)
            if len(fixed):
                jacobians = jacobians.with_rows_of(~self.structure.counters)
            values = pattern.with_rows(jacobians.values, weights[rows])
            f[:, fixed], values[pattern.diagonal(fixed)] = 0, 1
            excess = (weights[rows] @ y[..., None])[..., 0] - self.totals.values[rows]
            return np.hstack([f, excess]), values

        abundances = ~counters & self.model.nonnegative
        return find_roots(
            linearise, np.nan_to_num(guesses), scale, abundances, field.cells, iterations, pattern
        )

    def jacobians(self, y: np.ndarray) -> tuple[Jacobians, np.ndarray]:
        """Those that decide stability at `y`, and how many zeros of simplices have no say in it.

        The rows of counters are zero.
        """
        field, simplices = self.field, self.totals.simplices.swapaxes(0, 1)[:, :, None]
        theta, states = self.theta(), field.by_cell(np.nan_to_num(y))
        jacobians, held = field.linearise(theta, y)[1], np.zeros(len(y), int)
        if len(simplices):
            reaction = field.in_cells(theta, field.by_cell(y)).blocks
            blocks, repelling = held_on_simplices(reaction, states, simplices)
            jacobians = replace(jacobians, blocks=blocks + (jacobians.blocks - reaction))
            held += sum(each.all(axis=1) for each in repelling)
        return jacobians.with_rows_of(~self.structure.counters), held


def rings_of(model: Model, structure: Structure) -> Rings:
    return Rings(model.space.places if model.space else None, structure.rings)


def parts_of(space: Space) -> tuple[np.ndarray, int]:
    """A number for each set of cells that all reach each other, and how many sets are closed."""
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components

    targets, sources = space.transport.links
    graph = coo_array((np.ones(len(targets)), (sources, targets)), shape=(space.cells,) * 2)
    count, part = connected_components(graph, connection="strong")
    return part, count - len(np.unique(part[sources][part[sources] != part[targets]]))


@dataclass(frozen=True)
class Layout:
    """Puts one row for each site back on the grid, with its coordinates."""

    model: Model
    grid: Grid
    usable: np.ndarray
    start_labels: np.ndarray
    attrs: dict[str, Any]

    def dataset(
        self,
        analysis: str,
        variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
        coords: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """`variables` maps each name to its dimensions after the grid's, and its rows."""
        own = {"species": list(self.model.species), **(coords or {})}
        attrs: dict[str, Any] = {"analysis": analysis, "model": self.model.name, **self.attrs}
        attrs["grid"] = list(self.grid.sizes)
        places = self.model.space and self.model.space.places
        data = {}
        for name, (dims, rows) in variables.items():
            if dims[-1:] == (STATE,):
                dims = (*dims[:-1], *(places.dims if places else ()), "species")
                rows = rows.reshape(*rows.shape[:-1], *state_shape(self.model))
                rows = places.spread(rows) if places else rows
            data[name] = ((*self.grid.sizes, *dims), self._spread(rows), _flag_attrs(name))
        used = {dim for dims, _, _ in data.values() for dim in dims}
        own = {name: own[name] for name in own if name in used or name in (coords or {})}
        if places:
            attrs |= places.attrs
            taken = {*data, *own, *used, *self.grid.coords} - set(places.dims)
            for name, label in places.labels.items():
                if name not in taken and set(label.dims) <= used:
                    own[name] = xr.Variable(*label)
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
    threshold: Threshold = None,
    like: Sites | None = None,
) -> tuple[Sites, Layout]:
    """Check the shared arguments. `names` lists what the result will call its parts.

    Sites `like` others share their vector field, structure and rule for presence.
    """
    check_no_stops(model, "this analysis")
    presence = Presence.of(threshold, model.species)
    options = solver_options(options)
    fixed = override(model.params, params, model.species)
    grid = giving_way(build_grid(model, over, params), {"species", *names.split()})
    check_names(model, grid, names)
    field = VectorField(model) if like is None else like.field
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
    totals = Totals.none(len(numbers), field.species)
    sites = Sites(
        field, fixed, swept, table, options, Structure.plain(field.species), totals, presence
    )
    sites = _with_structure(sites, like)
    attrs = sites.presence.attrs(model.species)
    attrs |= structure_attributes(
        sites.structure.counters, sites.structure.laws, sites.structure.turns, model.species
    )
    return sites, Layout(model, grid, usable, labels, attrs)


def check_names(model: Model, grid: Grid, names: str) -> None:
    taken = {*grid.sizes, *grid.coords, *(model.space.places.dims if model.space else ())}
    if clash := taken & {"species", *names.split()}:
        raise InputError(
            f"The result of this analysis uses the name {min(clash)!r} itself. "
            "Rename that parameter, column or dimension."
        )


def _with_structure(sites: Sites, like: Sites | None) -> Sites:
    has_starts = bool(sites.starts.size)
    if like is None:
        some = sites[spread(len(sites))]
        starts = (
            some.starts[np.arange(len(some)), np.resize(spread(some.starts.shape[1]), len(some))]
            if has_starts
            else None
        )
        sites = replace(sites, structure=find_structure(sites.field, some.theta(), starts))
    else:
        sites = replace(sites, structure=like.structure, presence=like.presence)
    return sites.with_totals() if has_starts else sites


def populations(model: Any, what: str, params: Mapping[str, Any] | None = None) -> Model:
    """`model` as a nonnegative one, if its equations keep abundances from going negative."""
    if checked_model(model).nonnegative:
        return model
    field = VectorField(model)
    theta = field.packing.pack(
        override(at_any_site(model).params, params, model.species), [], [], 1
    )
    sizes = typical_sizes(field, theta, np.zeros(0))
    falling = (rates_at_zero(field, theta, sizes[None]) < 0).any(axis=1)
    if falling.any():
        raise InputError(
            f"{what} is for abundances, but {model.species[falling.argmax()]!r} can go negative "
            "in this model. If the states are abundances, build it with nonnegative=True."
        )
    return with_sign(model, True)


def _flag_attrs(name: str) -> dict[str, Any]:
    """The CF attributes of a variable of outcomes or stabilities."""
    return next((flags(codes) for word, codes in _FLAGS.items() if word in name.split("_")), {})


def padded(owner: np.ndarray, values: np.ndarray, count: int, blank: Any = np.nan) -> np.ndarray:
    """Ragged `values`, sorted by `owner`, as a table with one row for each of `count` owners."""
    position = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.full((count, position.max(initial=-1) + 1, *values.shape[1:]), blank, values.dtype)
    table[owner, position] = values
    return table
