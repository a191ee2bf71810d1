"""How long a user waits for the first result."""

import time
from collections.abc import Iterator

from benchmarks.setting import Setting
from benchmarks.targets.fresh import in_fresh_process
from benchmarks.targets.verdict import Verdict, at_most, figure

_AGREEMENT = 1e-4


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
