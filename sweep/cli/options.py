"""What the commands share: the MODEL argument, and the spelling of values, starts and ranges."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.model.model import Model

Function = TypeVar("Function", bound=Callable[..., Any])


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
    click.option("--disperse", metavar="NAME", help="Let species diffuse along this parameter."),
    click.option(
        "--diffusion", metavar="D", help="The diffusion coefficient: one, or one per species."
    ),
    click.option("--cells", type=int, help="Cells of the mesh.  [default: 100]"),
    click.option("--extent", metavar="FROM:TO", help="The interval of space.  [default: 0:1]"),
    click.option("--boundary", metavar="KIND", help="zero_flux (default), absorbing or periodic."),
)
"""The options that shape MODEL. Pass their values on to `build_model` as keywords."""


def build_model(
    name: str,
    *,
    fixed: Sequence[str] = (),
    initial: Sequence[str] = (),
    nonnegative: bool = False,
    **dispersal: Any,
) -> "Model":
    """The built-in model or model file `name`, with `model_options` applied.

    Fixed values become its `params`, and starts its `initial`.
    """
    from sweep.study.models import find_model

    model = find_model(name, nonnegative=nonnegative or None)
    return adjust_model(model, fixed=fixed, initial=initial, **dispersal)


def adjust_model(
    model: "Model",
    *,
    fixed: Sequence[str] = (),
    initial: Sequence[str] = (),
    disperse: str | None = None,
    diffusion: str | None = None,
    cells: int | None = None,
    extent: str | None = None,
    boundary: str | None = None,
) -> "Model":
    """`model` with the starts, dispersal and fixed values that the flags give."""
    from sweep.model import dispersal
    from sweep.readers.starts import read_starts

    if initial:
        model = model.replace(initial=read_starts(_labelled(initial), model))
    mesh = given(cells=cells, span=extent and parse_span(extent, "--extent"), boundary=boundary)
    if diffusion is not None:
        D = parse_value(diffusion, "--diffusion")
        model = dispersal.disperse(model, disperse or "x", D=D, **mesh)
    elif disperse or mesh:
        raise InputError("Dispersal needs a diffusion coefficient, like --diffusion 1e-3.")
    values = {
        key: parse_value(text, f"--set {key}") for key, text in assignments(fixed, "--set").items()
    }
    return model.replace(params=values)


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
    from sweep.readers.values import read_numbers

    rows = [read_numbers(row, flag) for row in text.split(";")]
    if len(rows) > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def parse_span(text: str, flag: str = "--span") -> tuple[float, float]:
    """`FROM:TO`."""
    from sweep.readers.values import read_number

    ends = text.split(":")
    if len(ends) != 2:
        raise InputError(f"{flag} takes FROM:TO, like 0:1, not {text!r}.")
    return read_number(ends[0], flag), read_number(ends[1], flag)


def say(message: str) -> None:
    """Tell a person at a terminal what was done. A pipe or a log gets nothing."""
    if watched():
        click.echo(message, err=True)


def watched() -> bool:
    """Whether the command runs at a terminal, with its output going nowhere else."""
    return sys.stdout.isatty() and sys.stderr.isatty()


def _labelled(starts: Sequence[str]) -> dict[str, str]:
    items = [
        start if "=" in start else f"start{number}={start}"
        for number, start in enumerate(starts, 1)
    ]
    return assignments(items, "--initial")
