"""Stopping kernels that run in other threads."""

import numpy as np


class Cancelled(Exception):
    """The work was stopped on request, and its results are incomplete."""


class Cancel:
    """A flag in memory that compiled code reads while it runs."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)

    def set(self) -> None:
        self.flag[0] = 1

    def check(self) -> None:
        if self.flag[0]:
            raise Cancelled
