"""Local sensitivity of steady states and of their leading eigenvalue."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core.outcomes import settle, warn_unresolved
from sweep.analysis.core.sites import STATE, Sites, prepare
from sweep.analysis.sensitivities.derivatives import (
    chosen_parameters,
    elasticity,
    varied_parameters,
)
from sweep.analysis.sensitivities.differences import Sensitivities, by_differences, is_regular
from sweep.analysis.sensitivities.responses import responses
from sweep.analysis.sensitivities.totals import totals_gained
from sweep.argument_types import Initial, Over, SolverOptions, Values
from sweep.dynamics.tolerances import NEGLIGIBLE
from sweep.dynamics.vector_field import slices
from sweep.model.checks import checked_model
from sweep.model.jumps import has_jumps
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

_NAMES = (
    "initial parameter state outcome stability derivative elasticity eigenvalue "
    "eigenvalue_derivative eigenvalue_elasticity singular eigenvalue_singular"
)
_NUDGE = 1e-10
_JUMP = 1e-3
_NOISE = 1e-6


@keeps_to_device
def sensitivity(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    parameters: str | Sequence[str] | None = None,
    params: Values | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """Derivatives and elasticities of the steady state and its leading eigenvalue, over a grid.

    They are exact: dy/dθ = −J⁻¹ ∂f/∂θ by the implicit function theorem, and dλ/dθ from the left
    and right eigenvectors (Caswell 2008), with automatic differentiation of the model. A conserved
    total keeps the value that the start gives it. Counters are left out.

    With forcing, events or discrete time, cycles count too: `state` is then the mean over the
    attractor, and `eigenvalue` the logarithm of its multiplier over its period. Their derivatives
    are differences of fourth order between nearby runs.

    Args:
        model: The model, local or dispersing.
        over: The grid, as in `sweep.run`.
        initial: The starts, as in `sweep.run`. Each gives the steady state that it reaches.
        parameters: Which to differentiate by. By default every element of every parameter.
        params: Values for parameters that are not swept.
        **options: Solver options of `sweep.run`.

    Returns:
        `derivative` and `elasticity` of `state`, and the same for `eigenvalue`, the real part of
        the leading one. They are NaN where `outcome` is not steady, and where `singular` or
        `eigenvalue_singular` says that no derivative exists.

    Raises:
        InputError: There is no start, or a parameter, the grid or an option cannot be used.
        ModelError: The model has an event that stops it, or cannot be traced.

    Examples:
        Where both live, N1 = (x − 0.5α)/(1 − α²) and N2 = (0.5 − αx)/(1 − α²).

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.sensitivity(model, initial=[0.1, 0.1], parameters="x")
        >>> ds["derivative"].squeeze().values.round(4).tolist()
        [1.5625, -0.9375]
    """
    model = checked_model(model)
    sites, layout = prepare(model, over, params, initial, options, names=_NAMES, needs_start=True)
    field, shape = sites.field, sites.starts.shape[:2]
    chosen = chosen_parameters(field, parameters)
    starts = sites.starts.reshape(-1, 1, field.size)
    rows = replace(sites.each(shape[1]), starts=starts).with_totals()
    rows.check_totals()
    label, values = np.arange(len(rows)) % shape[1], rows.theta()[:, chosen]
    differentiate = by_differences if field.forced or has_jumps(model) else _exactly
    with np.errstate(all="ignore"):
        outcomes, rate, derivative, rate_derivative = differentiate(rows, chosen, initial, label)
    warn_unresolved(~outcomes.settled, "trajectories", "outcome")

    wanted = outcomes.steady if differentiate is _exactly else is_regular(outcomes)
    fed = ~field.per_entry(sites.structure.counters)
    singular = wanted & np.isnan(derivative[..., fed]).any(axis=(1, 2))
    derivative[..., field.per_entry(sites.structure.counters)] = np.nan
    each = ("parameter",)
    columns = {
        "state": ((STATE,), outcomes.state),
        "outcome": ((), outcomes.outcome),
        "stability": ((), outcomes.stability),
        "derivative": ((*each, STATE), derivative),
        "elasticity": (
            (*each, STATE),
            elasticity(derivative, values[:, :, None], outcomes.state[:, None]),
        ),
        "singular": ((), singular),
        "eigenvalue": ((), rate),
        "eigenvalue_derivative": (each, rate_derivative),
        "eigenvalue_elasticity": (each, elasticity(rate_derivative, values, rate[:, None])),
        "eigenvalue_singular": ((), wanted & np.isnan(rate_derivative).any(axis=1)),
    }
    variables = {
        name: (("initial", *dims), column.reshape(*shape, *column.shape[1:]))
        for name, (dims, column) in columns.items()
    }
    coords = {"initial": layout.start_labels, "parameter": [field.labels[i] for i in chosen]}
    return layout.dataset("sensitivity", variables, coords)


def _exactly(sites: Sites, chosen: list[int], initial: Any, label: np.ndarray) -> Sensitivities:
    field, outcomes = sites.field, settle(sites, sites.starts[:, 0])
    derivative = np.full((len(sites), len(chosen), field.size), np.nan)
    rate, rate_derivative = np.full(len(sites), np.nan), np.full(derivative.shape[:2], np.nan)
    steady = np.flatnonzero(outcomes.steady)
    varied = varied_parameters(field, chosen)
    places = np.searchsorted(varied, chosen)
    for part in slices(len(steady), 8 * (field.pattern().numbers + field.size * len(varied))):
        index = steady[part]
        y = outcomes.state[index]
        gains = totals_gained(sites[index], y, initial, label[index], varied)
        moved, rate[index], changed = _differentiate(sites[index], np.nan_to_num(y), varied, gains)
        derivative[index] = moved.swapaxes(1, 2)[:, places]
        rate_derivative[index] = changed[:, places]
    return Sensitivities(outcomes, rate, derivative, rate_derivative)


def _differentiate(
    sites: Sites, y: np.ndarray, columns: list[int], gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """dy/dθ, the leading eigenvalue's real part and its derivative, with NaN where none exists.

    Each is computed again a hair's breadth to either side. At a bifurcation, on a line of
    equilibria or at a kink in the model the results disagree, whatever the units.
    """
    field, whole = sites.field, sites.theta()
    theta = whole[:, columns]
    moved, rate, changed, slowest = _at(sites, whole, y, columns, gains)
    random = np.random.default_rng(0)
    nudge = _NUDGE * random.uniform(0.5, 1, theta.shape[1]) * random.choice([-1, 1], theta.shape[1])
    nudge = nudge * np.where(theta, abs(theta), _NUDGE)
    follow = np.einsum("nip,np->ni", np.nan_to_num(moved), nudge)
    follow = np.where((y == 0) & field.model.nonnegative, 0, follow)
    no_state, no_rate = np.zeros((2, *theta.shape), bool)
    for side in (1, -1):
        other = _at(
            sites, whole + side * nudge @ field.units(columns), y + side * follow, columns, gains
        )
        no_state |= _jumps(moved, other[0], theta)
        no_state |= ~(abs(other[3] - slowest) < _JUMP * slowest)[:, None]
        no_rate |= _jumps(changed[:, None], other[2][:, None], theta)
    moved = np.where(no_state[:, None], np.nan, moved)
    return moved, rate, np.where(no_state | no_rate, np.nan, changed)


def _jumps(one: np.ndarray, other: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Which parameters' derivatives differ, beyond rounding in the largest of them."""
    weight = np.where(theta, abs(theta), 1)
    size = abs(one).max(axis=1) * weight
    noise = _NOISE * np.nanmax(size, axis=1, initial=0, keepdims=True)
    return abs(other - one).max(axis=1) * weight > _JUMP * size + noise


def _at(
    sites: Sites, theta: np.ndarray, y: np.ndarray, columns: list[int], gains: np.ndarray
) -> tuple[np.ndarray, ...]:
    field, fed = sites.field, ~sites.structure.counters
    sizes = np.maximum(abs(y), abs(sites.starts[:, 0])) * ((y != 0) | (not field.model.nonnegative))
    response = responses(sites, theta, y, columns, gains, sizes, fed)
    rate, changed = response.leading(fed)
    slowest = response.slowest()
    return response.moved, rate, changed, slowest * (slowest > NEGLIGIBLE)
