"""Narrow many brackets at once, with a test that may fail to decide."""

from collections.abc import Callable

import numpy as np

INSIDE, OUTSIDE, UNDECIDED = 1, -1, 0

# judge(bracket of each value, values) -> verdicts, and a way to remember the chosen rows.
Judge = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Callable[[int, int], None]]]

_MOST_ROUNDS = 200


def narrow(
    judge: Judge, inside: np.ndarray, target: np.ndarray, resolution: float, cuts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Move from `inside` towards `target` for as long as the verdict is INSIDE.

    Returns the last value inside and the first outside, which is NaN if the target itself is
    inside or undecided. The judge continues from the last value inside, so a verdict from afar
    may be wrong: the far end is always tried again, and the bracket reopens if it has changed.
    """
    inside, outside = inside.astype(float), np.full(len(inside), np.nan)
    active = np.arange(len(inside))
    shares = np.arange(1, cuts + 2) / (cuts + 1)
    for _ in range(_MOST_ROUNDS):
        if not active.size:
            break
        far = np.where(np.isnan(outside), target, outside)[active, None]
        trials = far - (far - inside[active, None]) * (1 - shares)
        verdicts, remember = judge(active.repeat(len(shares)), trials.ravel())
        going = []
        for row, (index, verdict) in enumerate(
            zip(active, verdicts.reshape(trials.shape), strict=True)
        ):
            before = abs(far[row, 0] - inside[index])
            first_out = np.append(verdict == OUTSIDE, True).argmax()
            if (within := np.flatnonzero(verdict[:first_out] == INSIDE)).size:
                inside[index] = trials[row, within[-1]]
                remember(int(index), row * len(shares) + within[-1])
            if first_out < len(shares):
                outside[index] = trials[row, first_out]
            elif verdict[-1] == INSIDE:
                outside[index] = np.nan
                if inside[index] != target[index]:
                    going.append(index)
                continue
            after = abs(outside[index] - inside[index])
            if before > resolution and after < 0.8 * before:
                going.append(index)
        active = np.array(going, int)
    return inside, outside
