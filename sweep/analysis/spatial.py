"""Each species' range in the result of a dispersing model."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep.dynamics.presence import Presence, Threshold
from sweep.errors import InputError
from sweep.model.places import INTERVAL, LANDSCAPE, NETWORK, Places, space_dims
from sweep.store.blocks import blocks_of_chunks
from sweep_kernels.outcomes import Outcome, Stability


def ranges(ds: xr.Dataset, *, threshold: Threshold = None) -> pd.DataFrame:
    """The stretches of an interval, areas of a map or groups of patches that each species holds.

    On an interval, a limit lies where the density, interpolated between the centres of the cells,
    crosses the threshold. An area is made of whole cells that share a side, and a group of patches
    that are linked in either direction. For an oscillation, the density is the maximum over time.

    Args:
        ds: A result of `run` or `simulate` for a dispersing model.
        threshold: As in `sweep.run`. By default, the rule that gave `ds.present`.

    Returns:
        One row for each stretch, so a range with a gap has two, as has one that wraps round
        periodic ends. The columns are the dimensions of `ds`, then `left`, `right`, `width`,
        `outcome` and, from `run`, `stability`. An absent species has one row with no limits and the
        width 0. A point with no state has the width NaN. On a map, `area` takes the place of the
        width, and each axis has limits and a centre, like `x_low`, `x_high` and `x_centre`. In a
        network they give way to `patches`, the names, and their `count`.

    Raises:
        InputError: `ds` is not a result for a dispersing model, or lacks some of its cells.

    Examples:
        With little dispersal, N1 is near (x − 0.3)/0.64, which is 0.25 at x = 0.46.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, cells=10, D=1e-5, span=(0.4, 0.7))
        >>> ds = sweep.simulate(spatial, initial=[0.1, 0.1], times=[100])
        >>> table = sweep.analysis.ranges(ds, threshold=0.25)
        >>> table[["species", "left", "right"]].round(2).values.tolist()
        [['N1', 0.46, 0.7], ['N2', 0.4, 0.57]]
    """
    places = _places(ds)
    dims, name = places.dims, "maximum" if "maximum" in ds else "state"
    if "species" not in ds.dims:
        ds = ds.assign({name: ds[name].expand_dims("species")})
    species = ds["species"].values.tolist()
    presence = Presence.of(threshold, species) or Presence.recorded(ds.attrs, species)
    outer = [str(dim) for dim in ds[name].dims if dim not in (*dims, "species")]
    ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in outer if dim not in ds.coords})
    tables = []
    for block in blocks_of_chunks(ds[name], outer):
        part = ds.isel(block)
        laid_out = part[name].compute().transpose(*outer, "species", *dims)
        each, density = (
            laid_out.isel(dict.fromkeys(dims, 0), drop=True),
            places.gather(laid_out.values, 0),
        )
        level = np.atleast_2d(presence.level(density.swapaxes(-1, -2))).swapaxes(-1, -2)
        if threshold is None and "present" in part:
            present = part["present"].compute().variable.set_dims(laid_out.dims)
            present = places.gather(present.values, 0)
            # What is left of a species that has gone has no range.
            there = present.any(-1, keepdims=True) | (presence.floor is not None)
            level = np.where(there, level, np.maximum(level, density.max(-1, keepdims=True)))
            if presence.share:
                _check_same_rule(present, density > level)
        levels = np.broadcast_to(level, (*each.shape, 1)).reshape(-1, 1)
        density = density.reshape(-1, places.cells)
        pieces = _PIECES[places.kind](places, density, levels)
        tables.append(_table(part, each, pieces, np.isfinite(density - levels).all(axis=1)))
    return pd.concat(tables, ignore_index=True)


def _places(ds: xr.Dataset) -> Places:
    if not isinstance(ds, xr.Dataset) or not space_dims(ds) or "outcome" not in ds:
        raise InputError(
            "This needs the whole result of a dispersing model, made with sweep.disperse or "
            "sweep.patches. For a local model, use sweep.range_limits or sweep.plot.gradient."
        )
    named = " or ".join(map(repr, space_dims(ds)))
    if (places := Places.of(ds)) is None:
        whole = ds.attrs.get("space", INTERVAL)
        raise InputError(f"This needs the whole {whole}, so do not select a value of {named}.")
    if not ds["outcome"].size:
        raise InputError("The dataset holds no points. Select a range that has some.")
    axes = () if places.kind == NETWORK else places.dims
    if places.cells != ds.attrs["cells"] or any((np.diff(ds[dim]) <= 0).any() for dim in axes):
        raise InputError(f"ranges needs every cell along {named}, in order. Do not select them.")
    return places


def _check_same_rule(present: np.ndarray, above: np.ndarray) -> None:
    if (present != above).any():
        raise InputError(
            "This result's threshold is a share of the largest density of all species, and this "
            "dataset lacks some or was changed. Pass the whole result, or give a threshold."
        )


def _stretches(where: Places, values: np.ndarray, level: np.ndarray) -> pd.DataFrame:
    """Like the other pieces, they are indexed by the row of `values`, and end with their size."""
    (low, high), boundary = where.attrs["span"], where.attrs["boundary"]
    ends = values[..., [0, -1]]
    if boundary == "periodic":
        ends = (ends + ends[..., ::-1]) / 2
    ends = ends * (np.array(boundary.split()) != "absorbing")
    places = np.concatenate([[low], where.in_cells(where.dims[0]), [high]])
    excess = np.concatenate([ends[..., :1], values, ends[..., 1:]], axis=-1) - level

    changes = np.diff((excess > 0).astype(np.int8), prepend=0, append=0)
    (rows, first), (_, beyond) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    left = _crossing(excess, places, rows, first, np.maximum(first - 1, 0))
    right = _crossing(excess, places, rows, beyond - 1, np.minimum(beyond, len(places) - 1))
    return pd.DataFrame({"left": left, "right": right, "width": right - left}, index=rows)


def _areas(places: Places, values: np.ndarray, level: np.ndarray) -> pd.DataFrame:
    numbers = places.spread(np.arange(1, places.cells + 1), 0) - 1
    sides = [(numbers[:-1], numbers[1:]), (numbers[:, :-1], numbers[:, 1:])]
    links = np.hstack([np.reshape(pair, (2, -1)) for pair in sides])
    rows, cells, piece = _joined(values > level, *links[:, (links >= 0).all(axis=0)])
    columns, area = {}, np.bincount(piece).astype(float)
    for dim in places.dims:
        width = np.ptp(places.labels[dim].values) / (places.sizes[dim] - 1)
        centres = pd.Series(places.in_cells(dim)[cells]).groupby(piece)
        columns[f"{dim}_low"] = centres.min().to_numpy() - width / 2
        columns[f"{dim}_high"] = centres.max().to_numpy() + width / 2
        columns[f"{dim}_centre"] = centres.mean().to_numpy()
        area *= width
    return pd.DataFrame(columns | {"area": area}, index=rows)


def _groups(places: Places, values: np.ndarray, level: np.ndarray) -> pd.DataFrame:
    rows, cells, piece = _joined(values > level, *places.links[:2])
    names, count = places.in_cells(places.dims[0])[cells], np.bincount(piece)
    groups = np.split(names[np.argsort(piece, kind="stable")], count.cumsum())[:-1]
    patches = pd.Series([tuple(each.tolist()) for each in groups], rows, object)
    return pd.DataFrame({"patches": patches.to_numpy(), "count": count * 1.0}, index=rows)


_PIECES = {INTERVAL: _stretches, LANDSCAPE: _areas, NETWORK: _groups}


def _joined(held: np.ndarray, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row of each connected piece of the `held` cells; each such cell, and its piece."""
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components

    (rows, cells), number = held.nonzero(), held.cumsum().reshape(held.shape) - 1
    row, link = (held[:, one] & held[:, other]).nonzero()
    ends = number[row, one[link]], number[row, other[link]]
    graph = coo_array((np.ones(len(row), bool), ends), shape=(len(rows), len(rows)))
    piece = connected_components(graph, directed=False)[1]
    return rows[np.unique(piece, return_index=True)[1]], cells, piece


def _table(
    ds: xr.Dataset, each: xr.DataArray, pieces: pd.DataFrame, known: np.ndarray
) -> pd.DataFrame:
    columns = {
        str(name): _spread(each[name], each) for name in dict.fromkeys([*each.dims, *each.coords])
    }
    flags = {
        name: np.array([member.name for member in members])[_spread(ds[name], each)]
        for name, members in (("outcome", Outcome), ("stability", Stability))
        if name in ds
    }
    table = pd.DataFrame(columns).rename(columns={name: f"{name}_" for name in pieces})
    table, size = table.join(pieces), pieces.columns[-1]
    table[size] = table[size].fillna(0).where(known[table.index])
    return table.join(pd.DataFrame(flags))


def _spread(values: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    return values.variable.set_dims(dict(like.sizes)).values.ravel()


def _crossing(
    excess: np.ndarray, places: np.ndarray, rows: np.ndarray, inside: np.ndarray, out: np.ndarray
) -> np.ndarray:
    above, below = excess[rows, inside], excess[rows, out]
    share = above / np.where(inside == out, 1, above - below)
    return places[inside] + share * (places[out] - places[inside])
