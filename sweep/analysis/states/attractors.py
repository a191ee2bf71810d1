"""Alternative stable states: every attractor at each point, and the size of its basin."""

import os
from collections.abc import Mapping
from typing import Unpack

import xarray as xr

from sweep.analysis.mapping.result import search_in_memory
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.stored import search_into_store
from sweep.argument_types import Bounds, Client, Initial, Over, SolverOptions, Values
from sweep.dynamics.presence import Threshold
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device
from sweep.running.options import Options


@keeps_to_device
def attractors(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 64,
    seed: int = 0,
    threshold: Threshold = None,
    fractions: bool = True,
    coarse: int | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    attrs: Mapping[str, object] | None = None,
    client: Client = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """The distinct attractors at each point, matched across the grid. No starts are needed.

    The search is hard on a coarse lattice of the points: scattered starts, communities assembled
    one invader at a time, and disturbances of what has been found. Each attractor is then carried
    from point to point until nothing new spreads, and is verified wherever it is reported.

    A basin fraction is the share of `samples` scrambled Sobol starts in the box that reach the
    attractor (Menck et al. 2013), with the 95% interval of Wilson (1927).

    Args:
        model: Any model. Its own starts, if it has any, are tried too.
        over: The grid, as in `sweep.run`.
        initial: More starts to try at every point. The first one sets any conserved totals.
        params: Values for parameters that are not swept.
        bounds: The box: `(low, high)`, or that for each species by name. The fractions depend on
            it. By default it is twice the largest densities seen in a pilot run.
        samples: The number of starts in the box. A power of two is best.
        seed: Seeds them.
        threshold: For which species an attractor `holds`, as in `sweep.run`.
        fractions: Measure the basins, with `samples` starts at every point. These are uniform in
            space. A map needs no fractions, and is many times faster without them.
        coarse: The number of points along each axis of the lattice. By default it grows with the
            grid.
        store: A path or fsspec URL to write zarr to. If it holds part of the same sweep, only the
            rest is computed. Without it the result is in memory.
        overwrite: Replace the sweep that `store` holds.
        chunk_size: The most points in one chunk of a new store.
        storage_options: For fsspec: credentials, an endpoint and the like.
        attrs: Attributes of your own to keep with the result.
        client: A `dask.distributed.Client` whose workers search. It needs a `store`.
        **options: Solver options of `sweep.run`.

    Returns:
        A dataset over the grid and `attractor`, with `count`, `exists`, `state`, `minimum`,
        `maximum`, `mean`, `period`, `stability`, `motion`, `lyapunov`, `multiplier`,
        `period_multiple`, `resolved`, `outcome` and any fractions. A large one is lazy.

    Raises:
        InputError: The grid, `bounds`, a start or an option cannot be used.
        ModelError: The model's function cannot be traced, or returns the wrong shape.
        StoreError: The store holds another sweep, is in use, or cannot be written.

    Examples:
        Under strong competition, either species can hold the middle of the gradient.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5], alpha=1.5)
        >>> sweep.attractors(model, {"x": [0.2, 0.5, 0.9]})["count"].values.tolist()
        [1, 2, 1]
    """
    threads, progress = options.pop("threads", None), options.pop("progress", None)
    where = Options(store, storage_options, overwrite, chunk_size, threads, client, progress, attrs)
    search = Search.planned(
        model,
        over,
        initial,
        params,
        options,
        threshold,
        bounds,
        samples=samples,
        seed=seed,
        fractions=fractions,
        coarse=coarse,
        for_workers=bool(client),
    )
    return (search_in_memory if store is None else search_into_store)(search, where)
