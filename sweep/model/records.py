"""Records: measured values over time, which parameters of a model follow."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import InputError
from sweep.model.events import Event, timing_parameters
from sweep.model.model import Model, local_model
from sweep.model.params import Params, Target, already_driven, bind
from sweep_kernels.digests import digest
from sweep_kernels.switches.tables import Knots, interpolate

NO_SITE = -1.0
# The number of a cell or patch: the gradient of a record that has values for each of them.
CELL = "number of the cell"
_ROUNDING = 1e-12
_BEYOND = 1e-6  # of a gradient, as its ends may have been rounded to float32
# Roundings of the clock that the shortest interval has to last.
_RESOLVED = 64


@dataclass(frozen=True, eq=False)
class Record:
    """`values` has a row for each site, and no gaps.

    Attributes:
        key: The user's name for the parameter, or the element, that follows it.
        end: The last time that all its sites cover, or None if it repeats or is extended.
        sites: A DataArray of the number of each site's row, or NaN where it has no values. None if
            all points share one row.
        chooser: The model's parameter that holds that number.
        gradients: The parameters or coordinates that it varies along, each with its positions. A
            site then has a block of rows, in which the last gradient varies fastest.
        calendar: The date of t = 0 and the unit of time, if it was given with dates.
    """

    key: str
    target: Target
    knots: Knots
    values: np.ndarray
    hold: bool
    end: float | None
    sites: Any = None
    chooser: str | None = None
    gradients: tuple[tuple[str, np.ndarray], ...] = ()
    calendar: tuple[Any, str] | None = None

    @cached_property
    def digest(self) -> str:
        return digest(self.knots.points, self.knots.period, self.values, self.hold, self.gradients)

    @property
    def summary(self) -> str:
        sites = "" if self.sites is None else f" at {self.sites.size} sites"
        course = "" if self.knots.period is None else f", repeated every {self.knots.period:g}"
        count = len(self.knots.points) - bool(course)
        return f"{count} times{sites}, {'held' if self.hold else 'joined by lines'}{course}"

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Kernels are handed these in `p`, so that they are no part of the compiled code."""
        arrays = {"times": self.knots.points, "buckets": self.knots.buckets, "values": self.values}
        return {f"{part} of the record {self.key}": array for part, array in arrays.items()}

    def at(self, t: Any, p: Params) -> jax.Array:
        points, buckets, values = (vars(p).get(name, own) for name, own in self.arrays.items())
        knots = self.knots._replace(points=points, buckets=buckets)

        def value(row: Any) -> jax.Array:
            return interpolate(knots, values, t, hold=self.hold, row=row)

        if self.chooser is None and not self.gradients:
            return value(0)
        site = jnp.asarray(0 if self.chooser is None else p[self.chooser])
        rows, weights = site.astype(int)[None], jnp.where(site >= 0, 1, jnp.nan)[None]
        for name, positions in self.gradients:
            count = len(positions)
            place = interpolate(Knots.of(positions), np.arange(count), p[name])
            below = jnp.clip(jnp.floor(place), 0, count - 2)
            share = jnp.where(lies_within(p[name], positions), place - below, jnp.nan)
            rows = rows * count + below.astype(int)
            rows = jnp.concatenate([rows, rows + 1])
            weights = jnp.concatenate([weights * (1 - share), weights * share])
        return (weights * jax.vmap(value)(rows)).sum()


def lies_within(x: Any, positions: np.ndarray) -> Any:
    slack = _BEYOND * (positions[-1] - positions[0])
    return (x >= float(positions[0] - slack)) & (x <= float(positions[-1] + slack))


@dataclass(frozen=True)
class _Driven:
    """A function of `(t, y, p)` that finds the records' values in `p`."""

    function: Callable[..., Any]
    records: tuple[Record, ...]
    defaults: dict[str, np.ndarray]  # of the model before it was driven

    def __call__(self, t: Any, y: jax.Array, p: Params) -> Any:
        return self.function(t, y, self.params_at(t, p))

    def params_at(self, t: Any, p: Params) -> Params:
        own = {name for each in self.records for name in (*each.arrays, each.chooser)}
        given = self.defaults | {name: value for name, value in vars(p).items() if name not in own}
        targets = [each.target for each in self.records]
        return bind(given, targets, [each.at(t, p) for each in self.records])


class _DrivenStart(_Driven):
    def __call__(self, p: Params) -> Any:  # type: ignore[override]
        return self.function(self.params_at(0.0, p))


def driven(model: Model, records: Sequence[Record]) -> Model:
    """A copy of `model` in which each record's target follows it."""
    _check_targets(model, records)
    local = local_model(model)
    followed = Counter(each.target.name for each in (*local._records, *records))
    whole = {
        name
        for name, index in (each.target for each in records)
        if not index or followed[name] == local.params[name].size
    }
    choosers = {each.chooser: np.array(NO_SITE) for each in records if each.chooser}
    given = tuple(records), local.params

    def start(initial: Any) -> Any:
        if isinstance(initial, Mapping):
            return {label: start(each) for label, each in initial.items()}
        return _DrivenStart(initial, *given) if callable(initial) else initial

    def event(old: Event) -> Event:
        new = copy.copy(old)
        new.change = old.change and _Driven(old.change, *given)
        new.when = old.when and _Driven(old.when, *given)
        return new

    def rewritten(old: Model) -> Model:
        new = copy.copy(old)
        new.params = {name: old.params[name] for name in old.params if name not in whole} | choosers
        new.aux = {name: _Driven(function, *given) for name, function in old.aux.items()}
        new.events, new.initial = tuple(map(event, old.events)), start(old.initial)
        return new

    inner = rewritten(local)
    inner.rhs, inner._records = _Driven(local.rhs, *given), (*local._records, *records)
    if model.space is None:
        return inner
    # The local model may have had no use for the coordinate so far.
    used = {name: np.array(at[0]) for each in records for name, at in each.gradients}
    inner.params |= {name: used[name] for name in used if name not in inner.params}
    outer = rewritten(model)
    numbers = {CELL: np.arange(float(model.space.cells))} if CELL in used else {}
    outer.space = replace(model.space, local=inner, maps={**model.space.maps, **numbers})
    outer.rhs = outer.space.rhs
    return outer


def records_of(model: Model) -> tuple[Record, ...]:
    return local_model(model)._records


def is_gradient(model: Model, name: Any) -> bool:
    """Whether a record can vary along it: the spatial coordinate, or a parameter of one number."""
    params = local_model(model).params
    return not params[name].ndim if name in params else name == CELL or is_coordinate(model, name)


def is_coordinate(model: Model, name: Any) -> bool:
    return model.space is not None and name in model.space.fixed


def at_any_site(model: Model) -> Model:
    """For a look at the form of the rates, which no site changes."""
    chosen = {e.chooser: np.nanmin(e.sites.values) for e in records_of(model) if e.chooser}
    return model.replace(params=chosen)


def idle_targets(model: Model) -> list[Target]:
    """The entries of `model.params` that stand for records, and so have no derivative."""
    targets = [each.target for each in records_of(model) if each.target.name in model.params]
    return targets + [Target(each.chooser) for each in records_of(model) if each.chooser]


def record_arrays(model: Model) -> dict[str, np.ndarray]:
    return {name: array for each in records_of(model) for name, array in each.arrays.items()}


def check_covered(model: Model, times: np.ndarray | None, dtype: np.dtype) -> None:
    """Refuse a sweep that outlasts a record. Without `times` it is a long run."""
    for each in records_of(model):
        if each.end is not None and times is None:
            raise InputError(
                f"The record of {each.key!r} ends at t = {each.end:g}, so the model has no "
                "long run. Use sweep.simulate, or tell drive what comes after it: repeat= with its "
                "period, or extend=True to keep its last value."
            )
        if each.end is not None and times is not None and _exceeds(times[-1], each.end):
            raise InputError(
                f"times goes on to {times[-1]:g}, but the record of {each.key!r} ends at t = "
                f"{each.end:g}. Stop there, or tell drive what comes after it: repeat= with "
                "its period, or extend=True to keep its last value."
            )
        points = each.knots.points
        widths = np.diff(points)
        # The position within the record is rounded too, and by more in a wide interval.
        blur = np.maximum(abs(points[1:]), np.arange(len(widths)) * np.roll(widths, 1))
        if dtype != np.float64 and (widths < _RESOLVED * np.finfo(dtype).eps * blur).any():
            raise InputError(
                f"The times in the record of {each.key!r} are too close together for {dtype} to "
                "tell apart. Use dtype='float64'."
            )


def _exceeds(time: float, end: float) -> bool:
    return time > end + _ROUNDING * abs(end)


def _check_targets(model: Model, records: Sequence[Record]) -> None:
    local = local_model(model)
    constant = {local._periods.forcing, *(local._periods.turns or ())}
    constant |= {name for each in local.events for name in timing_parameters(each).values()}
    taken = [each.target for each in local._records]
    for record in records:
        name = record.target.name
        if name not in local.params or name in constant:
            raise InputError(
                f"{name!r} cannot follow a record: a period, the time of an event and a diffusion "
                "coefficient have to be constant."
            )
        if model.space is not None and name in (*model.space.fixed, *model.space.per_patch):
            raise InputError(f"{name!r} differs between places, so it cannot also follow a record.")
        if any(
            other.name == name and (other == record.target or () in (other[1], record.target[1]))
            for other in taken
        ):
            raise already_driven(record.key)
        if any(name in dict(each.gradients) for each in (*local._records, *records)):
            raise InputError(f"{name!r} cannot follow a record, since a record varies along it.")
        if record.chooser in model.params:
            raise InputError(
                f"The model has a parameter {record.chooser!r}, which is the name for the number "
                f"of a site's record of {record.key!r}. Rename it."
            )
        taken.append(record.target)
