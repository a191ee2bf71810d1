"""Which of four competitors live where: Fig. 3a of Omaiye & Mohd (2019).

    python examples/summary_plot.py [size]

Looks for every attractor at size × size values of (x, α), 512 by default. Writes a store and a
figure under ./output, and checks the result against the model's exact equilibria.
"""

import argparse
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np

import sweep

TOLERANCE = 1e-6
BORDER = 1e-9  # a point is on a border if a density or an invasion rate is this close to zero


def exact_equilibria(x, alpha, m, b):
    """Each subset of species, its equilibrium, and a margin that is positive if it is stable.

    With one α for all pairs, n species share the equilibrium N = (K − αT) / (1 − α), whose total
    is T = ΣK / (1 + α(n − 1)). It is stable if it is positive, no other species can invade, and
    either α < 1 or n = 1.
    """
    capacity = np.maximum(np.multiply.outer(x, m) + b, 1e-3)[:, None, :]
    alpha = alpha[:, None]
    for size in range(1, len(m) + 1):
        for subset in combinations(range(len(m)), size):
            inside = np.isin(np.arange(len(m)), subset)
            total = (capacity * inside).sum(axis=-1, keepdims=True) / (1 + alpha * (size - 1))
            room = capacity - alpha * total
            # At α = 1 the margin is zero, whatever the state.
            state = inside * (total if size == 1 else room / np.where(alpha == 1, 1, 1 - alpha))
            margin = (np.where(inside, state, -room) / capacity).min(axis=-1)
            yield inside, state, margin if size == 1 else np.minimum(margin, 1 - alpha[:, 0])


def compare_with_exact(ds, model):
    """Away from borders: the exact attractors, those missed, the false ones, the largest error."""
    lines = model.params["m"], model.params["b"]
    exact = list(exact_equilibria(ds["x"].values, ds["alpha"].values, *lines))
    clear = np.all([abs(margin) > BORDER for _, _, margin in exact], axis=0)
    total, matched, largest = 0, 0, 0.0
    for inside, state, margin in exact:
        stable = clear & (margin > 0)
        found = ds["state"].isel(attractor=(ds["holds"].values == inside).all(axis=1)).values
        gaps = abs(found[stable] - state[stable][:, None]).max(axis=-1)
        error = np.fmin.reduce(gaps, axis=-1, initial=np.inf)
        total, matched = total + stable.sum(), matched + (error < TOLERANCE).sum()
        largest = error[error < TOLERANCE].max(initial=largest)
    return total, total - matched, ds["count"].values[clear].sum() - matched, largest


def main(size):
    store, picture = Path("output/summary.zarr"), Path("output/summary.png")
    model = sweep.models.competition()
    over = {"x": np.linspace(0, 1, size), "alpha": np.linspace(0.1, 2, size)}

    began = time.perf_counter()
    ds = sweep.attractors(model, over, fractions=False, store=store, overwrite=True)
    swept = time.perf_counter()
    print(f"{ds['count'].size:,} points in {swept - began:.1f} s, with compilation: {store}")
    sweep.plot.summary(ds, path=picture)
    print(f"Summary plot in {time.perf_counter() - swept:.1f} s: {picture}\n")

    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    table = table.sort_values(["attractors", "name"])
    print(table[["points", "name", "doubts"]].to_string(index=False))

    total, missed, false, error = compare_with_exact(ds, model)
    print(
        f"\nAway from borders there are {total:,} exact stable equilibria. The search missed "
        f"{missed:,} and reported {false:,} false ones. The largest error is {error:.1e}."
    )
    return 1 if missed or false else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("size", nargs="?", type=int, default=512, help="values along each axis")
    if (size := parser.parse_args().size) < 2:
        parser.error("size must be at least 2")
    sys.exit(main(size))
