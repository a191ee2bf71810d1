"""The whole of `run` on sweeps that oscillate, beside the release before cycles were closed."""

import time

import numpy as np

import sweep
from benchmarks.earlier import EARLIER, both_versions, serve
from benchmarks.oscillators.models import OSCILLATORS
from benchmarks.workloads import build

_TARGETS = {"food chain": 5, "seasonal SEIR": 5, "competition": 1}
_SIDE, _TURNS, _UNSETTLED = 64, 4, 4


def _sweep(name: str) -> tuple[sweep.Model, dict[str, np.ndarray]]:
    if name == "competition":
        work = build("A", False)
        return work.model, work.over
    case = OSCILLATORS[name]
    return case.model, {"a": np.linspace(*case.a, _SIDE), "b": np.linspace(*case.b, _SIDE)}


def _measure(name: str) -> list[float]:
    model, over = _sweep(name)
    began = time.perf_counter()
    ds = sweep.run(model, over, progress=False)
    rate = ds["outcome"].size / (time.perf_counter() - began)
    return [rate, float((ds["outcome"] == _UNSETTLED).mean()), float(ds["steps"].mean())]


def main() -> None:
    with both_versions("benchmarks.long_runs") as versions:
        print(f"| Sweep | Trajectories/s | Unsettled | Steps | At {EARLIER} | Lead | Target |")
        print("| --- | --: | --: | --: | --: | --: | --- |")
        for name, target in _TARGETS.items():
            count = _TURNS * (10 if name == "competition" else 1)
            turns = [[ask(name) for ask in versions] for _ in range(count)]
            now, then = np.median(turns[1:], axis=0)
            lead = now[0] / then[0]
            print(
                f"| {name} | {now[0]:,.0f} | {now[1]:.2%} | {now[2]:,.0f} | {then[0]:,.0f}; "
                f"{then[1]:.1%}; {then[2]:,.0f} | {lead:.2f}× | {target}×, "
                f"{'met' if lead >= target and now[1] < 0.01 else '**missed**'} |",
                flush=True,
            )


if __name__ == "__main__":
    serve(_measure)
