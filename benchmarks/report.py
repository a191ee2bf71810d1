"""The results as tables and as JSON."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

from rich.console import Console
from rich.markdown import Markdown

from benchmarks.accuracy import match
from benchmarks.contenders import OURS
from benchmarks.figure import work_precision
from benchmarks.race import Ladder, Race
from benchmarks.setting import Setting
from benchmarks.targets.verdict import Verdict, figure

_RESULT = {True: "met", False: "**missed**", None: "–"}
# A peer that is never as accurate would need longer, and one that is always so may need less.
_BOUND = {"never as accurate": "> ", "loosest rung": "≤ "}


@dataclass
class Report:
    setting: Setting
    machine: dict[str, Any]
    races: list[Race] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    printed: dict[str, str] = field(default_factory=dict)

    def markdown(self) -> str:
        rows = [[v.what, v.measured, v.target, _RESULT[v.met], v.detail] for v in self.verdicts]
        parts = [_preamble(self.machine, self.setting), *map(_race_section, self.races)]
        parts += [
            "### Targets",
            table(["What", "Measured", "Target", "", "Detail"], "lrrll", rows),
        ]
        for name, text in self.printed.items():
            parts += [f"### {name.capitalize()}", f"```text\n{text.rstrip()}\n```"]
        return "\n\n".join(parts) + "\n"

    def show(self) -> None:
        console = Console()
        if console.is_terminal:
            console.print(Markdown(self.markdown()))
        else:
            print(self.markdown())

    def save(self) -> None:
        folder = self.setting.output
        record = {
            "quick": self.setting.quick,
            "machine": self.machine,
            "workloads": {race.workload.key: _race_record(race) for race in self.races},
            "targets": [asdict(verdict) for verdict in self.verdicts],
            **self.printed,
        }
        # JSON has no infinity, so the error of a solver that gave up becomes null.
        strict = json.loads(json.dumps(record), parse_constant=lambda _: None)
        (folder / "results.json").write_text(json.dumps(strict, indent=1) + "\n")
        (folder / "results.md").write_text(self.markdown(), encoding="utf-8")
        if self.races:
            work_precision(self.races).savefig(folder / "work_precision.png", dpi=150)


def _preamble(machine: dict[str, Any], setting: Setting) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    where = "the CPU" if setting.device == "cpu" else ", ".join(machine["devices"])
    text = (
        f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']:g} GB, "
        f"{machine['system']}. ode-sweep and diffrax ran on {where}. Versions: {versions}."
    )
    if setting.quick:
        text += "\n\n**A quick run: the cases are too small for the figures to mean much.**"
    if machine["busy_percent_at_start"] > 20:
        text += (
            f"\n\n**The machine was {machine['busy_percent_at_start']:.0f}% busy at the start.**"
        )
    return text


def _race_section(race: Race) -> str:
    work, reference = race.workload, race.reference
    text = (
        f"{work.size:,} trajectories to t = {work.t_end:g}, rtol {work.tolerance.rtol:g}, atol "
        f"{work.tolerance.atol:g}. The error is |Δy| / (|y| + {work.floor:g}) on "
        f"{len(reference.rows):,} of them, against {reference.method}, which is good to "
        f"{reference.uncertainty:.0e}."
    )
    text += "".join(f" Skipped: {name} ({why})." for name, why in race.skipped.items())
    header = [
        *("Contender", "Trajectories/s", "Error", "Worst", "Compile, s"),
        *("Our lead, same tolerance", "Our lead, equal accuracy", "Notes"),
    ]
    peers = sorted(race.peers, key=race.lead)
    ladders = [each for each in race.ladders.values() if each not in peers] + peers
    listed = table(header, "lrrrrrrl", [_row(race, ladder) for ladder in ladders])
    return f"### {work.key}. {work.title}\n\n{text}\n\n{listed}"


def _row(race: Race, ladder: Ladder) -> list[str]:
    stated, leads, notes = ladder.stated, ["", ""], [ladder.note]
    if ladder in race.peers:
        bound = _BOUND.get(match(ladder.rungs, race.ladders[OURS].stated.error).basis, "")
        leads = [f"{figure(race.nominal_lead(ladder))}×", f"{bound}{figure(race.lead(ladder))}×"]
    if ladder.trajectories < race.workload.size:
        notes.append(f"subsample of {ladder.trajectories:,}")
    if stated.failed:
        notes.append(f"{stated.failed:,} failed")
    errors = [f"{e:.1e}" if math.isfinite(e) else "failed" for e in (stated.error, stated.worst)]
    rate, compiling = figure(1 / stated.seconds), f"{ladder.compile_seconds:.1f}"
    return [ladder.name, rate, *errors, compiling, *leads, "; ".join(filter(None, notes))]


def _race_record(race: Race) -> dict[str, Any]:
    work = race.workload
    contenders = {name: asdict(ladder) for name, ladder in race.ladders.items()}
    for peer in race.peers:
        contenders[peer.name] |= {
            "our_lead_at_same_tolerance": race.nominal_lead(peer),
            "our_lead_at_equal_accuracy": race.lead(peer),
            "basis": match(peer.rungs, race.ladders[OURS].stated.error).basis,
        }
    return {
        "title": work.title,
        "trajectories": work.size,
        "t_end": work.t_end,
        "error_floor": work.floor,
        "checked": len(race.reference.rows),
        "reference": race.reference.method,
        "reference_uncertainty": race.reference.uncertainty,
        "contenders": contenders,
        "skipped": race.skipped,
    }


def table(header: list[str], alignment: str, rows: list[list[str]]) -> str:
    rule = [{"l": "---", "r": "--:"}[side] for side in alignment]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
