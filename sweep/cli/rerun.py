"""`sweep rerun`: try again where a store's trajectories failed or did not settle."""

from typing import Any

import click

from sweep.cli.options import connected, given, machine_options, say, shown, solver_options, watched

_EPILOG = """\b
Examples:
  sweep rerun out.zarr --t-max 1e9
  sweep rerun out.zarr --outcome irregular --rtol 1e-10 --atol 1e-13"""


@click.command("rerun", epilog=_EPILOG, short_help="Try failed and unsettled points again.")
@click.argument("store")
@click.option(
    "--outcome",
    "outcomes",
    multiple=True,
    metavar="NAME",
    help="An outcome to compute again. Repeatable.  [default: failed, unsettled]",
)
@solver_options
@machine_options
def command(
    store: str,
    outcomes: tuple[str, ...],
    scheduler: str | None,
    progress: bool | None,
    **flags: Any,
) -> None:
    """Compute some trajectories of STORE again, in place, with other settings.

    The store must come from `sweep run` or a study, as the model is built again from the study
    that it keeps: a Python model file named there is run. That study's plots and exports are
    written again.
    """
    from sweep.store.reading import open as open_store
    from sweep.study.overview import count_outcomes
    from sweep.study.study import prepare, stored_document

    study = prepare(stored_document(open_store(store), store), store)
    with connected(scheduler) as client:
        ds = study.rerun(
            client=client, progress=shown(progress), **given(outcomes=outcomes or None, **flags)
        )
    if watched():
        say(", ".join(f"{count:,} {name}" for name, count in count_outcomes(ds).items()))
