"""Which of four competitors live where: Fig. 3a of Omaiye & Mohd (2019).

    python examples/summary_plot.py [size]

Sweeps size × size values of (x, α), 512 by default, from four starts. Writes a store and a figure
under ./output, and checks the result against the model's exact equilibria.

The plot shows the attractors that the starts reach. N2 and N4 can hold a site alone from α = 1.25,
but their basins are small at first, so the starts find them only a little higher up.
"""

import argparse
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np

import sweep

TOLERANCE = 1e-6
BORDER = 2e-3  # a point is on a border if a density or an invasion rate is this close to zero


def exact_equilibria(x, alpha, m, b):
    """For each subset of species: its equilibrium, and a margin that is positive if it is stable.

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
            yield state, margin if size == 1 else np.minimum(margin, 1 - alpha[:, 0])


def compare_with_exact(ds, model):
    """Each trajectory's distance from a stable equilibrium, for the points away from borders."""
    states = ds["state"].values
    distance = np.full(states.shape[:-1], np.inf)
    on_border = np.zeros(states.shape[:2], bool)
    lines = model.params["m"], model.params["b"]
    for state, margin in exact_equilibria(ds["x"].values, ds["alpha"].values, *lines):
        stable = margin > 0
        gap = abs(states[stable] - state[stable][:, None]).max(axis=-1)
        distance[stable] = np.fmin(distance[stable], gap)
        on_border |= abs(margin) < BORDER
    return distance[~on_border], flagged(ds, "outcome", "steady")[~on_border]


def flagged(ds, name, meaning):
    attrs = ds[name].attrs
    return ds[name].values == attrs["flag_values"][attrs["flag_meanings"].split().index(meaning)]


def main(size):
    store, picture = Path("output/summary.zarr"), Path("output/summary.png")
    model = sweep.models.competition()
    over = {"x": np.linspace(0, 1, size), "alpha": np.linspace(0.1, 2, size)}

    began = time.perf_counter()
    ds = sweep.run(model, over, store=store, overwrite=True)
    swept = time.perf_counter()
    print(
        f"{ds['outcome'].size:,} trajectories in {swept - began:.1f} s, with compilation: {store}"
    )
    sweep.plot.summary(ds, path=picture)
    print(f"Summary plot in {time.perf_counter() - swept:.1f} s: {picture}\n")

    table = sweep.analysis.region_table(sweep.analysis.regions(ds))
    table = table.sort_values(["attractors", "name"])
    print(table[["points", "name", "doubts"]].to_string(index=False))

    distance, steady = compare_with_exact(ds, model)
    agree = steady & (distance < TOLERANCE)
    print(
        f"\nAway from borders, {agree.sum():,} of {agree.size:,} trajectories end on an exact "
        f"stable equilibrium. The largest error is {distance.max(initial=0):.1e}."
    )
    return 0 if agree.all() else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("size", nargs="?", type=int, default=512, help="values along each axis")
    if (size := parser.parse_args().size) < 2:
        parser.error("size must be at least 2")
    sys.exit(main(size))
