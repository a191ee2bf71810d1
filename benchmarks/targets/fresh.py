"""Measure in a new process, where nothing is imported, compiled or allocated yet."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.earlier import ROOT, python_path

_TIMEOUT = 300


def in_fresh_process(probe: str, *args: Any, root: Path = ROOT, cache: str = "off") -> Any:
    """The result of the function `probe` of probes.py."""
    printed = launch("benchmarks.targets.probes", probe, json.dumps(args), root=root, cache=cache)
    return json.loads(printed.splitlines()[-1])


def launch(module: str, *arguments: str, root: Path, cache: str) -> bytes:
    """What `module` prints, with the packages in `root` and this value of SWEEP_CACHE."""
    variables = {"JAX_ENABLE_COMPILATION_CACHE": "false", "SWEEP_CACHE": cache}
    # An installed package has its bytecode.
    variables["PYTHONDONTWRITEBYTECODE"] = ""
    return subprocess.run(
        [sys.executable, "-m", module, *arguments],
        cwd=root,
        env=os.environ | python_path(root) | variables,
        stdout=subprocess.PIPE,
        timeout=_TIMEOUT,
        check=True,
    ).stdout
