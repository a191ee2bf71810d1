"""Choose the part of a result that a figure shows."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from sweep.analysis.regions import grid_of, refuse_search
from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.model.places import HABITAT, LANDSCAPE, habitat_of
from sweep.plot import style
from sweep.spelling import suggest

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
Selection = Mapping[str, Any] | None

MOST_PANELS = 12
_NORTHWARD = ("lat", "latitude", "northing", "y")
_EASTWARD = ("lon", "long", "longitude", "easting", "x")


def check_result(ds: Any) -> None:
    refuse_search(ds)
    if not isinstance(ds, xr.Dataset) or not {"state", "outcome"} <= set(ds):
        raise InputError(
            "This plot needs a whole Dataset from sweep.run, sweep.simulate or sweep.open, "
            f"not this {type(ds).__name__}."
        )
    if not ds["state"].size:
        raise InputError("The dataset holds no points. Select a range that has some.")


def swept(ds: xr.Dataset) -> list[str]:
    """The dimensions of the grid."""
    return grid_of(ds)


def space_in_words(ds: Labelled, dims: Sequence[str]) -> str:
    """What a mean over these spatial dimensions is over."""
    if len(dims) > 1:
        return "the habitat"
    return "the patches" if "links" in ds.attrs else style.label(dims[0])


def averaged(values: xr.DataArray, ds: Labelled, dims: Sequence[str]) -> xr.DataArray:
    """The mean over these spatial dimensions, within the habitat of `ds`."""
    if not dims:
        return values
    if (mask := habitat_of(ds)) is None:
        return values.mean(dims, skipna=False, keep_attrs=True)
    total = values.where(xr.DataArray(mask), 0).sum(dims, skipna=False)
    return (total / xr.DataArray(mask).sum(dims).where(lambda n: n > 0)).assign_attrs(values.attrs)


def selected(ds: Labelled, select: Selection) -> Labelled:
    """`ds` at the given labels, or at the nearest numbers. A list keeps its dimension."""
    if select is not None and not isinstance(select, Mapping):
        raise InputError("select must map a dimension to a value, like {'alpha': 0.6}.")
    places: dict[str, Any] = {}
    for dim, wanted in (select or {}).items():
        if dim not in ds.dims:
            raise InputError(f"Unknown dimension {dim!r} in select. {suggest(dim, ds.dims)}")
        values = ds[dim].values
        if np.ndim(wanted) and not len(wanted):
            raise InputError(f"The list of values for {dim!r} is empty. Give at least one.")
        found = [_place(dim, values, each) for each in (wanted if np.ndim(wanted) else [wanted])]
        places[dim] = found if np.ndim(wanted) else found[0]
    ds = ds.isel(places)
    if (mask := habitat_of(ds)) is not None and not mask.any():
        raise InputError("The places that were selected are no habitat. Choose others.")
    return ds


def with_species(ds: xr.Dataset, species: str | Sequence[str] | None) -> xr.Dataset:
    """`ds` with only `species`, and `species_number`, which keeps each one's colour."""
    if "species" not in ds.dims:
        names = ["state", "minimum", "maximum", "mean", name_of(ds, "stop_state")]
        names = [name for name in names if name in ds]
        ds = ds.drop_vars("species").assign(ds[names].expand_dims("species").data_vars)
    ds = ds.assign_coords(species_number=("species", np.arange(ds.sizes["species"])))
    if species is None:
        return ds
    return selected(ds, {"species": [species] if isinstance(species, str) else list(species)})


def dims_of(ds: Labelled, name: str, dims: Sequence[str]) -> tuple[str, ...]:
    """The dimensions of the axis `name`: one of `dims`, or a coordinate on them."""
    labels: list[Any] = [
        key for key, each in ds.coords.items() if each.dims and set(each.dims) <= set(dims)
    ]
    choices = list(dict.fromkeys([*dims, *labels]))
    if name not in choices:
        raise InputError(f"{name!r} is not a swept coordinate here. {suggest(name, choices)}")
    return tuple(str(dim) for dim in ds[name].dims)


def plane(
    ds: Labelled, x: str | None, y: str | None, dims: Sequence[str], spare: str | None = None
) -> tuple[Labelled, str, str | None]:
    """`ds` with no other of `dims` than those of x and y, and their names.

    An axis that is not named is the first of `dims` that varies. `spare`, the spatial dimension,
    is used only if one is still lacking, and is left in `ds` otherwise.
    """
    known = [*dims, *([spare] if spare else [])]
    if x is not None and x == y:
        raise InputError(f"x and y are both {x!r}. Name two different parameters.")
    names = [name for name in (x, y) if name is not None]
    used = {dim for name in names for dim in dims_of(ds, name, known)}
    free = [dim for dim in dims if dim not in used and ds.sizes[dim] > 1]
    if spare and spare not in used and len(names) + len(free) < 2:
        free.insert(0, spare)
    if not names and free == ["point"] and len(columns(ds)) == 2:
        free = columns(ds)
    if not names and len(free) == 2 and is_map(*free):
        free.reverse()
    if x is None:
        x = free.pop(0) if free else None
    if y is None:
        y = free.pop(0) if free else None
    if x is None:
        x, y = y, None
    if x is None:
        raise InputError("Nothing varies in this result. Sweep a parameter with `over`.")
    if free:
        raise InputError(
            f"The figure shows {x} and {y}, but the result also varies with {', '.join(free)}. "
            + _how_to_select(ds, free)
        )
    used = {str(dim) for name in (x, y) if name is not None for dim in ds[name].dims}
    return ds.isel({dim: 0 for dim in dims if dim not in used}), x, y


def facets(ds: xr.Dataset, dims: Iterable[str], most: int = MOST_PANELS) -> list[xr.Dataset]:
    """One dataset for each combination of the values of those `dims` that `ds` has."""
    dims = [dim for dim in dims if dim in ds.dims]
    if (count := prod(ds.sizes[dim] for dim in dims)) > most:
        varying = sorted((dim for dim in dims if ds.sizes[dim] > 1), key=lambda d: -ds.sizes[d])
        raise InputError(
            f"The result varies with {', '.join(varying)}, which makes {count} panels; at most "
            f"{most} fit. {_how_to_select(ds, varying[:1])} A list gives several."
        )
    places = product(*(range(ds.sizes[dim]) for dim in dims))
    return [ds.isel(dict(zip(dims, place, strict=True))) for place in places]


def caption(ds: Labelled) -> str:
    """The values that were selected, like "α = 0.6, start: even"."""
    parts = []
    for name, coord in ds.coords.items():
        if coord.ndim or name in ("species", "species_number", "spatial_ref"):
            continue
        if name == HABITAT and ds.attrs.get("space") == LANDSCAPE:
            continue
        value = coord.values[()]
        if name == "initial":
            parts += [] if value == "default" else [f"start: {style.text(value)}"]
        else:
            shown = f"{value:.4g}" if coord.dtype.kind == "f" else style.text(value)
            parts.append(f"{'t' if name == 'time' else style.label(name)} = {shown}")
    return ", ".join(parts)


def titles(ds: Labelled) -> list[str]:
    """The names that a figure may show on its axes or in its caption."""
    return [
        str(coord.attrs.get("long_name", name))
        for name, coord in ds.coords.items()
        if name not in ("initial", "spatial_ref", HABITAT)
    ]


def _place(dim: str, values: np.ndarray, wanted: Any) -> int:
    if values.dtype.kind not in "iuf":
        labels = [str(each) for each in values]
        if str(wanted) not in labels:
            raise InputError(f"{dim!r} has no label {str(wanted)!r}. {suggest(wanted, labels)}")
        return labels.index(str(wanted))
    ordered = np.unique(values).astype(float)
    steps = np.diff(ordered) if len(ordered) > 1 else 1e-6 * abs(ordered)
    if not (
        isinstance(wanted, Real)
        and ordered[0] - steps[0] / 2 <= float(wanted) <= ordered[-1] + steps[-1] / 2
    ):
        raise InputError(
            f"{dim!r} runs from {ordered[0]:g} to {ordered[-1]:g}, so {wanted!r} cannot be "
            "selected. Give a number in that range."
        )
    return int(abs(values - float(wanted)).argmin())


def _how_to_select(ds: Labelled, dims: Sequence[str]) -> str:
    example = {dim: ds[dim].values[:1].tolist()[0] for dim in dims}
    return f"Choose a value, like select={example}."


def columns(ds: Labelled) -> list[str]:
    """The numeric columns of a table of points."""
    return [
        str(name)
        for name, coord in ds.coords.items()
        if coord.dims == ("point",) and name != "point" and coord.dtype.kind in "iuf"
    ]


def is_map(first: str, second: str) -> bool:
    return first.lower() in _NORTHWARD and second.lower() in _EASTWARD
