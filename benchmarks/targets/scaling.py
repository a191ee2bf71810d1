"""How time and memory grow with cores, cells and trajectories."""

import math
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks.setting import Setting
from benchmarks.targets.fresh import in_fresh_process
from benchmarks.targets.verdict import Verdict, at_least, at_most, figure
from benchmarks.timing import best_time
from benchmarks.workloads import competition, predator_prey

_MEMORY_GB = 1.5
_FLAT = 1.25


def cores(setting: Setting) -> Iterator[Verdict]:
    if setting.cores < 2 or setting.device != "cpu":
        yield Verdict("Two cores against one", "needs two CPU cores", "≥ 1.8×")
        return
    side = 32 if setting.quick else 256
    model, over = competition.model(), competition.grid(side, side)
    for name, call in (("simulate", partial(sweep.simulate, times=[1000])), ("run", sweep.run)):
        call = partial(call, model, over, device="cpu", progress=False)
        call()
        one, two = (best_time(partial(call, threads=each), setting.quick) for each in (1, 2))
        detail = f"A on {side} × {side} × 4: {figure(one)} s and {figure(two)} s"
        yield at_least(f"Two cores against one, `{name}`", one / two, 1.8, "×", detail)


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
