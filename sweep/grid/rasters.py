"""Parameters given as labelled arrays: maps, transects, or the columns of a table."""

from collections.abc import Collection, Hashable
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.geography import map_dims
from sweep.grid.grid import Grid, GridArray, Swept
from sweep.grid.labels import label
from sweep.grid.species import in_species_order
from sweep.grid.targets import find_target, names_parameter, target_shape, value_dims
from sweep.model.model import Model
from sweep.spelling import near_parameter, suggest
from sweep.tables.codes import no_data_code
from sweep.tables.columns import element_columns
from sweep.warn import warn

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def raster_grid(
    model: Model, dataset: xr.Dataset, noun: str = "variable", warned: Collection[str] = ()
) -> Grid:
    """A grid over the dimensions of the variables that name a parameter. The rest are labels."""
    if not all(isinstance(name, str) for name in (*dataset.variables, *dataset.dims)):
        raise InputError("Every variable and dimension in over must have text for a name.")
    if any(_PACKING & set(each.attrs) for each in dataset.variables.values()):
        # Otherwise a no-data code such as -9999 would be run as a parameter value.
        dataset = xr.decode_cf(dataset, decode_times=False, decode_coords=False)
    if "species" in dataset.dims:
        dataset = in_species_order(dataset, model, "over")
    variables = {str(name): each for name, each in dataset.variables.items()}
    keys = [name for name in variables if names_parameter(model, name)]
    _check_names(model, dataset, keys, noun)

    scalar_dims = {
        dim
        for key in keys
        if not target_shape(model, find_target(model, key))
        for dim in variables[key].dims
    }
    swept = tuple(_swept(model, key, variables[key], scalar_dims, noun) for key in keys)
    for key, _, field in swept:
        if key not in warned and (code := no_data_code(field.data)) is not None:
            warn(
                f"The {noun} {key!r} holds {code:g}, which is taken as a value. If it means no "
                "data, put NaN in its place, and those points are skipped."
            )
    # The widest variable sets the order, so that a map keeps its orientation.
    widest_first = sorted(swept, key=lambda each: -len(each.array.dims))
    sizes = {dim: dataset.sizes[dim] for each in widest_first for dim in each.array.dims}
    for dim, size in sizes.items():
        if not size:
            raise InputError(f"The dimension {dim!r} of over is empty. Give at least one value.")

    coords = {
        name: label(each)
        for name, each in variables.items()
        if name not in keys and set(each.dims) <= set(sizes)
    }
    for key, _, field in swept:
        dims = field.dims + value_dims(model, key, field.value_shape)
        coords[key] = label(xr.Variable(dims, field.data, variables[key].attrs))
    return Grid(sizes, swept, coords, find_masks(swept, sizes, noun))


def _check_names(model: Model, dataset: xr.Dataset, keys: list[str], noun: str) -> None:
    labels = [str(name) for name in dataset.data_vars if name not in keys]
    unswept = [name for name in model.params if name not in keys]
    bare = {name: name.lstrip("#%/!;* ") for name in labels}  # the marks of comments
    slips = {name: near for name in labels if (near := near_parameter(bare[name], unswept))}
    hint = _elements_hint(model, labels, unswept, noun)
    if hint and not keys:
        raise InputError(f"No {noun} in over names a parameter. {hint}")
    if hint:
        warn(hint)
    if not keys and map_dims(dataset) and "source" in dataset.encoding:
        source, example = dataset.encoding["source"], next(iter(model.params), "name")
        raise InputError(
            f"No variable of {source} names a parameter: it has {labels!s:.200}. Say which one a "
            f"map stands for, like over={{{example!r}: {source!r}}} or --raster "
            f"{example}={source}. {suggest(next(iter(slips or labels), ''), model.params)}"
        )
    if not keys:
        raise InputError(
            f"No {noun} in over names a parameter: it has {labels!s:.200}. "
            f"{suggest(next(iter(slips or labels), ''), model.params)}"
        )
    for name, near in slips.items():
        warn(
            f"The {noun} {name!r} is kept as a label and is not swept. If it is the parameter "
            f"{near!r}, rename it."
        )
    axes = [name for name in ("x", "y") if name in keys]
    if axes and {"x", "y"} <= set(dataset.dims):
        warn(
            f"The map's coordinate {axes[0]!r} is swept as the model's parameter {axes[0]!r}. If "
            f"it is only a position, rename it: over.rename({axes[0]}='map_{axes[0]}')."
        )


def _elements_hint(model: Model, labels: list[str], unswept: list[str], noun: str) -> str:
    hints = []
    for key in unswept:
        if found := list(element_columns(labels, key, model).values()):
            first = f"{key}[{','.join('0' * model.params[key].ndim)}]"
            hints.append(
                f"The {noun}s {found!s:.100} are kept as labels and are not swept. If they are "
                f"elements of {key!r}, name them like {first!r}, which is the first."
            )
    return " ".join(hints)


def _swept(
    model: Model, key: str, variable: xr.Variable, scalar_dims: set[Hashable], noun: str
) -> Swept:
    target = find_target(model, key)
    shape = target_shape(model, target)
    if "species" in variable.dims:
        variable = variable.transpose(..., "species")
    lead = variable.ndim - len(shape)
    whole = (
        lead >= (0 if "species" in variable.dims else 1)
        and variable.shape[lead:] == shape
        and not scalar_dims & set(variable.dims[lead:])
    )
    dims = tuple(str(dim) for dim in (variable.dims[:lead] if whole else variable.dims))
    if "species" in dims:
        raise InputError(
            f"The {noun} {key!r} has the dimensions {dict(variable.sizes)}, but the parameter has "
            f"shape {shape}. Its last dimensions must match that shape."
        )
    return Swept(key, target, GridArray(dims, _numbers(variable.values, f"The {noun} {key!r}")))


def _numbers(values: np.ndarray, what: str) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        cells = values.astype(object).ravel()
        missing = pd.isna(cells)
        for position, cell in enumerate(cells):
            if values.dtype.kind in "Mm" or not (missing[position] or isinstance(cell, Real)):
                raise InputError(
                    f"{what} holds {cell!r:.40} at position {position}, which is not a number. "
                    "Give numbers, and leave a missing value empty."
                )
        values = np.where(missing, np.nan, cells).reshape(values.shape)
    numbers = values.astype(np.float64)
    if np.isinf(numbers).any():
        raise InputError(f"{what} holds infinity. Give finite numbers, or NaN to skip a point.")
    return numbers


def find_masks(swept: tuple[Swept, ...], sizes: dict[str, int], noun: str) -> tuple[GridArray, ...]:
    """Where all of `swept` have values, or no mask if that is everywhere."""
    known = xr.Variable((), True)
    for _, _, field in swept:
        gaps = np.isnan(field.data).any(axis=tuple(range(len(field.dims), field.data.ndim)))
        if gaps.any():
            known = known & xr.Variable(field.dims, ~gaps)
    if not known.values.any():
        raise InputError(
            f"Every point lacks a value in one of the {noun}s {[each.key for each in swept]}, so "
            "there is nothing to run. Fill in the values, or drop the empty one."
        )
    dims = tuple(dim for dim in sizes if dim in known.dims)
    return (GridArray(dims, known.transpose(*dims).values),) if dims else ()
