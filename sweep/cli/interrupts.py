"""Make Ctrl-C end the command, wherever it lands.

Python raises KeyboardInterrupt in whatever code is running. An extension that is being imported
may crash on it or turn it into another error, and a callback of the garbage collector loses it.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, NoReturn

INTERRUPTED = 130
_REMINDER_SECONDS = 0.05
_PATIENCE_SECONDS = 0.5  # for an import to end; launchers also pass one Ctrl-C on twice


class _Handler:
    def __init__(self) -> None:
        self.pressed: float | None = None
        self.reminding = False
        self.finished = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        reminder, self.reminding = self.reminding, False
        if self.pressed is None:
            if self.finished:
                _stop_at_once()
            self.pressed = time.monotonic()
            _thread.start_new_thread(self._remind, ())
        overdue = time.monotonic() - self.pressed > _PATIENCE_SECONDS
        if overdue and not reminder:
            _stop_at_once()
        if self.finished or _is_stopping():
            return
        if not _is_importing(frame):
            raise KeyboardInterrupt
        if overdue:
            _stop_at_once()

    def _remind(self) -> None:
        """Repeat the signal until the command ends, in case it was put off or lost."""
        main = threading.main_thread().ident or 0
        while True:
            time.sleep(_REMINDER_SECONDS)
            if self.finished:
                return
            if self.reminding:  # the last one has not been seen yet
                continue
            self.reminding = True
            if hasattr(signal, "pthread_kill"):  # which also ends a wait
                signal.pthread_kill(main, signal.SIGINT)
            else:
                _thread.interrupt_main()


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C the process exits with 130, and after a second one it does so at once."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler, report = _Handler(), sys.unraisablehook

    def report_others(lost: Any) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            report(lost)

    sys.unraisablehook = report_others
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except BaseException as error:
        handler.finished = True
        if handler.pressed is None:
            raise
        if not isinstance(error, SystemExit) or not error.code:
            print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    # The handler stays if the process is exiting, which may wait for threads.
    handler.finished = True
    sys.unraisablehook = report
    signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _is_stopping() -> bool:
    """Whether the running code is tidying up after a KeyboardInterrupt."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _stop_at_once() -> NoReturn:
    with suppress(OSError):
        os.write(2, b"Interrupted.\n")
    os._exit(INTERRUPTED)
