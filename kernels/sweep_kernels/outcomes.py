"""What became of a trajectory. The numbers are stored, so they never change."""

from enum import IntEnum


class Outcome(IntEnum):
    not_run = 0
    steady = 1
    cycle = 2
    irregular = 3
    unsettled = 4
    diverged = 5
    failed = 6
    completed = 7
    stopped = 8
    piled_up = 9


ENDED_BY_EVENTS = (Outcome.stopped, Outcome.piled_up)


class Motion(IntEnum):
    undetermined = 0
    fixed_point = 1
    periodic = 2
    quasi_periodic = 3
    chaotic = 4
    heteroclinic = 5


class Stability(IntEnum):
    undetermined = 0
    stable = 1
    unstable = 2
    neutral = 3
