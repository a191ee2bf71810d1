"""How long a user waits for the first result."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.earlier import ROOT, checked_out
from benchmarks.setting import Setting
from benchmarks.targets.fresh import in_fresh_process, launch
from benchmarks.targets.verdict import Verdict, at_most, figure
from benchmarks.timing import timed

_AGREEMENT = 1e-4
_BEFORE_THE_CACHE = "3cc9464"


def cold(setting: Setting) -> Iterator[Verdict]:
    waits = []
    for _ in range(1 if setting.quick else 2):
        launched = time.time()
        found = in_fresh_process("first_and_second_call", setting.device)
        waits.append(found["first_result_at"] - launched)
    yield at_most("Cold process to a first small `run`", min(waits), 5, " s", "A on 8 × 8 × 4")
    first, second = found["compilations"]
    if not first:
        raise RuntimeError("The first call was not seen to compile, so the counter is broken.")
    detail = f"it took {figure(found['second_seconds'])} s; the first call had {first}"
    yield at_most("Compilations in a second call with other numbers", second, 0, "", detail)
    yield from _repeated(setting)


def _repeated(setting: Setting) -> Iterator[Verdict]:
    """Each is done with a full cache, with none, and by the commit before there was one."""
    with tempfile.TemporaryDirectory() as folder, checked_out(_BEFORE_THE_CACHE) as earlier:
        ways = [(ROOT, f"{folder}/cache"), (ROOT, "off"), (earlier, "off")]
        launch("sweep", "init", f"{folder}/study.toml", root=ROOT, cache="off")
        turns = [
            [_waits(root, cache, folder, setting.device) for root, cache in ways]
            for _ in range(2 if setting.quick else 4)
        ]
    # The first turn fills the cache, and writes the bytecode.
    for what in turns[0][0]:
        kept, off, before = (median(turn[way][what] for turn in turns[1:]) for way in range(3))
        detail = (
            f"{figure(kept)} s; {figure(off)} s with the cache off; "
            f"{figure(before)} s at {_BEFORE_THE_CACHE}"
        )
        yield at_most(f"{what}, against {_BEFORE_THE_CACHE}", kept / before, 0.5, "×", detail)


def _waits(root: Path, cache: str, folder: str, device: str) -> dict[str, float]:
    def command(*arguments: str) -> float:
        rest = ("--store", f"{folder}/out.zarr", "--overwrite", "--device", device)
        return timed(lambda: launch("sweep", "run", *arguments, *rest, root=root, cache=cache))

    launched = time.time()
    found = in_fresh_process("first_call", device, root=root, cache=cache)
    grid = ("--over", "x=0:1:128", "--over", "alpha=0.1:2:128")
    return {
        "The first call in a second process": found["seconds"],
        "The same with Python's start and imports": found["first_result_at"] - launched,
        "A repeated `sweep run` of A on 128 × 128": command("competition", *grid),
        "A repeated `sweep run` of the study from `sweep init`": command(f"{folder}/study.toml"),
    }


def compiling(setting: Setting) -> Iterator[Verdict]:
    for species in (4,) if setting.quick else (4, 20, 100):
        found = in_fresh_process("compile_community", species, setting.device)
        what, seconds = f"Compile time, {species} species", max(found["run"], found["simulate"])
        detail = (
            f"`run` {figure(found['run'])} s, `simulate` {figure(found['simulate'])} s, "
            f"{found['backend']}; error {found['error']:.0e}"
        )
        if species == 20:
            yield at_most(what, seconds, 10, " s", detail)
        else:
            works = found["error"] < _AGREEMENT and not found["failed"]
            yield Verdict(what, f"{figure(seconds)} s", "works", works, seconds, detail)
