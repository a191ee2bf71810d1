"""A progress bar that appears only when there is something to wait for."""

import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 10.0


class Progress:
    """Any thread may `advance` it. The thread that made it draws it, in `tick`."""

    def __init__(self, total: int, wanted: bool | None, what: str = "trajectories") -> None:
        self.total, self._what = total, what
        self.done = 0
        self._lock = threading.Lock()
        self._live = _is_watched()
        self._shown = self._live if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._draw()
            self._bar.stop()
        elif self._shown and not self._live:
            self._log()

    def advance(self, trajectories: int) -> None:
        with self._lock:
            self.done += trajectories

    def tick(self) -> None:
        if self._shown and time.monotonic() >= self._due:
            self._due = time.monotonic() + (_REDRAW_SECONDS if self._live else _LOG_SECONDS)
            self._draw() if self._live else self._log()

    def _log(self) -> None:
        share = self.done / max(self.total, 1)
        print(f"sweep: {self.done:,} of {self.total:,} {self._what} ({share:.0%})", file=sys.stderr)

    def _draw(self) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.completed:,} of {task.total:,} " + self._what),
                progress.TimeElapsedColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task("sweep", total=self.total, completed=self.done)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self.done, refresh=True)


def _is_watched() -> bool:
    """Whether a person sees standard error: in a terminal, or in a notebook with widgets."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        from importlib.util import find_spec

        return find_spec("ipywidgets") is not None
    return sys.stderr is not None and sys.stderr.isatty()
