"""Derivatives of an equilibrium that keeps the totals of its start.

A parameter may change the start, as a dose does, or the weights of a total, as a yield does.
"""

from typing import Any

import numpy as np

from sweep.analysis.core.outcomes import as_rows
from sweep.analysis.core.sites import Sites
from sweep.dynamics.structure import laws_at
from sweep.grid.initial import build_starts, is_computed
from sweep.grid.over import build_grid
from sweep_kernels.conservation import pull

_STEP, _STEP_AT_ZERO = 1e-5, 1e-7
_NOISE = 1e-8  # of a total: a smaller gain for a doubling of the parameter is rounding error


def totals_gained(
    sites: Sites, y: np.ndarray, initial: Any, label: np.ndarray, columns: list[int]
) -> np.ndarray:
    """How fast each total that `y` must have outgrows what it has: (rows, totals, columns).

    `label` numbers each row's start in `initial`. Starts that are not functions of the parameters
    are the first of `sites`. The result is NaN for a parameter that would make a total leak.
    """
    field, theta, laws = sites.field, sites.theta(), sites.totals.laws
    gains = np.zeros((*sites.totals.values.shape, len(columns)))
    if not laws.any():
        return gains
    end = field.by_cell(np.nan_to_num(y)).mean(axis=1)
    start = _starts(sites, theta, initial, label)
    sizes = np.maximum(np.maximum(abs(start), abs(end)), sites.sizes())
    towards, count = pull(laws, sizes), laws.any(axis=2).sum(axis=1)

    def shortfall(theta: np.ndarray) -> np.ndarray:
        moved = laws_at(field, theta, sizes, ~sites.structure.counters)
        missing = moved @ (_starts(sites, theta, initial, label) - end)[..., None]
        # In terms of the laws as they were weighted before the change.
        missing = (np.linalg.pinv(moved @ towards) @ missing)[..., 0]
        return np.where((moved.any(axis=2).sum(axis=1) < count)[:, None], np.nan, missing)

    here, terms = shortfall(theta), (abs(laws) @ sizes[..., None])[..., 0]
    for place, (column, unit) in enumerate(zip(columns, field.units(columns), strict=True)):
        step = np.where(theta[:, [column]], _STEP * abs(theta[:, [column]]), _STEP_AT_ZERO)
        near, far = (shortfall(theta + times * step * unit) for times in (1, 2))
        change = 2 * near - 1.5 * here - 0.5 * far
        gains[:, : laws.shape[1], place] = (
            np.where(abs(change) < _NOISE * _STEP * terms, 0, change) / step
        )
    return gains


def _starts(sites: Sites, theta: np.ndarray, initial: Any, label: np.ndarray) -> np.ndarray:
    return sites.field.by_cell(starts_at(sites, theta, initial, label)).mean(axis=1)


def starts_at(sites: Sites, theta: np.ndarray, initial: Any, label: np.ndarray) -> np.ndarray:
    """What each row's start would be with the parameters `theta`."""
    field, model = sites.field, sites.model
    if not is_computed(model, initial) or not field.labels:
        return sites.starts[:, 0]
    grid = build_grid(model, as_rows(field.packing.unpack(theta)))
    starts = build_starts(model, grid, sites.fixed, initial)
    y = starts.inputs(grid, np.arange(len(theta)) * len(starts.labels) + label)[1]
    return y.reshape(len(theta), field.size)
