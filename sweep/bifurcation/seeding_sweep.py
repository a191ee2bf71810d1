"""A coarse sweep, which tells continuation where the attractors are and how large things get."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.bifurcation.cycles.explore import Oscillation
from sweep.bifurcation.equations import Equations
from sweep.bifurcation.equilibria.seeds import Seeds, find_seeds, subsets
from sweep.bifurcation.family import Family
from sweep.bifurcation.scales import driven_sizes, natural_sizes
from sweep.errors import InputError, SweepWarning
from sweep.grid.initial import build_starts
from sweep.grid.over import build_grid
from sweep.model.model import Model, state_shape
from sweep.running.api import run
from sweep_kernels.outcomes import Outcome

_MOST_SUBCOMMUNITIES = 32
_MOST_STEPS = 30_000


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
) -> SeedingSweep:
    """Sweep `count` values of the parameter `name`, and seek the equilibria at each."""
    middle = build_grid(model, {name: [span.mean()]})
    equations = Equations(model, fixed, middle.targets)
    family = Family(equations, span[None], np.ones(len(model.species)))
    # No value is a round number, where a bifurcation is likely to lie.
    fractions = (np.arange(count) + 0.3 * np.sin(np.arange(count) + 0.1)) / (count - 1)
    fractions[[0, -1]] = 0.00137, 0.99871
    values = np.unique(family.values_at(fractions[:, None]))
    given = initial is not None or model.initial is not None
    some = values[[0, len(values) // 2, -1], None]
    size = natural_sizes(equations, some)
    if not given:
        size = driven_sizes(equations, some, size)
    starts = _starts(model, fixed, name, values, initial if given else _any_starts(model, size))
    largest = np.abs(starts).max((0, 1, 2))
    size = driven_sizes(equations, some, np.where(np.isnan(size) & (largest > 0), largest, size))
    family = Family(equations, span[None], size)
    if len(family.laws):
        starts = _with_same_totals(family, starts, given)
    elif model.nonnegative:
        masks = subsets(family.count, np.random.default_rng(0))
        masks = masks[masks.any(1) & ~masks.all(1)][:_MOST_SUBCOMMUNITIES]
        filled = np.where(starts[:, :1].any(2, keepdims=True), starts[:, :1], 0.1 * family.scale)
        starts = np.concatenate([starts, filled * masks[:, None]], axis=1)
    shape = (-1, family.cells, family.count)
    swept = np.repeat(values, starts.shape[1])[:, None]
    found = _sweep(model, fixed, name, values, starts)
    outcome, period = (found[key].values.ravel() for key in ("outcome", "period"))
    state, low, high, mean = (
        found[key].values.reshape(shape) for key in ("state", "minimum", "maximum", "mean")
    )
    # Attractors first, from the user's own starts first, so that they get the lowest numbers.
    order = np.lexsort((np.arange(len(swept)) % starts.shape[1], outcome != Outcome.steady))
    guesses = Seeds(mean, swept)[order] + Seeds(starts.reshape(shape), swept)
    seeds = find_seeds(family, guesses[np.isfinite(guesses.states).all((1, 2))], values[:, None])
    cycling = np.flatnonzero(outcome == Outcome.cycle)
    if model.nonnegative:
        # A species that is dying out on a cycle may not have reached zero.
        state = np.where(high.max(1, keepdims=True) < 1e-7 * family.scale, 0, state)
    if len(cycling):
        family.ceiling = np.maximum(family.ceiling, 1e3 * np.abs(high[cycling]).max((0, 1)))
    return SeedingSweep(
        family,
        seeds,
        [Oscillation(swept[i, 0], period[i], state[i], low[i], high[i], mean[i]) for i in cycling],
    )


def _any_starts(model: Model, size: np.ndarray) -> dict[str, np.ndarray]:
    uneven = size * (1 + 0.3 * np.sin(np.arange(len(size)) + 1))
    levels = (0.1, 1, 10) if model.nonnegative else (0.1, 1, -1, 10)
    return {str(level): level * uneven for level in levels}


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
    totals = starts[:, :, 0] @ family.laws.T
    family.totals = totals[0, 0]
    same = np.abs(totals - family.totals) <= 1e-9 * (np.abs(family.laws) @ family.scale)
    if not same.all():
        raise InputError(
            f"The model conserves a total of {involved}, and the starts differ in it. Each total "
            "has its own diagram: give starts that share one, whatever the parameter's value."
        )
    return starts


def _sweep(
    model: Model, fixed: Mapping[str, np.ndarray], name: str, values: np.ndarray, starts: np.ndarray
) -> xr.Dataset:
    dims = (name, "initial", *([] if model.space is None else [model.space.along]), "species")
    states = starts.reshape(*starts.shape[:2], *state_shape(model))
    coords = {"species": list(model.species), "initial": np.arange(starts.shape[1]).astype(str)}
    sizes = np.abs(starts[starts != 0])
    with warnings.catch_warnings():
        # Trajectories that fail or never settle only make for fewer guesses.
        warnings.simplefilter("ignore", SweepWarning)
        return run(
            model.replace(params=fixed),
            {name: values},
            xr.DataArray(states, coords, dims),
            atol=1e-9 * float(np.clip(np.median(sizes), 1e-20, 1)) if len(sizes) else None,
            max_steps=_MOST_STEPS if model.space is None else _MOST_STEPS // 5,
            progress=False,
        )
