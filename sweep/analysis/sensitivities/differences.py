"""Sensitivity where no equation of rest can be differentiated: under forcing, events or a map.

The long run is found again at four nearby values of each parameter. A derivative stands only if
the estimates from either half of them agree, as they do not at a kink or a jump.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.analysis.core.outcomes import Outcomes, in_cells, on_rows
from sweep.analysis.core.sites import Sites
from sweep.analysis.sensitivities.totals import starts_at
from sweep.dynamics.results import name_of
from sweep.running.api import run
from sweep_kernels.outcomes import Outcome

_STEP, _STEP_AT_ZERO = 1e-3, 1e-4
_RTOL = 1e-10
_AGREEMENT = 1e-2
# What the solver may leave, as a share of the value: of a mean, and of a rate.
_NOISE = 1e-8, 1e-7
# The offsets in steps, then weights for the value itself and each of them: the best estimate, and
# two that must agree. A parameter that is zero may have no meaning below that.
_BOTH_SIDES = (-2, -1, 1, 2), np.array([[0, 1, -8, 8, -1], [18, 6, -24, 0, 0], [-18, 0, 0, 24, -6]])
_ONE_SIDE = (
    (1, 2, 3, 4),
    np.array([[-25, 48, -36, 16, -3], [-18, 24, -6, 0, 0], [-9, 0, 12, 0, -3]]),
)


class Sensitivities(NamedTuple):
    outcomes: Outcomes
    rate: np.ndarray  # at which the slowest disturbance grows
    of_mean: np.ndarray  # (rows, parameters, entries)
    of_rate: np.ndarray


def by_differences(
    sites: Sites, chosen: list[int], initial: Any, label: np.ndarray
) -> Sensitivities:
    """For sites with one start each, which `label` numbers in `initial`."""
    theta = sites.theta()
    outcomes, rate = _long_run(sites, theta, initial, label)
    of_mean = np.full((len(sites), len(chosen), sites.field.size), np.nan)
    of_rate = np.full(of_mean.shape[:2], np.nan)
    if not len(rows := np.flatnonzero(is_regular(outcomes))):
        return Sensitivities(outcomes, rate, of_mean, of_rate)
    again, pace = rows.repeat(4), np.fmax(abs(rate), 1 / outcomes.period)[rows]
    peak = np.fmax(outcomes.maximum, -outcomes.minimum)[rows]
    for place, column in enumerate(chosen):
        value = theta[rows, column]
        step = np.where(value, _STEP * abs(value), _STEP_AT_ZERO)[:, None]
        offsets = np.where(value[:, None], _BOTH_SIDES[0], _ONE_SIDE[0]) * step
        weights = np.where(value[:, None, None], _BOTH_SIDES[1], _ONE_SIDE[1]) / 12
        shifted = theta[again]
        shifted[:, column] += offsets.ravel()
        near, near_rate = _long_run(sites[again], shifted, initial, label[again])
        means = np.where(is_regular(near)[:, None], near.mean, np.nan).reshape(len(rows), 4, -1)
        means = np.hstack([outcomes.mean[rows, None], means])
        rates = np.column_stack([rate[rows], near_rate.reshape(-1, 4)])[..., None]
        of_mean[rows, place] = _slope(weights @ means, _NOISE[0] * peak) / step
        of_rate[rows, place] = (_slope(weights @ rates, _NOISE[1] * pace[:, None]) / step)[:, 0]
    broken = np.isnan(of_mean[..., ~sites.field.per_entry(sites.structure.counters)]).any(axis=2)
    of_mean[broken] = of_rate[broken] = np.nan
    return Sensitivities(outcomes, rate, of_mean, of_rate)


def is_regular(outcomes: Outcomes) -> np.ndarray:
    return outcomes.steady | (outcomes.outcome == Outcome.cycle)


def _slope(estimates: np.ndarray, noise: np.ndarray) -> np.ndarray:
    best, one, other = estimates.swapaxes(0, 1)
    return np.where(abs(one - other) <= _AGREEMENT * abs(best) + noise, best, np.nan)


def _long_run(
    sites: Sites, theta: np.ndarray, initial: Any, label: np.ndarray
) -> tuple[Outcomes, np.ndarray]:
    starts, swept = starts_at(sites, theta, initial, label), sites.field.packing.unpack(theta)
    rtol, model = min(_RTOL, sites.options.get("rtol", 1)), sites.model.replace()
    model._structure = sites.structure
    ds = on_rows(run, model, sites.fixed, swept, starts, sites.options, rtol=rtol)
    results = {str(name): in_cells(model, each) for name, each in ds.items()}
    zeros, rate, multiplier = (
        ds[name_of(ds, name)].values.ravel() for name in ("zero_modes", "lyapunov", "multiplier")
    )
    outcomes = Outcomes.of(results | {"zero_modes": zeros}, sites)
    rate = np.where(outcomes.outcome == Outcome.cycle, np.log(multiplier) / outcomes.period, rate)
    return replace(outcomes, state=outcomes.mean), np.where(is_regular(outcomes), rate, np.nan)
