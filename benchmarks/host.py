"""The CPU time of a run outside its kernels: what would be left on an endlessly fast GPU."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import sweep
from benchmarks.earlier import EARLIER, both_versions, serve
from benchmarks.workloads import competition
from sweep_kernels.simd import jit

_SIDE, _TURNS, _MOST_SHARE = 512, 5, 0.1
_in_kernels: list[float] = []


def _time_every_kernel() -> None:
    load = jit.Function.__init__

    def timed(call: Callable[..., None], *arguments: Any) -> None:
        began = time.thread_time()
        call(*arguments)
        _in_kernels.append(time.thread_time() - began)

    def load_timed(self: jit.Function, *arguments: Any, **options: Any) -> None:
        load(self, *arguments, **options)
        call = self.call
        self.call = lambda *given: timed(call, *given)

    jit.Function.__init__ = load_timed


def _measure() -> list[float]:
    """CPU seconds in all, and outside kernels."""
    _in_kernels.clear()
    began = time.process_time()
    sweep.run(competition.model(), competition.grid(_SIDE, _SIDE), progress=False)
    seconds = time.process_time() - began
    return [seconds, seconds - sum(_in_kernels)]


def main() -> None:
    with both_versions("benchmarks.host") as versions:
        # The first turn compiles.
        turns = [[version() for version in versions] for _ in range(_TURNS + 1)][1:]
    now, then = np.median(turns, axis=0)
    print(f"| {_SIDE} × {_SIDE} × 4, in memory | CPU seconds | Outside kernels |")
    print("| --- | --: | --: |")
    for name, (whole, outside) in (("Now", now), (EARLIER, then)):
        print(f"| {name} | {whole:.2f} | {outside:.2f} |")
    share = now[1] / then[0]
    met = "met" if share <= _MOST_SHARE else "**missed**"
    print(f"\nOutside kernels, {share:.1%} of the earlier whole. Target {_MOST_SHARE:.0%}, {met}.")


if __name__ == "__main__":
    _time_every_kernel()
    serve(_measure)
