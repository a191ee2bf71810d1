"""What the page says of each start or attractor at a point: a verdict, and numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.regions.reading import read, slots_of
from sweep.dynamics.results import name_of
from sweep.store.blocks import BLOCK_NUMBERS
from sweep.view.packing import rounded
from sweep_kernels.outcomes import ENDED_BY_EVENTS, Motion, Outcome, Stability
from sweep_kernels.stability import leading, within_totals

# The columns of a record. Who is present follows, then the densities: the state or mean, and
# the minimum and maximum of what moves.
FACTS = ("verdict", "peaks", "growth", "frequency", "period", "multiplier", "fraction", "stop")

_VERDICTS = (len(Outcome), len(Stability), len(Motion), 2)
_CLEARLY_STABLE = 0.999  # a multiplier. A stable cycle is stored as undetermined.
_KINDS = {"cycle": Outcome.cycle, "irregular": Outcome.irregular, "heteroclinic": Outcome.unsettled}
_ENDINGS = {
    Outcome.not_run: "not run",
    Outcome.unsettled: "did not settle",
    Outcome.diverged: "diverged",
    Outcome.failed: "failed",
    Outcome.stopped: "stopped by an event",
    Outcome.piled_up: "events piled up",
}
_MOTIONS = {
    Motion.chaotic: "chaotic",
    Motion.quasi_periodic: "quasi-periodic",
    Motion.heteroclinic: "heteroclinic cycle",
}


class Records(NamedTuple):
    """In order of slot, and then of point. A slot is a start, or an attractor's label."""

    slots: np.ndarray
    points: np.ndarray
    columns: np.ndarray


def verdicts(is_map: bool) -> list[dict[str, Any]]:
    """The words for each number in a record's first column, and what its densities are."""
    return [
        _verdict(Outcome(outcome), Stability(stability), Motion(motion), bool(held), is_map)
        for outcome, stability, motion, held in np.ndindex(_VERDICTS)
    ]


def _verdict(
    outcome: Outcome, stability: Stability, motion: Motion, held: bool, is_map: bool
) -> dict[str, Any]:
    if outcome in (Outcome.steady, Outcome.cycle):
        words = "cycle" if outcome == Outcome.cycle else "fixed point" if is_map else "steady state"
        known = stability != Stability.undetermined
        words = f"{stability.name} {words}" if known else words
        words += ", for its conserved totals" if held else ""
    else:
        words = _MOTIONS.get(motion) or _ENDINGS.get(outcome, outcome.name)
    densities = {
        Outcome.steady: "density",
        Outcome.cycle: "mean",
        Outcome.irregular: "mean",
        Outcome.unsettled: "last state",
        **dict.fromkeys(ENDED_BY_EVENTS, "state at the end"),
    }
    attracts = stability != Stability.unstable and outcome not in _ENDINGS
    return {"words": words, "densities": densities.get(outcome, ""), "attracts": attracts}


def read_records(block: xr.Dataset, grid: list[str]) -> Iterator[Records]:
    """The records of a block of points, some slots at a time, since most labels are not there."""
    slot = slots_of(block)
    filled = "exists" if slot == "attractor" else "outcome"  # not_run is zero
    exists = read(block, filled, grid)[..., 0, 0].astype(bool)
    used = np.flatnonzero(exists.any(axis=0))
    step = max(1, BLOCK_NUMBERS * block.sizes[slot] // max(block["state"].size, 1))
    for first in range(0, len(used), step):
        slots = used[first : first + step]
        which, where = np.nonzero(exists[:, slots].T)
        columns = _Reader(block.isel({slot: slots}), grid, which, where).columns()
        yield Records(slots[which], where, columns)


class _Reader:
    def __init__(
        self, ds: xr.Dataset, grid: list[str], slots: np.ndarray, points: np.ndarray
    ) -> None:
        self.ds, self.grid, self.slot = ds, grid, slots_of(ds)
        self.slots, self.points = slots, points

    def columns(self) -> np.ndarray:
        ds = self.ds
        motion = self.scalar(name_of(ds, "motion"), Motion.undetermined)
        multiplier = self.scalar(name_of(ds, "multiplier"), np.nan)
        if self.slot == "attractor":
            kinds = ds["kind"].values[self.slots]
            outcome = np.select(
                [kinds == kind for kind in _KINDS], [*_KINDS.values()], Outcome.steady
            )
            motion = np.where(kinds == "heteroclinic", Motion.heteroclinic, motion)
            present = read(ds, "holds", [])[0, self.slots, 0]
            stability, held = self.stability_of_labels(kinds)
        else:
            outcome = self.scalar("outcome", Outcome.not_run)
            present = self.read("present").reshape(len(outcome), -1, ds.sizes["species"]).any(1)
            stability, held = self.stability_of_starts()
        present = present | np.isin(outcome, ENDED_BY_EVENTS)[:, None]  # none is called absent
        is_cycle = outcome == Outcome.cycle
        attracts = (stability == Stability.undetermined) & (multiplier < _CLEARLY_STABLE)
        stability = np.where(is_cycle & attracts, Stability.stable, stability)
        growth, frequency = self.growth(outcome == Outcome.steady, held)
        if "discrete_time" in ds.attrs:
            # A fixed point is known by its multiplier, of which the eigenvalue is the logarithm.
            known, real = np.isfinite(frequency), np.isclose(frequency, np.pi)
            modulus = np.exp(np.where(known, growth, 0))
            growth = np.where(known, modulus * np.cos(frequency), growth)
            frequency = np.where(real, 0, modulus * np.sin(frequency))
        numbers = {
            "stop": self.scalar(name_of(ds, "stop_time"), np.nan),
            "growth": np.where(is_cycle, np.nan, growth),
            "frequency": frequency,
            "period": self.scalar("period", np.nan),
            "multiplier": multiplier,
            "fraction": self.scalar("fraction" if self.slot == "attractor" else None, np.nan),
        }
        facts = {
            "verdict": np.ravel_multi_index((outcome, stability, motion, held > 0), _VERDICTS),
            "peaks": self.scalar(name_of(ds, "period_multiple"), 0) * is_cycle,
            **{name: rounded(values) for name, values in numbers.items()},
        }
        return np.column_stack(
            [*(facts[name] for name in FACTS), present, *map(rounded, self.densities(outcome))]
        ).astype(np.int32)

    def stability_of_labels(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also whether it is stable only for given totals."""
        stability = self.scalar("stability", Stability.undetermined)
        held = (kinds == "steady") & (stability == Stability.neutral)
        return np.where(held, Stability.stable, stability), held

    def stability_of_starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Also the number of zero eigenvalues that are set aside for conserved totals."""
        stability = self.scalar("stability", Stability.undetermined)
        zeros = self.scalar(name_of(self.ds, "zero_modes"), 0) * (stability == Stability.neutral)
        if not zeros.any():
            return stability, zeros
        within = within_totals(stability, self.read("eigenvalue_real"), zeros)
        return within, zeros * (within != stability)

    def growth(self, steady: np.ndarray, zeros: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two parts of the leading eigenvalue, or else the Lyapunov exponent."""
        growth = self.scalar(name_of(self.ds, "lyapunov"), np.nan)
        if self.slot == "attractor" or not self.ds.sizes.get("mode"):
            return growth, np.full(growth.shape, np.nan)
        real, imaginary = self.read("eigenvalue_real"), self.scalar("eigenvalue_imag", np.nan)
        known = steady & ~np.isnan(real[:, 0])
        return (
            np.where(known, leading(real, zeros), growth),
            np.where(known & (zeros == 0), abs(imaginary), np.nan),
        )

    def densities(self, outcome: np.ndarray) -> list[np.ndarray]:
        state = self.read("state")
        if name := name_of(self.ds, "stop_state"):
            state = np.where(np.isin(outcome, ENDED_BY_EVENTS)[:, None], self.read(name), state)
        averaged = np.isin(outcome, (Outcome.cycle, Outcome.irregular))[:, None]
        moving = averaged | (outcome == Outcome.unsettled)[:, None]
        blank = np.full(state.shape, np.nan)
        return [
            np.where(averaged, self.read("mean"), state) if averaged.any() else state,
            *(
                np.where(moving, self.read(name), blank) if moving.any() else blank
                for name in ("minimum", "maximum")
            ),
        ]

    def read(self, name: str) -> np.ndarray:
        """A row for each record."""
        values = read(self.ds, name, self.grid, masked=False)
        return values[self.points, self.slots].reshape(len(self.points), -1)

    def scalar(self, name: str | None, blank: float) -> np.ndarray:
        """`blank` if the result has no such variable, as one of an older release may not."""
        if name is None or name not in self.ds.data_vars:
            return np.full(len(self.points), blank)
        return self.read(name)[:, 0]
