"""`sweep run`: compute a study, or a model over ranges given as flags."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.options import (
    SOLVER_FLAGS,
    PerSpecies,
    assignments,
    build_document,
    check_fixed,
    connected,
    from_study,
    given,
    machine_options,
    model_options,
    parse_span,
    say,
    shown,
    solver_options,
)
from sweep.errors import InputError
from sweep_kernels.garbage import importing

if TYPE_CHECKING:
    from sweep.study.study import Study

_SETTINGS = (
    *SOLVER_FLAGS,
    "times",
    "event_times",
    "threshold",
    "dtype",
    "spectrum",
    "samples",
    "search",
    "coarse",
)

_EPILOG = """\b
Examples:
  sweep run study.toml
  sweep run competition --search --over x=0:1:512 --over alpha=0.1:2:512 -o out.zarr --plot a.png
  sweep run model.ode --nonnegative --over k=0.01:10:200:log --set m=0.3 --store out.zarr
  sweep run model.py:food_web --table sites.csv --initial 1,0.5,0.1 --export sites-out.csv
  sweep run competition --raster x=warmth.tif --raster alpha=rain.tif --export ranges.tif
  sweep run competition --event 'every 2: N1 = d*N1' --over d=0.1:1:50 --plot d.png
  sweep run model.txt --forcing T=weather.csv --forcing-option repeat=365 --store out.zarr
  sweep run predator_prey --diffusion 2e-4 --times 0:300:301 --plot waves.png
  sweep run predator_prey --diffusion 0.1 --network links.csv --undirected --local sites.csv"""


@click.command("run", epilog=_EPILOG, short_help="Compute a study, or a model over ranges.")
@click.argument("model")
@click.option(
    "--over",
    multiple=True,
    metavar="NAME=RANGE",
    help="Sweep a parameter: x=FROM:TO:COUNT, x=FROM:TO:COUNT:log or x=0.1,0.5,2. Repeatable.",
)
@click.option("--table", metavar="FILE", help="Sweep the rows of a CSV or xlsx table.")
@click.option(
    "--table-option",
    "table_options",
    multiple=True,
    metavar="NAME=VALUE",
    help="Settle an ambiguous table: sheet, header, delimiter, decimal or encoding. Repeatable.",
)
@click.option(
    "--raster",
    "rasters",
    multiple=True,
    metavar="[NAME=]FILE",
    help="Sweep the pixels of a GeoTIFF, ESRI grid, NetCDF or zarr map: x=bio_1.tif. Repeatable.",
)
@model_options
@click.option(
    "--search/--no-search",
    default=None,
    help="Look for every attractor, not only what the starts reach.  [default: with no starts]",
)
@click.option(
    "--bounds",
    multiple=True,
    metavar="[NAME=]LOW:HIGH",
    help="The densities among which to search: of all species, or of one. Repeatable.",
)
@click.option("--coarse", type=int, help="Points along each axis at which the search is hardest.")
@click.option("--times", metavar="RANGE", help="Keep the state at these times, not the long run.")
@click.option("--event-times", type=int, help="With --times, keep so many times of each event.")
@click.option("-o", "--store", metavar="PATH", help="The zarr store to write or resume, or a URL.")
@click.option("--overwrite", is_flag=True, help="Replace a store that holds another sweep.")
@click.option("--plot", metavar="FILE", help="Draw the plot that suits the result.")
@click.option("--export", metavar="FILE", help="Also write a .csv, .xlsx, .nc or .tif file.")
@click.option("--estimate", is_flag=True, help="Only print the size and the likely time.")
@solver_options
@click.option(
    "--threshold",
    type=PerSpecies(),
    help="A species is present above this density: one, one per species, or 0.5% of the largest.",
)
@click.option("--spectrum", is_flag=True, default=None, help="Find all Lyapunov exponents.")
@click.option("--samples", type=int, help="Keep so many peaks, for an orbit diagram.")
@click.option("--dtype", metavar="NAME", help="float64 (default) or float32.")
@click.option("--chunk-size", type=int, help="The most trajectories in one chunk of the store.")
@machine_options
def command(
    model: str,
    over: tuple[str, ...],
    table: str | None,
    table_options: tuple[str, ...],
    rasters: tuple[str, ...],
    bounds: tuple[str, ...],
    store: str | None,
    overwrite: bool,
    plot: str | None,
    export: str | None,
    estimate: bool,
    chunk_size: int | None,
    scheduler: str | None,
    progress: bool | None,
    **flags: Any,
) -> None:
    """Find what MODEL does at every point of a grid.

    With starts, given or the model's own, it finds what they reach. With none, or with --search,
    it looks for every attractor.

    MODEL is a study (.toml), a built-in model (see `sweep models`), an XPPAUT file (.ode),
    equations (.txt), or a Python file (.py, or .py:name). Flags take the place of a study's keys.
    After an interruption, the same command computes only what is missing.
    """
    with importing():
        from sweep.study.study import prepare
        from sweep.tables.raster import names_raster

    settings = given(**{name: flags.pop(name) for name in _SETTINGS}, bounds=_bounds(bounds))
    machine = given(**{name: flags.pop(name) for name in ("device", "threads")})
    document = build_document(model, **flags)
    grid: dict[str, Any] = assignments(over, "--over")
    for name in grid:
        grid[name] = from_study(grid[name], document) if names_raster(grid[name]) else grid[name]
    for name, path in _named_rasters(rasters).items():
        if name in grid:
            raise InputError(f"{name!r} is swept by both --over and --raster. Keep one.")
        grid[name] = from_study(path, document)
        if name.startswith("raster") or not names_raster(path):
            grid[name] = {"raster": grid[name]}
    if both := assignments(flags["fixed"], "--set").keys() & {*grid, *document.section("grid")}:
        raise InputError(f"{min(both)!r} is both swept and fixed by --set. Keep one.")
    if table is not None:
        grid["table"] = {"table": from_study(table, document)}
    for name, value in assignments(table_options, "--table-option").items():
        if table is None:
            raise InputError("--table-option goes with --table.")
        grid["table"][name] = int(value) if name == "header" and value.isdecimal() else value
    changes: dict[str, Any] = {"grid": grid, "settings": settings}
    if plot:
        changes["plots"] = [{"file": from_study(plot, document)}]
    if export:
        changes["export"] = from_study(export, document)
    study = prepare(document.changed(changes), store)
    check_fixed(study.model, flags["fixed"])
    if study.columns:
        click.echo(study.columns)
    if estimate:
        click.echo(study.estimate(timed=True, **machine))
        return
    sizes = " × ".join(f"{size:,} {dim}" for dim, size in study.shape.grid.items())
    doing = "Searching for the attractors of" if study.shape.searched else "Running"
    say(f"{doing} {study.model.name} at {sizes or 'one point'}.")
    with connected(scheduler) as client:
        options = machine | given(chunk_size=chunk_size)
        ds = study.run(overwrite=overwrite, client=client, progress=shown(progress), **options)
    written = [study.store, *study.exports, *(drawing.path for drawing in study.drawings)]
    if not any(written):
        from sweep.study.overview import as_text, overview

        click.echo(as_text(overview(ds)))
        say("Nothing was saved. Add --store, --plot or --export.")
    for each in filter(None, written):
        say(f"Wrote {each}")
    _say_what_starts_miss(study)


def _say_what_starts_miss(study: "Study") -> None:
    """Someone who never chose the starts is told in a log too."""
    if (
        study.shape.searched
        or study.shape.in_time
        or "search" in study.document.section("settings")
    ):
        return
    words = "The map shows what {} starts reach; --search finds the other attractors too."
    if study.document.section("starts"):
        say(words.format("these"))
    else:
        click.echo(words.format("the model's own"), err=True)


def _bounds(items: tuple[str, ...]) -> Any:
    if not items:
        return None
    if len(items) == 1 and "=" not in items[0]:
        return list(parse_span(items[0], "--bounds"))
    named = assignments(items, "--bounds")
    return {name: list(parse_span(text, f"--bounds {name}")) for name, text in named.items()}


def _named_rasters(rasters: tuple[str, ...]) -> dict[str, str]:
    """The key in a study's [grid] for each FILE or NAME=FILE."""
    items = [
        each if "=" in each and not Path(each).exists() else f"raster{number or ''}={each}"
        for number, each in enumerate(rasters)
    ]
    return assignments(items, "--raster")
