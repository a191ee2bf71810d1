"""Carry out a search, and make a dataset of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.core.outcomes import warn_of_doubts
from sweep.analysis.mapping.journal import Journal
from sweep.analysis.mapping.labels import label
from sweep.analysis.mapping.reading import Reader
from sweep.analysis.mapping.rounds import Rounds, lattice_of
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.tiling import Tiling, tiling_of
from sweep.analysis.mapping.workers import Remote, workers_for
from sweep.errors import InputError
from sweep.grid.starts import INITIAL
from sweep.running.machine import free_memory
from sweep.running.options import Options
from sweep.running.progress import Progress
from sweep.running.report import report_forcing
from sweep.running.result_metadata import attributes, coordinates
from sweep.running.size import in_units
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome

_LEAST_BYTES = 4  # for each variable at a point with one attractor, once compressed
_LOADED_BYTES = 2**26  # a larger result is spread out only as it is read
CUT_SHORT = (
    "The species form too many communities to assemble them all, so an attractor with a small "
    "basin may be missing. To check, search again with more samples and another seed."
)
# By the attribute that keeps each one's count, so that a finished store gives it again.
_CAUTIONS = {
    "crowded_points": (
        "{} points have so many attractors that no more were sought there. See `resolved` in the "
        "result. If the model conserves a quantity, they are no attractors."
    ),
    "points_with_neutral_orbits": (
        "At some points most starts end on an orbit of their own, as when a model conserves a "
        "quantity. These count as one cycle, which is no attractor, and its basin fraction means "
        "nothing."
    ),
    "points_with_rivalled_chaos": (
        "At {} points chaos lies beside another attractor. It lasted for all of max_steps, but "
        "near the edge of its range it may be a longer transient. To check, raise max_steps."
    ),
    "assembly_cut_short": CUT_SHORT,
}


def search_in_memory(search: Search, options: Options) -> xr.Dataset:
    _check_memory(search)
    attrs = attributes_of(search, options) | search.plan.compile()
    search = search.piloted()
    (reader, cautions), sizes = carry_out(search, options, Journal()), search.plan.grid.sizes
    report(search, reader.tally, cautions)
    attrs |= cautions
    variables = {name: reader.lazy(name, sizes) for name in reader.columns}
    ds = xr.Dataset(variables, coordinates_of(search, reader.labels.coords), attrs)
    size = math.prod(sizes.values()) * sum(each.nbytes for each in reader.columns.values())
    return ds.load() if size <= _LOADED_BYTES else ds


def _check_memory(search: Search) -> None:
    points = search.plan.grid.size - search.plan.grid.skipped
    needed = points * search.field.size * _LEAST_BYTES
    if needed > _LOADED_BYTES and needed > (free := free_memory()):
        raise InputError(
            f"A search of {points:,} points needs at least {in_units(needed)} of memory, and "
            f"{in_units(free)} is free. Write it to disk with store='out.zarr', or use "
            "sweep.analysis.refine or a coarser grid."
        )


def carry_out(
    search: Search, options: Options, journal: Journal, remote: Remote | None = None
) -> tuple[Reader, dict[str, Any]]:
    """With the attributes that tell where the search met its limits."""
    tiling = tiling_of(search.plan.grid)
    keys, is_cut_short = search_tiles(search, tiling, options, journal, remote=remote)
    reader = Reader(search, journal, keys, label(search, tiling, journal, keys))
    counts = (reader.crowded, reader.orbits, reader.rivalled_chaos, int(is_cut_short))
    return reader, {name: count for name, count in zip(_CAUTIONS, counts, strict=True) if count}


def search_tiles(
    search: Search,
    tiling: Tiling,
    options: Options,
    journal: Journal,
    is_last: bool = True,
    remote: Remote | None = None,
) -> tuple[list[str], bool]:
    """The tiles' keys in the journal, and whether any left communities unassembled."""
    lattice = lattice_of(search, tiling)
    total = tiling.size + (0 if lattice is None else lattice.size)
    with (
        Progress(total, options.progress, "points") as progress,
        workers_for(search, options, progress.tick, remote) as workers,
    ):
        rounds = Rounds(search, journal, workers, progress)
        return rounds.run(tiling, lattice, is_last), rounds.is_cut_short


def attributes_of(search: Search, options: Options) -> dict[str, Any]:
    plan = search.plan
    own = {"analysis": "attractors", "samples": search.samples, "seed": search.seed}
    own["grid"] = list(plan.grid.sizes)
    attrs = attributes(plan, options.attrs or {}, own)
    return attrs | {"kind": "attractors", "skipped": plan.grid.skipped}


def coordinates_of(search: Search, labels: dict[str, Any]) -> xr.Coordinates:
    coords = {n: each for n, each in coordinates(search.plan).variables.items() if n != INITIAL}
    box = {"box_low": ("species", search.box.low), "box_high": ("species", search.box.high)}
    return xr.Coordinates(coords | labels | box)


def report(search: Search, tally: np.ndarray, attrs: Mapping[str, Any]) -> None:
    grid = search.plan.grid
    if grid.skipped:
        warn(f"{grid.skipped} of {grid.size} points lack a value, and are skipped.")
    report_forcing(search.plan, tally)
    doubtful = int(tally[Outcome.unsettled] + tally[Outcome.failed]) - attrs.get(
        "crowded_points", 0
    )
    warn_of_doubts(doubtful, grid.size - grid.skipped, "points", "resolved")
    for name, words in _CAUTIONS.items():
        if name in attrs:
            warn(words.format(attrs[name]))
    warn_of_signs(search)


def warn_of_signs(search: Search) -> None:
    if search.plan.structure.keeps_sign and np.isnan(search.bounds.low).any():
        warn(
            "The search took in negative values too. If the variables are abundances, build the "
            "model with nonnegative=True, or give bounds."
        )
