"""The box of states in which to look for attractors: given, or found by a pilot run."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep.analysis.core.outcomes import Outcomes, on_a_line, settle
from sweep.analysis.core.sites import Sites
from sweep.arguments import interval
from sweep.dynamics.seeding import FAR, Box, ladder
from sweep.dynamics.structure import spread
from sweep.dynamics.tolerances import SAME_VALUE
from sweep.errors import InputError
from sweep.model.checks import species_index
from sweep.model.model import Model

_PILOT_LEVELS = np.array([1e-2, 1.0, 1e2, 1e4, 1e6])
_PILOT_SITES = 24
_PILOT_SITES_WITH_DISPERSAL = 3
_PILOT_STEPS = 20_000  # enough to recognise irregular motion
_HEADROOM = 2


def find_box(sites: Sites, bounds: Any) -> Box:
    """The box that `bounds` gives, with a pilot run for the species that it leaves out."""
    return completed(given_box(sites.model, bounds), sites, settle)


def completed(box: Box, sites: Sites, run: Callable[..., Outcomes]) -> Box:
    """`run` takes the place of `settle` in the pilot."""
    sites.check_totals()
    missing = np.isnan(box.high)
    return Box(*np.where(missing, _pilot(sites, run), box)) if missing.any() else box


def given_box(model: Model, bounds: Any) -> Box:
    """`bounds`, checked, with NaN where it says nothing."""
    box = Box(*np.full((2, len(model.species)), np.nan))
    if bounds is not None and not isinstance(bounds, Mapping):
        bounds = dict.fromkeys(model.species, interval(bounds, "bounds"))
    for name, ends in (bounds or {}).items():
        index = species_index(model, name)
        box.low[index], box.high[index] = interval(ends, f"The bounds of {name!r}")
        if model.nonnegative and box.low[index] < 0:
            raise InputError(f"The bounds of {name!r} go below zero, but it is an abundance.")
    return box


def pilot_rows(model: Model, count: int) -> np.ndarray:
    """Those of `count` sites at which the pilot is run."""
    return spread(count, _PILOT_SITES if model.space is None else _PILOT_SITES_WITH_DISPERSAL)


def _pilot(sites: Sites, run: Callable[..., Outcomes]) -> Box:
    """A box around the attractors that very different starts reach."""
    field, model, count = sites.field, sites.model, sites.field.species
    sites = sites[pilot_rows(model, len(sites))]
    typical = sites.sizes()
    rungs = field.per_entry(ladder(typical, _PILOT_LEVELS, model.nonnegative))
    # Each of the user's starts is a ladder of one rung; NaN marks the rungs that are not run.
    own = np.full((*sites.starts.shape[:2], *rungs.shape[1:]), np.nan)
    own[:, :, 0] = sites.starts
    starts = np.concatenate([np.broadcast_to(rungs, (len(sites), *rungs.shape)), own], axis=1)
    used = ~np.isnan(starts[..., 0])
    rows = sites[used.nonzero()[0]]
    starts = rows.totals.imposed(field, starts[used], typical)
    met = rows.totals.are_met(field, starts)
    used[used], rows, starts = met, rows[met], starts[met]
    outcomes = run(rows, starts, max_steps=_PILOT_STEPS, progress=False)
    size = field.per_species(np.maximum(abs(outcomes.minimum), abs(outcomes.maximum)))

    def table(chosen: np.ndarray) -> np.ndarray:
        sizes = np.full((*used.shape, count), np.nan)
        sizes[used] = np.where(chosen[:, None] & (size > 0), size, np.nan)
        return sizes

    # Conservative orbits and lines of equilibria are as large as their start: take the smallest.
    definite = outcomes.steady & ~on_a_line(rows, outcomes)
    sizes = [table(definite), np.fmin.reduce(table(outcomes.settled & ~definite), axis=2)]
    reach = np.fmax.reduce(np.vstack([each.reshape(-1, count) for each in sizes]))
    given = field.per_species(abs(sites.starts)).max(axis=(0, 1), initial=0)
    reach = np.where(
        np.isnan(reach) | sites.structure.counters, np.where(given > 0, given, typical), reach
    )
    high = np.maximum(_HEADROOM * reach, given)
    if model.nonnegative:
        return Box(np.zeros(count), high)
    settled = outcomes[outcomes.settled]
    states = [settled.minimum, settled.maximum, sites.starts]
    seen = np.vstack([each.reshape(-1, count) for each in states] + [np.full((1, count), np.nan)])
    least, most = np.fmin.reduce(seen), np.fmax.reduce(seen)
    width = most - least
    far = (width > SAME_VALUE * high) & (high > _HEADROOM * FAR * width)
    return Box(np.where(far, least - width / 2, -high), np.where(far, most + width / 2, high))
