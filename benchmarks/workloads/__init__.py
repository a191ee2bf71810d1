"""The workloads. Each is a user's own model: none is taken from `sweep.models`."""

from functools import cache

from benchmarks.workloads import communities, competition, lorenz, network, predator_prey, robertson
from benchmarks.workloads.workload import Tolerance, Workload

__all__ = ["Tolerance", "Workload", "build"]

_BUILDERS = {
    "A": competition.workload,
    "B": predator_prey.workload,
    "C": robertson.workload,
    "D": lorenz.workload,
    "E": communities.workload,
    "F": predator_prey.dispersing_workload,
    "G": network.workload,
}


@cache
def build(key: str, quick: bool) -> Workload:
    return _BUILDERS[key](quick)
