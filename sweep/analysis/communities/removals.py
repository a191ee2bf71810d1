"""Removal experiments: which species are lost when others are taken out?"""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from numbers import Integral
from typing import Any, Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core import outcomes
from sweep.analysis.core.outcomes import warn_unresolved
from sweep.analysis.core.sites import STATE, populations, prepare
from sweep.argument_types import Initial, Over, SolverOptions, Values
from sweep.arguments import whole_number
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.model.checks import chosen_species
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

_NAMES = (
    "initial removal before after outcome outcome_before secondary extinctions mean mean_before "
    "resolved removed"
)
_MOST_EXPERIMENTS = 100_000


@keeps_to_device
def removals(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    remove: int | str | Sequence[int | str | Sequence[str]] = (1, 2),
    settle: bool = True,
    threshold: Threshold = None,
    params: Values | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """Remove species from the settled community, and report the secondary extinctions.

    A removed species is held at zero for good, even if the model lets it immigrate (species
    deletion: Pimm 1980).

    Args:
        model: A model of abundances, local or dispersing.
        over: The grid, as in `sweep.run`.
        initial: The starts of the intact community, as in `sweep.run`.
        remove: How many species to remove at once, in every combination: a number or several. Or
            the experiments themselves, like `["A", ["D", "E"]]`.
        settle: If false, remove them from the start itself instead of the settled community.
        threshold: A species that stays below it counts as lost: see `sweep.run`. By default only
            one that dies out does.
        params: Values for parameters that are not swept.
        **options: Solver options of `sweep.run`.

    Returns:
        Who is there `before` and `after` each `removal`, the `secondary` extinctions and their
        number `extinctions`, mean densities, outcomes and `resolved`.

    Raises:
        InputError: A density can go negative, there is no start, or `remove` names an unknown
            species or asks for too many experiments.

    Examples:
        In a food chain, all that is above the removed species starves.

        >>> ds = sweep.analysis.removals(sweep.models.lotka_volterra(), remove=1)
        >>> ds["extinctions"].squeeze().to_series().to_dict()
        {'N1': 2.0, 'N2': 1.0, 'N3': 0.0}
    """
    model = populations(model, "removals", params)
    removed = _experiments(model, remove)
    sites, layout = prepare(
        model, over, params, initial, options, names=_NAMES, needs_start=True, threshold=threshold
    )
    field, shape = sites.field, (*sites.starts.shape[:2], len(removed))
    rows, starts = sites.each(shape[1]), sites.starts.reshape(-1, field.size)
    intact = outcomes.settle(rows, starts)
    if settle:
        starts = np.where(intact.settled[:, None], intact.state, starts)
    held = np.tile(removed, (len(rows), 1))
    reduced = outcomes.settle(rows.each(len(removed)), starts.repeat(len(removed), axis=0), held)

    before = outcomes.members(sites, intact).reshape(*shape[:2], 1, -1)
    after = outcomes.members(sites, reduced).reshape(*shape, -1)
    resolved = reduced.settled.reshape(shape) & intact.settled.reshape(*shape[:2], 1)
    secondary = before & ~after & ~removed & ~sites.structure.counters & resolved[..., None]
    warn_unresolved(~resolved, "removals", "resolved")
    start, each = ("initial",), ("initial", "removal")
    variables = {
        "secondary": ((*each, "species"), secondary),
        "extinctions": (each, np.where(resolved, secondary.sum(axis=-1), np.nan)),
        "resolved": (each, resolved),
        "before": ((*start, "species"), before[:, :, 0]),
        "after": ((*each, "species"), after),
        "mean_before": ((*start, STATE), intact.mean.reshape(*shape[:2], -1)),
        "mean": ((*each, STATE), reduced.mean.reshape(*shape, -1)),
        "outcome_before": (start, intact.outcome.reshape(shape[:2])),
        "outcome": (each, reduced.outcome.reshape(shape)),
    }
    labels = ["+".join(np.array(model.species)[row]) for row in removed]
    ds = layout.dataset("removals", variables, {"initial": layout.start_labels, "removal": labels})
    return ds.assign(removed=(("removal", "species"), removed))


def _experiments(model: Model, remove: Any) -> np.ndarray:
    """A row for each experiment that marks the species to remove."""
    count = len(model.species)
    listed = [remove] if isinstance(remove, str) or not np.iterable(remove) else list(remove)
    groups: list[tuple[int, ...]] = []
    for each in listed:
        if isinstance(each, Integral):
            size = whole_number(each, "The number of species to remove", 1)
            if comb(count, size) > _MOST_EXPERIMENTS:
                raise InputError(
                    f"There are {comb(count, size):,} ways to remove {size} of {count} species; "
                    f"the limit is {_MOST_EXPERIMENTS:,}. List the experiments in remove instead."
                )
            groups += combinations(range(count), size)
        else:
            groups.append(tuple(sorted(chosen_species(model, [] if each is None else each))))
    if not groups:
        raise InputError(
            f"remove={remove!r} leaves no experiment with {count} species. Give a number from 1 "
            f"to {count}, or a list like [{model.species[0]!r}]."
        )
    return np.array([np.isin(np.arange(count), group) for group in dict.fromkeys(groups)])
