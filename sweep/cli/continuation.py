"""`sweep continuation`: a bifurcation diagram, or curves of bifurcations."""

from typing import Any

import click

from sweep.cli.options import (
    SOLVER_FLAGS,
    assignments,
    build_model,
    given,
    model_options,
    parse_span,
    say,
    shown,
    solver_options,
)
from sweep.errors import InputError

_EPILOG = """\b
Examples:
  sweep continuation predator_prey x=0:1 --plot diagram.png
  sweep continuation model.ode k=0.1:3 --nonnegative --store k.zarr --csv > points.csv
  sweep continuation competition x=0:1 alpha=0.1:2 --plot curves.pdf
  sweep continuation seasons.ode e=0:1 b=0.1:0.5 --effort 3 --plot borders.png"""


@click.command("continuation", epilog=_EPILOG, short_help="Compute a bifurcation diagram.")
@click.argument("model")
@click.argument("spans", nargs=-1, required=True, metavar="NAME=FROM:TO [NAME=FROM:TO]")
@model_options
@click.option(
    "--cycles/--no-cycles",
    default=None,
    help="Follow cycles too.  [default: with one range, or a forced model]",
)
@click.option(
    "--at", multiple=True, type=float, help="List the solutions at this value. Repeatable."
)
@click.option("--max-branches", type=int, help="The most branches to follow.  [default: 300]")
@click.option(
    "--doublings", type=int, help="Period doublings in a row to follow.  [default: 2 or 1]"
)
@click.option("--effort", type=float, help="Multiply the work allowed.  [default: 1]")
@solver_options
@click.option("--device", metavar="NAME", help="cpu or gpu, for the coarse sweep.")
@click.option("--threads", type=int, help="The number of threads for it.")
@click.option(
    "--progress/--no-progress", default=None, help="Show a bar.  [default: at a terminal]"
)
@click.option("--store", metavar="PATH", help="Save the result as zarr.")
@click.option("--overwrite", is_flag=True, help="Replace the diagram that the store holds.")
@click.option("--plot", metavar="FILE", help="Draw the result: .png, .pdf or .svg.")
@click.option("--species", multiple=True, help="Draw only this species. Repeatable.")
@click.option("--csv", is_flag=True, help="Print only the special points, as CSV.")
def command(
    model: str,
    spans: tuple[str, ...],
    cycles: bool | None,
    at: tuple[float, ...],
    max_branches: int | None,
    doublings: int | None,
    effort: float | None,
    progress: bool | None,
    store: str | None,
    overwrite: bool,
    plot: str | None,
    species: tuple[str, ...],
    csv: bool,
    **shape: Any,
) -> None:
    """Find exactly where and why the behaviour of MODEL changes.

    With one range, follow the equilibria and limit cycles and list their special points. With
    two, follow the folds, branch points and Hopf points through the plane, and with --cycles the
    bifurcations of cycles too.
    """
    box = {name: parse_span(text, name) for name, text in assignments(spans, "A range").items()}
    if len(box) > 2:
        raise InputError(f"Continuation takes one range or two, not {len(box)}.")
    if len(box) == 2 and (at or species):
        raise InputError("--at and --species are for one range. Leave them out, or drop a range.")

    from sweep import bifurcation
    from sweep.bifurcation.results import writable
    from sweep.plot import bifurcation as draw_diagram
    from sweep.plot import bifurcation_curves as draw_curves
    from sweep.plot.style import check_path
    from sweep.spelling import suggest
    from sweep.store.export import check_store_name

    check_path(plot)
    if store is not None:
        check_store_name(store, "--csv >")
        writable(store, overwrite)
    options = given(**{name: shape.pop(name) for name in (*SOLVER_FLAGS, "device", "threads")})
    built = build_model(model, **shape)
    for name in species:
        if name not in built.species:
            raise InputError(f"Unknown species {name!r}. {suggest(name, built.species)}")
    options |= given(max_branches=max_branches, doublings=doublings, effort=effort)
    options |= given(cycles=cycles, progress=shown(progress))
    result: bifurcation.Diagram | bifurcation.Curves
    if len(box) == 2:
        result = bifurcation.curves(built, box, **options)
    else:
        ((name, span),) = box.items()
        result = bifurcation.continuation(built, name, span, at=at, **options)
    if store is not None:
        result.save(store, overwrite=overwrite)
        say(f"Saved to {store}")
    click.echo(_as_csv(result.points) if csv else _as_text(result, at))
    if plot is not None:
        if isinstance(result, bifurcation.Diagram):
            draw_diagram(result, species or None, path=plot)
        else:
            draw_curves(result, path=plot)
        say(f"Drew {plot}")


def _as_text(result: Any, values: tuple[float, ...]) -> str:
    tables = [result.at(value).to_string(index=False, na_rep="") for value in values]
    return "\n\n".join([repr(result), *tables])


def _as_csv(points: Any) -> str:
    from sweep.store.export.tidy import disarmed

    points = points.drop(columns="sample").rename(columns=disarmed)
    return points.to_csv(index=False, lineterminator="\n").rstrip("\n")
