"""The targets that compare ode-sweep with a peer."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import sweep
from benchmarks.contenders import CHORD_KVAERNO, KVAERNO, OURS, OURS_XLA
from benchmarks.race import Ladder, Race
from benchmarks.setting import Setting
from benchmarks.targets.verdict import Verdict, at_least, figure
from benchmarks.timing import best_time

# Beyond this, a result is wrong, and a peer loosened to match it would prove nothing.
_WRONG = 1e-2
_WHOLE_RUN = 15


def against_peers(race: Race) -> Iterator[Verdict]:
    work = race.workload
    rivals = [peer for peer in race.peers if peer.name.startswith(work.rivals)]
    absent = [name for name in race.skipped if name.startswith(work.rivals)]
    if rivals:
        rival = min(rivals, key=race.lead)
        verdict = _against(race, rival, OURS, work.target, f"{work.key}: `simulate`")
        if absent:
            # The missing peer may be the fastest, so the target can be missed but not met.
            detail = f"{verdict.detail}; not run: {', '.join(absent)}"
            verdict = replace(verdict, met=None if verdict.met else False, detail=detail)
        yield verdict
    else:
        yield Verdict(f"{work.key}: `simulate`", "no peer ran", f"≥ {work.target:g}×")
    if {OURS_XLA, KVAERNO, CHORD_KVAERNO} <= race.ladders.keys():
        verdict = _against(race, race.ladders[KVAERNO], OURS_XLA, 50, f"{work.key}: xla backend")
        tuned = figure(race.lead(race.ladders[CHORD_KVAERNO], OURS_XLA))
        yield replace(verdict, detail=f"{verdict.detail}; {tuned}× against the chord root finder")


def whole_run(race: Race, setting: Setting) -> Iterator[Verdict]:
    """Classification, eigenvalues and zarr on disk, against numbalsoda's bare integration."""
    work, numbers = race.workload, count()
    with tempfile.TemporaryDirectory(dir=setting.output) as folder:

        def call() -> None:
            store = Path(folder, f"{next(numbers)}.zarr")
            sweep.run(work.model, work.over, store=store, device=setting.device, progress=False)

        call()
        seconds = best_time(call, setting.quick) / work.size
    what, rate = f"{work.key}: `run` into a store", f"{figure(1 / seconds)} trajectories/s"
    peer = race.ladders.get("numbalsoda LSODA")
    if peer is None:
        yield Verdict(what, "no peer ran", f"≥ {_WHOLE_RUN}×", detail=rate)
        return
    share = race.ladders[OURS].stated.seconds / seconds
    detail = f"{rate}; {figure(race.nominal_lead(peer) * share)}× at the same tolerance"
    yield at_least(f"{what}, against {peer.name}", race.lead(peer) * share, _WHOLE_RUN, "×", detail)


def _against(race: Race, peer: Ladder, ours: str, target: float, subject: str) -> Verdict:
    detail = f"{figure(race.nominal_lead(peer, ours))}× at the same tolerance"
    verdict = at_least(
        f"{subject}, against {peer.name}", race.lead(peer, ours), target, "×", detail
    )
    stated = race.ladders[ours].stated
    if stated.failed or stated.error > _WRONG:
        detail = f"wrong results: error {stated.error:.1e}, {stated.failed} failed"
        return replace(verdict, met=False, detail=detail)
    return verdict
