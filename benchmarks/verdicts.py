"""Verdicts at random points of published oscillators, beside long and tight runs of SciPy."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import pandas as pd

import sweep
from benchmarks.oscillators.models import OSCILLATORS, Oscillator
from benchmarks.oscillators.reference import Seen, greatest_parting, watch
from sweep_kernels.outcomes import Motion

GRADES = ("agrees", "by chance", "long transient", "unsettled", "SciPy unclear", "wrong")
_POINTS, _LOOPS = 40, 1000
_SAME_PERIOD, _SAME_RANGE = 1e-4, 5e-3


def grades(name: str, count: int, loops: int, seed: int = 0) -> Iterator[tuple[str, str]]:
    """One of `GRADES` for each point, and what was compared.

    After a chaotic transient, which attractor a start reaches is a matter of chance. Ours is then
    right if SciPy stays on it. A long transient is chaos that SciPy sees too, and then sees end.
    """
    case = OSCILLATORS[name]
    points = case.points(count, seed)
    ds = sweep.run(case.model, pd.DataFrame(points, columns=["a", "b"]), progress=False)
    for number, point in enumerate(points):
        ours = ds.isel(point=number, initial=0)
        motion, seen = Motion(ours["motion"].item()).name, watch(case, point, case.start, loops)
        if seen.motion == "unclear":
            seen = watch(case, point, case.start, 10 * loops)
        if motion == "undetermined":
            grade = "unsettled"
        elif _agree(case, ours, motion, seen):
            grade = "agrees"
        elif seen.motion == "unclear":
            grade = "SciPy unclear"
        elif not _is_sensitive(case, point):
            grade = "wrong"
        elif _agree(case, ours, motion, watch(case, point, ours["state"].values, loops)):
            grade = "by chance"
        else:
            grade = "long transient" if motion == "chaotic" else "wrong"
        told = f"{motion} {ours['period'].item():.7g}, SciPy {seen.motion} {seen.period:.7g}"
        yield grade, f"{name} at {point.tolist()}: {told}"


def _agree(case: Oscillator, ours: Any, motion: str, seen: Seen) -> bool:
    if motion != seen.motion or motion not in ("fixed_point", "periodic"):
        return motion == seen.motion
    high, low = ours["maximum"].values, ours["minimum"].values
    allowed = (
        _SAME_RANGE * (seen.high - seen.low) + 1e-5 * abs(seen.high) + 1e-8 * abs(seen.high).max()
    )
    # Samples can miss the top of a spike, but never overshoot it.
    fits = (high > seen.high - allowed) & (high < seen.high + 20 * allowed)
    fits &= (low < seen.low + allowed) & (low > seen.low - 20 * allowed)
    period = ours["period"].item()
    return fits[int(case.angle) :].all() and not abs(period / seen.period - 1) > _SAME_PERIOD


def _is_sensitive(case: Oscillator, point: Any) -> bool:
    """Whether a change of the start by a millionth grows beyond recognition on the way."""
    return greatest_parting(case, point) > 1e-2


def _graded(name: str) -> list[tuple[str, str]]:
    return list(grades(name, _POINTS, _LOOPS))


def main() -> None:
    print(f"| Model | Source | {' | '.join(GRADES)} |\n| --- | --- |{' --: |' * len(GRADES)}")
    notes = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for (name, case), found in zip(
            OSCILLATORS.items(), pool.map(_graded, OSCILLATORS), strict=True
        ):
            counts = Counter(grade for grade, _ in found)
            print(
                f"| {name} | {case.source} | {' | '.join(str(counts[g]) for g in GRADES)} |",
                flush=True,
            )
            notes += [f"- {grade}: {what}" for grade, what in found if grade not in GRADES[:2]]
    print("", *notes, sep="\n")
