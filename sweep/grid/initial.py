"""Read the `initial` argument: one start, labelled starts, or a start for every point."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arguments import as_numbers, by_species
from sweep.errors import InputError
from sweep.grid.grid import Grid, GridArray
from sweep.grid.labels import as_text, label
from sweep.grid.species import in_species_order
from sweep.grid.starts import INITIAL, Starts, checked_state, computed_starts
from sweep.model.model import Model, state_shape

_LONE_LABEL = "default"


def build_starts(model: Model, grid: Grid, fixed: dict[str, np.ndarray], initial: Any) -> Starts:
    """The starts that `initial` describes, or else the model's own."""
    initial = model.initial if initial is None else initial
    if initial is None:
        raise InputError(
            "The model has no default start. Give initial: one number for each of "
            f"{list(model.species)!s:.200}, a function of p, or a mapping from label to start."
        )
    if isinstance(initial, xr.DataArray):
        return _per_point(model, grid, initial)
    if not isinstance(initial, Mapping) or _is_one_start(model, initial):
        initial = {_LONE_LABEL: initial}
    labels = _distinct(as_text([str(name) for name in initial]))
    starts = {
        name: start if callable(start) else _numbers(model, start, f"The start {name!r}")
        for name, start in zip(labels, initial.values(), strict=True)
    }
    if any(callable(start) for start in starts.values()):
        return Starts(labels, computed_starts(model, grid, fixed, starts))
    return Starts(labels, GridArray((INITIAL,), np.stack(list(starts.values()))))


def is_computed(model: Model, initial: Any) -> bool:
    """Whether any of the starts is a function of the parameters."""
    initial = model.initial if initial is None else initial
    return any(map(callable, initial.values() if isinstance(initial, Mapping) else [initial]))


def _is_one_start(model: Model, initial: Mapping[Any, Any]) -> bool:
    """Tell {"prey": 10, "predator": 5} from a mapping of labels."""
    names_species = any(name in model.species for name in initial)
    return names_species and all(isinstance(value, Real) for value in initial.values())


def _distinct(labels: np.ndarray) -> np.ndarray:
    if not len(labels):
        raise InputError("initial is empty. Give at least one start.")
    if len(set(labels.tolist())) < len(labels):
        raise InputError("Two starts have the same label. Give each its own.")
    return labels


def _numbers(model: Model, start: Any, what: str) -> np.ndarray:
    if isinstance(start, pd.Series) and set(start.index) & set(model.species):
        start = start.to_dict()
    if isinstance(start, Mapping):
        start = by_species(start, model.species, what)
    if isinstance(start, xr.DataArray) and "species" in start.dims:
        start = in_species_order(start, model, what).transpose(..., "species")
        if model.space is not None and not model.space.is_plain:
            is_map = {"species"} < set(start.dims) <= {*model.space.places.dims, "species"}
            start = _on_places(model, start) if is_map else start
    if model.space is not None and model.space.places.habitat is not None and np.ndim(start) == 3:
        # What lies outside the habitat may be NaN, as in a result.
        start = checked_state(model, np.asarray(start), what)
    state = checked_state(model, as_numbers(start, what), what)
    return np.broadcast_to(state, state_shape(model))


def _per_point(model: Model, grid: Grid, array: xr.DataArray) -> Starts:
    if "species" not in array.dims:
        raise InputError(f"initial has the dimensions {array.dims}, but needs one named 'species'.")
    array = in_species_order(array, model, "initial")
    if INITIAL not in array.dims:
        array = array.drop_vars(INITIAL, errors="ignore").expand_dims({INITIAL: [_LONE_LABEL]})
    expected = {dim: (size, grid.coords.get(dim)) for dim, size in grid.sizes.items()}
    inner = ["species"]
    if (space := model.space) is not None:
        expected |= {dim: (size, None) for dim, size in space.places.sizes.items()}
        array, inner = _on_places(model, array), [*space.places.dims, "species"]
    for dim in array.dims:
        if dim not in (INITIAL, *inner):
            _check_dimension(array, str(dim), expected)
    dims = (*(dim for dim in grid.sizes if dim in array.dims), INITIAL)
    states = array.transpose(*dims, *inner).values
    if states.dtype.kind not in "biuf":
        raise InputError(f"initial must hold real numbers, not {states.dtype}.")
    states = model.space.places.gather(states) if model.space else states
    labels = _distinct(label(array[INITIAL].variable).values)
    return Starts(labels, GridArray(dims, states.astype(np.float64)))


def _on_places(model: Model, array: xr.DataArray) -> xr.DataArray:
    """With every dimension of the space, in order, before the species."""
    assert model.space is not None
    places = model.space.places
    for dim, size in places.sizes.items():
        if dim not in array.dims:
            array = array.drop_vars(dim, errors="ignore").expand_dims({dim: size})
        elif len(places.dims) > 1 and dim in array.coords:
            array = array.sortby(dim)  # a raster runs from north to south
        _check_dimension(array, dim, {dim: (size, xr.Variable(*places.labels[dim]))})
    return array.transpose(..., *places.dims, "species")


def _check_dimension(
    array: xr.DataArray, dim: str, expected: Mapping[str, tuple[int, xr.Variable | None]]
) -> None:
    if dim not in expected:
        raise InputError(
            f"initial has the dimension {dim!r}, which the sweep lacks. It may have "
            f"{[*expected, INITIAL, 'species']}."
        )
    size, coord = expected[dim]
    if array.sizes[dim] != size:
        raise InputError(
            f"initial has {array.sizes[dim]} values along {dim!r}, but the sweep has {size}. "
            "Give one start for each point."
        )
    if coord is None or dim not in array.coords:
        return
    own = label(array[dim].variable).values
    if own.dtype.kind in "iuf" and coord.dtype.kind == "f":
        same = np.allclose(own, coord.values, rtol=1e-12, atol=0, equal_nan=True)
    else:
        same = np.array_equal(own, coord.values)
    if not same:
        raise InputError(
            f"initial has other values of {dim!r} than the sweep. Select or interpolate it to the "
            f"sweep's values, or match by position with initial.drop_vars({dim!r})."
        )
