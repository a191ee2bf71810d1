"""The whole of `run` on sweeps that oscillate, beside the release before cycles were closed.

Each version has a process of its own, and they take turns, so that both meet the same noise.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.oscillators.models import OSCILLATORS
from benchmarks.workloads import build

_ROOT = Path(__file__).parents[1]
_EARLIER = "e7d924f"
_TARGETS = {"food chain": 5, "seasonal SEIR": 5, "competition": 1}
_SIDE, _TURNS, _UNSETTLED = 64, 4, 4


def _sweep(name: str) -> tuple[sweep.Model, dict[str, np.ndarray]]:
    if name == "competition":
        work = build("A", False)
        return work.model, work.over
    case = OSCILLATORS[name]
    return case.model, {"a": np.linspace(*case.a, _SIDE), "b": np.linspace(*case.b, _SIDE)}


def _serve() -> None:
    for line in sys.stdin:
        model, over = _sweep(line.strip())
        began = time.perf_counter()
        ds = sweep.run(model, over, progress=False)
        rate = ds["outcome"].size / (time.perf_counter() - began)
        unsettled = float((ds["outcome"] == _UNSETTLED).mean())
        print(json.dumps([rate, unsettled, float(ds["steps"].mean())]), flush=True)


def _ask(process: Any, name: str) -> list[float]:
    print(name, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def main() -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        archive = ["git", "archive", _EARLIER, "sweep", "kernels"]
        packed = subprocess.run(archive, cwd=_ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", "benchmarks.long_runs"],
                    cwd=root,
                    env=os.environ | {"PYTHONPATH": f"{Path(root, 'kernels')}{os.pathsep}{_ROOT}"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (_ROOT, folder)
        ]
        print(f"| Sweep | Trajectories/s | Unsettled | Steps | At {_EARLIER} | Lead | Target |")
        print("| --- | --: | --: | --: | --: | --: | --- |")
        for name, target in _TARGETS.items():
            count = _TURNS * (10 if name == "competition" else 1)
            turns = [[_ask(each, name) for each in processes] for _ in range(count)]
            now, then = np.median(turns[1:], axis=0)
            lead = now[0] / then[0]
            print(
                f"| {name} | {now[0]:,.0f} | {now[1]:.2%} | {now[2]:,.0f} | {then[0]:,.0f}; "
                f"{then[1]:.1%}; {then[2]:,.0f} | {lead:.2f}× | {target}×, "
                f"{'met' if lead >= target and now[1] < 0.01 else '**missed**'} |",
                flush=True,
            )


if __name__ == "__main__":
    _serve()
