"""A table of the attractors and saddles that a search has found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sweep.analysis.core.outcomes import Outcomes

# A cycle that is neutral lies among others, as in a conservative model.
KINDS = ("steady", "neutral", "cycle", "irregular", "heteroclinic", "neutral cycle")
STEADY, NEUTRAL, CYCLE, IRREGULAR, HETEROCLINIC, NEUTRAL_CYCLE = range(len(KINDS))
RANGES = ("state", "minimum", "maximum", "mean")
VERDICTS = ("stability", "period", "motion", "period_multiple", "lyapunov", "multiplier")

_GOLDEN, _MIXERS = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


@dataclass
class Findings:
    """One row for each. The columns that `run` has too mean the same."""

    point: np.ndarray
    kind: np.ndarray
    attracts: np.ndarray
    community: np.ndarray  # the sum of the `species_keys` of those that persist
    family: np.ndarray  # a key for the three above together
    hits: np.ndarray  # how many of the starts that measure basins ended here
    outlasted: np.ndarray  # whether it has been followed for all the steps there are
    own_slopes: np.ndarray  # for an absent species its growth rate, where that is known
    outcome: np.ndarray
    within_totals: np.ndarray
    zero_modes: np.ndarray
    stability: np.ndarray
    period: np.ndarray
    motion: np.ndarray
    period_multiple: np.ndarray
    lyapunov: np.ndarray
    multiplier: np.ndarray
    state: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Findings"]) -> "Findings":
        parts = [each for each in parts if len(each)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Findings":
        """The reverse of `arrays`."""
        return cls(*(cls.column(arrays, each.name) for each in fields(cls)))

    @staticmethod
    def column(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
        if name not in RANGES[1:]:
            return arrays[name]
        whole = arrays["state"].copy()
        whole[arrays["kind"] >= CYCLE] = arrays[name]
        return whole

    def arrays(self) -> dict[str, np.ndarray]:
        """To be kept. What is at rest has no range beside its state."""
        moving = self.kind >= CYCLE
        return vars(self) | {name: getattr(self, name)[moving] for name in RANGES[1:]}

    def __len__(self) -> int:
        return len(self.point)

    def __getitem__(self, rows: np.ndarray) -> "Findings":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Findings(*(column.take(rows, axis=0) for column in vars(self).values()))

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(*(getattr(self, each.name) for each in fields(Outcomes)))


def scrambled(numbers: Any) -> np.ndarray:
    """Keys whose sums are equal only for equal terms (SplitMix64: Steele, Lea & Flood 2014)."""
    keys = (np.atleast_1d(numbers).astype(np.uint64) + np.uint64(1)) * np.uint64(_GOLDEN)
    for shift, mixer in zip((30, 27), _MIXERS, strict=True):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(mixer)
    return keys ^ (keys >> np.uint64(31))


def species_keys(count: int) -> np.ndarray:
    return scrambled(np.arange(count) + 2**62)


def family_keys(community: np.ndarray, kind: np.ndarray, attracts: Any = True) -> np.ndarray:
    return community + scrambled(np.arange(2 * len(KINDS)) + 2**61)[2 * kind + attracts]


def at_points(point: np.ndarray, key: np.ndarray) -> np.ndarray:
    """One key for each pair of a point and a key."""
    return point.astype(np.uint64) * np.uint64(_GOLDEN) + key


def rows_at(point: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every row whose `point` is one of `wanted`: its place in `wanted`, and the row."""
    order = np.argsort(point, kind="stable")
    counts = np.bincount(point, minlength=wanted.max(initial=-1) + 1)
    each = counts[wanted]
    place = np.arange(len(wanted)).repeat(each)
    return place, order[np.arange(len(place)) + (counts.cumsum()[wanted] - each.cumsum())[place]]
