"""The benchmark command."""

import io
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click
import jax

from benchmarks.gpu import offline, online
from benchmarks.gpu.workloads import KEYS as _ON_GPU
from benchmarks.race import race
from benchmarks.report import Report
from benchmarks.setting import Setting, describe_machine
from benchmarks.targets import against_earlier, scaling, speed, start_up
from benchmarks.targets.verdict import Verdict
from benchmarks.workloads import build

_WORKLOADS = tuple("ABCDEFG")
_CHECKS = {
    "cells": scaling.cells,
    "cores": scaling.cores,
    "compile": start_up.compiling,
    "cold": start_up.cold,
    "store": scaling.store,
}
# These print a report of their own from `main()`.
_SCRIPTS = tuple(
    name
    for name in (
        "continuation",
        "verdicts",
        "long_runs",
        "large_models",
        "dilutions",
        "space",
        "maps",
        "host",
        "tables",
    )
    if find_spec(f"benchmarks.{name}")
)
_PARTS = (*_WORKLOADS, *_CHECKS, *_SCRIPTS)


def _measure(part: str, report: Report) -> Iterator[Verdict]:
    if part in _CHECKS:
        yield from _CHECKS[part](report.setting)
    elif part in _SCRIPTS:
        with redirect_stdout(io.StringIO()) as printed:
            import_module(f"benchmarks.{part}").main()
        report.printed[part] = printed.getvalue()
    else:
        result = race(build(part, report.setting.quick), report.setting)
        report.races.append(result)
        yield from speed.against_peers(result)
        if part == "A":
            yield from speed.whole_run(result, report.setting)
        if part == "E":
            yield from against_earlier.twice_as_fast(result, report.setting)


def _on_gpu(parts: tuple[str, ...], setting: Setting, folder: Path | None) -> bool:
    keys = [part for part in dict.fromkeys(parts) if part != "gpu"] or _ON_GPU
    if not set(keys) <= set(_ON_GPU):
        raise click.UsageError(f"gpu takes only its workloads: {', '.join(_ON_GPU)}.")
    if setting.device != "gpu":
        raise click.UsageError("gpu takes no --device cpu. Without a GPU, use --offline DIR.")
    if folder is None:
        return online.measure(keys, setting)
    offline.write(keys, folder)
    return True


@click.command()
@click.argument(
    "parts",
    nargs=-1,
    type=click.Choice([*dict.fromkeys((*_PARTS, "gpu", *_ON_GPU))], case_sensitive=False),
)
@click.option(
    "--offline",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="With gpu: need no GPU, and write each kernel's PTX and a table of its costs here.",
)
@click.option("--quick", is_flag=True, help="Small cases and no repeats, to try the suite out.")
@click.option(
    "--only",
    multiple=True,
    help="Beside ode-sweep, run only contenders with this in their name. May be repeated.",
)
@click.option(
    "--device",
    type=click.Choice(["cpu", "gpu"]),
    help="Where ode-sweep and diffrax run. By default, a GPU if there is one.",
)
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="output/benchmarks",
    show_default=True,
    help="The folder for the results and the reference solutions.",
)
def main(
    parts: tuple[str, ...],
    folder: Path | None,
    quick: bool,
    only: tuple[str, ...],
    device: str | None,
    output: Path,
) -> None:
    """Time ode-sweep beside its peers, and judge it against its targets.

    By default, every part but gpu, which has workloads and a report of its own.
    """
    # The fresh processes share the GPU with this one.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if "gpu" in parts:
        setting = Setting(quick, device or "gpu", output.resolve() / "gpu", only)
        sys.exit(int(not _on_gpu(parts, setting, folder)))
    if folder is not None or not set(parts) <= set(_PARTS):
        raise click.UsageError("--offline and the workloads L32, L64 and Ls need the part gpu.")
    # Compilation is timed too. The part `cold` has a cache of its own.
    os.environ["SWEEP_CACHE"] = "off"
    if device == "gpu" and jax.default_backend() != "gpu":
        raise click.UsageError("JAX sees no GPU. Install the extra 'cuda', or use --device cpu.")
    if "OPENBLAS_CORETYPE" in os.environ:
        click.echo("OPENBLAS_CORETYPE is set, which may slow NumPy and SciPy.", err=True)
    output.mkdir(parents=True, exist_ok=True)
    setting = Setting(quick, device or jax.default_backend(), output.resolve(), only)
    report, broken = Report(setting, describe_machine(setting)), False
    for part in dict.fromkeys(parts or _PARTS):
        click.echo(f"Measuring {part}", err=True)
        try:
            report.verdicts.extend(_measure(part, report))
        except Exception as error:
            # One part's fault should not cost the minutes spent on the others.
            traceback.print_exc()
            report.verdicts.append(Verdict(part, "error", met=False, detail=type(error).__name__))
            broken = True
        report.save()
    report.show()
    click.echo(f"The results are in {output}.", err=True)
    sys.exit(int(broken))


if __name__ == "__main__":
    main()
