"""Run one trajectory for each site on the engine, with chosen species held at zero."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from sweep.analysis.core.field import TRACE, slices
from sweep.analysis.core.sites import Sites
from sweep.errors import SweepWarning
from sweep.model.dispersal import disperse
from sweep.model.model import Model, Rhs, rates, state_shape
from sweep.model.params import Params
from sweep.running.api import run
from sweep_kernels.outcomes import Outcome, Stability

_HELD = "_held"
_ROW = "_row"
# The share of its peak that a species on its way out loses in a second run, at the least.
_LOSS_ON_A_CYCLE, _LOSS_IF_IRREGULAR = 1e-4, 0.5


@dataclass(frozen=True)
class Outcomes:
    """What became of some trajectories, as in a result of `run`."""

    outcome: np.ndarray
    stability: np.ndarray
    period: np.ndarray
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def at_rest(cls, state: np.ndarray) -> "Outcomes":
        """Stable steady states."""
        count = len(state)
        flags = (np.full(count, flag, np.int8) for flag in (Outcome.steady, Stability.stable))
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
        return self.steady & (self.stability == Stability.neutral)

    @property
    def saddle(self) -> np.ndarray:
        return self.steady & (self.stability == Stability.unstable)

    @property
    def attracting(self) -> np.ndarray:
        return self.settled & ~self.saddle


def settle(sites: Sites, starts: np.ndarray, held: Any = False, **options: Any) -> Outcomes:
    """The long-run outcome of each site from its row of `starts`.

    A held species is zero for good, and plays no part in the stability of a steady state.
    """
    held = np.broadcast_to(held, (len(sites), sites.field.species))
    outcomes, atol = _run(sites, starts, held, options)
    if sites.model.nonnegative:
        # `run` does not wait for a species below atol that is on its way to zero.
        peak = sites.field.per_species(outcomes.maximum)
        gone = (peak > 0) & (peak < atol) & outcomes.attracting[:, None]
        faint = (gone & (peak > TRACE)).any(axis=1)
        if (rows := np.flatnonzero(faint & outcomes.moving)).size:
            again, _ = _run(sites[rows], outcomes.state[rows], held[rows], options)
            loss = np.where(np.isnan(outcomes.period[rows]), _LOSS_IF_IRREGULAR, _LOSS_ON_A_CYCLE)
            gone[rows] &= sites.field.per_species(again.maximum) < (1 - loss[:, None]) * peak[rows]
            gone |= (peak <= TRACE) & outcomes.moving[:, None]
        rows = np.flatnonzero(gone.any(axis=1) & outcomes.steady & ~outcomes.neutral)
        gone[rows] &= _decaying(sites[rows], outcomes.state[rows], gone[rows])
        for column in (outcomes.state, outcomes.minimum, outcomes.maximum, outcomes.mean):
            column[sites.field.per_entry(gone)] = 0
    return outcomes


def _run(
    sites: Sites, starts: np.ndarray, held: np.ndarray, options: Mapping[str, Any]
) -> tuple[Outcomes, float]:
    """The outcomes as `run` gives them, and its atol."""
    model = sites.model
    holding = rebuilt(model, _holding, model.species, {_HELD: np.zeros(len(model.species))})
    starts = np.where(sites.field.per_entry(held), 0, starts)
    swept = {**sites.swept, _HELD: held.astype(float)}
    ds = on_rows(run, holding, sites.fixed, swept, starts, sites.options, **options)
    columns = [ds[each.name].values.reshape(len(sites), -1) for each in fields(Outcomes)]
    return Outcomes(*(column[:, 0] for column in columns[:3]), *columns[3:]), ds.attrs["atol"]


def _decaying(sites: Sites, state: np.ndarray, faint: np.ndarray) -> np.ndarray:
    """At a true equilibrium, however low, a species' rate is far less than its linear part."""
    field, decaying = sites.field, np.zeros_like(faint)
    for part in slices(len(sites), 2 * field.size**2):
        f, jacobian = field.linearise(sites[part].theta(), state[part])
        linear = np.einsum("nij,nj->ni", jacobian, state[part] * field.per_entry(faint[part]))
        decaying[part] = field.per_species(abs(f)) > field.per_species(abs(linear)) / 2
    return decaying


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
    over = xr.Dataset(
        {
            key: ((_ROW, *(f"_{key}_{axis}" for axis in range(1, values.ndim))), values)
            for key, values in swept.items()
        }
    )
    cells = [model.space.along] if model.space else []
    initial = xr.DataArray(starts.reshape(-1, *state_shape(model)), dims=(_ROW, *cells, "species"))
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
        warnings.filterwarnings("ignore", ".* trajectories failed", SweepWarning)
        ds = call(model, over, initial, **{**options, **once})
    if ds.attrs["backend"] == "xla":
        options["backend"] = "xla"  # so that a fallback is made, and told, only once
    return ds


def rebuilt(
    model: Model,
    wrap: Callable[[Model], Rhs],
    species: Sequence[str],
    extra: Mapping[str, Any],
    coefficient: str | None = None,
) -> Model:
    """A model in the same space as `model`, whose local rates are `wrap(local model)`.

    With a new `coefficient`, the old diffusion coefficient stays as an idle parameter.
    """
    space = model.space
    local = model if space is None else space.local
    params = {**local.params, **extra}
    if space is not None and coefficient is not None:
        params[space.coefficient] = model.params[space.coefficient]
    wrapped = Model(wrap(local), species, params, nonnegative=model.nonnegative, name=model.name)
    if space is None:
        return wrapped
    place: Any = {"cells": space.cells, "span": space.span, "boundary": space.boundary}
    return disperse(
        wrapped, space.along, D=0, coefficient=coefficient or space.coefficient, **place
    )


def _holding(local: Model) -> Rhs:
    def rhs(t: Any, y: jax.Array, p: Params) -> jax.Array:
        return jnp.where(p[_HELD] > 0, -y, rates(local, t, y, p))

    return rhs
