"""Measure in a new process, where nothing is imported, compiled or allocated yet."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_TIMEOUT = 300


def in_fresh_process(probe: str, *args: Any) -> dict[str, Any]:
    """The result of the function `probe` of probes.py."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.targets.probes", probe, json.dumps(args)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "SWEEP_CACHE": "off"},
        stdout=subprocess.PIPE,
        timeout=_TIMEOUT,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
