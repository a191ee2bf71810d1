"""Edge refinement: a fine map of regions, computed only near their borders."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core.outcomes import repeatedly
from sweep.analysis.mapping.on_demand import ROW, OnDemand
from sweep.analysis.mapping.result import warn_of_signs
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.workers import workers_for
from sweep.analysis.regions import Catalogue
from sweep.argument_types import Initial, SolverOptions, Values
from sweep.arguments import whole_number
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.grid.over import build_grid
from sweep.grid.records import at_one_site
from sweep.model.checks import checked_model
from sweep.model.model import Model
from sweep.running.api import run
from sweep.running.devices import keeps_to_device
from sweep.running.options import Options
from sweep.running.settings import solver_options
from sweep.warn import warn

_BATCH = 2**16
_WIDEST_STRIDE = 8

Axes = dict[str, np.ndarray]
# For some rows and columns of the grid, results that hold those points in order.
Results = Callable[[np.ndarray, np.ndarray], Iterator[xr.Dataset]]


@keeps_to_device
def refine(
    model: Model,
    over: Values,
    initial: Initial = None,
    *,
    coarse: int = 129,
    params: Values | None = None,
    threshold: Threshold = None,
    search: bool | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """The regions of a two-parameter sweep, solved only where neighbouring points differ.

    A coarse lattice is solved first. Its spacing is then halved again and again, and a point is
    solved only if it is a corner of a cell whose corners are not all in one region. A border
    found on the way is followed wherever it leads. An island that lies wholly between the points
    of the coarse lattice, and touches no border, is missed.

    Args:
        model: Any model. With dispersal, a point's region is that of the whole interval.
        over: Two parameters with their values, in order, at the final resolution.
        initial: The starts, as in `sweep.run`, but not one for each point.
        coarse: The least number of points along each axis of the first lattice.
        params: Values for parameters that are not swept.
        threshold: For presence, as in `sweep.run`.
        search: Look for every attractor, as `attractors` does, and not only for those that the
            starts reach. By default it does so if there are no starts.
        **options: Solver options of `sweep.run`.

    Returns:
        `region`, as from `regions`, and `computed`, true where a point was solved.
        `sweep.plot.summary` draws it.

    Raises:
        InputError: `over` is not two parameters with their values in order, or an option cannot be
            used.
        ModelError: The model's function cannot be traced, or returns the wrong shape.

    Examples:
        >>> import numpy as np
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> grid = {"x": np.linspace(0.101, 1.001, 17), "alpha": np.linspace(0.1, 0.9, 17)}
        >>> ds = sweep.analysis.refine(model, grid, coarse=5)
        >>> len(np.unique(ds["region"])), bool(ds["computed"].all())  # N1, N2, or both
        (3, False)
    """
    axes = _axes(checked_model(model), over, params, initial)
    coarse = whole_number(coarse, "coarse", 2)
    if search not in (True, False, None):
        raise InputError(f"search must be True or False, not {search!r:.80}.")
    search = initial is None and model.initial is None if search is None else search
    results = _searched if search else _from_starts
    catalogue, (x, y) = Catalogue(), axes.values()
    settings = {"params": params, "threshold": threshold, **solver_options(options)}
    with results(model, axes, initial, **settings) as at:

        def solve(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return np.concatenate([catalogue.classify(ds, local=False).values for ds in at(i, j)])

        region, computed = trace_borders(solve, (len(x), len(y)), coarse)
    doubtful = [number for number, each in enumerate(catalogue.regions) if "failed" in each.doubts]
    if failed := np.isin(region[computed], doubtful).sum():
        warn(f"A trajectory failed at {failed} of the solved points. The summary plot marks them.")
    codes = catalogue.labelled(xr.DataArray(region, axes, list(axes)))
    attrs = {"analysis": "refine", "model": model.name, "share_computed": float(computed.mean())}
    attrs["starts"] = codes.attrs["starts"]
    return xr.Dataset({"region": codes, "computed": (list(axes), computed)}, attrs=attrs)


@contextmanager
def _from_starts(model: Model, axes: Axes, initial: Any, **settings: Any) -> Iterator[Results]:
    (first, x), (second, y) = axes.items()

    def results(i: np.ndarray, j: np.ndarray) -> Iterator[xr.Dataset]:
        for start in range(0, len(i), _BATCH):
            part = slice(start, start + _BATCH)
            table = xr.Dataset({first: (ROW, x[i[part]]), second: (ROW, y[j[part]])})
            yield repeatedly(run, model, table, initial, settings)

    yield results


@contextmanager
def _searched(model: Model, axes: Axes, initial: Any, **settings: Any) -> Iterator[Results]:
    where = Options(threads=settings.pop("threads", None), progress=settings.pop("progress", None))
    params, threshold = settings.pop("params"), settings.pop("threshold")
    search = Search.planned(model, axes, initial, params, settings, threshold)
    search.plan.compile()
    search = search.piloted()
    warn_of_signs(search)
    with workers_for(search, where, lambda: None) as workers:
        yield OnDemand(search, where, workers)


def trace_borders(solve: Any, shape: tuple[int, int], coarse: int) -> tuple[np.ndarray, np.ndarray]:
    """The code of every point, and which of them `solve(rows, columns)` was asked for."""
    region, computed = np.zeros(shape, np.int32), np.zeros(shape, bool)
    strides = [1 << max(((size - 1) // (coarse - 1)).bit_length() - 1, 0) for size in shape]
    lattice = [_lattice(size, stride) for size, stride in zip(shape, strides, strict=True)]
    codes = np.zeros([len(each) for each in lattice], np.int32)
    wanted = np.ones(codes.shape, bool)
    while True:
        known = computed[np.ix_(*lattice)]
        _follow(solve, lattice, codes, known, *np.nonzero(wanted & ~known))
        computed[np.ix_(*lattice)] = known
        if strides == [1, 1]:
            region[:] = codes
            return region, computed
        strides = [max(stride // 2, 1) for stride in strides]
        finer = [_lattice(size, stride) for size, stride in zip(shape, strides, strict=True)]
        before = [np.searchsorted(a, b, "right") - 1 for a, b in zip(lattice, finer, strict=True)]
        after = [np.searchsorted(a, b) for a, b in zip(lattice, finer, strict=True)]
        corners = [(rows, columns) for rows in (before, after) for columns in (before, after)]
        guess = codes[np.ix_(*before)]
        wanted = np.zeros(guess.shape, bool)
        for rows, columns in corners[1:]:
            wanted |= codes[np.ix_(rows[0], columns[1])] != guess
        codes, lattice = guess, finer
        wanted |= _beside_another(codes)


def _follow(
    solve: Any,
    lattice: list[np.ndarray],
    codes: np.ndarray,
    known: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
) -> None:
    """Solve these points, then the neighbours of each one that was guessed wrong, and so on."""
    rounds = 0
    while i.size:
        found = solve(lattice[0][i], lattice[1][j])
        surprise = found != codes[i, j]
        codes[i, j], known[i, j] = found, True
        # A thin sliver would take a round for each point, so look further ahead as it goes on.
        rounds += 1
        reach = min(1 + rounds // 4, _WIDEST_STRIDE)
        di, dj = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        rows = np.clip(i[surprise, None] + di, 0, codes.shape[0] - 1)
        columns = np.clip(j[surprise, None] + dj, 0, codes.shape[1] - 1)
        needed = ~known[rows, columns] & (codes[rows, columns] != found[surprise, None])
        i, j = np.divmod(np.unique((rows * codes.shape[1] + columns)[needed]), codes.shape[1])


def _beside_another(codes: np.ndarray) -> np.ndarray:
    """The corners of the cells whose corners differ."""
    marked = np.zeros(codes.shape, bool)
    corners = [(a, b) for a in (np.s_[:-1], np.s_[1:]) for b in (np.s_[:-1], np.s_[1:])]
    mixed = np.logical_or.reduce([codes[corner] != codes[corners[0]] for corner in corners[1:]])
    for corner in corners:
        marked[corner] |= mixed
    return marked


def _lattice(size: int, stride: int) -> np.ndarray:
    return np.union1d(np.arange(0, size, stride), [size - 1])


def _axes(model: Model, over: Any, params: Any, initial: Any) -> Axes:
    if not isinstance(over, Mapping) or isinstance(over, xr.Dataset) or len(over) != 2:
        raise InputError(
            "refine needs over to map two parameters to their values, like "
            "{'x': np.linspace(0, 1, 4096), 'alpha': np.linspace(0.1, 2, 4096)}."
        )
    at_one_site(model, params, "refine")
    axes = {each.key: each.array.data for each in build_grid(model, over, params).swept}
    for key, values in axes.items():
        steps = np.diff(values, axis=0)
        if values.ndim > 1 or len(values) < 2 or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The axis {key!r} must be two or more numbers, sorted and distinct.")
        if key in ("region", "computed"):
            raise InputError(f"The result uses the name {key!r} itself. Rename that parameter.")
    if isinstance(initial, xr.DataArray) and set(initial.dims) & set(axes):
        raise InputError("refine takes no start for each point. Give a function of p instead.")
    return axes
