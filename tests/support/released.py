"""The calls behind the stores and the diagram that each release is held to open.

To record a release's, install it and run `python tests/support/released.py ARCHIVE.zip`.
"""

import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.errors import StoreError
from sweep.store.folder import LocalFolder

RATES = np.array([1, 2, 1e-3, 3, 0.5, 4])


def _rhs(t, y, p):
    return p.zero_modes * y * (1 - y / p.k)


def model():
    """B is below 0.5% of A. The rate has a name that later results use for a variable."""
    params = {"zero_modes": 1.0, "k": [1.0, 1e-3]}
    return sweep.Model(_rhs, ["A", "B"], params, nonnegative=True, initial=[0.1, 1e-4])


def sites():
    return pd.DataFrame({"zero_modes": RATES, "motion": list("abcdef"), "lyapunov": range(6)})


def dispersing():
    return sweep.disperse(model(), cells=5, D=0.1)


# The slowest rate is not settled by t_max, and so can be rerun.
CALLS = {
    "run": lambda **more: sweep.run(model(), sites(), t_max=500, **more),
    "simulate": lambda **more: sweep.simulate(model(), sites(), times=[0, 1, 50], **more),
    "dispersing": lambda **more: sweep.run(dispersing(), {"k[0]": 1 + RATES}, **more),
}


def diagram():
    return sweep.continuation(sweep.models.predator_prey(), "x", (0.25, 0.8))


def _interrupted(call, store):
    write = LocalFolder._write

    def failing(self, key, data):
        if key.startswith("_sweep/done/") and not key.endswith("/0"):
            raise OSError("interrupted")
        write(self, key, data)

    with pytest.MonkeyPatch.context() as patch, suppress(StoreError):
        patch.setattr(LocalFolder, "_write", failing)
        call(store=store, chunk_size=3, threads=1)


def _record(archive):
    with tempfile.TemporaryDirectory() as folder:
        for name, call in CALLS.items():
            call(store=f"{folder}/{name}-finished.zarr", chunk_size=3)
            _interrupted(call, f"{folder}/{name}-half.zarr")
        diagram().save(f"{folder}/diagram.zarr")
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
            for path in sorted(Path(folder).rglob("*")):
                if path.is_file():
                    packed.write(path, path.relative_to(folder))


if __name__ == "__main__":
    _record(sys.argv[1])
