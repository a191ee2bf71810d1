"""The rows of a table of attractors. Most labels do not exist at most points, and get none."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from sweep.model.places import space_dims
from sweep.store.blocks import BLOCK_NUMBERS, blocks_in_order

NOWHERE = -1  # the attractor, cell and species in the one row of a point that has no attractor

_LABEL = "attractor"
_DENSITIES = ("state", "minimum", "maximum", "mean")

Block = dict[Hashable, slice]
Places = dict[Hashable, np.ndarray]


@dataclass(frozen=True)
class AttractorRows:
    """`evidence` is `exists`, or in a part of a result that lacks it, some densities."""

    evidence: xr.Variable
    grid: dict[Hashable, int]
    within: dict[Hashable, int]  # the cells and species of one attractor

    @classmethod
    def of(cls, ds: xr.Dataset, sizes: dict[Hashable, int]) -> "AttractorRows | None":
        """None unless `ds` is a result of `attractors` that tells where each one exists."""
        names = [name for name in ("exists", *_DENSITIES) if name in ds.variables]
        if ds.attrs.get("analysis") != "attractors" or _LABEL not in sizes or not names:
            return None
        inner = [dim for dim in (*space_dims(ds), "species") if dim in sizes]
        grid = {dim: size for dim, size in sizes.items() if dim not in (_LABEL, *inner)}
        return cls(ds[names[0]].variable, grid, {dim: sizes[dim] for dim in inner})

    def count(self) -> int:
        each = prod(self.within.values())
        return sum(
            int(np.maximum(each * exists.sum(axis=1), 1).sum()) for _, _, exists in self._blocks()
        )

    def places(self, most: int) -> Iterator[tuple[Block, Places]]:
        """Blocks of the grid, with the positions in them of about `most` rows at a time."""
        each = prod(self.within.values())
        for block, shape, exists in self._blocks():
            points, labels = np.nonzero(np.column_stack([~exists.any(axis=1), exists]))
            step = max(1, most // max(each, 1))
            for first in range(0, len(points), step):
                point, label = points[first : first + step], labels[first : first + step] - 1
                repeats = np.where(label == NOWHERE, 1, each)
                entry = np.arange(repeats.sum()) - (repeats.cumsum() - repeats).repeat(repeats)
                point, label = point.repeat(repeats), label.repeat(repeats)
                inner = _unravelled(entry, self.within)
                inner = {dim: np.where(label == NOWHERE, NOWHERE, at) for dim, at in inner.items()}
                yield block, {**_unravelled(point, shape), _LABEL: label, **inner}

    def _blocks(self) -> Iterator[tuple[Block, dict[Hashable, int], np.ndarray]]:
        labels = self.evidence.sizes[_LABEL]
        most = BLOCK_NUMBERS // max(labels * prod(self.within.values()), 1)
        for block in blocks_in_order(self.grid, max(most, 1)):
            part = self.evidence.isel(block).compute()
            if part.dtype.kind == "f":
                part = part.notnull().any([dim for dim in self.within if dim in part.dims])
            shape = {dim: part.sizes[dim] for dim in self.grid}
            exists = part.transpose(*self.grid, _LABEL).values.astype(bool)
            yield block, shape, exists.reshape(prod(shape.values()), labels)


def _unravelled(flat: np.ndarray, sizes: dict[Hashable, int]) -> Places:
    if not sizes:
        return {}
    return dict(zip(sizes, np.unravel_index(flat, tuple(sizes.values())), strict=True))
