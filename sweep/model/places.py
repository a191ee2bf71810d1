"""How the cells of a space lie in a result. Reading it needs no JAX."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError

INTERVAL, LANDSCAPE, NETWORK = "interval", "landscape", "network"
HABITAT, PATCH = "habitat", "patch"


class Label(NamedTuple):
    """A coordinate, as xarray takes it."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, Any] = {}


class Links(NamedTuple):
    """Those of a network. The patches are counted from 0."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Places:
    """A state has one axis of cells, which a result spreads over the dimensions in `sizes`.

    The cells are those of the habitat, in row-major order. All have the same size.
    """

    kind: str
    sizes: dict[str, int]
    labels: dict[str, Label]
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, ds: Any) -> "Places | None":
        """Those of a result, or None if its model is local or a place has been selected."""
        attrs = ds.attrs
        kind = attrs.get("space", INTERVAL if "along" in attrs else None)
        if kind not in (INTERVAL, LANDSCAPE, NETWORK):
            return None
        dims = space_dims(ds)
        if not set(dims) <= set(ds.dims):
            return None
        labels = {
            str(name): Label(coord.dims, coord.values, coord.attrs)
            for name, coord in ds.coords.items()
            if coord.dims and set(coord.dims) <= set(dims)
        }
        if kind == LANDSCAPE and HABITAT in labels:
            labels[HABITAT] = Label(tuple(dims), ds[HABITAT].transpose(*dims).values.astype(bool))
        own = {name: attrs[name] for name in _ATTRIBUTES[kind] if name in attrs}
        return cls(kind, {dim: ds.sizes[dim] for dim in dims}, labels, own)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def habitat(self) -> np.ndarray | None:
        """None if it is everywhere."""
        is_masked = self.kind == LANDSCAPE and HABITAT in self.labels
        return self.labels[HABITAT].values if is_masked else None

    @property
    def cells(self) -> int:
        return math.prod(self.shape) if self.habitat is None else int(self.habitat.sum())

    @property
    def weights(self) -> np.ndarray:
        """Of each cell in a mean over space."""
        return np.full(self.cells, 1 / self.cells)

    @property
    def links(self) -> Links:
        """Among all the patches, so not for a selection of them."""
        if self.attrs["cells"] != self.cells:
            raise InputError("This needs the whole network, so do not select some of its patches.")
        listed = json.loads(self.attrs["links"])
        source, target, weight = (np.array(listed[name]) for name in Links._fields)
        now = {str(name): place for place, name in enumerate(self.labels[PATCH].values)}
        if set(now) != set(listed.get(PATCH, ())):
            return Links(source, target, weight)
        place = np.array([now[name] for name in listed[PATCH]])  # they may have been sorted
        return Links(place[source], place[target], weight)

    def spread(self, array: np.ndarray, axis: int = -2) -> np.ndarray:
        """With its axis of cells laid out. Outside the habitat it is NaN, or False, or zero."""
        axis %= array.ndim
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        if self.habitat is None:
            return array.reshape(*before, *self.shape, *after)
        blank = np.nan if array.dtype.kind in "fc" else 0
        whole = np.full((*before, *self.shape, *after), blank, array.dtype)
        whole[(slice(None),) * axis + (self.habitat,)] = array
        return whole

    def gather(self, array: Any, after: int = 1) -> Any:
        """The reverse of `spread`, where so many axes come `after` those of the space."""
        axis = array.ndim - after - len(self.shape)
        flat = array.reshape(
            *array.shape[:axis], math.prod(self.shape), *array.shape[array.ndim - after :]
        )
        return flat if self.habitat is None else flat.take(np.flatnonzero(self.habitat), axis)

    def in_cells(self, name: str) -> np.ndarray:
        """A label's value in each cell."""
        dims, values, _ = self.labels[name]
        shape = [size if dim in dims else 1 for dim, size in self.sizes.items()]
        return self.gather(np.broadcast_to(values.reshape(shape), self.shape), 0)


_ATTRIBUTES = {
    INTERVAL: ("along", "boundary", "span", "cells"),
    LANDSCAPE: ("space", "space_dims", "boundary", "span", "cells"),
    NETWORK: ("space", "space_dims", "links", "cells"),
}


def space_dims(ds: Any) -> list[str]:
    """Those of a result's space, also if a place has been selected. A local model has none."""
    if ds.attrs.get("space") in (LANDSCAPE, NETWORK):
        return json.loads(ds.attrs["space_dims"])
    return [str(ds.attrs["along"])] if "along" in ds.attrs else []


def cell_dims(ds: Any) -> list[str]:
    """Those of `space_dims` that have not been selected away."""
    return [dim for dim in space_dims(ds) if dim in ds.dims]


def habitat_of(ds: Any) -> Any:
    """A landscape's mask as an xarray Variable over `cell_dims`, or None if it has none."""
    if ds.attrs.get("space") != LANDSCAPE or HABITAT not in ds.coords:
        return None
    return ds[HABITAT].variable.transpose(*cell_dims(ds)).astype(bool)
