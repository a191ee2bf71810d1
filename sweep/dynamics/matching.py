"""The one rule for when two states, or two attractors, are the same."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweep.dynamics import tolerances

# Below this many roundings, single precision cannot tell two states apart.
_ROUNDINGS = 1e4
# A state is taken to move at most so many times as far as its total does.
_MOVED_BY_DRIFT = 30


class Range(NamedTuple):
    """Where attractors lie. Each array has the shape (rows, cells, species)."""

    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray


def state_slack(value: np.ndarray, nonnegative: bool) -> np.ndarray:
    """How far another steady state may be from one with these values, and still be the same."""
    share = tolerances.SAME_ABUNDANCE if nonnegative else tolerances.SAME_VALUE
    # The thin tail of a profile is known only as well as its peak.
    peak = abs(value).max(axis=-2, keepdims=True)
    return max(share, _ROUNDINGS * float(np.finfo(value.dtype).eps)) * peak


def same_attractor(
    one: Range,
    other: Range,
    members: np.ndarray,
    irregular: np.ndarray,
    nonnegative: bool,
    floor: Any = 0.0,
    turns: Any = 0.0,
) -> np.ndarray:
    """For attractors of one kind, with the same `members`. A gap below `floor` is none.

    A species that is absent tells nothing apart, unless it is a variable that has gone negative.
    Angles, whose periods are `turns`, are the same a whole turn apart.
    """
    if np.any(turns):
        whole = np.round(
            (other.low + other.high - one.low - one.high) / np.where(turns, 2 * turns, np.inf)
        )
        other = Range(*(each - whole * turns for each in other))
        floor = floor + tolerances.SAME_VALUE * turns
    amplitude = np.fmax(one.high - one.low, other.high - other.low)
    gap = abs(one.mean - other.mean)
    extremes = np.fmax(abs(one.low - other.low), abs(one.high - other.high))
    # The extremes of an irregular orbit are only a sample, so its mean has to decide.
    irregular = irregular[:, None, None]
    gap = np.where(irregular, gap, np.fmax(gap, extremes))
    slack = state_slack(one.mean, nonnegative)
    slack = slack * np.where(
        (amplitude > 0).any(axis=(1, 2), keepdims=True), tolerances.UNPOLISHED, 1
    )
    slack = (
        slack + np.where(irregular, tolerances.SAME_IRREGULAR, tolerances.SAME_CYCLE) * amplitude
    )
    counts = members[:, None] | (one.low < 0) | (other.low < 0)
    return ~((gap > slack + floor) & counts).any(axis=(1, 2))


def is_isolated(
    laws: np.ndarray, y: np.ndarray, totals: np.ndarray, nonnegative: bool
) -> np.ndarray:
    """Whether `laws` account for the `totals` zero modes of each state, of shape (rows, species).

    If they do not, states side by side are told apart by something that is not known.
    """
    if not laws.shape[-2]:
        return totals <= 0
    acting = np.nan_to_num(laws * (abs(y) if nonnegative else abs(y) + (y == 0))[:, None])
    lengths = np.linalg.norm(acting, axis=-1, keepdims=True)
    rank = np.linalg.matrix_rank(acting / np.where(lengths, lengths, 1))
    return totals <= rank


def same_totals(laws: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether two states, of shape (rows, species), have the same conserved totals."""
    one, other = np.nan_to_num(one)[:, None], np.nan_to_num(other)[:, None]
    gap, terms = abs((laws * (one - other)).sum(axis=-1)), abs(laws * one).sum(axis=-1)
    return (gap <= tolerances.SAME_TOTAL * terms).all(axis=-1)


def drift_slack(laws: np.ndarray, one: np.ndarray, other: np.ndarray) -> Any:
    """How far two states may differ because their totals have drifted apart: a `floor`."""
    if not laws.shape[-2]:
        return 0.0
    drift = abs((laws * np.nan_to_num(one - other)[:, None]).sum(axis=-1, keepdims=True))
    moved = drift / np.where(laws == 0, np.inf, abs(laws))
    return _MOVED_BY_DRIFT * moved.max(axis=-2, keepdims=True)


def first_alike(group: np.ndarray, same: Callable[[np.ndarray, np.ndarray], Any]) -> np.ndarray:
    """For each row, the first one of its `group` that `same(firsts, rows)` holds it to be.

    The groups must be in order. Each round settles one more kind in every group.
    """
    leader, waiting = np.arange(len(group)), np.arange(len(group))
    while waiting.size:
        begins = np.diff(group[waiting], prepend=group[waiting[0]] - 1) != 0
        first = waiting[begins][np.cumsum(begins) - 1][~begins]
        waiting = waiting[~begins]
        alike = np.broadcast_to(same(first, waiting), waiting.shape)
        leader[waiting[alike]] = first[alike]
        waiting = waiting[~alike]
    return leader


def distinct_states(group: np.ndarray, y: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The first row of each set of equal states in a group. `slack` has the shape of `y`."""
    order = np.argsort(group, kind="stable")
    y, slack = (
        y[order].reshape(len(y), -1 if len(y) else 0),
        slack[order].reshape(len(y), -1 if len(y) else 0),
    )

    def same(first: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return ~(abs(y[rows] - y[first]) > slack[rows] + slack[first]).any(axis=1)

    return np.sort(order[first_alike(group[order], same) == np.arange(len(y))])
