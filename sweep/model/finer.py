"""A model in space on a mesh whose cells are half as wide."""

from dataclasses import replace

import numpy as np

from sweep.errors import InputError
from sweep.model.dispersal import in_space
from sweep.model.model import Model
from sweep.model.places import HABITAT, Label, Places
from sweep_kernels.space.lattice import Lattice
from sweep_kernels.space.mesh import Mesh


def finer(model: Model) -> tuple[Model, np.ndarray]:
    """And the old cell that each new one lies in, whose values in any maps it keeps."""
    assert model.space is not None
    space, old = model.space, model.space.transport
    if not isinstance(old, Mesh | Lattice):
        raise InputError(
            "A network of patches has no mesh: its patches are the model, and not an "
            "approximation of it. So there is nothing to check."
        )
    places = _finer_places(space.places)
    numbers = space.places.spread(np.arange(space.cells), 0)
    parents = places.gather(_doubled(numbers), 0)
    transport: Mesh | Lattice
    if isinstance(old, Mesh):
        transport = replace(old, cells=places.cells)
    else:
        axes = tuple(replace(each, cells=2 * each.cells, width=each.width / 2) for each in old.axes)
        transport = Lattice(places.cells, axes, places.habitat, old.edge)
    maps = {name: values[parents] for name, values in space.maps.items()}
    halved = in_space(replace(space, transport=transport, places=places, maps=maps), model.params)
    halved.name = model.name
    return halved, parents


def _finer_places(places: Places) -> Places:
    labels = dict(places.labels)
    for dim, size in places.sizes.items():
        dims, centres, attrs = labels[dim]
        width = (centres[-1] - centres[0]) / (size - 1)
        labels[dim] = Label(dims, (centres[:, None] + [-width / 4, width / 4]).ravel(), attrs)
    if places.habitat is not None:
        labels[HABITAT] = labels[HABITAT]._replace(values=_doubled(places.habitat))
    sizes = {dim: 2 * size for dim, size in places.sizes.items()}
    return Places(places.kind, sizes, labels, places.attrs | {"cells": places.cells << len(sizes)})


def _doubled(array: np.ndarray) -> np.ndarray:
    for axis in range(array.ndim):
        array = array.repeat(2, axis)
    return array
