"""Read the arguments of `disperse` that lay out its cells: axes, boundaries and maps."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.arguments import interval, whole_number
from sweep.attributes import plain
from sweep.errors import InputError
from sweep.geography import SAME_PLACE, map_dims, projection_name
from sweep.model.local_values import local_values, names_parameter
from sweep.model.model import Model
from sweep.model.places import HABITAT, INTERVAL, LANDSCAPE, Label, Places
from sweep.spelling import suggest
from sweep.warn import warn
from sweep_kernels.space.lattice import ENDS

DEFAULT_CELLS, DEFAULT_SPAN = 100, (0.0, 1.0)
_FEWEST_CELLS, _MOST_CELLS = 3, 10**8
_EDGES = ("zero_flux", "absorbing")
_DEGREES = ("lat", "latitude", "lon", "long", "longitude")


class Landscape(NamedTuple):
    """An interval or a rectangle. The tuples have an entry for each axis."""

    places: Places
    spans: tuple[tuple[float, float], ...]
    ends: tuple[tuple[str, str], ...]
    edge: str
    maps: dict[str, np.ndarray]


def read_landscape(
    model: Model, along: Any, cells: Any, span: Any, boundary: Any, local: Any, habitat: Any
) -> Landscape:
    layers = _layers(model, local)
    rasters = [each for each in (*layers.values(), habitat) if isinstance(each, xr.DataArray)]
    dims = _dims(model, along, rasters)
    counts, spans, labels = _axes(dims, cells, span, rasters)
    ends, edge = _boundaries(boundary, dims)
    sizes = dict(zip(dims, counts, strict=True))

    def laid_out(value: Any, what: str) -> np.ndarray:
        return _laid_out(value, what, sizes, labels)

    layers = {key: laid_out(value, f"local[{key!r}]") for key, value in layers.items()}
    attrs: dict[str, Any]
    if len(dims) == 1:
        if habitat is not None:
            raise InputError(
                "habitat is for two dimensions. On an interval, give a gap a lower growth rate."
            )
        kind, inside = INTERVAL, None
        attrs = {"along": dims[0], "boundary": _words(ends[0]), "span": spans[0]}
    else:
        mask = None if habitat is None else laid_out(habitat, HABITAT)
        kind, inside = LANDSCAPE, _habitat(mask, layers, counts)
        walls = dict(zip(dims, map(_words, ends), strict=True)) | {HABITAT: edge}
        attrs = {"space": kind, "space_dims": json.dumps(dims), "boundary": json.dumps(walls)}
        attrs["span"] = json.dumps(spans)
    if inside is not None:
        labels[HABITAT] = Label(dims, inside, {"long_name": "whether the cell is habitat"})
    for raster in rasters[::-1]:
        if (name := projection_name(raster.coords.to_dataset())) is not None:
            labels[name] = Label((), np.array(0), plain(raster[name].attrs))
    places = Places(kind, sizes, labels, attrs)
    attrs["cells"] = places.cells

    def in_cells(layer: np.ndarray, _: str) -> np.ndarray:
        return places.gather(layer, layer.ndim - len(dims))

    maps = local_values(model, layers, places.cells, in_cells)
    if clash := set(maps) & set(dims):
        raise InputError(
            f"{min(clash)!r} is both a coordinate and in local. Give the axes other names in along."
        )
    return Landscape(places, spans, ends, edge, maps)


def _layers(model: Model, local: Any) -> dict[str, Any]:
    if isinstance(local, xr.DataArray) and local.name is not None:
        local = local.to_dataset()
    if isinstance(local, xr.Dataset):
        # Otherwise a no-data code such as -9999 would be taken as a value.
        local = xr.decode_cf(local, decode_times=False, decode_coords=False)
        layers = {str(key): local[key] for key in local if names_parameter(model, key)}
        if not layers:
            raise InputError(
                f"No map in local, of {list(local)!s:.200}, names one of the parameters "
                f"{list(model.params)!s:.200}. Rename the maps."
            )
        return layers
    if local is not None and not isinstance(local, Mapping):
        raise InputError(
            "local must map a parameter to its value in each cell, or be a Dataset of maps, as "
            f"from sweep.read_raster, not {type(local).__name__}."
        )
    return dict(local or {})


def _dims(model: Model, along: Any, rasters: list[xr.DataArray]) -> tuple[str, ...]:
    own = {str(dim) for raster in rasters for dim in raster.dims}
    if isinstance(along, str) and along == "x" and len(own - {"species"}) == 2:
        north_east = next(filter(None, map(map_dims, rasters)), None)
        first = max(rasters, key=np.ndim).dims
        along = north_east[::-1] if north_east else [dim for dim in first if dim != "species"]
    dims = (along,) if isinstance(along, str) or not np.iterable(along) else tuple(along)
    if not all(isinstance(each, str) for each in dims) or not 0 < len(set(dims)) == len(dims) < 3:
        raise InputError(f"along must be one name or two, like ('x', 'y'), not {along!r:.80}.")
    for dim in dims:
        if dim in model.params:
            if model.params[dim].ndim:
                raise InputError(f"along={dim!r} is an array. Name a parameter that is one number.")
        elif dim not in ("x", "y")[: len(dims)] and dim not in own:
            # Taking a misspelt name as a new coordinate would silently flatten the gradient.
            default = "leave along at 'x'" if len(dims) == 1 else "use along=('x', 'y')"
            raise InputError(
                f"Unknown parameter {dim!r} in along. {suggest(dim, model.params)} "
                f"For a model with no gradient, {default}."
            )
    if len(dims) == 2 and all(dim.lower() in _DEGREES for dim in dims):
        warn(
            "The maps are in degrees, and a degree east is taken to be as long as one north. "
            "Project them to metres first, with rio.reproject, unless they lie near the equator."
        )
    return dims


def _axes(
    dims: tuple[str, ...], cells: Any, span: Any, rasters: list[xr.DataArray]
) -> tuple[tuple[int, ...], tuple[tuple[float, float], ...], dict[str, Label]]:
    """A raster's own cells take the place of the defaults."""
    counts = list(cells) if isinstance(cells, tuple | list) else [cells] * len(dims)
    each = len(dims) > 1 and np.iterable(span) and all(map(np.iterable, span))
    spans = [interval(one, "span") for one in (span if each else [span] * len(dims))]
    if not len(counts) == len(spans) == len(dims):
        raise InputError(
            f"along names {len(dims)} axes, so cells and span must each be one for all, or one for "
            "each, like along=('x', 'y'), cells=(64, 32), span=((0, 2), (0, 1))."
        )
    counts = [whole_number(count, "cells", _FEWEST_CELLS) for count in counts]
    if math.prod(counts) > _MOST_CELLS:
        raise InputError(f"{math.prod(counts):,} cells are too many for memory. Use fewer.")
    labels = {}
    for k, dim in enumerate(dims):
        raster = next((each for each in rasters if dim in each.dims), None)
        if raster is not None and counts[k] == DEFAULT_CELLS:
            counts[k] = whole_number(raster.sizes[dim], f"The cells along {dim!r}", _FEWEST_CELLS)
        attrs = {}
        if raster is not None and dim in raster.coords:
            attrs = plain(raster[dim].attrs)
            if spans[k] == DEFAULT_SPAN:
                if raster[dim].dtype.kind not in "iuf":
                    raise InputError(
                        f"The maps' coordinate {dim!r} must hold positions as numbers."
                    )
                low, high = float(raster[dim].min()), float(raster[dim].max())
                half = (high - low) / max(raster.sizes[dim] - 1, 1) / 2
                spans[k] = interval((low - half, high + half), f"The extent of {dim!r}")
        width = (spans[k][1] - spans[k][0]) / counts[k]
        labels[dim] = Label((dim,), spans[k][0] + (np.arange(counts[k]) + 0.5) * width, attrs)
    return tuple(counts), tuple(spans), labels


def _laid_out(value: Any, what: str, sizes: dict[str, int], labels: dict[str, Label]) -> np.ndarray:
    """With the axes of the space first, each rising."""
    if isinstance(value, xr.DataArray):
        if not set(value.dims) & set(sizes) or len(set(value.dims) - set(sizes)) > 0:
            raise InputError(
                f"{what} has the dimensions {value.dims}, but along names {tuple(sizes)}. Name the "
                "map's own in along. For one species, use a key like 'r[N1]'."
            )
        for dim in set(sizes) & set(value.dims) & set(value.coords):
            value, centres = value.sortby(dim), labels[dim].values
            room = SAME_PLACE * (centres[1] - centres[0])
            if value.sizes[dim] != len(centres) or not np.allclose(value[dim], centres, 0, room):
                raise InputError(
                    f"{what} does not lie on the centres of the {len(centres)} equal cells along "
                    f"{dim!r}. Put all maps on one even grid, and leave cells and span out."
                )
        value = value.expand_dims({dim: n for dim, n in sizes.items() if dim not in value.dims})
        value = value.transpose(*sizes).values
    shape = tuple(sizes.values())
    try:
        array = np.ma.filled(np.ma.asarray(value).astype(float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be an array of numbers. For a file, use sweep.read_raster."
        ) from None
    if array.shape[: len(shape)] != shape:
        raise InputError(
            f"{what} has shape {array.shape}, but there are {shape} cells along {tuple(sizes)}. "
            "Give one value for each cell, or set cells to match."
        )
    return array


def _habitat(
    mask: np.ndarray | None, layers: dict[str, np.ndarray], shape: tuple[int, ...]
) -> np.ndarray | None:
    """A cell without a value in some map is no habitat either."""
    if mask is not None and (mask.shape != shape or not np.isin(mask[mask == mask], (0, 1)).all()):
        raise InputError("habitat must be True or False in each cell, like cover > 0.5.")
    inside = np.ones(shape, bool) if mask is None else mask == 1
    for layer in layers.values():
        inside &= ~np.isnan(layer).reshape(*shape, -1).any(axis=-1)
    if inside.sum() < _FEWEST_CELLS:
        raise InputError(
            f"Only {inside.sum()} cells are habitat and have a value in every map. At least "
            f"{_FEWEST_CELLS} must."
        )
    return None if inside.all() else inside


def _boundaries(given: Any, dims: tuple[str, ...]) -> tuple[tuple[tuple[str, str], ...], str]:
    if isinstance(given, Mapping):
        for key in set(given) - {*dims, HABITAT}:
            raise InputError(f"Unknown axis {key!r} in boundary. {suggest(key, [*dims, HABITAT])}")
        edge = _kind(given.get(HABITAT, _EDGES[0]), _EDGES)
        return tuple(_ends(given.get(dim, _EDGES[0])) for dim in dims), edge
    if len(dims) > 1 and not isinstance(given, str):
        raise InputError(
            "In two dimensions, boundary is one kind for all sides, or a mapping like "
            f"{{{dims[0]!r}: ('zero_flux', 'absorbing'), {dims[1]!r}: 'periodic'}}."
        )
    ends = _ends(given)
    return (ends,) * len(dims), ends[0] if ends[0] in _EDGES else _EDGES[0]


def _ends(given: Any) -> tuple[str, str]:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    low, high = (_kind(each, ENDS) for each in (given if is_pair else (given, given)))
    if (low == "periodic") != (high == "periodic"):
        raise InputError("A periodic end joins the other one. Use boundary='periodic' for both.")
    return low, high


def _kind(given: Any, kinds: tuple[str, ...]) -> str:
    if (kind := str(given).replace("-", "_")) not in kinds:
        raise InputError(f"Unknown boundary {given!r}. {suggest(given, kinds)}")
    return kind


def _words(ends: tuple[str, str]) -> str:
    return " ".join(dict.fromkeys(ends))
