"""Ask this checkout and an earlier commit the same questions, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

EARLIER = "e7d924f"
ROOT = Path(__file__).parents[1]


def serve(answer: Callable[..., Any]) -> None:
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """A temporary folder with the two packages as they were."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", commit, "sweep", "kernels"]
        packed = subprocess.run(archive, cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        yield Path(folder)


def python_path(root: Path) -> dict[str, str]:
    """For a process that starts in `root`, and takes the packages from there."""
    return {"PYTHONPATH": f"{root / 'kernels'}{os.pathsep}{ROOT}"}


@contextmanager
def both_versions(module: str, commit: str = EARLIER) -> Iterator[list[Callable[..., Any]]]:
    """Calls of what `module` serves, now and then. Let them take turns, to meet the same noise."""
    with ExitStack() as stack:
        folder = stack.enter_context(checked_out(commit))
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", module],
                    cwd=root,
                    env=os.environ | python_path(root),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (ROOT, folder)
        ]
        yield [partial(_ask, process) for process in processes]


def _ask(process: Any, *arguments: Any) -> Any:
    print(json.dumps(arguments), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())
