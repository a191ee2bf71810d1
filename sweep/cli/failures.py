"""Errors and warnings as short messages, and the exit code of each kind."""

import errno
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from sweep.cli.interrupts import INTERRUPTED
from sweep.errors import StoreError, SweepError

BAD_INPUT = 2  # click's own code for bad arguments
BAD_STORE = 3


@contextmanager
def reported(*, debug: bool = False) -> Iterator[None]:
    """End the command with one message, and no traceback, for whatever a user can mend."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        if debug:
            try:
                yield
            except KeyboardInterrupt:
                _leave(traceback.format_exc(), INTERRUPTED)
            return
        try:
            yield
        except KeyboardInterrupt as stop:
            advice = [*map(str, stop.args), *getattr(stop, "__notes__", ())]
            _leave("\n".join(advice) or "Interrupted.", INTERRUPTED)
        except StoreError as error:
            _leave(f"Error: {error}", BAD_STORE)
        except SweepError as error:
            _leave(f"Error: {error}", BAD_INPUT)
        except OSError as error:
            if error.errno == errno.EPIPE:  # as in `sweep info | head`, which click ends quietly
                raise
            where = f"{error.filename}: " if error.filename else ""
            _leave(f"Error: {where}{error.strerror or error}.", BAD_STORE)


def _leave(message: str, code: int) -> NoReturn:
    click.echo(message, err=True)
    raise click.exceptions.Exit(code)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
