"""The STORE argument, and what to say when it names another kind of file."""

from pathlib import Path
from typing import Any

import click

from sweep.errors import StoreError, SweepError

_MODELS = (".ode", ".py", ".txt")
_EXPORTS = (".csv", ".xlsx", ".nc", ".tif", ".tiff", ".html")


def _not_a_file(context: click.Context, _: Any, store: str) -> str:
    path = Path(store).expanduser()
    if not path.is_file():
        return store
    ending = path.suffix.lower()
    if ending == ".toml":
        raise StoreError(f"{store} is a study, not a store. {_results(store, context.info_name)}")
    if ending in _MODELS:
        raise StoreError(
            f"{store} is not a store. If it is a model, `sweep models {store}` shows it, and "
            f"`sweep run {store} --store out.zarr` makes a store."
        )
    raise StoreError(
        f"{store} is a file{', such as an export' * (ending in _EXPORTS)}, but a store is a "
        "folder. Give the path that `sweep run` had as --store, like out.zarr."
    )


def _results(study: str, command: str | None) -> str:
    from sweep.study.document import read_document
    from sweep.study.study import is_url, study_store

    try:
        store = study_store(read_document(study)) or ""
    except SweepError:
        return f"Compute it first: sweep run {study}"
    if is_url(store) or Path(store).exists():
        return f"Give the store that holds its results: sweep {command} {store}"
    return f"`sweep run {study}` computes it into {store}, and `--estimate` shows its size."


store_argument = click.argument("store", callback=_not_a_file)


resources_option = click.option(
    "--resource",
    "resources",
    multiple=True,
    metavar="SPECIES",
    help="A species that is food or a nutrient, and no part of a coexistence. Repeatable.",
)
