"""Looking into stores, and breaking their writes on purpose."""

import errno
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

from sweep.running.engine import Engine
from sweep.store.folder import LocalFolder


def contents(store):
    files = (path for path in Path(store).rglob("*") if path.is_file())
    return {str(path.relative_to(store)): path.read_bytes() for path in files}


def receipts(store):
    return list(Path(store).glob("_sweep/done/*"))


def count_solves(patch):
    """A list that gains the number of trajectories in each call of the engine."""
    sizes, solve = [], Engine.solve_batch

    def counting(self, batch):
        sizes.append(batch.size)
        return solve(self, batch)

    patch.setattr(Engine, "solve_batch", counting)
    return sizes


def fill_disk_after(patch, writes):
    counter, write = itertools.count(), LocalFolder._write

    def failing(self, key, data):
        if next(counter) >= writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(self, key, data)

    patch.setattr(LocalFolder, "_write", failing)


def python(script, *arguments, environment=None, **options):
    """Start a script in a process of its own, which can import `support`."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    variables = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), **(environment or {})}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, env=variables, text=True, **options)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The awaited moment never came."
        time.sleep(0.01)
