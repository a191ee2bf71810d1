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
_ROOT = Path(__file__).parents[1]


def serve(answer: Callable[..., Any]) -> None:
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)


@contextmanager
def both_versions(module: str) -> Iterator[list[Callable[..., Any]]]:
    """Calls of what `module` serves, now and then. Let them take turns, to meet the same noise."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        archive = ["git", "archive", EARLIER, "sweep", "kernels"]
        packed = subprocess.run(archive, cwd=_ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        processes = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", module],
                    cwd=root,
                    env=os.environ | {"PYTHONPATH": f"{Path(root, 'kernels')}{os.pathsep}{_ROOT}"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (_ROOT, folder)
        ]
        yield [partial(_ask, process) for process in processes]


def _ask(process: Any, *arguments: Any) -> Any:
    print(json.dumps(arguments), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())
