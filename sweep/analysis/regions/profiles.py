"""What space adds: patterns, and the regions of single locations."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sweep.analysis.regions.reading import CYCLE, NEUTRAL, STEADY, Found, types_of
from sweep.analysis.regions.region import FORMS
from sweep.dynamics.tolerances import ALONG_INTERVAL, SAME_AT_ZERO
from sweep.model.places import cell_dims, space_dims

_CALM = 0.005  # of a species' density: a smaller change, in time or along the interval, is none


def at_a_location(ds: xr.Dataset, by_cell: bool) -> bool:
    return by_cell or bool(space_dims(ds) and not cell_dims(ds))


def may_pattern(ds: xr.Dataset) -> bool:
    """On a gradient no profile is level, and none is a pattern for that."""
    return bool(ds.attrs.get("uniform_habitat") and cell_dims(ds)) and "state" in ds


def with_patterns(found: Found) -> Found:
    # The extremes of a travelling wave are the same everywhere. Only its state shows it.
    state = found.read("state")
    size = abs(state).max(axis=2)
    if "maximum" in found.ds:
        size = np.fmax(size, abs(found.read("maximum")).max(axis=2))
    least = _CALM * size
    if not found.ds.attrs.get("nonnegative", 1):
        # A variable that rests at zero is rounding error all along.
        least = np.fmax(least, SAME_AT_ZERO * np.fmax.reduce(size, axis=-1, keepdims=True))
    patterned = ((np.ptp(state, axis=2) > least) & found.members).any(axis=-1) & (found.kind >= 0)
    kind = found.kind
    if "periodic" in str(found.ds.attrs.get("boundary")):
        # On a ring every pattern is neutral, as it can be turned.
        kind = np.where(patterned & (kind == NEUTRAL), np.int8(STEADY), kind)
    return replace(found, kind=kind, form=patterned * np.int8(FORMS.index("patterned")))


def located(found: Found) -> Found:
    """What each cell sees, with a row for each cell of each point.

    The tails of two profiles differ without being two local states, so attractors are told apart
    here only by their kind, their form and the species that are present in the cell.
    """
    cells = found.present.shape[2]
    kind, motion, form, doubts = (
        each.repeat(cells, 0) for each in (found.kind, found.motion, found.form, found.doubts)
    )
    members = found.present.swapaxes(1, 2).reshape(*kind.shape, found.present.shape[-1])
    if {"minimum", "maximum"} <= set(found.ds) and (moving := kind >= CYCLE).any():
        calm = moving & _is_calm(found).reshape(kind.shape)
        kind[calm] = STEADY
    types = types_of(kind, members) * len(FORMS) + form
    for slot in range(1, kind.shape[1]):
        kind[(types[:, :slot] == types[:, slot, None]).any(axis=1), slot] = -1
    return Found(kind, motion * (kind >= CYCLE), form, members[:, :, None], doubts, found.ds)


def _is_calm(found: Found) -> np.ndarray:
    """Where an oscillation of the profile is too weak to detect, as (points, cells, slots)."""
    low, high = found.read("minimum"), found.read("maximum")
    peak = np.maximum(high, -low).max(axis=2, keepdims=True)
    size = np.maximum(abs(high), ALONG_INTERVAL * peak)
    return (~(high - low > _CALM * size)).all(axis=-1).swapaxes(1, 2)
