"""Is a backend right on this GPU? Nothing is timed before that is known."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import xarray as xr

import sweep
from benchmarks.accuracy import errors, typical
from benchmarks.contenders import OURS
from benchmarks.gpu.workloads import sample
from benchmarks.race import Race
from benchmarks.reference import reference
from benchmarks.setting import Setting
from benchmarks.targets.verdict import Verdict
from sweep_kernels.outcomes import Outcome

# Rounding moves the steps, and so the error, but not by this much.
_SLACK = 10
# A start on the border of a basin may end on either side.
_MOST_DIFFERING = 0.01
_LONG_RUN_RTOL = 1e-3


def trajectories(key: str, backend: str, setting: Setting) -> Verdict:
    """Some against SciPy, and every one against the CPU."""
    work, states, on_cpu = sample(key), _final_states(key, backend), _final_states(key, "simd")
    exact = reference(work, setting)
    found, usual = (errors(each[exact.rows], exact.states, work.floor) for each in (states, on_cpu))
    allowed = _allowed(key, setting)
    apart = errors(states, on_cpu, work.floor)
    astray = int(np.count_nonzero(apart > _SLACK * max(allowed, usual.max())))
    return Verdict(
        f"{key} on {backend}: error against SciPy",
        f"{typical(found):.1e}",
        f"≤ {allowed:.1e}",
        typical(found) <= allowed and not astray,
        typical(found),
        f"{astray:,} of {work.size:,} far from the CPU's; the furthest by {apart.max():.1e}",
    )


def at_full_size(race: Race, setting: Setting) -> Iterator[Verdict]:
    """Only a large sweep has several batches in flight at once."""
    key = race.workload.key
    allowed = _SLACK * _allowed(key, setting)  # A finer grid has harder points.
    for name, ladder in race.ladders.items():
        if name.startswith(OURS):
            error, failed = ladder.stated.error, ladder.stated.failed
            what, met = f"{key}, {name}: error in the race", error <= allowed and not failed
            yield Verdict(
                what, f"{error:.1e}", f"≤ {allowed:.1e}", met, error, f"{failed:,} failed"
            )


def long_runs(key: str, backend: str) -> Verdict:
    """Outcomes, and the numbers that describe an attractor, against the CPU."""
    ds, on_cpu, floor = _long_run(key, backend), _long_run(key, "simd"), sample(key).floor
    same = (ds.outcome == on_cpu.outcome) & (ds.stability == on_cpu.stability)
    for name in ("minimum", "maximum", "period", "eigenvalue_real"):
        close = abs(ds[name] - on_cpu[name]) <= _LONG_RUN_RTOL * (abs(on_cpu[name]) + floor)
        close |= ds[name].isnull() & on_cpu[name].isnull()
        same &= close.all([dim for dim in close.dims if dim not in same.dims])
    share = 1 - float(same.mean())
    lost = int(((ds.outcome == Outcome.failed) & (on_cpu.outcome != Outcome.failed)).sum())
    return Verdict(
        f"{key} on {backend}: long runs unlike the CPU's",
        f"{share:.2%}",
        f"≤ {_MOST_DIFFERING:.0%}",
        share <= _MOST_DIFFERING and not lost,
        share,
        f"of {same.size:,}; {lost:,} failed only here",
    )


def _allowed(key: str, setting: Setting) -> float:
    work, exact = sample(key), reference(sample(key), setting)
    usual = errors(_final_states(key, "simd")[exact.rows], exact.states, work.floor)
    return _SLACK * max(typical(usual), work.tolerance.rtol)


def _placed(backend: str) -> dict[str, object]:
    """Every GPU takes a share."""
    return {"backend": backend, "device": "cpu" if backend == "simd" else "gpu", "progress": False}


@cache
def _final_states(key: str, backend: str) -> np.ndarray:
    work = sample(key)
    options = {"dtype": work.dtype, "solver": work.solver, **work.tolerance._asdict()}
    ds = sweep.simulate(work.model, work.over, times=[work.t_end], **options, **_placed(backend))
    return ds.state.values.reshape(work.size, -1)


@cache
def _long_run(key: str, backend: str) -> xr.Dataset:
    work = sample(key)
    return sweep.run(work.model, work.over, **_placed(backend))
