"""Run one trajectory for each site on the engine, with chosen species held at zero."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from sweep.analysis.core.sites import Sites
from sweep.dynamics.matching import is_isolated
from sweep.dynamics.presence import Presence
from sweep.dynamics.results import name_of
from sweep.errors import SweepWarning
from sweep.model.dispersal import with_local
from sweep.model.events import Event
from sweep.model.jumps import kernel_events
from sweep.model.model import Model, Rhs, local_model, rates, state_shape
from sweep.model.params import Params
from sweep.running.api import run
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.stability import within_totals

_HELD = "_held"
_ROW = "_row"


@dataclass(frozen=True)
class Outcomes:
    """What became of some trajectories, as in a result of `run`."""

    outcome: np.ndarray
    stability: np.ndarray
    within_totals: np.ndarray  # the stability, leaving conserved totals aside
    zero_modes: np.ndarray
    period: np.ndarray
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def of(cls, results: Mapping[str, np.ndarray], sites: Sites) -> "Outcomes":
        """From the engine's results, or `in_cells`. A pattern is no less stable if it can slide."""

        def column(name: str) -> np.ndarray:
            return results[name].reshape(len(results[name]), math.prod(results[name].shape[1:]))

        outcome, stability, zero_modes, period = (
            column(name)[:, 0] for name in ("outcome", "stability", "zero_modes", "period")
        )
        sliding = sites.rings.sliding(sites.field.by_cell(column("state")))
        within = within_totals(stability, column("eigenvalue_real"), zero_modes + sliding)
        ranges = (column(name) for name in ("state", "minimum", "maximum", "mean"))
        return cls(outcome, stability, within, zero_modes, period, *ranges)

    @classmethod
    def at_rest(cls, state: np.ndarray) -> "Outcomes":
        """Stable steady states."""
        count = len(state)
        codes = (Outcome.steady, Stability.stable, Stability.stable, 0)
        flags = (np.full(count, code, np.int8) for code in codes)
        return cls(*flags, np.full(count, np.nan), state, state, state, state)  # type: ignore[call-arg]

    def __len__(self) -> int:
        return len(self.outcome)

    def __getitem__(self, rows: Any) -> "Outcomes":
        return Outcomes(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def steady(self) -> np.ndarray:
        return self.outcome == Outcome.steady

    @property
    def moving(self) -> np.ndarray:
        return (self.outcome == Outcome.cycle) | (self.outcome == Outcome.irregular)

    @property
    def settled(self) -> np.ndarray:
        return self.steady | self.moving

    @property
    def neutral(self) -> np.ndarray:
        return self.steady & (self.within_totals == Stability.neutral)

    @property
    def saddle(self) -> np.ndarray:
        return self.settled & (self.stability == Stability.unstable)

    @property
    def attracting(self) -> np.ndarray:
        return self.settled & ~self.saddle


def settle(sites: Sites, starts: np.ndarray, held: Any = False, **options: Any) -> Outcomes:
    """The long-run outcome of each site from its row of `starts`.

    A held species is zero for good, and plays no part in the stability of a steady state.
    """
    held = np.broadcast_to(held, (len(sites), sites.field.species))
    model = sites.model
    extra = {_HELD: np.zeros(len(model.species))}
    holding = rebuilt(model, _holding, _holding_events, model.species, extra)
    holding._structure = sites.structure
    free = np.where(sites.field.per_entry(held), 0, starts)
    if held.any():
        free = sites.totals.of_simplices().imposed(sites.field, free)
    swept = {**sites.swept, _HELD: held.astype(float)}
    if model.space is not None and (inflow := model.space.movement.inflow):
        swept = {key: each for key, each in swept.items() if parameter_of(key) != inflow}
        swept[inflow] = sites.field.packing.unpack(sites.theta())[inflow] * ~held
    ds = on_rows(run, holding, sites.fixed, swept, free, sites.options, **options)
    results = {str(name): in_cells(model, each) for name, each in ds.items()}
    return Outcomes.of(results | {"zero_modes": ds[name_of(ds, "zero_modes")].values}, sites)


def parameter_of(key: str) -> str:
    """The one that a swept key like "r[N]" belongs to."""
    return key.partition("[")[0].strip()


def in_cells(model: Model, variable: xr.DataArray) -> np.ndarray:
    """The values of a variable of a result, with one axis for the cells."""
    if model.space is None or (last := model.space.places.dims[-1]) not in variable.dims:
        return variable.values
    return model.space.places.gather(variable.values, variable.dims[::-1].index(last))


def members(sites: Sites, outcomes: Outcomes, presence: Presence | None = None) -> np.ndarray:
    """Which species each attractor holds anywhere: by the sites' rule, or by another."""
    high, low = sites.field.by_cell(outcomes.maximum), sites.field.by_cell(outcomes.minimum)
    presence = sites.presence if presence is None else presence
    return np.any(presence(high, low, 0.0, sites.structure.abundances), axis=-2)


def community(sites: Sites, outcomes: Outcomes, presence: Presence | None = None) -> np.ndarray:
    """The `members` but for counters, which tell no attractors apart."""
    return members(sites, outcomes, presence) & ~sites.structure.counters


def on_a_line(sites: Sites, outcomes: Outcomes) -> np.ndarray:
    """Which steady states have others beside them, even with the totals of their site."""
    field, laws = sites.field, sites.totals.laws
    rows = np.flatnonzero(outcomes.steady & (outcomes.stability == Stability.neutral))
    y = field.by_cell(outcomes.state[rows]).mean(axis=1)
    totals = outcomes.zero_modes[rows] - sites.structure.counters.sum() * (field.cells == 1)
    totals = totals - sites.totals.simplices[rows].any(axis=2).sum(axis=1)
    loose = outcomes.neutral
    loose[rows] |= ~is_isolated(laws[rows], y, totals, sites.model.nonnegative)
    return loose


def warn_unresolved(unresolved: np.ndarray, what: str, where: str) -> None:
    warn_of_doubts(int(np.count_nonzero(unresolved)), unresolved.size, what, where)


def warn_of_doubts(count: int, total: int, what: str, where: str) -> None:
    if count:
        warn(
            f"{count} of {total} {what} are in doubt, because a "
            f"trajectory did not settle or failed. See `{where}` in the result. A larger "
            "max_steps, or t_max if you set one, may settle them."
        )


def as_rows(swept: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Values with a leading axis of rows, as `over`."""
    return xr.Dataset(
        {
            key: ((_ROW, *(f"_{key}_{axis}" for axis in range(1, values.ndim))), values)
            for key, values in swept.items()
        }
    )


def on_rows(
    call: Callable[..., xr.Dataset],
    model: Model,
    fixed: Mapping[str, np.ndarray],
    swept: Mapping[str, np.ndarray],
    starts: np.ndarray,
    options: dict[str, Any],
    **once: Any,
) -> xr.Dataset:
    """`run` or `simulate` with one start for each row of swept values."""
    over, places = as_rows(swept), model.space and model.space.places
    states = np.nan_to_num(starts).reshape(-1, *state_shape(model))
    dims = (_ROW, *(places.dims if places else ()), "species")
    initial = xr.DataArray(places.spread(states) if places else states, dims=dims)
    return repeatedly(call, model.replace(params=fixed), over, initial, options, **once)


def repeatedly(
    call: Callable[..., xr.Dataset],
    model: Model,
    over: Any,
    initial: Any,
    options: dict[str, Any],
    **once: Any,
) -> xr.Dataset:
    """One of the many calls of `run` or `simulate` that an analysis makes with these `options`."""
    with warnings.catch_warnings():
        # The analysis reports doubtful trajectories itself, in terms of the user's points.
        warnings.filterwarnings("ignore", ".* trajectories (failed|events came)", SweepWarning)
        ds = call(model, over, initial, **{**options, **once})
    if ds.attrs["backend"] == "xla":
        options["backend"] = "xla"  # so that a fallback is made, and told, only once
    return ds


def rebuilt(
    model: Model,
    wrap: Callable[[Model], Rhs],
    jumps: Callable[[Model], dict[str, Any]],
    species: Sequence[str],
    extra: Mapping[str, Any],
) -> Model:
    """A model in the same space as `model`, whose local rates are `wrap(local model)`.

    `jumps(local model)` gives its `events`, and whether it is `discrete`. The `species` may be
    those of `model` several times over, and move as they do.
    """
    local = local_model(model)
    params = {**local.params, **extra}
    kept: dict[str, Any] = {"nonnegative": model.nonnegative, "name": model.name}
    wrapped = Model(wrap(local), species, params, **kept, **jumps(local))
    wrapped._records = local._records
    if tuple(species) == model.species:
        wrapped._periods = local._periods
    return with_local(
        model, wrapped, np.resize(np.arange(len(model.species)), len(species)).tolist()
    )


def _holding(local: Model) -> Rhs:
    def rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
        return jnp.where(p[_HELD] > 0, 0.5 * y if local.discrete else -y, rates(local, t, y, p))

    return rhs


def _holding_events(local: Model) -> dict[str, Any]:
    def holding(event: Event, change: Any) -> Event:
        event = copy.copy(event)
        event.change = lambda t, y, p: jnp.where(p[_HELD] > 0, y, change(t, y, p))
        return event

    changes = [each.change for each in kernel_events(lambda: local)][local.discrete :]
    return {"events": list(map(holding, local.events, changes)), "discrete": local.discrete}
