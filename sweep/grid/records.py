"""Let the sites of a model's records meet a grid, or join it as dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.grid.grid import Grid, GridArray, Swept
from sweep.grid.labels import as_text, label
from sweep.grid.rasters import find_masks
from sweep.model.model import Model
from sweep.model.params import Target, override
from sweep.model.records import NO_SITE, Record, is_coordinate, lies_within, records_of

# Of the least distance between two coordinates, by which float32 may have rounded one.
_NEAR = 1e-2


def with_sites(model: Model, grid: Grid, params: Mapping[str, Any]) -> Grid:
    """`grid`, sweeping the number of each point's own record unless that is given."""

    def values_of(name: str) -> np.ndarray:
        if is_coordinate(model, name):
            return model.space.values_of(name)  # type: ignore[union-attr]
        swept = [each.array.data for each in grid.swept if each.target.name == name]
        return swept[0] if swept else override(model.params, params, model.species)[name]

    for record in records_of(model):
        for along, positions in record.gradients:
            _check_reach(record, along, positions, values_of(along))
        if (name := record.chooser) is None:
            continue
        given = values_of(name)
        if not given.ndim and given == NO_SITE:
            grid = _joined(model, grid, record, name)
        elif not (np.isin(given, record.sites.values) | np.isnan(given)).all():
            raise InputError(
                f"{name!r} is the number of a site's record of {record.key!r}: a whole number from "
                f"0 to {record.sites.size - 1}, of a site with values. Leave it out for all sites."
            )
    return grid


def at_one_site(model: Model, params: Mapping[str, Any] | None, what: str) -> Model:
    """With the site that `params` chooses, for a question that has no grid for all to join."""
    for record in records_of(model):
        if (name := record.chooser) is None:
            continue
        if isinstance(params, Mapping) and name in params:
            model = model.replace(params={name: params[name]})
        if model.params[name] == NO_SITE:
            raise InputError(
                f"{what} works at one site, but {record.key!r} has a record for each of "
                f"{record.sites.size}. Choose one by its number, like params={{{name!r}: 0}}."
            )
    return model


def _check_reach(record: Record, name: str, positions: np.ndarray, values: np.ndarray) -> None:
    if len(outside := values[~lies_within(values, positions) & ~np.isnan(values)]):
        raise InputError(
            f"The record of {record.key!r} goes from {name} = {positions[0]:g} to "
            f"{positions[-1]:g}, but is needed at {outside[0]:g}. Keep {name!r} within that range, "
            "or rename the record's dimension if it is not meant as this one."
        )


def _joined(model: Model, grid: Grid, record: Record, name: str) -> Grid:
    sites, sizes, coords = record.sites, dict(grid.sizes), dict(grid.coords)
    positions = {}
    for dim, size in sites.sizes.items():
        what = f"The record of {record.key!r}, along {dim!r},"
        if dim in coords and dim in sites.coords:
            found = positions_among(label(sites[dim].variable).values, coords[dim].values, what)
            positions[dim] = xr.Variable(coords[dim].dims, found)
            continue
        if model.space is not None and dim in (*model.space.fixed, *model.space.places.dims):
            raise InputError(
                f"{what} was given before that became the model's space, or has no numbers for its "
                "positions. Label them, and call drive after disperse or patches."
            )
        if dim not in sizes and (dim in model.params or dim in coords):
            raise InputError(
                f"{what} meets no dimension of the sweep, and that name is taken. Sweep it at the "
                "record's values, or rename the record's dimension."
            )
        if sizes.setdefault(dim, size) != size:
            raise InputError(
                f"{what} has {size} sites, but the sweep has {sizes[dim]}. Give one for each, or "
                "label both."
            )
        positions[dim] = xr.Variable(dim, np.arange(size))
    unmoved = {dim for dim in sites.dims if not (dim in coords and dim in sites.coords)}
    for key, coord in sites.coords.items():
        if key not in coords and key not in model.params and set(coord.dims) <= unmoved:
            coords[key] = label(coord.variable)
    rows = sites.variable.isel(positions)
    rows = rows.transpose(*(dim for dim in sizes if dim in rows.dims))
    if np.isnan(rows.values).all():
        raise InputError(f"The record of {record.key!r} has no values at the sweep's sites.")
    swept = (*grid.swept, Swept(name, Target(name), GridArray(rows.dims, rows.values)))
    coords[name] = xr.Variable(rows.dims, rows.values)
    return Grid(sizes, swept, coords, find_masks(swept, sizes, "variable"))


def positions_among(own: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """Where each of the grid's labels is among the record's."""
    if (own.dtype.kind == "O") != (wanted.dtype.kind == "O"):
        # The heading of a column is text, even if it is the number of a site.
        own, wanted = (as_text(_whole_if_possible(each)) for each in (own, wanted))
    index = pd.Index(own)
    if not index.is_unique:
        raise InputError(f"{what} has {index[index.duplicated()][0]!r} twice. Keep one.")
    found = index.get_indexer(pd.Index(wanted.ravel()))
    if (found < 0).any() and own.dtype.kind == wanted.dtype.kind == "f" and len(own) > 1:
        order, flat = np.argsort(own), wanted.ravel().astype(float)
        ordered = pd.Index(own[order].astype(float))
        slack = min(_NEAR * np.diff(ordered).min(), np.finfo(np.float32).eps * abs(own).max())
        near = ordered.get_indexer(pd.Index(flat), "nearest", tolerance=slack)
        found = np.where(near < 0, -1, order[near])
    if (found < 0).any():
        raise InputError(
            f"{what} lacks the sweep's {wanted.ravel()[found < 0].tolist()[0]!r}: it has "
            f"{own[:8].tolist()}{' and more' * (len(own) > 8)}. Give it a record for each site, or "
            "leave that point out."
        )
    return found.reshape(wanted.shape)


def _whole_if_possible(labels: np.ndarray) -> np.ndarray:
    return labels.astype(int) if labels.dtype.kind == "f" and not (labels % 1).any() else labels
