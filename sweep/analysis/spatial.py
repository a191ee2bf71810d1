"""Each species' range in the result of a dispersing model."""

import numpy as np
import pandas as pd
import xarray as xr

from sweep.dynamics.presence import Presence, Threshold
from sweep.errors import InputError
from sweep.model.places import refuse_new_space
from sweep.store.blocks import blocks_of_chunks
from sweep_kernels.outcomes import Outcome, Stability


def ranges(ds: xr.Dataset, *, threshold: Threshold = None) -> pd.DataFrame:
    """The stretches of the interval in which each species is present.

    A limit lies where the density, interpolated between the centres of the cells, crosses the
    threshold. For an oscillation, the density is the maximum over time.

    Args:
        ds: A result of `run` or `simulate` for a dispersing model.
        threshold: As in `sweep.run`. By default, the rule that gave `ds.present`.

    Returns:
        One row for each stretch, so a range with a gap has two, as has one that wraps round
        periodic ends. The columns are the dimensions of `ds`, then `left`, `right`, `width`,
        `outcome` and, from `run`, `stability`. An absent species has one row with no limits and the
        width 0. A point with no state has the width NaN.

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
    along = spatial_dimension(ds)
    name = "maximum" if "maximum" in ds else "state"
    if "species" not in ds.dims:
        ds = ds.assign({name: ds[name].expand_dims("species")})
    if ds.sizes[along] != ds.attrs["cells"] or (np.diff(ds[along]) <= 0).any():
        raise InputError(f"ranges needs every cell along {along!r}, in order. Do not select them.")
    species = ds["species"].values.tolist()
    presence = Presence.of(threshold, species) or Presence.recorded(ds.attrs, species)
    outer = [str(dim) for dim in ds[name].dims if dim not in (along, "species")]
    ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in outer if dim not in ds.coords})
    tables = []
    for block in blocks_of_chunks(ds[name], outer):
        part = ds.isel(block)
        density = part[name].compute().transpose(*outer, "species", along)
        by_cell = density.values.swapaxes(-1, -2)
        level = np.atleast_2d(presence.level(by_cell)).swapaxes(-1, -2)
        if threshold is None and "present" in part:
            # What is left of a species that has gone has no range.
            there = part["present"].any(along).compute().variable.set_dims(density.dims[:-1])
            level = np.where(
                there.values[..., None] | (presence.floor is not None),
                level,
                np.maximum(level, density.values.max(-1, keepdims=True)),
            )
            if presence.share:
                _check_same_rule(part["present"], density > level)
        tables.append(_table(part, density, level))
    return pd.concat(tables, ignore_index=True)


def spatial_dimension(ds: xr.Dataset) -> str:
    """The name of the spatial coordinate, which `ds` must have."""
    refuse_new_space(ds, "This")
    if not isinstance(ds, xr.Dataset) or "along" not in ds.attrs or "outcome" not in ds:
        raise InputError(
            "This needs the whole result of a dispersing model, made with sweep.disperse. For a "
            "local model, use sweep.range_limits or sweep.plot.gradient."
        )
    along = str(ds.attrs["along"])
    if along not in ds.dims:
        raise InputError(f"This needs the whole interval, so do not select a value of {along!r}.")
    if not ds["outcome"].size:
        raise InputError("The dataset holds no points. Select a range that has some.")
    return along


def _check_same_rule(present: xr.DataArray, above: xr.DataArray) -> None:
    if (present.variable != above.variable).any():
        raise InputError(
            "This result's threshold is a share of the largest density of all species, and this "
            "dataset lacks some or was changed. Pass the whole result, or give a threshold."
        )


def _table(ds: xr.Dataset, density: xr.DataArray, level: np.ndarray) -> pd.DataFrame:
    *labels, along = density.dims
    low, high = ds.attrs["span"]
    values, boundary = density.values, ds.attrs["boundary"]
    ends = values[..., [0, -1]]
    if boundary == "periodic":
        ends = (ends + ends[..., ::-1]) / 2
    ends = ends * (np.array(boundary.split()) != "absorbing")
    places = np.concatenate([[low], density[along].values, [high]])
    excess = np.concatenate([ends[..., :1], values, ends[..., 1:]], axis=-1) - level
    excess = excess.reshape(-1, len(places))

    changes = np.diff((excess > 0).astype(np.int8), prepend=0, append=0)
    (rows, first), (_, beyond) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    left = _crossing(excess, places, rows, first, np.maximum(first - 1, 0))
    right = _crossing(excess, places, rows, beyond - 1, np.minimum(beyond, len(places) - 1))
    stretches = pd.DataFrame({"left": left, "right": right, "width": right - left}, index=rows)

    each = density.isel({along: 0}, drop=True)
    columns = {
        str(name): _spread(each[name], each) for name in dict.fromkeys([*labels, *each.coords])
    }
    flags = {
        name: np.array([member.name for member in members])[_spread(ds[name], each)]
        for name, members in (("outcome", Outcome), ("stability", Stability))
        if name in ds
    }
    table = pd.DataFrame(columns).rename(columns={name: f"{name}_" for name in stretches})
    table = table.join(stretches)
    known = np.isfinite(excess).all(axis=1)[table.index]
    table["width"] = table["width"].fillna(0).where(known)
    return table.join(pd.DataFrame(flags))


def _spread(values: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    return values.variable.set_dims(dict(like.sizes)).values.ravel()


def _crossing(
    excess: np.ndarray, places: np.ndarray, rows: np.ndarray, inside: np.ndarray, out: np.ndarray
) -> np.ndarray:
    above, below = excess[rows, inside], excess[rows, out]
    share = above / np.where(inside == out, 1, above - below)
    return places[inside] + share * (places[out] - places[inside])
