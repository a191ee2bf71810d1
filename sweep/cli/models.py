"""`sweep models`: the built-in models, or what one model holds."""

import inspect

import click

from sweep.cli.options import build_model

_EPILOG = """\b
Examples:
  sweep models
  sweep models predator_prey
  sweep models model.ode"""


@click.command("models", epilog=_EPILOG, short_help="List the built-in models, or show a model.")
@click.argument("model", required=False)
def command(model: str | None) -> None:
    """List the built-in models, or show the species, parameters and starts of MODEL.

    MODEL is anything that `sweep run` takes, so this also checks a file.
    """
    from sweep.model.tracing import check_model
    from sweep.study.models import built_in_models
    from sweep.study.overview import model_as_text

    if model is None:
        for name, build in built_in_models().items():
            click.echo(f"{name:<16} {(inspect.getdoc(build) or '').partition(chr(10))[0]}")
        return
    found = build_model(model)
    check_model(found)
    click.echo(model_as_text(found))
