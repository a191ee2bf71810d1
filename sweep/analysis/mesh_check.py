"""Tell whether a dispersing model's mesh is fine enough, by doubling it."""

from collections.abc import Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from sweep.argument_types import Initial, Over, SolverOptions, Values
from sweep.arguments import as_numbers
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.model.finer import finer
from sweep.model.model import Model, state_shape
from sweep.model.places import Places
from sweep.running.api import run, simulate
from sweep.running.devices import keeps_to_device
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome

_CELL, _PART = "_cell", "_part"
_ANSWERS = (Outcome.steady, Outcome.cycle, Outcome.irregular, Outcome.completed)


class _RunOptions(SolverOptions, total=False):
    dtype: DTypeLike
    threshold: Threshold


@keeps_to_device
def check_mesh(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    params: Values | None = None,
    times: ArrayLike | None = None,
    tolerance: float = 0.01,
    **options: Unpack[_RunOptions],
) -> xr.Dataset:
    """Run a dispersing model on its own mesh and on one with cells half as wide, and compare.

    Warns if the answer changes anywhere. The mesh is second order, so a small change is about
    three quarters of the error on the model's own mesh.

    Args:
        model: A model from `sweep.disperse`. Each part of a cell keeps the cell's value in any map.
        over: The grid, as in `sweep.run`. A few telling points are enough.
        initial: The starts, as in `sweep.run`. One given cell by cell keeps its value in every
            part of each cell.
        params: Values for parameters that are not swept.
        times: Compare trajectories at these times, not long-run behaviour.
        tolerance: The largest `change`, `range_change` and relative change of period to accept.
        **options: Passed to `run` or `simulate`, like `rtol` or `threshold`.

    Returns:
        Over the grid and `initial`: `converged`, and `reason`, the first of these that changed:
        "outcome", "stability", "species", "density", "period", "range". It is "undecided" if a run
        gave no answer, and empty if converged. For each species: `change`, the largest difference
        in any cell as a share of its peak density, and `range_change`, the share of the habitat in
        which its presence changed. Irregular motion is compared only by its outcome and species.

    Raises:
        InputError: The model does not disperse or is a network, `tolerance` is not positive, or a
            `store` is given.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, cells=10, D=0.01, span=(0.4, 0.7))
        >>> bool(sweep.analysis.check_mesh(spatial, times=[100])["converged"].all())
        True
    """
    if not isinstance(model, Model) or (space := model.space) is None:
        raise InputError("check_mesh needs a dispersing model. Make one with sweep.disperse.")
    if (limit := as_numbers(tolerance, "tolerance")).ndim or limit <= 0:
        raise InputError(f"tolerance must be one positive number, like 0.01, not {tolerance!r}.")
    if options.get("store") is not None:
        raise InputError("check_mesh keeps its two runs in memory. Leave store out.")
    if times is not None and "t_max" in options:
        raise InputError("t_max is for the long run. Leave it out when you give times.")
    halved, parents = finer(model)
    assert halved.space is not None
    initial = model.initial if initial is None else initial
    settings: dict[str, Any] = {"params": params, **options}
    coarse, fine = (
        run(each, over, starts, **settings)
        if times is None
        else simulate(each, over, starts, times=times, **settings)
        for each, starts in ((model, initial), (halved, _halved(initial, model, parents)))
    )
    report = _compare(
        _by_cell(coarse, space.places), _by_cell(fine, halved.space.places), parents, float(limit)
    )
    reasons, counts = np.unique(report["reason"].values, return_counts=True)
    if found := [f"{why}: {count}" for why, count in zip(reasons, counts, strict=True) if why]:
        warn(
            f"{space.cells} and {len(parents)} cells do not give the same answer for "
            f"{int((~report['converged']).sum())} of {report['converged'].size} trajectories "
            f"({', '.join(found)}). Use more cells, or a larger max_steps where it is undecided."
        )
    return report.assign_attrs(cells=space.cells, tolerance=float(limit))


def _halved(start: Any, model: Model, parents: np.ndarray) -> Any:
    """`start` for the mesh whose cells lie in these `parents`."""
    assert model.space is not None
    places = model.space.places
    if isinstance(start, xr.DataArray) and (dims := set(places.dims) & set(start.dims)):
        for dim in dims:
            if len(places.dims) > 1 and dim in start.coords:
                start = start.sortby(dim)
            halves = np.arange(start.sizes[dim]).repeat(2)
            start = start.drop_vars([n for n, c in start.coords.items() if dim in c.dims])
            start = start.isel({dim: halves})
        return start
    if isinstance(start, Mapping):
        return {label: _halved(each, model, parents) for label, each in start.items()}
    if callable(start):
        return lambda p: _halved(start(p), model, parents)
    if isinstance(start, list | tuple) and len(start) and np.ndim(start[0]):
        start = (
            jnp.asarray(start) if isinstance(start[0], jax.Array) else as_numbers(start, "initial")
        )
    if getattr(start, "shape", None) == (*places.shape, len(model.species)):
        start = places.gather(start if isinstance(start, jax.Array) else np.asarray(start))
    return start[parents] if getattr(start, "shape", None) == state_shape(model) else start


def _by_cell(ds: xr.Dataset, places: Places) -> xr.Dataset:
    """With one dimension for the cells of the habitat."""
    indices = places.gather(np.indices(places.shape), 0)
    cells = {dim: xr.Variable(_CELL, each) for dim, each in zip(places.dims, indices, strict=True)}
    return ds.drop_vars(list(places.labels), errors="ignore").isel(cells)


def _compare(
    coarse: xr.Dataset, fine: xr.Dataset, parents: np.ndarray, tolerance: float
) -> xr.Dataset:
    long_run = "stability" in coarse
    inner = [_CELL] if long_run else [_CELL, "time"]
    children = np.argsort(parents, kind="stable").reshape(coarse.sizes[_CELL], -1)
    parts = fine.isel({_CELL: xr.Variable((_CELL, _PART), children)})
    names = ("minimum", "maximum", "mean") if long_run else ("state",)

    def largest(arrays: list[xr.DataArray]) -> xr.DataArray:
        peaks = [abs(each).max(inner, skipna=False) for each in arrays]
        return xr.concat(peaks, "_measure").max("_measure", skipna=False)

    gap = largest([coarse[name] - parts[name].mean(_PART, skipna=False) for name in names])
    peak = largest([ds[name] for ds in (coarse, fine) for name in names])
    lives, lives_finer = coarse["present"].any(_CELL), fine["present"].any(_CELL)
    # A population that is not there has no density to get wrong.
    counts = (coarse["present"].any(inner) | fine["present"].any(inner)) & (peak > 0)
    change = (gap / peak.where(counts, np.inf)).where(coarse["outcome"] != Outcome.irregular)
    moved = (coarse["present"] != parts["present"]).all(_PART)
    range_change = moved.mean(_CELL).max(inner[1:]).where(change.notnull())

    failures = {
        "undecided": ~(coarse["outcome"].isin(_ANSWERS) & fine["outcome"].isin(_ANSWERS)),
        "outcome": coarse["outcome"] != fine["outcome"],
        "stability": long_run and coarse["stability"] != fine["stability"],
        "species": (lives != lives_finer).any([*inner[1:], "species"]),
        "density": (change > tolerance).any("species"),
        "period": long_run and abs(coarse["period"] / fine["period"] - 1) > tolerance,
        "range": (range_change > tolerance).any("species"),
    }
    reason = np.select([np.asarray(each) for each in failures.values()], list(failures), "")
    like = coarse["outcome"].drop_attrs(deep=False)
    return xr.Dataset(
        {
            "converged": like.copy(data=reason == ""),
            "reason": like.copy(data=reason),
            "change": change.drop_attrs(deep=False),
            "range_change": range_change.drop_attrs(deep=False),
        }
    )
