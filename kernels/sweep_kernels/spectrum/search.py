"""Find the rightmost eigenvalues of a large Jacobian, and show that none is missed.

Shift-invert Arnoldi (Saad 2011) finds eigenvalues near a shift, which need not be the rightmost.
So the part of the plane that could still hold a wanted eigenvalue is kept as a list of boxes.
Each probe locks what has converged and clears the boxes that it shows to be empty. The next goes
to the rightmost box left, from a fresh random vector, which also finds repeated eigenvalues.
"""

import numpy as np

from sweep_kernels.spectrum.probe import Jacobian, Probe, probe

_STEPS = 32
# An eigenvalue escapes only if a random unit vector has less than 1e-9 of its direction.
_EMPTY = np.log(1e9)
_SPLITS = 6
_MOST_BOXES = 3000
_TIE = 1e-11  # real parts this close, relative to the reaction's rates, count as equal


def search(jacobian: Jacobian, count: int, floor: float) -> np.ndarray | None:
    """Eigenvalues, with all of the rightmost `count` above `floor`. None if dense is better."""
    left, right, top = jacobian.bounds()
    rounding = 4 * np.finfo(float).eps * max(-left, abs(right), top)
    rate = max(abs(right), top, 1e6 * rounding)
    boxes = _first_boxes(left - rounding, right + rounding, top, rate)
    locked = np.empty((0, jacobian.size))
    found = np.empty(0, complex)
    random = np.random.default_rng(0)
    shift: complex = min(right, 0.0) + 0.0137 * rate
    latest = None
    for _ in range(4 + jacobian.size**2 // 12_000):
        if latest is not None:
            shift = _next_shift(boxes)
        if len(locked) + _STEPS > jacobian.size // 2:
            return None
        try:
            latest = probe(jacobian, shift, locked, random.standard_normal(jacobian.size), _STEPS)
        except np.linalg.LinAlgError:
            return None
        if len(latest.converged):
            fresh = latest.converged - (latest.converged @ locked.T) @ locked
            locked = np.vstack([locked, fresh])
            image = (jacobian.sparse @ locked.T).T
            projected = image @ locked.T
            if abs(image - projected @ locked).max() > 1e-9 * rate + 1e6 * rounding:
                return None
            found = np.linalg.eigvals(projected)
            if len(found) >= count:
                floor = max(floor, np.sort(found.real)[-count] + _TIE * rate + rounding)
        boxes = boxes[boxes[:, 1] > floor]
        boxes[:, 0] = np.maximum(boxes[:, 0], floor)
        boxes = _uncleared(boxes, latest)
        if not len(boxes):
            return found
    return None


def _first_boxes(left: float, right: float, top: float, rate: float) -> np.ndarray:
    """Rows of (left, right, bottom, top) in the upper half plane, wider towards the left."""
    doublings = int(np.log2(1 + (right - left) / rate)) + 1
    edges = right - rate * (2.0 ** np.arange(doublings + 1) - 1)
    return np.column_stack([edges[1:], edges[:-1], np.zeros(doublings), np.full(doublings, top)])


def _next_shift(boxes: np.ndarray) -> complex:
    left, right, bottom, top = boxes[np.lexsort((boxes[:, 2], -boxes[:, 1]))[0]]
    # Off the box's edge, where an eigenvalue may well lie exactly.
    real = float(right + 0.137 * (right - left))
    return real if bottom == 0 else complex(real, (bottom + top) / 2)


def _uncleared(boxes: np.ndarray, latest: Probe) -> np.ndarray:
    """The parts of `boxes` that may hold an eigenvalue, for all that `latest` shows."""
    kept = []
    for _ in range(_SPLITS):
        left, right, bottom, top = boxes.T
        centres = (left + right) / 2 + 1j * (bottom + top) / 2
        lower, upper = latest.evidence(centres, np.hypot(right - left, top - bottom) / 2)
        doubtful = ~(lower > _EMPTY)
        split = doubtful & (upper > _EMPTY + 15)
        if split.sum() > _MOST_BOXES:
            break
        kept.append(boxes[doubtful & ~split])
        boxes = _halves(_halves(boxes[split]))
        if not len(boxes):
            break
    return np.concatenate([*kept, boxes])


def _halves(boxes: np.ndarray) -> np.ndarray:
    """Each box cut across its longer side."""
    rows = np.arange(len(boxes))
    side = 2 * (boxes[:, 3] - boxes[:, 2] > boxes[:, 1] - boxes[:, 0])
    first, second = boxes.copy(), boxes.copy()
    first[rows, side + 1] = second[rows, side] = (boxes[rows, side] + boxes[rows, side + 1]) / 2
    return np.concatenate([first, second])
