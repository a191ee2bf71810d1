"""How range limits move with every other parameter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from sweep.analysis.core.growth import growth_rates, stages
from sweep.analysis.limits.gradient import Edge, Gradient, Limit
from sweep.analysis.limits.table import described, locate
from sweep.analysis.sensitivities.derivatives import (
    chosen_parameters,
    elasticity,
    varied_parameters,
)
from sweep.analysis.sensitivities.responses import responses
from sweep.analysis.sensitivities.totals import totals_gained
from sweep.argument_types import Bounds, Initial, SolverOptions, Span, Values
from sweep.dynamics.presence import Threshold
from sweep.dynamics.tolerances import NEGLIGIBLE, VANISHED
from sweep.dynamics.vector_field import VectorField
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

_COINCIDENT = 1e-8  # of the span
_AGREEMENT = 1e-5
_AT_THRESHOLD = 1e-6
_STEP = 1e-4
_STEP_AT_ZERO = 1e-6
_COLUMNS = {"species": str, "value": float, "kind": str, "parameter": str}
_COLUMNS |= {"derivative": float, "elasticity": float, "singular": bool}


@keeps_to_device
def range_limit_sensitivity(
    model: Model,
    name: str,
    span: Span,
    initial: Initial = None,
    *,
    parameters: str | Sequence[str] | None = None,
    niche: str | None = None,
    species: str | Sequence[str] | None = None,
    threshold: Threshold = None,
    points: int = 128,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 8,
    seed: int = 0,
    **options: Unpack[SolverOptions],
) -> pd.DataFrame:
    """The derivative and elasticity of each range limit with respect to each parameter.

    A limit is a root of a condition g, such as an invasion rate, so it moves by −g_θ / g_x. At a
    steady state those derivatives are exact, by implicit differentiation. For an invasion of a
    cycle they are finite differences of the growth rate.

    Args:
        model: A model of abundances, local or dispersing.
        name: The parameter: a location, or any other.
        span: Its lowest and highest value.
        initial: Starts to try besides the automatic ones.
        parameters: Which to differentiate by. By default every element of all but `name`.
        niche: `"fundamental"`, `"establishment"` or `"persistence"`, for the borders of that niche
            instead. See `niches`.
        species: Whose limits to report. All by default. A counter has none.
        threshold: A species that stays below it counts as absent: see `sweep.run`.
        points: How many values to scan. A range or gap between two of them is missed unless the
            densities or growth rates at those values hint at it.
        params: Values for parameters that are not swept.
        bounds: The box of starts: `(low, high)`, or that for each species by name.
        samples: How many scattered starts to try at each value.
        seed: Seeds them.
        **options: Solver options of `sweep.run`.

    Returns:
        One row for each limit and parameter: `species`, `value`, `kind`, `parameter`, `derivative`,
        `elasticity` and `singular`. A singular row holds NaN: the limit splits when that parameter
        changes, or is degenerate or a jump.

    Raises:
        InputError: One of `parameters` is unknown, or `range_limits` would refuse the arguments.

    Examples:
        The limits are at x = 0.5α and x = 0.5/α.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> table = sweep.analysis.range_limit_sensitivity(
        ...     model, "x", (0.1, 1), parameters="alpha", points=16
        ... )
        >>> table["elasticity"].round(3).tolist()
        [1.0, -1.0]
    """
    field = VectorField(model)
    chosen = chosen_parameters(field, parameters)
    search = {"params": params, "initial": initial, "bounds": bounds, "samples": samples}
    gradient, findings = locate(
        model, name, span, niche, species, threshold, options, points=points, seed=seed, **search
    )
    own = chosen_parameters(field, name)
    chosen = [index for index in chosen if index not in own]
    rows = []
    for limit in findings.limits:
        theta = gradient.at([limit.value]).theta()[0]
        with np.errstate(all="ignore"):
            derivative = _movement(gradient, limit, own, chosen)
        relative = elasticity(derivative, theta, np.array(limit.value))
        head = (model.species[limit.species], limit.value, limit.kind)
        rows += [
            (*head, field.labels[i], derivative[i], relative[i], np.isnan(derivative[i]))
            for i in chosen
        ]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.attrs = described("range_limit_sensitivity", gradient, findings)
    return table


def _movement(gradient: Gradient, limit: Limit, own: list[int], chosen: list[int]) -> np.ndarray:
    """The derivative by each parameter, where all the conditions that meet at a limit agree."""
    field = gradient.scanned.field
    theta = gradient.at([limit.value]).theta()[0]
    conditions: list[np.ndarray] = []
    for edge in limit.edges:
        if edge.kind in ("degenerate", "jump"):
            return np.full(len(theta), np.nan)
        if edge.attractor.steady[0] and not field.forced:
            conditions += _exact(gradient, edge, own, varied_parameters(field, [*own, *chosen]))
        elif edge.kind == "invasion":
            conditions += _differenced(gradient, edge, own, chosen)
    if not conditions:
        return np.full(len(theta), np.nan)
    moves = np.array([-each / each[own].sum() for each in conditions])
    weight = np.where(theta, abs(theta), 1)
    size = np.nanmax(abs(moves) * weight, initial=0)
    agreed = np.ptp(moves, axis=0) * weight <= _AGREEMENT * size
    return np.where(
        agreed & np.isfinite(moves[0]), moves[0] * (abs(moves[0]) > NEGLIGIBLE) + 0.0, np.nan
    )


def _exact(gradient: Gradient, edge: Edge, own: list[int], columns: list[int]) -> list[np.ndarray]:
    """The gradient of each condition that holds at the end of a steady state."""
    site = gradient.with_starts([edge.value])
    field, theta, counters = site.field, site.theta(), site.structure.counters
    y = np.nan_to_num(edge.attractor.state)
    absent = ~field.per_species(y > (VANISHED * gradient.scale if edge.kind == "invasion" else 0))
    absent &= ~counters
    out = field.per_entry(absent | counters)[0]
    y = np.where(out, 0, y)
    gains = totals_gained(site, y, gradient.initial, np.zeros(1, int), columns)
    sizes, residents = np.where(out, 0, gradient.scale), ~(absent | counters)[0]
    response = responses(site, theta, y, columns, gains, sizes[None], residents)
    moved = response.moved

    def whole(slope: np.ndarray) -> np.ndarray:
        return np.bincount(columns, slope, theta.shape[1])

    if edge.kind == "fold":
        return [whole(response.fold())]
    if edge.kind == "hopf":
        return [whole(response.leading(residents)[1][0])]
    if edge.kind == "threshold":
        peaks = y.reshape(field.cells, -1).argmax(axis=0) * field.species + np.arange(field.species)
        level = np.broadcast_to(site.presence.level(y[0, peaks][None]), (1, field.species))[0]
        # A share of the largest density moves with that density.
        rise = site.presence.share * moved[0, y[0].argmax()]
        at_level = peaks[np.isclose(y[0, peaks], level, _AT_THRESHOLD, 0)]
        return [whole(moved[0, i] - rise) for i in at_level]
    conditions = []
    groups = stages(response.jacobians, absent)[0]
    for group in np.unique(groups[absent[0] if edge.invader is None else [edge.invader]], axis=0):
        entries = field.per_entry(group)
        (rate,), (slope,) = response.leading(group)
        distance = _COINCIDENT * gradient.width + 2 * edge.error
        if not abs(rate) > distance * abs(whole(slope)[own].sum()):
            # Any immigration at all removes the limit instead of moving it.
            inflow = (abs(response.flows[0, entries]) > NEGLIGIBLE).any(axis=0)
            conditions.append(whole(np.where(inflow, np.nan, slope)))
    return conditions


def _differenced(
    gradient: Gradient, edge: Edge, own: list[int], chosen: list[int]
) -> list[np.ndarray]:
    """The gradient of each growth rate that is zero on a cycle, by one-sided differences."""
    field, site = gradient.scanned.field, gradient.at([edge.value])
    theta = site.theta()[0]
    if not np.isfinite(edge.attractor.period[0]) and not edge.attractor.steady[0]:
        return []
    invaders = np.flatnonzero(~field.per_species(edge.attractor.maximum > 0)[0])
    invaders = invaders if edge.invader is None else np.array([edge.invader])
    columns = [*own, *chosen]
    steps = np.where(theta, _STEP * abs(theta), _STEP_AT_ZERO)[columns]
    shifts = field.units(columns) * steps[:, None]
    thetas = theta + np.vstack([0 * theta, shifts, 2 * shifts])
    sites = replace(site.each(len(thetas)), swept=field.packing.unpack(thetas))
    residents = edge.attractor[np.zeros(len(thetas), int)]
    conditions = []
    for invader in invaders:
        rate = growth_rates(sites, residents, np.full(len(thetas), invader)).rate
        near, far = np.split(rate[1:], 2)
        slope = np.full(len(theta), np.nan)
        slope[columns] = (4 * near - 3 * rate[0] - far) / (2 * steps)
        if abs(rate[0]) <= (_COINCIDENT * gradient.width + 2 * edge.error) * abs(slope[own].sum()):
            conditions.append(slope)
    return conditions
