"""What surrounds the numbers of a result: its coordinates and attributes."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

import sweep
from sweep.attributes import plain
from sweep.dynamics.results import structure_attributes
from sweep.errors import InputError
from sweep.grid.labels import as_text
from sweep.grid.starts import INITIAL
from sweep.model.params import Target
from sweep.running.event_results import event_labels
from sweep.running.plan import Plan
from sweep.store.metadata import FORMAT, FORMAT_VERSION
from sweep_kernels.integration.sizes import OWN_SHARE

_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "xarray", "zarr")
_SET_LATER = ("backend", "solver", "reruns", "coordinates", "atol")


def coordinates(plan: Plan) -> xr.Coordinates:
    return xr.Coordinates(coordinate_variables(plan))


def coordinate_variables(plan: Plan) -> dict[str, xr.Variable]:
    coords = {
        **plan.grid.coords,
        INITIAL: xr.Variable(INITIAL, plan.starts.labels),
        "species": xr.Variable("species", as_text(plan.model.species)),
    }
    if plan.settings.times is not None:
        coords["time"] = xr.Variable("time", np.array(plan.settings.times, np.float64))
    for dim, names in event_labels(plan.model, plan.columns).items():
        coords[dim] = xr.Variable(dim, as_text(names))
    if (space := plan.model.space) is not None:
        for name, label in space.places.labels.items():
            coords.setdefault(name, xr.Variable(*label))
    return coords


def attributes(
    plan: Plan, own: Mapping[str, Any], more: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """All but the backend and solver, which are known once the model is compiled.

    Ours are text and numbers only, so that NetCDF can hold them too.
    """
    model, settings = plan.model, plan.settings
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": "run" if settings.times is None else "simulate",
        "model": model.name,
        "nonnegative": int(model.nonnegative),
        "params": json.dumps(plain(fixed_parameters(plan))),
        "swept": json.dumps([each.key for each in plan.grid.swept]),
        "skipped": plan.skipped,
        "dtype": np.dtype(settings.dtype).name,
        **{name: value for name, value in limits(plan).items() if value is not None},
        **plan.presence.attrs(model.species),
        "versions": versions(),
        **(more or {}),
    }
    if (space := model.space) is not None:
        attrs |= space.places.attrs
    for name in own:
        if name in attrs or name in _SET_LATER:
            raise InputError(f"attrs has the key {name!r}, which the result uses. Rename it.")
    later: dict[str, Any] = structure_attributes(
        plan.structure.counters, plan.structure.laws, plan.structure.turns, model.species
    )
    if model.discrete:
        later["discrete_time"] = 1
    if plan.structure.uniform_habitat:
        later["uniform_habitat"] = 1
    if plan.structure.rings:
        later["ring_axes"] = json.dumps(plan.structure.rings)
    if settings.atol is None:
        later |= {"atol": OWN_SHARE[settings.dtype], "atol_unit": "each variable's own size"}
    return plain({**attrs, **later, **own})


def fixed_parameters(plan: Plan) -> dict[str, np.ndarray]:
    targets = plan.grid.targets
    return {name: value for name, value in plan.fixed.items() if Target(name) not in targets}


def limits(plan: Plan) -> dict[str, Any]:
    """The settings that a rerun may change. None stands for no limit."""
    names = ["rtol", "atol", "max_steps", "max_step"]
    names += ["t_max"] if plan.settings.times is None else []
    return {name: getattr(plan.settings, name) for name in names}


@cache
def versions() -> str:
    found = {"ode-sweep": sweep.__version__, "python": platform.python_version()}
    return json.dumps(found | {name: metadata.version(name) for name in _LIBRARIES})
