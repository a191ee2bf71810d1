"""What the commands share: the MODEL argument, and the spelling of values, starts and ranges."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.model.model import Model
    from sweep.study.document import Document

Function = TypeVar("Function", bound=Callable[..., Any])

_DATA = {"--table": (".csv", ".tsv", ".xlsx"), "--raster": (".tif", ".tiff", ".asc", ".bil", ".nc")}


def stack(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Several click options as one decorator."""

    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


model_options = stack(
    click.option(
        "-p",
        "--set",
        "fixed",
        multiple=True,
        metavar="NAME=VALUE",
        help="Fix a parameter: alpha=0.6, b=0,0,0.6,0.4 or 'm[0]=1'. Repeatable.",
    ),
    click.option(
        "-i",
        "--initial",
        multiple=True,
        metavar="[LABEL=]VALUES",
        help="A start in species order: 10,5 or rare=1e-6,0.9*K. Repeatable.",
    ),
    click.option(
        "--nonnegative",
        is_flag=True,
        help="The states are abundances: never negative, and followed however rare.",
    ),
    click.option(
        "--event",
        "events",
        multiple=True,
        metavar="TEXT",
        help="Add an event: 'every 1: N = N/2' or 'when N < 0.01: stop'. Repeatable.",
    ),
    click.option(
        "--forcing",
        multiple=True,
        metavar="NAME=FILE",
        help="Let a parameter follow a record over time: T=weather.csv. Repeatable.",
    ),
    click.option(
        "--forcing-option",
        "forcing_options",
        multiple=True,
        metavar="NAME=VALUE",
        help="For those records: repeat=365, hold=true, extend=true, by=site and so on.",
    ),
    click.option(
        "--disperse", metavar="NAME", help="Let species diffuse along this parameter, or two: x,y."
    ),
    click.option(
        "--diffusion", metavar="D", help="The diffusion coefficient: one, or one per species."
    ),
    click.option(
        "--cells", metavar="COUNT", help="Cells of the mesh: 50 or 64,32.  [default: 100]"
    ),
    click.option(
        "--extent", metavar="FROM:TO", help="The ends of space: 0:2 or 0:2,0:1.  [default: 0:1]"
    ),
    click.option(
        "--boundary",
        multiple=True,
        metavar="[AXIS=]KIND",
        help="zero_flux (default), absorbing or periodic, or two ends: inflow,outflow. Repeatable.",
    ),
    click.option(
        "--velocity",
        multiple=True,
        metavar="[AXIS=]SPEED",
        help="The speed of a flow: one, or one per species. Repeatable.",
    ),
    click.option("--inflow", metavar="DENSITY", help="What flows in: one, or one per species."),
    click.option("--habitat", metavar="FILE", help="A raster that is 1 where species can live."),
    click.option("--network", metavar="FILE", help="Patches: a matrix, or a list of their links."),
    click.option(
        "--directed/--undirected", default=None, help="Whether listed links go only one way."
    ),
    click.option(
        "--local",
        multiple=True,
        metavar="[NAME=]FILE",
        help="Parameters of each place: a table of sites, or a raster: r=growth.tif. Repeatable.",
    ),
)
"""The options that shape MODEL. Pass their values on to `build_model` as keywords."""


class PerSpecies(click.ParamType):
    """One number, one for each species with commas between, or a percentage, which stays text."""

    name = "numbers"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not isinstance(value, str) or value.rstrip().endswith("%"):
            return value
        numbers = [click.FLOAT(each, param, ctx) for each in value.split(",")]
        return numbers if len(numbers) > 1 else numbers[0]


SOLVER_FLAGS = ("rtol", "atol", "t_max", "max_steps", "max_step", "solver", "backend")
solver_options = stack(
    click.option("--rtol", type=float, help="The relative tolerance."),
    click.option(
        "--atol", type=PerSpecies(), help="The absolute tolerance: one, or one per species."
    ),
    click.option("--t-max", type=float, help="The time at which a trajectory counts as unsettled."),
    click.option("--max-steps", type=int, help="The most steps for one trajectory."),
    click.option("--max-step", type=float, help="The longest step."),
    click.option("--solver", metavar="NAME", help="The solver, if not the default."),
    click.option("--backend", metavar="NAME", help="auto, simd, xla or cuda."),
)

machine_options = stack(
    click.option("--device", metavar="NAME", help="cpu or gpu."),
    click.option("--threads", type=int, help="The number of threads.  [default: one per core]"),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Compute on this Dask scheduler's workers."
    ),
    click.option(
        "--progress/--no-progress", default=None, help="Show a bar.  [default: at a terminal]"
    ),
)


def build_model(name: str, **shape: Any) -> "Model":
    """The model of `build_document`. Fixed values are its `params`, and starts its `initial`."""
    from sweep.study.models import study_model

    model = study_model(build_document(name, **shape))
    check_fixed(model, shape.get("fixed", ()))
    return model


def check_fixed(model: "Model", fixed: Sequence[str]) -> None:
    """Refuse a --set whose value a record, or those of the places, would take the place of."""
    from sweep.model.records import records_of
    from sweep.spelling import spelt_out

    sources = {each.key: "follows a record" for each in records_of(model)}
    if (space := model.space) is not None:
        sources |= dict.fromkeys((*space.maps, *space.per_patch), "differs between places")
    names = set(map(spelt_out, assignments(fixed, "--set")))
    for name, source in sources.items():
        if spelt_out(name) in names:
            raise InputError(f"{name!r} both {source} and is fixed by --set. Keep one.")


def build_document(
    name: str,
    *,
    fixed: Sequence[str] = (),
    initial: Sequence[str] = (),
    nonnegative: bool = False,
    events: Sequence[str] = (),
    forcing: Sequence[str] = (),
    forcing_options: Sequence[str] = (),
    **space: Any,
) -> "Document":
    """The study, model file or built-in model `name`, as a study with `model_options` applied."""
    from sweep.study.document import Document, read_document

    _check_is_model(name)
    if name.lower().endswith(".toml"):
        document, source = read_document(name), {}
    else:
        document, source = Document(), {"file" if "." in name else "builtin": name}
    values = assignments(fixed, "--set")
    dispersal = _dispersal(document, **space)
    if dispersal and "D" not in dispersal | document.section("dispersal"):
        raise InputError("Dispersal needs a diffusion coefficient, like --diffusion 1e-3.")
    own = document.section("model").get("events", [])
    every = [*([own] if isinstance(own, str) else own), *events] if events else None
    return document.changed(
        {
            "model": source | given(nonnegative=nonnegative or None, events=every),
            "forcing": _records(forcing, forcing_options, document),
            "params": {key: parse_value(text, f"--set {key}") for key, text in values.items()},
            "starts": _labelled(initial),
            "dispersal": dispersal,
        }
    )


def from_study(path: str, document: "Document") -> str:
    """A flag's path starts from the working folder, and a study's from its own."""
    return path if document.folder == Path() else Path(path).expanduser().resolve().as_posix()


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A Dask client of the scheduler at this address, or None without one."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'ode-sweep[dask]'.") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with "
            "`dask scheduler`, and give its address, like tcp://host:8786."
        ) from None
    with client:
        yield client


def given(**options: Any) -> dict[str, Any]:
    """The options that were given, so that the library's defaults hold for the rest."""
    return {key: value for key, value in options.items() if value is not None}


def assignments(items: Iterable[str], flag: str) -> dict[str, str]:
    """`NAME=TEXT` items as a mapping, in order."""
    found: dict[str, str] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        if not name or not text:
            raise InputError(f"{flag} takes NAME=VALUE with no spaces, not {item!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name!r} twice. Keep one.")
        found[name] = text
    return found


def parse_value(text: str, flag: str) -> Any:
    """`0.6`, `8/3`, a list `0,0,0.6`, or a matrix `1,0.5;0.5,1`."""
    from sweep.model.equations.values import read_numbers

    rows = [read_numbers(row, flag) for row in text.split(";")]
    if len(rows) > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def parse_span(text: str, flag: str = "--span") -> tuple[float, float]:
    """`FROM:TO`."""
    from sweep.model.equations.values import read_number

    ends = text.split(":")
    if len(ends) != 2:
        raise InputError(f"{flag} takes FROM:TO, like 0:1, not {text!r}.")
    return read_number(ends[0], flag), read_number(ends[1], flag)


def say(message: str) -> None:
    """Tell a person at a terminal what was done. A pipe or a log gets nothing."""
    if watched():
        click.echo(message, err=True)


def shown(progress: bool | None) -> bool | None:
    """The library's `progress` for the flag's value: no bar in a pipe, unless asked for."""
    return progress if progress is not None or watched() else False


def watched() -> bool:
    """Whether the command runs at a terminal, with its output going nowhere else."""
    return sys.stdout.isatty() and sys.stderr.isatty()


def _check_is_model(name: str) -> None:
    ending = Path(name).suffix.lower()
    if ending == ".zarr":
        raise InputError(
            f"{name} is a store, not a model or a study. `sweep info {name}` summarises it, and "
            "the command that began it resumes it."
        )
    for flag, endings in _DATA.items():
        if ending in endings:
            raise InputError(
                f"{name} holds data, not a model. Name the model first, like: sweep run "
                f"competition {flag} {name}"
            )


def _dispersal(document: "Document", **flags: Any) -> dict[str, Any]:
    """The keys of [dispersal] for the flags that were given."""

    def each(read: Callable[[str], Any]) -> Callable[[str], Any]:
        def one_or_list(text: str) -> Any:
            values = [read(part.strip()) for part in text.split(",")]
            return values if len(values) > 1 else values[0]

        return one_or_list

    def by_name(flag: str, read: Callable[[str], Any]) -> Callable[[Sequence[str]], Any]:
        def one_or_table(items: Sequence[str]) -> Any:
            if len(items) == 1 and ("=" not in items[0] or Path(items[0]).exists()):
                return read(items[0])
            return {name: read(text) for name, text in assignments(items, flag).items()}

        return one_or_table

    path = partial(from_study, document=document)
    readers: dict[str, tuple[str, Callable[[Any], Any]]] = {
        "disperse": ("along", each(str)),
        "diffusion": ("D", partial(parse_value, flag="--diffusion")),
        "cells": ("cells", each(_cells)),
        "extent": ("span", each(lambda text: list(parse_span(text, "--extent")))),
        "boundary": ("boundary", by_name("--boundary", each(str))),
        "velocity": ("velocity", by_name("--velocity", partial(parse_value, flag="--velocity"))),
        "inflow": ("inflow", partial(parse_value, flag="--inflow")),
        "habitat": ("habitat", path),
        "network": ("network", path),
        "directed": ("directed", bool),
        "local": ("local", by_name("--local", path)),
    }
    return {
        key: read(flags[flag])
        for flag, (key, read) in readers.items()
        if flags.get(flag) not in (None, ())
    }


def _cells(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(
            f"--cells takes a whole number, or two like 64,32, not {text!r}."
        ) from None


def _records(files: Sequence[str], options: Sequence[str], document: "Document") -> dict[str, Any]:
    from sweep.model.equations.values import read_number

    if options and not files:
        raise InputError("--forcing-option goes with --forcing.")
    shared: dict[str, Any] = assignments(options, "--forcing-option")
    for name, text in shared.items():
        if name in ("hold", "extend"):
            shared[name] = {"true": True, "false": False}.get(text.lower(), text)
        elif name == "repeat" or (name == "origin" and re.fullmatch(r"-?[\d.]+", text)):
            shared[name] = read_number(text, f"--forcing-option {name}")
        elif name == "header" and text.isdecimal():
            shared[name] = int(text)
    return {
        name: {"file": from_study(path, document), **shared}
        for name, path in assignments(files, "--forcing").items()
    }


def _labelled(starts: Sequence[str]) -> dict[str, str]:
    if len(starts) == 1 and "=" not in starts[0]:
        return {"default": starts[0]}
    items = [
        start if "=" in start else f"start{number}={start}"
        for number, start in enumerate(starts, 1)
    ]
    return assignments(items, "--initial")
