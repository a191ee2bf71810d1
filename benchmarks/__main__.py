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

from benchmarks.race import race
from benchmarks.report import Report
from benchmarks.setting import Setting, describe_machine
from benchmarks.targets import scaling, speed, start_up
from benchmarks.targets.verdict import Verdict
from benchmarks.workloads import build

_WORKLOADS = tuple("ABCDEF")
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
    for name in ("continuation", "verdicts", "long_runs", "maps", "tables")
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


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS, case_sensitive=False))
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
    parts: tuple[str, ...], quick: bool, only: tuple[str, ...], device: str | None, output: Path
) -> None:
    """Time ode-sweep beside its peers, and judge it against its targets. By default, every part."""
    # The fresh processes share the GPU with this one.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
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
