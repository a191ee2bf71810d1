"""A table of points: one row each, with parameters and labels as columns."""

import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.grid.grid import Grid
from sweep.grid.labels import column_values
from sweep.grid.rasters import raster_grid
from sweep.model.model import Model
from sweep.tables.codes import WARNED
from sweep.warn import warn

POINT = "point"


def table_grid(model: Model, table: pd.DataFrame) -> Grid:
    """A grid with the one dimension `point`."""
    if not len(table):
        raise InputError("The table of points is empty. Give at least one row.")
    columns = [(str(name), column) for name, column in table.items()]
    taken = {name for name, _ in columns}
    for level, name in enumerate(table.index.names):
        if name is not None and str(name) not in taken:
            columns.append((str(name), table.index.get_level_values(level)))
    names = [name for name, _ in columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The table has two columns named {name!r}. Rename or drop one.")
    if POINT not in names:
        # Keeping the user's row labels lets a result be joined back to a filtered table.
        index = table.index
        own = index.nlevels == 1 and index.name is None and index.is_unique
        columns.append((POINT, index if own else pd.RangeIndex(len(table))))
    dataset = xr.Dataset({name: (POINT, column_values(column)) for name, column in columns})
    grid = raster_grid(model, dataset, noun="column", warned=table.attrs.get(WARNED, ()))
    _check_positions(names, [each.key for each in grid.swept])
    return grid


def _check_positions(names: list[str], swept: list[str]) -> None:
    """R and GIS software call a site's position x and y."""
    axes = [name for name in names if name.lower() in ("x", "y")]
    taken = [name for name in axes if name in swept]
    if len(axes) == 2 and len(taken) == 1 and axes[0].lower() != axes[1].lower():
        warn(
            f"The columns {axes[0]!r} and {axes[1]!r} look like a position, but {taken[0]!r} is "
            "swept as the model's parameter. If it is only a position, rename it."
        )
