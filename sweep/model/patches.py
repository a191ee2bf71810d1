"""Put a local model in each patch of a network."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.argument_types import Local, MovementRate, Weights
from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.dispersal import check_free, check_is_local, in_space, read_movement
from sweep.model.local_values import local_values, names_parameter
from sweep.model.model import Model
from sweep.model.places import NETWORK, PATCH, Label, Links, Places
from sweep.model.space import Movement, Space
from sweep_kernels.space.network import Network


def patches(
    model: Model,
    network: Weights,
    *,
    D: MovementRate,
    local: "Local | pd.DataFrame | None" = None,
    coefficient: str = "D",
) -> Model:
    """Put `model` in each patch of a network, and let its species move along the links.

    Along a link, D × weight × density leaves one patch and enters the other. The patches are taken
    to be of one size.

    Args:
        model: A local model.
        network: A square matrix, dense or sparse, with the weight of the link from the patch of
            each row to that of each column. Its diagonal has no effect. A DataFrame also names the
            patches.
        D: The rate of dispersal: one number, one per species, or a mapping from species to number.
            It becomes a parameter with one entry per species. A function of a patch's `p` gives
            each patch its own rate of leaving, and the parameter is then a factor.
        local: Parameters that differ between patches: a mapping from name to a value for each, or
            a table with a row for each. Its other columns become labels.
        coefficient: The name of the new parameter, if the model already has a `D`.

    Returns:
        A model whose results have the dimension `patch`. A parameter in `local` has become an
        array, so `"r[0]"` sweeps that of the first patch.

    Raises:
        InputError: The model already disperses, the matrix is not square or has no link, a weight
            or `D` is negative, or `local` does not match the patches.

    Examples:
        >>> model = sweep.Model.from_equations("dN/dt = N*(r - N)", {"r": 1}, nonnegative=True)
        >>> pair = sweep.patches(model, [[0, 1], [1, 0]], D=0.5, local={"r": [1, -1]})
        >>> sweep.run(pair, initial=[0.1])["state"].dims
        ('initial', 'patch', 'species')
    """
    check_is_local(model)
    check_free(model, coefficient, [PATCH])
    links, count, names = _read_network(network)
    given, labels, names = _read_sites(model, local, count, names)

    def in_order(values: Any, what: str) -> Any:
        if (
            isinstance(values, xr.DataArray)
            and values.ndim == 1
            and values.dims[0] in values.coords
        ):
            values = values.to_series()
        if isinstance(values, Mapping | pd.Series):
            return _ordered(pd.Series(values), names, count, what).tolist()
        return values

    own = local_values(model, given, count, in_order)
    values, profiles = read_movement({coefficient: D}, model.species, coefficient)
    labels = {PATCH: _label(pd.RangeIndex(count) if names is None else names), **labels}
    order = {PATCH: [str(name) for name in labels[PATCH].values]}
    listed = json.dumps({name: each.tolist() for name, each in links._asdict().items()} | order)
    attrs = {"space": NETWORK, "space_dims": json.dumps([PATCH]), "links": listed, "cells": count}
    places, movement = Places(NETWORK, {PATCH: count}, labels, attrs), Movement(coefficient)
    space = Space(model, Network(count, *links), places, movement, (), {}, tuple(own), profiles)
    return in_space(space, own | values, "in patches")


def _read_network(network: Any) -> tuple[Links, int, pd.Index | None]:
    from scipy.sparse import coo_array, issparse

    names = None
    if isinstance(network, xr.DataArray) and network.ndim == 2:
        network = network.to_pandas()
    if isinstance(network, pd.DataFrame) and network.shape[0] == network.shape[1]:
        names = network.index
        if isinstance(names, pd.RangeIndex):
            names = network.columns
        elif not isinstance(network.columns, pd.RangeIndex):
            network = _ordered(network.T, names, len(names), "The network's columns").T
        if not names.is_unique:
            raise InputError("Two patches of the network have the same name. Give each its own.")
        names = None if isinstance(names, pd.RangeIndex) else names
    matrix = network if issparse(network) else as_numbers(network, "network")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"network has shape {matrix.shape}, but must be a square matrix, with a row and a "
            "column for each patch. For a list of links, use scipy.sparse.coo_array((weights, "
            "(starts, ends)), shape=(n, n))."
        )
    entries = coo_array(matrix, copy=True)
    entries.sum_duplicates()
    weights = as_numbers(entries.data, "network")
    real = (entries.row != entries.col) & (weights != 0)
    if (weights[real] < 0).any():
        raise InputError("network has a negative weight. Give the links, and not their Laplacian.")
    if not real.any():
        raise InputError(
            "network has no link between two patches. For patches on their own, sweep the local "
            "model over a table of sites."
        )
    source, target = (each[real].astype(np.int64) for each in (entries.row, entries.col))
    order = np.lexsort((target, source))
    return Links(source[order], target[order], weights[real][order]), matrix.shape[0], names


def _read_sites(
    model: Model, local: Any, count: int, names: pd.Index | None
) -> tuple[dict[str, Any], dict[str, Label], pd.Index | None]:
    """The parameters, the other columns, and the names of the patches."""
    if isinstance(local, xr.Dataset) and len(local.sizes) == 1:
        local = local.to_dataframe()
    if not isinstance(local, pd.DataFrame):
        if local is not None and not isinstance(local, Mapping):
            raise InputError(
                "local must map a parameter to its value in each patch, or be a table with a row "
                f"for each, as from sweep.read_table, not {type(local).__name__}."
            )
        return dict(local or {}), {}, names
    keys = [key for key in local if names_parameter(model, key)]
    if isinstance(local.index, pd.RangeIndex):
        # The column that holds most of the patches' names is meant to hold them all.
        wanted = set(map(str, () if names is None else names))
        shared = {key: len(wanted & set(map(str, local[key]))) for key in local.columns.drop(keys)}
        if PATCH in shared or 2 * max(shared.values(), default=0) >= count:
            local = local.set_index(
                PATCH if PATCH in shared else max(shared, key=shared.__getitem__)
            )
    if names is None and not pd.api.types.is_integer_dtype(local.index):
        names = local.index
    if names is None and not local.index.equals(pd.RangeIndex(count)):
        # Numbers may be positions in the matrix, or the names of sites in the order of its rows.
        if set(local.index) == set(range(count)):
            local = local.sort_index()
        else:
            names = local.index
    local = _ordered(local, names, count, "local")
    others = (key for key in local.columns.drop(keys) if key != PATCH)
    labels = {str(key): _label(local[key]) for key in others}
    if len(labels) and not keys and not {"x", "y"} <= set(labels):
        raise InputError(
            f"No column of local, of {list(local)!s:.200}, names one of the parameters "
            f"{list(model.params)!s:.200}. Rename the columns."
        )
    return {key: local[key].to_numpy() for key in keys}, labels, names


def _ordered(rows: Any, names: pd.Index | None, count: int, what: str) -> Any:
    """By name where both have names, and else as they come."""
    if len(rows) != count:
        raise InputError(f"{what} has {len(rows)} entries, but the network has {count} patches.")
    if isinstance(rows.index, pd.RangeIndex):
        return rows
    own, wanted = rows.index.map(str), pd.Index(range(count) if names is None else names).map(str)
    if not own.is_unique or set(own) != set(wanted):
        raise InputError(
            f"{what} must name each patch once, of {list(wanted)!s:.200}, but names "
            f"{list(own)!s:.200}. To match by position, give plain arrays."
        )
    return rows.iloc[own.get_indexer(wanted)]


def _label(column: Any) -> Label:
    values = np.array(column)
    if values.dtype.kind not in "biuf":
        values = np.array(["" if pd.isna(each) is True else str(each) for each in column], object)
    return Label((PATCH,), values)
