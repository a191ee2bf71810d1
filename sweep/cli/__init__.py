"""The `sweep` command. It only parses arguments and calls the library.

Each command is a module here with a click command named `command`. Those modules import the
library inside their functions, so that help never waits for JAX.
"""

from importlib import import_module
from typing import Any

import click

from sweep import __version__
from sweep.cli.failures import reported
from sweep.cli.interrupts import interruptible

__all__ = ["main"]

_COMMANDS = (
    "init",
    "models",
    "run",
    "rerun",
    "info",
    "plot",
    "view",
    "export",
    "continuation",
    "reproduce",
)

_EPILOG = """\b
Examples:
  sweep init study.toml      write a commented study
  sweep run study.toml       compute it and draw its plots
  sweep run competition --over x=0:1:128 --over alpha=0.1:2:128 --store out.zarr
  sweep plot out.zarr --output summary.png

\b
Exit codes:
  0 done, 1 a check did not pass, 2 bad arguments, model or data,
  3 a store or file cannot be used, 130 interrupted"""


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with interruptible():
            return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            from sweep.spelling import suggest

            ctx.fail(f"No such command {cmd_name!r}. {suggest(cmd_name, _COMMANDS)}")
        return import_module(f"sweep.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with reported(debug=ctx.params["debug"]):
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ode-sweep", message="%(prog)s %(version)s")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def main(debug: bool) -> None:
    """Learn what a dynamical model does across its whole parameter space."""
