"""How time and memory grow with cores, cells and trajectories."""

import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import sweep
from benchmarks.setting import Setting
from benchmarks.targets.fresh import in_fresh_process
from benchmarks.targets.verdict import Verdict, at_least, at_most, figure
from benchmarks.timing import best_time, timed
from benchmarks.workloads import competition, predator_prey

_MEMORY_GB = 1.5
_FLAT = 1.25
_ONE_CORE_SECONDS = 7


def cores(setting: Setting) -> Iterator[Verdict]:
    if setting.cores < 2 or setting.device != "cpu":
        yield Verdict("Two cores against one", "needs two CPU cores", "≥ 1.8×")
        return
    model = competition.model()
    for name, call in (("simulate", partial(sweep.simulate, times=[1000])), ("run", sweep.run)):
        call = partial(call, model, device="cpu", progress=False)
        side = 32 if setting.quick else _side_for_seconds(call)
        call(competition.grid(32, 32))
        calls = [partial(call, competition.grid(side, side), threads=each) for each in (1, 2)]
        # They take turns, to meet the same noise.
        one, two = np.min([[*map(timed, calls)] for _ in range(1 if setting.quick else 3)], axis=0)
        detail = f"A on {side} × {side} × 4: {figure(one)} s and {figure(two)} s"
        yield at_least(f"Two cores against one, `{name}`", one / two, 1.8, "×", detail)


def _side_for_seconds(call: Callable[..., Any]) -> int:
    """That of a grid which keeps one core busy for long enough, if its result fits in memory."""
    side = 256
    trial = partial(call, competition.grid(side, side), threads=1)
    room = psutil.virtual_memory().available / 2 / trial().nbytes
    return round(side * math.sqrt(min(_ONE_CORE_SECONDS / timed(trial), room)))


def cells(setting: Setting) -> Iterator[Verdict]:
    """The solver is named, because `auto` may pick a different method on each mesh."""
    over = {"k": np.linspace(0.1, 3, 32 if setting.quick else 256)}
    options = {"solver": "rodas5p", "device": setting.device, "progress": False}
    per_step = []
    for count in (100, 1000):
        model = predator_prey.dispersing_model(count)
        call = partial(sweep.simulate, model, over, times=[10 if setting.quick else 100], **options)
        steps = int(call()["steps"].sum())
        per_step.append(best_time(call, setting.quick) / steps)
    coarse, fine = per_step
    detail = f"Rodas5P: {figure(fine * 1e6)} and {figure(coarse * 1e6)} µs"
    yield at_most("F: a step at 1,000 cells against 100", fine / coarse, 12, "×", detail)


def store(setting: Setting) -> Iterator[Verdict]:
    sizes = (10_000, 100_000) if setting.quick else (1_000_000, 10_000_000)
    runs, plots = [], []
    for size in sizes:
        with tempfile.TemporaryDirectory(dir=setting.output) as folder:
            path, side = str(Path(folder, "sweep.zarr")), round(math.sqrt(size / 4))
            runs.append(in_fresh_process("fill_store", path, side, setting.device))
            plots.append(in_fresh_process("plot_store", path))
    few, many = (f"{size:,}" for size in sizes)
    small, large = (run["trajectories"] / run["seconds"] for run in runs)
    detail = f"{figure(large)} and {figure(small)} trajectories/s"
    what = f"Time per trajectory into a store, {many} against {few}"
    yield at_most(what, small / large, 1.15, "×", detail)
    small, large = (run["peak_gb"] for run in runs)
    yield at_most(f"Peak memory, {many} into a store", large, _MEMORY_GB, " GB")
    detail = f"{figure(large)} and {figure(small)} GB"
    yield at_most(f"Peak memory, {many} against {few}", large / small, _FLAT, "×", detail)
    small, large = (plot["peak_gb"] for plot in plots)
    detail = f"in {figure(plots[1]['seconds'])} s; {figure(small)} GB for {few}"
    yield at_most(f"Peak memory, summary plot of {many}", large, _MEMORY_GB, " GB", detail)
