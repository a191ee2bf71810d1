"""`sweep view`: a store as a page for any browser."""

from pathlib import Path

import click

from sweep.cli.diagrams import saved_diagram
from sweep.cli.options import given, say
from sweep.cli.stores import resources_option, store_argument
from sweep.errors import InputError

_EPILOG = """\b
Examples:
  sweep view out.zarr
  sweep view out.zarr --output map.html --max-size 50"""


@click.command("view", epilog=_EPILOG, short_help="Write a store as a page to explore or mail.")
@store_argument
@click.option(
    "-o", "--output", metavar="FILE", help="An .html file.  [default: the store's name, as HTML]"
)
@click.option(
    "--max-size", type=float, metavar="MB", help="The page's greatest size.  [default: 10]"
)
@resources_option
def command(
    store: str, output: str | None, max_size: float | None, resources: tuple[str, ...]
) -> None:
    """Write STORE as one HTML page, which needs neither Python nor a network.

    On it you can zoom the map, point at a place to see its attractors, densities and stability,
    and slide through further axes.
    """
    from sweep.store.reading import open as open_store
    from sweep.view.page import check_page_path, write_page

    path = check_page_path(output or f"{Path(store).stem or 'map'}.html")
    if saved_diagram(store) is not None:
        raise InputError(f"{store} holds a bifurcation diagram, not a map. Use sweep plot.")
    ds = open_store(store)
    if ds.attrs.get("kind") == "simulate":
        raise InputError(
            f"{store} holds trajectories, not a map of the long run. Use sweep plot, or run the "
            "sweep without times."
        )
    if omissions := write_page(ds, path, resources=resources, **given(megabytes=max_size)):
        click.echo(" ".join([*omissions, "A larger --max-size keeps more."]), err=True)
    say(f"Wrote {path}")
