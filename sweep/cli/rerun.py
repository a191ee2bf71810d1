"""`sweep rerun`: try again where a store's trajectories failed or did not settle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from sweep.cli.options import (
    build_model,
    connected,
    given,
    machine_options,
    say,
    shown,
    solver_options,
    watched,
)
from sweep.cli.stores import store_argument
from sweep.errors import StoreError

_EPILOG = """\b
Examples:
  sweep rerun out.zarr --max-steps 3000000
  sweep rerun out.zarr --outcome irregular --rtol 1e-10 --atol 1e-13
  sweep rerun from-python.zarr --model model.py --solver rodas5p"""


@click.command("rerun", epilog=_EPILOG, short_help="Try failed and unsettled points again.")
@store_argument
@click.option(
    "--outcome",
    "outcomes",
    multiple=True,
    metavar="NAME",
    help="An outcome to compute again. Repeatable.  [default: failed, unsettled]",
)
@click.option("--model", metavar="MODEL", help="The store's model, with its starts as defaults.")
@solver_options
@machine_options
def command(
    store: str,
    outcomes: tuple[str, ...],
    model: str | None,
    scheduler: str | None,
    progress: bool | None,
    **flags: Any,
) -> None:
    """Compute some trajectories of STORE again, in place, with other settings.

    Without --model, the model is built from the study that the store keeps, which runs a Python
    model file named there. That study's plots and exports are then written again.
    """
    from sweep.running.api import rerun
    from sweep.store.folder import folder_at
    from sweep.store.reading import open as open_store
    from sweep.store.writing import read_attributes
    from sweep.study.overview import count_outcomes
    from sweep.study.study import prepare, stored_document

    if read_attributes(folder_at(store)).get("analysis") == "attractors":
        raise StoreError(
            f"{store} holds a search for attractors, whose points depend on each other and cannot "
            "be rerun singly. Search again with other settings, such as a larger --max-steps, into "
            "another store or with --overwrite."
        )
    options = given(outcomes=outcomes or None, progress=shown(progress), **flags)
    again: Callable[..., Any]
    if model is None:
        again = prepare(stored_document(open_store(store), store), store).rerun
    else:
        again = partial(rerun, build_model(model), store=store)
    with connected(scheduler) as client:
        ds = again(client=client, **options)
    if watched():
        say(", ".join(f"{count:,} {name}" for name, count in count_outcomes(ds).items()))
