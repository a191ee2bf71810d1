"""Run every contender of a workload over a ladder of tolerances."""

import sys
from dataclasses import dataclass, field

import numpy as np

from benchmarks.accuracy import Rung, errors, match, typical
from benchmarks.contenders import OURS, OURS_XLA, Contender, Entry, entries
from benchmarks.reference import Reference, reference
from benchmarks.setting import Setting
from benchmarks.timing import best_time, timed
from benchmarks.workloads import Tolerance, Workload

_CALL_SECONDS = 0.4  # a peer's subsample is sized to take about this long
_WHOLE_GRID_SECONDS = 1.2  # a peer that can do the whole grid in this time does so
_LONGEST_SECONDS = 3.0  # a peer whose call takes longer is not tightened further
_LOOSEST = 1e-2


@dataclass
class Ladder:
    """A contender's results. The first rung is at the workload's own tolerance."""

    name: str
    trajectories: int
    compile_seconds: float
    note: str
    rungs: list[Rung]

    @property
    def stated(self) -> Rung:
        return self.rungs[0]


@dataclass
class Race:
    workload: Workload
    reference: Reference
    ladders: dict[str, Ladder] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    @property
    def peers(self) -> list[Ladder]:
        return [each for name, each in self.ladders.items() if name not in (OURS, OURS_XLA)]

    def lead(self, peer: Ladder, ours: str = OURS) -> float:
        """How many times as fast as `peer` ode-sweep is, at equal accuracy."""
        stated = self.ladders[ours].stated
        return match(peer.rungs, stated.error).seconds / stated.seconds

    def nominal_lead(self, peer: Ladder, ours: str = OURS) -> float:
        return peer.stated.seconds / self.ladders[ours].stated.seconds


def race(workload: Workload, setting: Setting) -> Race:
    result = Race(workload, reference(workload, setting))
    for entry in entries(workload, setting):
        enter(result, entry, setting)
    return result


def enter(result: Race, entry: Entry, setting: Setting) -> None:
    """Add a contender's results, or why it was skipped. ode-sweep must come first."""
    asked = any(word.lower() in entry.name.lower() for word in setting.only or [""])
    if entry.name != OURS and not asked:
        result.skipped[entry.name] = "not asked for"
    elif entry.missing:
        result.skipped[entry.name] = f"{' and '.join(entry.missing)} not installed"
    else:
        print(f"{result.workload.key}: {entry.name}", file=sys.stderr, flush=True)
        result.ladders[entry.name] = _climb(entry.name, entry.make(), result, setting.quick)


def _climb(name: str, contender: Contender, result: Race, quick: bool) -> Ladder:
    work = result.workload
    rows, compile_seconds = _warm_up(contender, work, quick)
    checked = np.searchsorted(rows, result.reference.rows)

    def measure(tolerance: Tolerance) -> Rung:
        contender.prepare(rows, tolerance)
        seconds = best_time(contender.solve, quick) / len(rows)
        states = contender.states()
        each = errors(states[checked], result.reference.states, work.floor)
        lost = ~np.isfinite(states).all(axis=1)
        # Giving up saves time, so it counts wherever it happens, checked or not.
        error = max(typical(each), typical(np.where(lost, np.inf, 0)))
        return Rung(*tolerance, seconds, error, float(each.max()), int(lost.sum()))

    rungs = [measure(work.tolerance)]
    ladder = Ladder(name, len(rows), compile_seconds, contender.note, rungs)
    if name in (OURS, OURS_XLA):
        others = (work.tolerance.shifted(decades) for decades in (2, 1, -1, -2))
        rungs += [measure(each) for each in others if each.rtol >= contender.least_rtol]
        return ladder
    # A peer goes a decade at a time, until it has a rung on each side of our error.
    goals = [
        result.ladders[each].stated.error for each in (OURS, OURS_XLA) if each in result.ladders
    ]
    tolerance = work.tolerance
    while rungs[-1].error > min(goals) and tolerance.rtol > contender.least_rtol:
        if rungs[-1].seconds * len(rows) > _LONGEST_SECONDS:
            break
        rungs.append(measure(tolerance := tolerance.shifted(-1)))
    tolerance, loosest = work.tolerance, rungs[0]
    while loosest.error <= max(goals) and tolerance.rtol < _LOOSEST:
        rungs.append(loosest := measure(tolerance := tolerance.shifted(1)))
    return ladder


def _warm_up(contender: Contender, work: Workload, quick: bool) -> tuple[np.ndarray, float]:
    """The trajectories to time, and what the first call took beyond the second."""
    rows = work.spread(work.size if contender.whole_grid_only else work.checked)
    first = timed(lambda: contender.prepare(rows, work.tolerance)) + timed(contender.solve)
    second = timed(contender.solve)
    rate = len(rows) / second
    if rate * _WHOLE_GRID_SECONDS >= work.size:
        count = work.size
    else:
        count = int(rate * _CALL_SECONDS / (4 if quick else 1))
        count -= count % contender.granule
    return work.spread(max(count, len(rows))), max(first - second, 0.0)
