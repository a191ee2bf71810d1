"""Checks of a model in space: that it fits in memory, and that its cells resolve its flow."""

import math
from collections.abc import Callable

import numpy as np

from sweep.dynamics.vector_field import VectorField
from sweep.errors import InputError
from sweep.model.dispersal import check_diffusivity
from sweep.model.model import Model
from sweep.model.params import Params
from sweep.model.space import Space
from sweep.model.tracing import explained
from sweep.running.machine import free_memory
from sweep.running.settings import Settings
from sweep.warn import warn
from sweep_kernels.placement import on_host
from sweep_kernels.space.lattice import Lattice

# The numbers that a vector of trajectories holds for each entry of the Jacobian, and of the state.
_LANES, _PER_ENTRY, _PER_VARIABLE = 8, 6, 40
_NEGLIGIBLE_BYTES, _CELLS_PROBED = 2**23, 2**13
# Either the cell Péclet number or the e-folds of growth in crossing a cell must be this small.
_MOST_PECLET, _MOST_GAIN = 1, 0.25


def check_fits(model: Model, settings: Settings) -> None:
    """Before anything of its size is built."""
    if model.space is None:
        return
    count = len(model.species)
    variables = count * model.space.cells
    entries = count * (variables + model.space.transport.most_links)
    each = _LANES * np.dtype(settings.dtype).itemsize
    needed = each * (_PER_ENTRY * entries + _PER_VARIABLE * variables)
    if needed < _NEGLIGIBLE_BYTES:
        return
    if needed <= (free := free_memory()):
        needed += 2 * each * model.space.transport.band_size(count)
    if needed > free:
        raise InputError(
            f"This model has {model.space.cells:,} cells of {count} species, which need about "
            f"{needed / 1e9:.3g} GB of memory to solve, and {free / 1e9:.3g} GB is free. Use fewer "
            "cells or links."
        )


def check_transport(
    field: VectorField, samples: Callable[[int], tuple[np.ndarray, np.ndarray]]
) -> None:
    """`samples` gives the parameters and starts of so many trajectories from all over the sweep."""
    space = field.model.space
    if space is None or not (space.profiles or any(space.movement.velocities)):
        return
    axes = space.transport.axes if isinstance(space.transport, Lattice) else ()
    needed: dict[str, int] = {}
    for row, start in zip(*samples(min(max(_CELLS_PROBED // field.cells, 8), 64)), strict=True):
        given = _movement(space, Params(field.packing.unpack(row)))
        flows = zip(axes, space.movement.velocities, space.places.dims, strict=False)
        for axis, name, dim in (each for each in flows if each[1]):
            speed, rate = abs(given[str(name)]), given[space.coefficient]
            with np.errstate(all="ignore"):
                peclet = np.where(speed > 0, speed * axis.width / rate, 0)
            peclet, speed = (
                each.reshape(-1, field.species).max(axis=0) for each in (peclet, speed)
            )
            if not (swept := peclet > _MOST_PECLET).any():
                continue
            gain = _fastest_growth(field, row, start) * axis.width / speed[swept]
            excess = np.minimum(peclet[swept] / _MOST_PECLET, gain / _MOST_GAIN).max()
            if excess > 1 + 1e-9:
                needed[dim] = max(needed.get(dim, 0), math.ceil(axis.cells * excess))
    for dim, cells in needed.items():
        warn(
            f"The cells along {dim!r} are too wide for this flow: it outruns diffusion within a "
            "cell, and a species can grow by much while it is carried across one. So it may seem "
            f"to persist where it would be washed out, or the reverse. Use {cells:,} cells or more."
        )


def _movement(space: Space, p: Params) -> dict[str, np.ndarray]:
    with on_host(), explained("A function for D or velocity"):
        given = {name: np.asarray(space.value(name, p)) for name in space.movement.names}
    for name, values in given.items():
        if not np.isfinite(values).all():
            raise InputError(f"The function for {name} gives NaN or infinity in some cell.")
    check_diffusivity(given[space.coefficient])
    return given


def _fastest_growth(field: VectorField, theta: np.ndarray, start: np.ndarray) -> float:
    """Of the local model in any cell: in an empty habitat, at the start, or as an invader of it."""
    y = field.by_cell(start)
    kept = np.vstack([np.zeros(field.species), 1 - np.eye(field.species + 1, field.species)])
    blocks = field.in_cells(np.tile(theta, (len(kept), 1)), y * kept[:, None]).blocks
    return float(np.linalg.eigvals(np.nan_to_num(blocks, posinf=0, neginf=0)).real.max())
