"""The distinct attractors that the starts of a `run` reach."""

import json

import numpy as np
import xarray as xr

from sweep.analysis.regions.profiles import at_a_location, may_pattern
from sweep.analysis.regions.reading import (
    CYCLE,
    HETEROCLINIC,
    IN_DOUBT,
    IRREGULAR,
    NEUTRAL,
    STEADY,
    STOPS,
    Found,
    motions,
    read,
    read_flags,
    types_of,
)
from sweep.analysis.regions.region import DOUBTS
from sweep.dynamics.matching import (
    Range,
    drift_slack,
    first_alike,
    is_isolated,
    same_totals,
)
from sweep.dynamics.presence import Presence
from sweep.dynamics.results import counters_of, laws_of, name_of, turns_of
from sweep.dynamics.rings import Rings
from sweep.dynamics.tolerances import SAME_VALUE
from sweep.model.places import Places, space_dims
from sweep_kernels.outcomes import Motion, Outcome, Stability
from sweep_kernels.stability import within_totals

_ATOLS_APART = 100


def reached(
    ds: xr.Dataset, grid: list[str], species: list[str], presence: Presence, by_cell: bool
) -> Found:
    """Of the starts that reach one attractor, only the first keeps its slot."""
    outcome, stability = (read(ds, name, grid)[..., 0, 0] for name in ("outcome", "stability"))
    zero_modes = np.zeros(outcome.shape, int)
    name = name_of(ds, "zero_modes")
    if name and "mode" in ds.dims and (stability == Stability.neutral).any():
        zero_modes = read(ds, name, grid)[..., 0, 0] * (stability == Stability.neutral)
        stability = within_totals(stability, read(ds, "eigenvalue_real", grid)[..., 0], zero_modes)
    motion = read_flags(ds, "motion", grid)
    kind, doubts = _kinds_and_doubts(outcome, stability, motion)
    notes = motions(motion, read_flags(ds, "period_multiple", grid)) * (kind >= CYCLE)
    if presence:
        present = presence(read(ds, "maximum", grid), None)
    else:
        present = read(ds, "present", grid).astype(bool)
    present &= ~np.isin(species, counters_of(ds))
    found = Found(kind, notes, np.zeros_like(notes), present, doubts, ds)
    if at_a_location(ds, by_cell) and not may_pattern(ds):
        return found
    compare = kind.shape[1] > 1 and {"minimum", "maximum"} <= set(ds)
    same = _Comparison(ds, grid, kind, zero_modes, found.members, species) if compare else None
    kind[~_distinct(types_of(kind, found.members), same)] = -1
    return found


def _kinds_and_doubts(
    outcome: np.ndarray, stability: np.ndarray, motion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each start's index in KINDS, or -1, and each point's DOUBTS as bits."""
    steady = outcome == Outcome.steady
    unstable, heteroclinic = stability == Stability.unstable, motion == Motion.heteroclinic
    kind = np.full(outcome.shape, -1, np.int8)
    kind[steady & ~unstable] = STEADY
    kind[steady & (stability == Stability.neutral)] = NEUTRAL
    kind[(outcome == Outcome.cycle) & ~unstable] = CYCLE
    kind[outcome == Outcome.irregular] = IRREGULAR
    kind[heteroclinic] = HETEROCLINIC
    bits = np.zeros(outcome.shape, np.uint8)
    for each, bit in IN_DOUBT.items():
        bits[(outcome == each) & ~heteroclinic] = bit
    bits[steady & (stability == Stability.undetermined)] = 1 << DOUBTS.index("stability unknown")
    bits[outcome == Outcome.stopped] = STOPS
    doubts = np.bitwise_or.reduce(bits, axis=1)
    doubts[unstable.all(axis=1)] = 1 << DOUBTS.index("only unstable")
    return kind, doubts


class _Comparison:
    """Tells whether two starts with one kind and one community reached the same attractor."""

    def __init__(
        self,
        ds: xr.Dataset,
        grid: list[str],
        kind: np.ndarray,
        zero_modes: np.ndarray,
        members: np.ndarray,
        species: list[str],
    ) -> None:
        self.kind, self.laws = kind.ravel(), laws_of(ds, species)
        if name := name_of(ds, "total_weights"):
            self.laws = read(ds, name, grid).reshape(kind.size, -1, len(species))
        self.turns = turns_of(ds, species)
        # A part of a ring is no ring.
        places = Places.of(ds) if "ring_axes" in ds.attrs else None
        whole = places is not None and places.cells == np.prod(ds.attrs["cells"])
        self.rings = Rings(places, tuple(json.loads(ds.attrs["ring_axes"]))) if whole else Rings()
        self.members = members.reshape(kind.size, -1)
        counters = np.isin(species, counters_of(ds))
        self.totals = zero_modes.ravel() - counters.sum() * (not space_dims(ds))
        self.nonnegative = bool(ds.attrs.get("nonnegative", 1))
        # Where the user gave an atol, a variable is known no better than that.
        given = "atol_unit" not in ds.attrs and not self.nonnegative
        self.floor = _ATOLS_APART * np.max(ds.attrs.get("atol", 0)) * given

        def uncounted(name: str) -> np.ndarray:
            values = read(ds, name, grid)
            values = values.reshape(kind.size, *values.shape[2:])
            return np.where(counters, 0, values) if counters.any() else values

        high = uncounted("maximum")
        self.ranges = Range(high, high, high)
        if (kind >= CYCLE).any():
            low = uncounted("minimum")
            self.ranges = Range(low, high, uncounted("mean") if "mean" in ds else (low + high) / 2)

    def __call__(self, first: np.ndarray, other: np.ndarray) -> np.ndarray:
        kind, high = self.kind[first], self.ranges.high
        # Nearly all pairs are one steady state, polished to the same digits. Let those go quickly.
        top = high.take(first, axis=0)
        apart = abs(high.take(other, axis=0) - top) > SAME_VALUE * abs(top)
        doubtful = kind >= CYCLE
        doubtful[apart.nonzero()[0]] = True
        rows = np.flatnonzero(doubtful & (kind != NEUTRAL) & (kind != HETEROCLINIC))
        one, two = (
            Range(*(each[chosen[rows]] for each in self.ranges)) for chosen in (first, other)
        )
        means = one.mean.mean(axis=1), two.mean.mean(axis=1)
        laws = self.laws[first[rows]] if self.laws.ndim == 3 else self.laws
        close = self.rings.same_attractor(
            one,
            two,
            self.members[first[rows]],
            kind[rows] == IRREGULAR,
            self.nonnegative,
            self.floor + drift_slack(laws, *means),
            self.turns,
        )
        # States side by side, on a line or with other totals, count as one attractor.
        close |= ~is_isolated(laws, means[0], self.totals[first[rows]], self.nonnegative)
        same = np.ones(len(first), bool)
        same[rows] = close | ~same_totals(laws, *means)
        return same


def _distinct(types: np.ndarray, compare: _Comparison | None) -> np.ndarray:
    """Mark the first start to reach each attractor of each point."""
    rows, flat = np.flatnonzero(types >= 0), types.ravel()

    def same(first: np.ndarray, other: np.ndarray) -> np.ndarray:
        alike = flat[rows[first]] == flat[rows[other]]
        if compare is not None:
            alike[alike] = compare(rows[first[alike]], rows[other[alike]])
        return alike

    distinct = np.zeros(types.size, bool)
    distinct[rows[first_alike(rows // types.shape[1], same)]] = True
    return distinct.reshape(types.shape)
