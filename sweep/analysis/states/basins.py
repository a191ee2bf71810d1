"""Basin maps: which attractor each start in a plane reaches."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from sweep.analysis.core.attractor_search import DIVERGED, SADDLE, UNRESOLVED, search_attractors
from sweep.analysis.core.growth import without_invadable
from sweep.analysis.core.outcomes import warn_unresolved
from sweep.analysis.core.sites import STATE, prepare
from sweep.analysis.mapping.findings import RANGES
from sweep.analysis.states.tracking import identify, neighbours_of
from sweep.argument_types import Over, SolverOptions, Values
from sweep.arguments import as_numbers
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.model.checks import checked_model, other_species, species_index
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device

_NAMES = "attractor basin state minimum maximum mean period kind holds"
_CODES = {"saddle": SADDLE, "diverged": DIVERGED, "unresolved": UNRESOLVED}


@keeps_to_device
def basins(
    model: Model,
    plane: Values,
    *,
    at: Mapping[str, float] | None = None,
    over: Over = None,
    params: Values | None = None,
    threshold: Threshold = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """The attractor that each start in a plane of two species reaches.

    Args:
        model: Any model. With dispersal the starts are uniform in space.
        plane: The starting values of two species, like `{"N": values, "P": values}`.
        at: The start of every other species, by name.
        over: A grid as in `sweep.run`, for one map at each of its points.
        params: Values for parameters that are not swept.
        threshold: For which species an attractor `holds`, as in `sweep.run`.
        **options: Solver options of `sweep.run`.

    Returns:
        `basin`, a position along `attractor` or else -1 (unsettled, failed or skipped), -2
        (diverged) or -3 (ended on a saddle); and each attractor's `state`, extremes, `mean` and
        `period`.

    Raises:
        InputError: `plane` does not give two species, or `at` does not give each of the others.
        ModelError: The model's function cannot be traced, or returns the wrong shape.

    Examples:
        Of two equal and strong competitors, the one that starts ahead wins.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5], alpha=1.5)
        >>> ds = sweep.analysis.basins(model, {"N1": [0.1, 0.4], "N2": [0.2, 0.3]})
        >>> ds["state"].isel(attractor=ds["basin"]).sel(species="N1").values.round(3).tolist()
        [[0.0, 0.0], [0.5, 0.5]]
    """
    axes = _axes(checked_model(model), plane)
    start = other_species(model, list(axes), at)
    dims = tuple(f"{name}_start" for name in axes)
    shape = tuple(len(values) for values in axes.values())
    starts = np.tile(start, (*shape, 1))
    for name, values in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        starts[..., species_index(model, name)] = values
    starts = starts.reshape(-1, len(model.species))
    names = " ".join([_NAMES, *dims])
    sites, layout = prepare(model, over, params, None, options, names=names, threshold=threshold)
    field, scale = sites.field, abs(starts).max(axis=0)
    scale = scale if scale.all() else np.where(scale > 0, scale, sites.sizes())
    searched = search_attractors(sites, field.per_entry(starts), sites.starts[:, :0], scale)
    searched = without_invadable(
        sites, searched, np.broadcast_to(starts > 0, (len(sites), *starts.shape))
    )
    warn_unresolved(searched.reached == UNRESOLVED, "starts", "basin")
    number, coords = identify(sites, searched, scale, neighbours_of(sites, layout))
    basin = searched.reached.astype(np.int32)
    basin[basin >= 0] = number[basin[basin >= 0]]
    variables = {"basin": (dims, basin.reshape(len(sites), *shape))}
    for name in (*RANGES, "period"):
        values = getattr(searched.found, name)
        table = np.full((len(sites), len(coords["attractor"]), *values.shape[1:]), np.nan)
        table[searched.site, number] = values
        variables[name] = (("attractor",) if name == "period" else ("attractor", STATE), table)
    ds = layout.dataset("basins", variables, coords | dict(zip(dims, axes.values(), strict=True)))
    ds["basin"].values[~layout.usable.reshape(ds["basin"].shape[:-2])] = UNRESOLVED
    ds["basin"].attrs = {
        "flag_values": np.array([*_CODES.values(), *range(ds.sizes["attractor"])], np.int32),
        "flag_meanings": " ".join([*_CODES, *(a.replace(" ", "_") for a in coords["attractor"])]),
    }
    return ds.assign_attrs(plane=list(axes))


def _axes(model: Model, plane: Any) -> dict[str, np.ndarray]:
    if not isinstance(plane, Mapping) or len(plane) != 2:
        raise InputError(
            "plane must map two species to their starting values, like "
            "{'N': np.linspace(0, 50, 200), 'P': np.linspace(0, 20, 200)}."
        )
    axes = {}
    for name, given in plane.items():
        species_index(model, name)
        axes[name] = values = as_numbers(given, f"The starts of {name!r}")
        if values.ndim != 1 or not values.size:
            raise InputError(f"The starts of {name!r} must be a flat list of at least one number.")
        if model.nonnegative and values.min() < 0:
            raise InputError(f"The starts of {name!r} go below zero, but it is an abundance.")
    return axes
