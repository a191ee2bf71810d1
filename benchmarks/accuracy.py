"""The measure of error, and what a peer costs at the accuracy that ode-sweep reached."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

PERCENTILE = 99


@dataclass(frozen=True)
class Rung:
    """One contender at one tolerance. `seconds` is per trajectory."""

    rtol: float
    atol: float
    seconds: float
    error: float
    worst: float
    failed: int


@dataclass(frozen=True)
class Match:
    seconds: float
    basis: str  # "rung", "interpolated", "loosest rung" or "never as accurate"


def errors(states: np.ndarray, reference: np.ndarray, floor: float) -> np.ndarray:
    """Each trajectory's largest error over its components. Infinite where it has no result."""
    with np.errstate(all="ignore"):
        each = np.max(np.abs(states - reference) / (np.abs(reference) + floor), axis=1)
    return np.where(np.isfinite(each), each, np.inf)


def typical(each: np.ndarray) -> float:
    """A high percentile, so that a few points on a basin's boundary do not decide a comparison."""
    return float(np.percentile(each, PERCENTILE, method="inverted_cdf"))


def match(rungs: Sequence[Rung], error: float) -> Match:
    """The least time in which a peer reaches `error`.

    Between two neighbouring rungs on either side of it, the time is interpolated on log axes:
    otherwise the peer would pay for the surplus accuracy of a coarse ladder.
    """
    enough = [rung for rung in rungs if rung.error <= error]
    if not enough:
        closest = min(rungs, key=lambda rung: (rung.error, rung.seconds))
        return Match(closest.seconds, "never as accurate")
    basis = "loosest rung" if len(enough) == len(rungs) else "rung"
    options = [Match(rung.seconds, basis) for rung in enough]
    for pair in pairwise(sorted(rungs, key=lambda rung: rung.rtol)):
        fine, coarse = sorted(pair, key=lambda rung: rung.error)
        if 0 < fine.error < error < coarse.error < math.inf:
            share = math.log(error / fine.error) / math.log(coarse.error / fine.error)
            seconds = fine.seconds * (coarse.seconds / fine.seconds) ** share
            options.append(Match(seconds, "interpolated"))
    return min(options, key=lambda option: option.seconds)
