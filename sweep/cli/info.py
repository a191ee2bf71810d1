"""`sweep info`: what a store holds."""

import json

import click

from sweep.cli.diagrams import saved_diagram
from sweep.cli.stores import store_argument
from sweep.errors import InputError

_EPILOG = """\b
Examples:
  sweep info out.zarr
  sweep info out.zarr --json
  sweep info out.zarr --study > again.toml"""


@click.command("info", epilog=_EPILOG, short_help="Summarise a store.")
@store_argument
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--study", is_flag=True, help="Print the study that the store was computed from.")
def command(store: str, as_json: bool, study: bool) -> None:
    """Summarise STORE: its model, grid and settings, the outcomes, and the regions."""
    from sweep.store.reading import open as open_store
    from sweep.study.overview import as_text, overview

    if not study and (diagram := saved_diagram(store)) is not None:
        click.echo(
            diagram.points.to_json(orient="records", double_precision=15) if as_json else diagram
        )
        return
    ds = open_store(store)
    if not study:
        facts = overview(ds)
        click.echo(json.dumps(facts, indent=2) if as_json else as_text(facts))
    elif "study" in ds.attrs:
        click.echo(ds.attrs["study"], nl=False)
    else:
        raise InputError(f"{store} was computed from Python, so it holds no study.")
