"""A coarse sweep, which tells continuation where the attractors are and how large things get."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.bifurcation.cycles.explore import Oscillation
from sweep.bifurcation.equations import Equations
from sweep.bifurcation.equilibria.seeds import Seeds, find_seeds, fit_scales
from sweep.bifurcation.family import Family
from sweep.bifurcation.work import Work
from sweep.dynamics.matching import same_totals
from sweep.dynamics.scales import typical_sizes
from sweep.dynamics.seeding import ladder, subsets
from sweep.dynamics.structure import find_structure, spread
from sweep.errors import InputError, SweepWarning
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.model.model import Model
from sweep.running.api import run
from sweep_kernels.integration.simplices import ON_SIMPLEX
from sweep_kernels.outcomes import Outcome

_MOST_SUBCOMMUNITIES = 32
_MOST_STEPS, _MOST_STEPS_IN_SPACE = 30_000, 6_000
_LEVELS = (0.1, 1, 10)  # of the species' typical sizes, for a model with no start
# No value is a round number, where a bifurcation is likely to lie.
_OFF_GRID, _FIRST, _LAST = 0.3, 0.00137, 0.99871
_DIED_OUT = 1e-80  # a species' peak in all cells, as a share of its scale
_ABOVE_CYCLES = 1e3  # a branch has gone to infinity so far above the highest cycle


class SeedingSweep(NamedTuple):
    family: Family
    seeds: Seeds
    oscillations: list[Oscillation]


def seeding_sweep(
    model: Model,
    fixed: Mapping[str, np.ndarray],
    name: str,
    span: np.ndarray,
    initial: Any,
    count: int,
    options: Mapping[str, Any],
    work: Work,
) -> SeedingSweep:
    """Sweep `count` values of the parameter `name`, and seek the equilibria at each."""
    middle = build_grid(model, {name: [span.mean()]})
    equations = Equations(model, fixed, middle.targets, span[None], work)
    family = Family(equations, np.ones(len(model.species)))
    fractions = (np.arange(count) + _OFF_GRID * np.sin(np.arange(count) + 0.1)) / (count - 1)
    fractions[[0, -1]] = _FIRST, _LAST
    values = np.unique(family.values_at(fractions[:, None]))
    given = initial is not None or model.initial is not None
    field, theta = equations.field, equations.theta(values[:, None])
    starts = _starts(model, fixed, name, values, initial) if given else np.zeros(0)
    size = typical_sizes(field, theta[[0, len(values) // 2, -1]], starts)
    family = Family(equations, size)
    if not given:
        rungs = ladder(size, _LEVELS, False)[: 1 if model.nonnegative else 2].reshape(
            -1, 1, len(size)
        )
        starts = np.broadcast_to(rungs, (len(values), len(rungs), field.cells, len(size)))
    elif field.cells == 1:
        some = spread(len(values))
        simplices = find_structure(field, theta[some], starts[some, 0, 0]).simplices
        on = (np.abs(starts[:, :, 0] @ simplices.T - 1) <= ON_SIMPLEX).all((0, 1))
        family.hold(np.vstack([family.laws, simplices[on]]))
    if len(family.laws):
        starts = _with_same_totals(family, starts, given)
    elif model.nonnegative:
        masks = subsets(family.count, np.random.default_rng(0))
        masks = masks[masks.any(1) & ~masks.all(1)][:_MOST_SUBCOMMUNITIES]
        filled = np.where(
            starts[:, :1].any(2, keepdims=True), starts[:, :1], _LEVELS[0] * family.scale
        )
        starts = np.concatenate([starts, filled * masks[:, None]], axis=1)
    shape = (-1, family.cells, family.count)
    swept = np.repeat(values, starts.shape[1])[:, None]
    found = _sweep(model, fixed, name, values, starts, options)
    outcome, period = (found[key].values.ravel() for key in ("outcome", "period"))
    state, low, high, mean = (
        np.where(family.counters, 0, _in_cells(model, found[key].values).reshape(shape))
        for key in ("state", "minimum", "maximum", "mean")
    )
    if family.cells > 1 and model.nonnegative:
        # A solver's least density, in a patch upstream, feeds a species that dies out.
        kept = ~(high.max(1, keepdims=True) < _DIED_OUT * family.scale)
        state, low, high, mean = (np.where(kept, each, 0) for each in (state, low, high, mean))
    # Attractors first, from the user's own starts first, so that they get the lowest numbers.
    order = np.lexsort((np.arange(len(swept)) % starts.shape[1], outcome != Outcome.steady))
    guesses = Seeds(mean, swept)[order] + Seeds(starts.reshape(shape), swept)
    settled = np.isin(outcome, [Outcome.steady, Outcome.cycle, Outcome.irregular])
    if family.forcing is not None:
        fit_scales(family, np.maximum(np.abs(low), np.abs(high))[settled])
    seeds = find_seeds(family, guesses[np.isfinite(guesses.states).all((1, 2))], values[:, None])
    cycling = np.flatnonzero(outcome == Outcome.cycle)
    if family.forcing is not None:
        period = np.where(outcome == Outcome.cycle, period, 0)
        cycling = np.flatnonzero(settled & np.isfinite(mean).all((1, 2)))
    if len(cycling):
        family.ceiling = np.maximum(
            family.ceiling, _ABOVE_CYCLES * np.abs(high[cycling]).max((0, 1))
        )
    return SeedingSweep(
        family,
        seeds,
        [Oscillation(swept[i, 0], period[i], state[i], low[i], high[i], mean[i]) for i in cycling],
    )


def _in_cells(model: Model, values: np.ndarray) -> np.ndarray:
    return values if model.space is None else model.space.places.gather(values)


def _starts(
    model: Model, fixed: Mapping[str, np.ndarray], name: str, values: np.ndarray, initial: Any
) -> np.ndarray:
    """The starts at each value, of shape (values, starts, cells, species)."""
    grid = build_grid(model, {name: values})
    starts = build_starts(model, grid, dict(fixed), initial)
    starts.check(model, grid, np.dtype(float))
    _, states = starts.inputs(grid, np.arange(len(values) * len(starts.labels)))
    return np.array(states).reshape(len(values), len(starts.labels), -1, len(model.species))


def _with_same_totals(family: Family, starts: np.ndarray, given: bool) -> np.ndarray:
    species = np.array(family.equations.model.species)
    involved = ", ".join(species[family.laws.any(0)])
    if not given:
        raise InputError(
            f"The model conserves a total of {involved}, so its equilibria depend on the start. "
            "Give initial, which fixes the total."
        )
    family.totals = family.laws @ starts[0, 0, 0]
    flat = starts[:, :, 0].reshape(-1, family.count)
    if not same_totals(family.laws, flat[:1], flat).all():
        raise InputError(
            f"The model conserves a total of {involved}, and the starts differ in it. Each total "
            "has its own diagram: give starts that share one, whatever the parameter's value."
        )
    return starts


def _sweep(
    model: Model,
    fixed: Mapping[str, np.ndarray],
    name: str,
    values: np.ndarray,
    starts: np.ndarray,
    options: Mapping[str, Any],
) -> xr.Dataset:
    places = None if model.space is None else model.space.places
    dims = (name, "initial", *(places.dims if places else ()), "species")
    states = places.spread(starts) if places else starts[:, :, 0]
    coords = {"species": list(model.species), "initial": np.arange(starts.shape[1]).astype(str)}
    steps = _MOST_STEPS if model.space is None else _MOST_STEPS_IN_SPACE
    with warnings.catch_warnings():
        # Trajectories that fail or never settle only make for fewer guesses.
        warnings.simplefilter("ignore", SweepWarning)
        return run(
            model.replace(params=fixed),
            {name: values},
            xr.DataArray(states, coords, dims),
            **{"max_steps": steps, **options},
        )
