"""Spot a range or gap that may hide between scanned values, where a margin nears zero."""

import numpy as np

from sweep.analysis.core.outcomes import Outcomes
from sweep.analysis.core.sites import Sites
from sweep.dynamics.vector_field import slices

MOST_HALVINGS = 14


def beside_minima(values: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The midpoints on either side of each least margin that could reach zero between values.

    `margins` has a row for each of the increasing `values`, and is positive or NaN.
    """
    steps = np.diff(values)[:, None]
    with np.errstate(invalid="ignore"):
        slopes = np.diff(margins, axis=0) / steps
        before, after = slopes[:-1], slopes[1:]
        reach = np.maximum(-before * steps[1:], after * steps[:-1])
        minima = np.flatnonzero(
            ((before <= 0) & (after >= 0) & (margins[1:-1] < reach)).any(axis=1)
        )
    return ((values[:-1] + values[1:]) / 2)[np.union1d(minima, minima + 1)]


def steady_margins(sites: Sites, attractors: Outcomes) -> np.ndarray:
    """How far each species is from coming or going, and last the absent ones together."""
    field = sites.field
    margins = np.full((len(sites), field.species + 1), np.nan)
    steady = np.flatnonzero(attractors.steady & (not field.forced))
    for part in slices(len(steady), 2 * field.pattern().numbers):
        rows = steady[part]
        jacobians = field.linearise(sites[rows].theta(), attractors.state[rows])[1]
        density = field.per_species(attractors.state[rows])
        groups = [*np.eye(field.species, dtype=bool), np.ones(field.species, bool)]
        for column, group in enumerate(groups):
            absent = group & (density == 0) & ~sites.structure.counters
            margins[rows, column] = -jacobians.leading(absent).real
        excess = (density[:, None] - sites.presence.level(density[:, None]))[:, 0]
        margins[rows, :-1] = np.where(density > 0, abs(excess), margins[rows, :-1])
    margins[:, :-1][:, sites.structure.counters] = np.nan
    return margins
