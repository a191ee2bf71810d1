"""Who runs which workload."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import diffrax

from benchmarks.contenders.contender import Contender
from benchmarks.contenders.ours import Sweep
from benchmarks.contenders.processes import InProcesses
from benchmarks.contenders.with_diffrax import Vmapped, chord_kvaerno5
from benchmarks.setting import Setting
from benchmarks.workloads import Workload

__all__ = ["CHORD_KVAERNO", "KVAERNO", "OURS", "OURS_XLA", "Contender", "Entry", "entries"]

OURS, OURS_XLA = "ode-sweep", "ode-sweep, xla backend"
KVAERNO, CHORD_KVAERNO = "diffrax Kvaerno5, default root finder", "diffrax Kvaerno5, chord"


@dataclass(frozen=True)
class Entry:
    name: str
    make: Callable[[], Contender]
    needs: tuple[str, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [package for package in self.needs if not find_spec(package)]


def entries(work: Workload, setting: Setting) -> list[Entry]:
    """ode-sweep first. Explicit methods sit out the stiff workloads."""

    def module(name: str) -> Any:
        return import_module(f"benchmarks.contenders.with_{name}")

    def numbalsoda(method: str) -> Entry:
        return Entry(
            f"numbalsoda {method.upper()}",
            lambda: module("numbalsoda").Numbalsoda(work, setting, method),
            ("numbalsoda",),
        )

    def pooled(name: str, home: str, job: str, *needs: str) -> Entry:
        return Entry(name, lambda: InProcesses(work, setting, getattr(module(home), job)), needs)

    heyoka = Entry(
        "heyoka, batch mode", lambda: module("heyoka").Heyoka(work, setting), ("heyoka",)
    )
    listed = [Entry(OURS, lambda: Sweep(work, setting))]
    if work.key == "A":
        listed.append(Entry(OURS_XLA, lambda: Sweep(work, setting, "xla")))
        listed.append(Entry(KVAERNO, lambda: Vmapped(work, setting, diffrax.Kvaerno5())))
    if work.band is not None:
        # Diffusion on this mesh is only mildly stiff, so an explicit method is a rival too.
        return [
            *listed,
            pooled("CVODE, banded", "cvode", "banded", "sksundae", "numba"),
            pooled("SciPy LSODA, banded", "scipy", "lsoda", "numba"),
            numbalsoda("dop853"),
        ]
    if work.model.space is not None:
        # It is not stiff, and a dense Jacobian would cost an implicit method far more.
        return [*listed, numbalsoda("lsoda"), numbalsoda("dop853"), heyoka]
    listed += [
        numbalsoda("lsoda"),
        pooled("SciPy LSODA", "scipy", "lsoda", "numba"),
        Entry(CHORD_KVAERNO, lambda: Vmapped(work, setting, chord_kvaerno5())),
    ]
    if not work.stiff:
        listed += [
            numbalsoda("dop853"),
            Entry("diffrax Tsit5", lambda: Vmapped(work, setting, diffrax.Tsit5())),
            heyoka,
        ]
    return listed
