"""Where to look for attractors: the box of states, and starts that cover it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from sweep.analysis.core.checks import species_index
from sweep.analysis.core.outcomes import settle
from sweep.analysis.core.sites import Sites
from sweep.arguments import interval, whole_number
from sweep.errors import InputError
from sweep.model.model import Model
from sweep_kernels.outcomes import Stability

RARE = 1e-4  # of the box's height

_PILOT_LEVELS = np.array([1e-2, 1.0, 1e2, 1e4, 1e6])
_PILOT_SITES = 24
_PILOT_SITES_WITH_DISPERSAL = 3
_PILOT_STEPS = 20_000  # enough to recognise irregular motion
_HEADROOM = 2
_TINY, _TINY_ATOL = 1e-3, 1e-9
_ROUNDING = 1e-7  # in a general model, a state this small is a rounded zero


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        return np.maximum(abs(self.low), abs(self.high))

    def at(self, shares: np.ndarray) -> np.ndarray:
        return self.low + shares * (self.high - self.low)


def find_box(sites: Sites, bounds: Any) -> Box:
    """The box that `bounds` gives, with a pilot run for the species that it leaves out.

    If densities turn out to be tiny, the default atol of `sites` is lowered to suit them.
    """
    box = given_box(sites.model, bounds)
    missing = np.isnan(box.high)
    if missing.any():
        reach = _HEADROOM * _pilot(sites)
        box.high[missing] = reach[missing]
        box.low[missing] = 0 if sites.model.nonnegative else -reach[missing]
    if sites.model.nonnegative and box.scale.min() < _TINY:
        sites.options.setdefault("atol", _TINY_ATOL * box.scale.min())
    return box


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


def sobol_points(count: int, dimensions: int, seed: Any) -> np.ndarray:
    """The first `count` points of a scrambled Sobol sequence in the unit cube (Owen 1998)."""
    generator = qmc.Sobol(dimensions, rng=whole_number(seed, "seed", 0))
    return generator.random_base2(max(count - 1, 0).bit_length())[:count]


def search_starts(model: Model, box: Box, samples: int, seed: int) -> np.ndarray:
    """Starts that favour each species in turn, all or none, and `samples` scattered ones."""
    count = len(model.species)
    alone = np.eye(count, dtype=bool)
    common = np.vstack([alone, np.ones((1, count), bool), np.zeros((1, count), bool)])
    scattered = sobol_points(samples, count, seed)
    if model.nonnegative:
        scattered[1::2] = RARE ** scattered[1::2]
    # Unequal shares keep a start off the diagonal that equal competitors never leave.
    uneven = 1 - 0.2 * (np.arange(count) * 0.618034 % 1)
    return box.at(np.vstack([np.where(common, 0.9, RARE) * uneven, scattered]))


def _pilot(sites: Sites) -> np.ndarray:
    """The largest size of each species on the attractors reached from very different starts."""
    field, model = sites.field, sites.model
    most = _PILOT_SITES if model.space is None else _PILOT_SITES_WITH_DISPERSAL
    chosen = np.random.default_rng(0).permutation(len(sites))[:most]
    sites = sites[np.unique([0, len(sites) - 1, *chosen[2:]] if len(sites) > most else chosen)]
    count = field.species
    together = 1 - 0.2 * np.arange(count)[None] / count
    patterns = np.vstack([together, np.eye(count) if model.nonnegative else -together])
    ladder = field.per_entry(patterns[:, None] * _PILOT_LEVELS[:, None])
    # Each of the user's starts is a ladder of one rung; NaN marks the rungs that are not run.
    own = np.full((*sites.starts.shape[:2], *ladder.shape[1:]), np.nan)
    own[:, :, 0] = sites.starts
    starts = np.concatenate([np.broadcast_to(ladder, (len(sites), *ladder.shape)), own], axis=1)
    used = ~np.isnan(starts[..., 0])
    outcomes = settle(
        sites[used.nonzero()[0]], starts[used], max_steps=_PILOT_STEPS, progress=False
    )
    size = field.per_species(np.maximum(abs(outcomes.minimum), abs(outcomes.maximum)))
    size[~(size > (0 if model.nonnegative else _ROUNDING))] = np.nan

    def table(rows: np.ndarray) -> np.ndarray:
        sizes = np.full((*used.shape, count), np.nan)
        sizes[used] = np.where(rows[:, None], size, np.nan)
        return sizes

    # Conservative orbits and lines of equilibria are as large as their start: take the smallest.
    definite = outcomes.steady & (outcomes.stability != Stability.neutral)
    sizes = [table(definite), np.fmin.reduce(table(outcomes.settled & ~definite), axis=2)]
    reach = np.fmax.reduce(np.vstack([each.reshape(-1, count) for each in sizes]))
    given = field.per_species(abs(sites.starts)).max(axis=(0, 1), initial=0)
    fallback = np.nanmax(reach) if np.isfinite(reach).any() else 1.0
    reach = np.where(np.isnan(reach), np.where(given > 0, given, fallback), reach)
    return np.maximum(reach, given / _HEADROOM)
