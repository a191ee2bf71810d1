"""Models with many states, by CPU time on one thread, beside the commit before they were sparse."""

import os
import time
from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks.earlier import both_versions, serve

_BEFORE = "3cc9464"
_PATCHES, _SPECIES = 100, 40
# That commit takes minutes over the larger set, so the two are compared on the smaller.
_EQUATIONS, _FEWER_EQUATIONS = 500, 100
_QUIET: dict[str, Any] = {"threads": 1, "progress": False}


def _names(count: int) -> list[str]:
    return [f"N{i}" for i in range(count)]


def _timed(call: Any, *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.process_time()
    ds = call(*arguments, **options, **_QUIET)
    return time.process_time() - began, ds


def _chain(t: Any, y: Any, p: Any) -> Any:
    inner = y[2:] - 2 * y[1:-1] + y[:-2]
    return y * (p.r - y) + p.D * jnp.concatenate([y[1:2] - y[:1], inner, y[-2:-1] - y[-1:]])


def _invasion(by_hand: bool, solver: str, points: int, turns: int) -> float:
    """Seconds for each trajectory of logistic growth along a chain, once it has compiled."""
    start = np.where(np.arange(_PATCHES) < _PATCHES // 10, 1, 0.01)
    if by_hand:
        model = sweep.Model(_chain, _names(_PATCHES), {"r": 1, "D": 100}, nonnegative=True)
    else:
        local = sweep.Model(lambda t, y, p: y * (p.r - y), ["N"], {"r": 1}, nonnegative=True)
        model = sweep.disperse(local, cells=_PATCHES, D=100, span=(0, _PATCHES))
        start = start[:, None]
    over = {"D": np.linspace(50, 150, points)}
    seconds = [
        _timed(sweep.simulate, model, over, start, times=[20], solver=solver)[0]
        for _ in range(1 + turns)
    ]
    return min(seconds[1:]) / points


def _equations(count: int) -> float:
    """Seconds from the text of a chain to its steady states at two points."""
    began = time.process_time()
    lines = [
        f"dN{i}/dt = N{i}*({1 + i / count} - N{i})"
        + "".join(f" + D*(N{j} - N{i})" for j in (i - 1, i + 1) if 0 <= j < count)
        for i in range(count)
    ]
    model = sweep.Model.from_equations(lines, {"D": 100}, nonnegative=True)
    ds = sweep.run(model, {"D": [50, 150]}, np.linspace(1, 0.01, count), **_QUIET)
    assert (ds["outcome"] == 1).all()
    return time.process_time() - began


def _competition(t: Any, y: Any, p: Any) -> Any:
    return y * (1 - y - p.mu * (y.sum() - y) - p.sigma * (p.z @ y))


def _community() -> tuple[float, list[int]]:
    """Seconds for random competitors whose interactions differ more and more, and their motion."""
    z = np.random.default_rng(0).normal(size=(_SPECIES, _SPECIES))
    z = (z - 0.2 * z.T) / np.hypot(1, 0.2) * (1 - np.eye(_SPECIES))
    params = {"mu": 0.5, "sigma": 0.1, "z": z}
    model = sweep.Model(_competition, _names(_SPECIES), params, nonnegative=True)
    over, start = {"sigma": np.linspace(0.1, 0.55, 16)}, np.full(_SPECIES, 0.05)
    # A short run compiles every kernel.
    _timed(sweep.run, model, over, start, max_steps=12_000)
    seconds, ds = _timed(sweep.run, model, over, start)
    return seconds, ds["motion"].values.ravel().tolist()


def _measure(name: str, *arguments: Any) -> Any:
    parts: dict[str, Any] = {"chain": _invasion, "text": _equations, "community": _community}
    return parts[name](*arguments)


def _row(what: str, now: float, other: float, beside: str, target: float | None) -> None:
    lead = other / now
    verdict = "" if target is None else f"{target}×, {'met' if lead >= target else '**missed**'}"
    print(f"| {what} | {now:.3g} | {other:.3g}, {beside} | {lead:.2f}× | {verdict} |", flush=True)


def main() -> None:
    with both_versions("benchmarks.large_models", _BEFORE) as (now, then):
        print("| Model | CPU seconds | Beside | Lead | Target |")
        print("| --- | --: | --: | --: | --- |")
        for solver in ("rodas5p", "auto"):
            what = f"Chain of {_PATCHES}, {solver}, each trajectory"
            by_hand, dispersing = (now("chain", each, solver, 2048, 3) for each in (True, False))
            _row(what, by_hand, then("chain", True, solver, 64, 1), _BEFORE, 10)
            _row(what, by_hand, dispersing, "`disperse`", 0.5)
        what = f"{_EQUATIONS} equations, with compiling"
        _row(what, now("text", _EQUATIONS), 20, "the limit", 1)
        what = f"{_FEWER_EQUATIONS} equations, with compiling"
        _row(what, now("text", _FEWER_EQUATIONS), then("text", _FEWER_EQUATIONS), _BEFORE, None)
        (seconds, motion), (earlier, earlier_motion) = now("community"), then("community")
        _row(f"{_SPECIES} species, {len(motion)} points", seconds, earlier, _BEFORE, 10)
        print(f"\nThe community's `motion` is {motion}; at {_BEFORE} it is {earlier_motion}.")


if __name__ == "__main__":
    os.environ["SWEEP_CACHE"] = "off"
    serve(_measure)
