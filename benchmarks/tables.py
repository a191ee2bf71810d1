"""`read_table` on a million rows, beside `pandas.read_csv` that is told the file's dialect."""

import csv
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sweep

_ROWS, _TURNS, _TARGET = 1_000_000, 3, 3


def _styles() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Each table, its dialect, and what else shapes the file."""
    random = np.random.default_rng(0)
    numbers = pd.DataFrame({"x": random.random(_ROWS), "alpha": random.uniform(0.1, 2, _ROWS)})
    sites = numbers.round(4).assign(elevation=random.integers(3000, size=_ROWS))
    sites.insert(0, "site", [f"s{at}" for at in range(_ROWS)])
    yield "numbers with every digit", numbers, {}, {}
    yield "names and four decimals", sites, {}, {}
    yield "numbered sites", sites.assign(site=np.arange(_ROWS)), {}, {}
    gaps = sites.assign(x=sites["x"].mask(random.random(_ROWS) < 0.1))
    yield "R: quotes and NA", gaps, {}, {"quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"}
    german = sites.assign(site="Fläche " + sites["site"])
    yield "German Excel", german, {"sep": ";", "decimal": ","}, {"lineterminator": "\r\n"}
    yield "spaces", numbers, {"sep": " "}, {"float_format": "%.18e"}


def _cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def main() -> None:
    model = sweep.models.competition()
    print(f"{'file':<26}{'MB':>5}{'ours, s':>9}{'pandas, s':>11}{'ratio':>7}  target {_TARGET}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sites.csv"
        for name, table, dialect, writing in _styles():
            table.to_csv(path, index=False, **dialect, **writing)
            calls = (
                partial(sweep.read_table, path, model=model),
                partial(pd.read_csv, path, **dialect),
            )
            pd.testing.assert_frame_equal(calls[0](), table, check_exact=True)
            ours, theirs = np.min([list(map(_cpu_seconds, calls)) for _ in range(_TURNS)], axis=0)
            print(
                f"{name:<26}{path.stat().st_size / 1e6:>5.0f}{ours:>9.2f}{theirs:>11.2f}"
                f"{ours / theirs:>7.1f}  {'met' if ours <= _TARGET * theirs else 'missed'}"
            )


if __name__ == "__main__":
    main()
