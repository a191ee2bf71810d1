"""Records in tiles, of which the page unpacks only those that are pointed at."""

from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.regions.reading import number_rows
from sweep.store.blocks import blocks_of_chunks
from sweep.view.coordinates import point_labels, spelt_by_point
from sweep.view.packing import packed_integers, packed_json
from sweep.view.records import Records, read_records
from sweep.view.thinning import TooLarge

_NUMBERS_IN_A_TILE = 2**18
_MOST_POINTS_IN_A_TILE = 2**14


class Tiles(NamedTuple):
    blocks: list[dict[str, Any]]  # each a box of points, whose tiles are runs of them in C order
    texts: list[str]


def pack_tiles(ds: xr.Dataset, grid: list[str], room: int) -> Tiles:
    """Raises `TooLarge` as soon as the tiles take more than `room` bytes."""
    tiles, size, done = Tiles([], []), 0, 0
    total = prod(ds.sizes[dim] for dim in grid)
    widest = ds["state"] if ds["state"].size else ds["count"]
    for box in blocks_of_chunks(widest, grid):
        block = ds.isel(box)
        shape = [block.sizes[dim] for dim in grid]
        parts = list(read_records(block, grid))
        parts = parts or [Records(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 0), np.int32))]
        records = Records(*map(np.concatenate, zip(*parts, strict=True)))
        labels = {name: spelt_by_point(block, name, grid) for name in point_labels(ds, grid)}
        points = prod(shape)
        step = _NUMBERS_IN_A_TILE * points // max(records.columns.size, 1)
        step = int(np.clip(step, 1, _MOST_POINTS_IN_A_TILE))
        corner = [box[dim].start for dim in grid]
        tiles.blocks.append(
            {"corner": corner, "shape": shape, "first": len(tiles.texts), "step": step}
        )
        for start in range(0, points, step):
            stop = min(start + step, points)
            tiles.texts.append(_tile(records, labels, start, stop))
            size, done = size + len(tiles.texts[-1]) + 1, done + stop - start
            if size > room:
                raise TooLarge(size / max(room, 1) * total / done)
    return tiles


def _tile(records: Records, labels: dict[str, list[str]], start: int, stop: int) -> str:
    """A header, a table of links over slots and points, and the columns of the distinct records.

    A link is zero, or one more than the row of the slot that holds the record. So starts that end
    alike share theirs.
    """
    inside = (records.points >= start) & (records.points < stop)
    slots, rows = np.unique(records.slots[inside], return_inverse=True)
    points, columns = records.points[inside] - start, records.columns[inside]
    groups, examples = number_rows(np.column_stack([points, columns]).astype(np.int32))
    links = np.zeros((len(slots), stop - start), np.int32)
    links[rows, points] = rows[examples[groups]] + 1
    header = {
        "slots": slots.tolist(),
        "points": stop - start,
        "labels": [[name, words[start:stop]] for name, words in labels.items()],
    }
    distinct = columns[np.sort(examples)]
    return " ".join([packed_json(header), packed_integers(links), packed_integers(distinct.T)])
