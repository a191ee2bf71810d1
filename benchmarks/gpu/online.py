"""On a machine with a GPU: check each workload, race it, and write one report."""

import shutil
import subprocess
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import click
import diffrax
import jax

import sweep
from benchmarks.contenders import CHORD_KVAERNO, OURS, Entry
from benchmarks.contenders.ours import Sweep
from benchmarks.contenders.with_diffrax import Vmapped, chord_kvaerno5
from benchmarks.gpu import checks, with_diffeqgpu, workloads
from benchmarks.gpu.privacy import anonymous, in_brief
from benchmarks.race import Race, enter
from benchmarks.reference import reference
from benchmarks.report import Report
from benchmarks.setting import Setting, describe_machine
from benchmarks.targets.verdict import Verdict, figure
from benchmarks.timing import best_time
from benchmarks.workloads import Workload
from sweep_kernels.cuda import GpuError, find_gpus

_NO_JAX = "JAX sees no GPU"


def measure(keys: Sequence[str], setting: Setting) -> bool:
    """Whether every backend was right. The report is saved after each part."""
    report = Report(setting, _describe_machine(setting, _gpu_names()))
    setting.output.mkdir(parents=True, exist_ok=True)
    backends = ["cuda", "xla"][: 1 + _jax_has_gpu()]
    right = {key: [each for each in backends if _check(key, each, report)] for key in keys}
    for key in keys:
        work = workloads.build(key, setting.quick)
        with _recorded(f"{key}: the race", report):
            _race(work, right[key], report)
        for backend in [*right[key], "simd"] if key in workloads.LONG_RUNS else []:
            with _recorded(f"{key} on {backend}: the whole of `run`", report):
                report.verdicts.append(_time_long_run(work, backend, setting))
    report.show()
    click.echo(f"The report to send is {setting.output / 'results.md'}.", err=True)
    return all(verdict.met is not False for verdict in report.verdicts)


def _gpu_names() -> list[str]:
    try:
        if names := [each.device_kind for each in find_gpus()]:
            return names
        reason = "NVIDIA's driver sees none"
    except GpuError as error:
        reason = str(error)
    raise click.ClickException(
        f"There is no NVIDIA GPU to measure. {reason}. Without one, use "
        "`python -m benchmarks gpu --offline DIR`."
    )


def _jax_has_gpu() -> bool:
    return jax.default_backend() == "gpu"


def _describe_machine(setting: Setting, gpus: list[str]) -> dict[str, Any]:
    machine = describe_machine(replace(setting, device="cpu"))
    machine["devices"], machine["all_gpus"] = gpus[:1], gpus
    machine["environment"] = {name: anonymous(v) for name, v in machine["environment"].items()}
    if shutil.which("nvidia-smi"):
        query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
        if not (done := subprocess.run(query, capture_output=True, text=True)).returncode:
            machine["versions"]["NVIDIA's driver"] = done.stdout.partition("\n")[0]
    return machine


@contextmanager
def _recorded(what: str, report: Report) -> Iterator[None]:
    """An error is a finding like any other, and must not cost the rest."""
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        report.verdicts.append(Verdict(what, "error", met=False, detail=in_brief(error)))
    report.save()


def _check(key: str, backend: str, report: Report) -> bool:
    click.echo(f"Checking {key} on {backend}", err=True)
    before = len(report.verdicts)
    with _recorded(f"{key} on {backend}: the check", report):
        report.verdicts.append(checks.trajectories(key, backend, report.setting))
        if key in workloads.LONG_RUNS:
            report.verdicts.append(checks.long_runs(key, backend))
    return all(verdict.met for verdict in report.verdicts[before:])


def _placed(setting: Setting, backend: str) -> Setting:
    """One GPU, which is all that the peers use."""
    return replace(setting, device="cpu" if backend == "simd" else "gpu:0")


def _race(work: Workload, right: list[str], report: Report) -> None:
    """The first backend that was right stands for ode-sweep, and the others are its peers."""
    setting = report.setting
    result = Race(work, reference(work, setting))
    ours, *others = (
        Entry(f"{OURS}, {name}", partial(Sweep, work, _placed(setting, name), name))
        for name in [*right, "simd"]
    )
    for name in sorted({"cuda", "xla"}.difference(right)):
        has_run = name == "cuda" or _jax_has_gpu()
        result.skipped[f"{OURS}, {name}"] = "it failed its check" if has_run else _NO_JAX
    enter(result, replace(ours, name=OURS), setting)
    report.races.append(result)
    for entry, obstacle in [*((each, "") for each in others), *_peers(work, setting)]:
        if obstacle:
            result.skipped[entry.name] = obstacle
            continue
        try:
            enter(result, entry, setting)
        except Exception as error:
            traceback.print_exc()
            result.skipped[entry.name] = f"it broke: {in_brief(error)}"
        report.save()
    report.verdicts.extend(checks.at_full_size(result, setting))


def _peers(work: Workload, setting: Setting) -> Iterator[tuple[Entry, str]]:
    """Each with what keeps it from running, if anything. None is set up for dispersal."""
    if work.band is not None:
        return
    vmapped: tuple[str, Callable[[], Any]] = ("diffrax Tsit5", diffrax.Tsit5)
    methods = ["Tsit5", "Vern7"][: 1 + (work.solver == "auto")]
    if work.stiff:
        vmapped, methods = (CHORD_KVAERNO, chord_kvaerno5), ["Rodas5P"]
    entry = Entry(vmapped[0], lambda: Vmapped(work, setting, vmapped[1]()))
    yield entry, "" if _jax_has_gpu() else _NO_JAX

    def cubie(method: str) -> Any:
        return import_module("benchmarks.gpu.with_cubie").Cubie(work, setting, method.lower())

    lacking = " and ".join(with_diffeqgpu.missing())
    for method in methods:
        yield Entry(f"CuBIE {method}", partial(cubie, method), ("cubie",)), ""
        julia = partial(with_diffeqgpu.DiffEqGpu, work, f"GPU{method}")
        yield Entry(f"DiffEqGPU {method}", julia), lacking and f"{lacking} not installed"


def _time_long_run(work: Workload, backend: str, setting: Setting) -> Verdict:
    click.echo(f"{work.key}: run on {backend}", err=True)
    device = _placed(setting, backend).device
    run = partial(sweep.run, work.model, work.over, backend=backend, device=device, progress=False)
    run()
    rate = work.size / best_time(run, setting.quick)
    what = f"{work.key} on {backend}: the whole of `run`"
    return Verdict(what, f"{figure(rate)}/s", value=rate, detail=f"{work.size:,}, in memory")
