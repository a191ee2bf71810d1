"""The target that compares `simulate` with the commit before its Taylor method."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import sweep
from benchmarks.accuracy import errors, typical
from benchmarks.earlier import both_versions, serve
from benchmarks.race import Race
from benchmarks.setting import Setting
from benchmarks.targets.verdict import Verdict, at_least, figure
from benchmarks.timing import timed
from benchmarks.workloads import build

_BEFORE_TAYLOR = "3cc9464"


def twice_as_fast(race: Race, setting: Setting) -> Iterator[Verdict]:
    """At the same tolerance. The target is missed if the speed was bought with accuracy."""
    work, rows = race.workload, race.reference.rows.tolist()
    with both_versions(__name__, _BEFORE_TAYLOR) as versions:
        turns = [
            [ask(work.key, setting.quick, setting.device, rows) for ask in versions]
            for _ in range(2 if setting.quick else 10)
        ]
    now, then = (median(turn[version][0] for turn in turns[1:]) for version in range(2))
    error, before = (typical(errors(y, race.reference.states, work.floor)) for _, y in turns[0])
    detail = f"{figure(now)} s and {figure(then)} s; errors {error:.1e} and {before:.1e}"
    what = f"{work.key}: `simulate`, against {_BEFORE_TAYLOR}"
    verdict = at_least(what, then / now, 2, "×", detail)
    yield verdict if error <= before else replace(verdict, met=False)


def _measure(key: str, quick: bool, device: str, rows: list[int]) -> tuple[float, list[float]]:
    work, results = build(key, quick), []
    options = work.tolerance._asdict() | {
        "times": [work.t_end],
        "device": device,
        "progress": False,
    }
    seconds = timed(lambda: results.append(sweep.simulate(work.model, work.over, **options)))
    return seconds, results[0]["state"].values.reshape(work.size, -1)[rows].tolist()


if __name__ == "__main__":
    serve(_measure)
