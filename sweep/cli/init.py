"""`sweep init`: a commented study to start from."""

from importlib.resources import files
from pathlib import Path

import click

from sweep.cli.options import say
from sweep.errors import InputError, StoreError

_EPILOG = """\b
Examples:
  sweep init
  sweep init grazing.toml"""


@click.command("init", epilog=_EPILOG, short_help="Write a commented study to start from.")
@click.argument("file", default="study.toml")
def command(file: str) -> None:
    """Write a study that runs as it is to FILE (study.toml by default). Nothing is replaced."""
    path = Path(file).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"The name of a study ends in .toml, like {path.stem or 'study'}.toml.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as study:
            study.write(files("sweep.cli").joinpath("starter.toml").read_bytes())
    except FileExistsError:
        raise StoreError(f"{file} exists. Choose another name, like: sweep init new.toml") from None
    say(f"Wrote {file}. Edit it, then: sweep run {file}")
