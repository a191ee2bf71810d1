"""`sweep plot`: draw a store."""

from pathlib import Path

import click

from sweep.cli.diagrams import draw_diagram, saved_diagram
from sweep.cli.options import assignments, given, say
from sweep.cli.stores import resources_option, store_argument
from sweep.errors import InputError

_EPILOG = """\b
Examples:
  sweep plot out.zarr
  sweep plot out.zarr --kind stability -x alpha -y x --output stability.pdf
  sweep plot out.zarr --kind gradient --select alpha=0.6 --output gradient.png"""


@click.command("plot", epilog=_EPILOG, short_help="Draw a store.")
@store_argument
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="A .png, .pdf or .svg file.  [default: the store's name and the kind, as PNG]",
)
@click.option(
    "-k",
    "--kind",
    metavar="KIND",
    help="summary, gradient, stability, lyapunov, orbit_diagram, stop_time, trajectories, "
    "space_time or profiles.",
)
@click.option("-x", metavar="NAME", help="The dimension along the horizontal axis.")
@click.option("-y", metavar="NAME", help="The dimension along the vertical axis.")
@click.option(
    "--select", multiple=True, metavar="NAME=VALUE", help="Fix another dimension. Repeatable."
)
@resources_option
def command(
    store: str,
    output: str | None,
    kind: str | None,
    x: str | None,
    y: str | None,
    select: tuple[str, ...],
    resources: tuple[str, ...],
) -> None:
    """Draw the sweep or bifurcation diagram in STORE. By default, the plot that suits it."""
    from sweep.model.equations.values import read_number
    from sweep.store.reading import open as open_store
    from sweep.study.figures import Shape, plan_drawing

    if (diagram := saved_diagram(store)) is not None:
        if kind or x or y or select or resources:
            raise InputError(f"{store} holds a bifurcation diagram, which takes only --output.")
        path = Path(output or f"{Path(store).stem}-bifurcation.png")
        draw_diagram(diagram, path)
        say(f"Wrote {path}")
        return
    ds = open_store(store)
    chosen = {
        name: read_number(text, f"--select {name}")
        if name in ds.coords and ds[name].dtype.kind in "iuf"
        else text
        for name, text in assignments(select, "--select").items()
    }
    options = given(x=x, y=y, select=chosen or None, resources=list(resources) or None)
    drawing = plan_drawing(kind, Path(output or "plot.png"), options, Shape.of(ds))
    if output is None:
        drawing = drawing._replace(path=Path(f"{Path(store).stem}-{drawing.kind}.png"))
    drawing.draw(ds)
    say(f"Wrote {drawing.path}")
