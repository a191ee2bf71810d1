"""The complete competition map, beside an earlier release's `run` from four starts."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sweep
from benchmarks.earlier import EARLIER, both_versions, serve
from benchmarks.workloads import competition

_SIDE, _LARGE_SIDE, _TURNS, _COLD_TURNS = 512, 4096, 7, 3
_MOST_GIGABYTES = 1.5
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


def _measure(call: str, side: int, stored: bool) -> list[float]:
    """The seconds, and the process's peak memory in GB before and after a large map is drawn."""
    model, over = competition.model(), competition.grid(side, side)
    with tempfile.TemporaryDirectory() as folder:
        options = {"progress": False} | ({"store": Path(folder, "s")} if stored else {})
        began = time.perf_counter()
        if call == "run":
            ds = sweep.run(model, over, **options)
        elif call == "refine":
            ds = sweep.analysis.refine(model, over, search=True, **options)
        else:
            ds = sweep.attractors(model, over, fractions=False, **options)
        seconds, peak = time.perf_counter() - began, _peak()
        if side == _LARGE_SIDE:
            sweep.plot.summary(ds, path=Path(folder, "map.png"))
    return [seconds, peak, _peak()]


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT / 1e9


def _compare(what: str, turns: list[list[float]]) -> None:
    now, then = np.median(turns, axis=0)
    met = "met" if now <= then else "**missed**"
    print(f"| {what} | {now:.2f} s | {then:.2f} s | {now / then:.2f} | 1, {met} |", flush=True)


def main() -> None:
    print(f"| {_SIDE} × {_SIDE} | `attractors` | `run` at {EARLIER} | Ratio | Target |")
    print("| --- | --: | --: | --: | --- |")
    cold = []
    for turn in range(_COLD_TURNS):
        with both_versions("benchmarks.maps") as (now, then):
            cold.append([now("search", _SIDE, True)[0], then("run", _SIDE, True)[0]])
            for stored in (False, True) if not turn else ():
                turns = [
                    [now("search", _SIDE, stored)[0], then("run", _SIDE, stored)[0]]
                    for _ in range(_TURNS)
                ]
                _compare("Into a store" if stored else "In memory", turns)
    _compare("Into a store, with compilation", cold)
    print(f"\n| {_LARGE_SIDE} × {_LARGE_SIDE} | Seconds | Peak | With its plot | Target |")
    print("| --- | --: | --: | --: | --- |")
    for what, call, stored in (
        ("Into a store", "search", True),
        ("In memory", "search", False),
        ("With edge refinement", "refine", False),
    ):
        with both_versions("benchmarks.maps") as (now, _):
            seconds, peak, drawn = now(call, _LARGE_SIDE, stored)
        met = "met" if peak < _MOST_GIGABYTES else "**missed**"
        peaks = f"{peak:.2f} GB | {drawn:.2f} GB"
        print(f"| {what} | {seconds:.0f} | {peaks} | {_MOST_GIGABYTES} GB, {met} |", flush=True)


if __name__ == "__main__":
    serve(_measure)
