"""A bound on the work of one call, and its progress.

Work is counted in evaluations of the model, not in seconds, so a result is the same anywhere.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sweep.running.progress import Progress

SPENT = "the work allowed is spent: raise effort"
# The evaluations allowed. With all that each entails, a small model makes about 2,000 a second.
FOR_EQUILIBRIA, FOR_CYCLES = 300_000, 100_000
_STATES_IN_AN_EVALUATION = 40  # so many more states cost about as much as one call


class Work:
    """`effort` multiplies every allowance. Outside a stage, nothing is limited."""

    def __init__(self, effort: float = 1, progress: bool | None = False) -> None:
        self._effort, self._wanted = effort, progress
        self._spent, self._begun, self._limit, self._allowed = 0, 0, np.inf, np.inf
        self._progress: Progress | None = None

    @property
    def exhausted(self) -> bool:
        return self._spent >= self._limit

    @property
    def share_left(self) -> float:
        return 1 - (self._spent - self._begun) / max(self._limit - self._begun, 1)

    def spend(self, states: int, cells: int) -> None:
        amount = 1 + int((states - 1) * cells**0.5 / _STATES_IN_AN_EVALUATION)
        self._spent += amount
        if (progress := self._progress) is not None:
            progress.advance(min(amount, progress.total - progress.done))
            progress.tick()

    @contextmanager
    def stage(self, what: str, evaluations: int) -> Iterator[None]:
        self._allowed = allowed = int(np.ceil(self._effort * evaluations))
        with Progress(allowed, self._wanted, f"evaluations allowed for {what}") as self._progress:
            try:
                with self.part(1):
                    yield
            finally:
                self._progress, self._allowed = None, np.inf

    @contextmanager
    def part(self, share: float, of_rest: bool = False) -> Iterator[None]:
        """Allow no more than a share of the stage's work, or of what is left of it."""
        outer = self._begun, self._limit
        whole = self._limit - self._spent if of_rest else self._allowed
        self._begun, self._limit = self._spent, min(self._limit, self._spent + share * whole)
        try:
            yield
        finally:
            self._begun, self._limit = outer
