"""The attractors in a result of `attractors`."""

import numpy as np
import xarray as xr

from sweep.analysis.regions.profiles import at_a_location
from sweep.analysis.regions.reading import (
    CYCLE,
    IN_DOUBT,
    Found,
    motions,
    read,
    read_flags,
)
from sweep.analysis.regions.region import DOUBTS, KINDS
from sweep.dynamics.presence import Presence
from sweep.dynamics.results import counters_of
from sweep_kernels.outcomes import Outcome


def listed(
    ds: xr.Dataset, grid: list[str], species: list[str], presence: Presence, by_cell: bool
) -> Found:
    """A slot for each label that exists at some of these points. No other is read."""
    exists = read(ds, "exists", grid)[..., 0, 0].astype(bool, copy=False)
    doubts = _doubts(ds, grid, exists)
    used = np.flatnonzero(exists.any(axis=0))
    if "attractor" not in ds.dims:
        ds = ds.reset_coords(["kind", "holds"]).expand_dims("attractor")
    ds, exists = ds.isel(attractor=used), exists[:, used]
    kinds = np.array([KINDS.index(each) for each in ds["kind"].values], np.int8)
    kind, notes = np.where(exists, kinds, np.int8(-1)), np.zeros(exists.shape, np.int8)
    if len(moving := np.flatnonzero(kinds >= CYCLE)):
        part = ds.isel(attractor=moving)
        flags = (read_flags(part, name, grid) for name in ("motion", "period_multiple"))
        notes[:, moving] = motions(*flags) * exists[:, moving]
    present = read(ds, "holds", []).astype(bool)
    if presence:
        present = presence(read(ds, "maximum", grid), None)
    elif at_a_location(ds, by_cell):
        present = present & _common(ds, grid, species)
    present &= ~np.isin(species, counters_of(ds))
    return Found(kind, notes, np.zeros_like(notes), present, doubts, ds)


def _common(ds: xr.Dataset, grid: list[str], species: list[str]) -> np.ndarray:
    """The cells in which each species counts as present, by the rule of the search."""
    high, rule = read(ds, "maximum", grid), Presence.recorded(ds.attrs, species)
    if rule or ds.attrs.get("nonnegative"):
        return rule(high, None)
    low = read(ds, "minimum", grid)
    return rule(high, low, abundances=~(low < 0).any(axis=2, keepdims=True))


def _doubts(ds: xr.Dataset, grid: list[str], exists: np.ndarray) -> np.ndarray:
    def column(name: str) -> np.ndarray:
        return read(ds, name, grid).ravel()

    empty = ~exists.any(axis=1)
    if empty.any() and "count" in ds:
        empty &= column("count") == 0  # some labels may have been selected away
    if "outcome" in ds.data_vars:
        outcome = column("outcome")
    else:
        unresolved, diverged = column("unresolved"), column("diverged")
        in_doubt = (unresolved > 0) | (~column("resolved") & ~empty)
        outcome = np.select(
            [np.isnan(unresolved), in_doubt, empty & (diverged > 0)],
            [Outcome.not_run, Outcome.unsettled, Outcome.diverged],
            Outcome.completed,
        )
    doubts = np.zeros(len(outcome), np.uint8)
    for each, bit in IN_DOUBT.items():
        doubts[outcome == each.value] = bit
    doubts[empty & (doubts == 0)] = 1 << DOUBTS.index("only unstable")
    return doubts
