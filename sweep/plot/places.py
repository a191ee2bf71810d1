"""Draw space as it lies: a landscape as a map, and a network as patches joined by their links."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from scipy.sparse import coo_array, csgraph
from scipy.spatial import distance

from sweep.errors import InputError
from sweep.geography import map_dims
from sweep.model.places import NETWORK, PATCH, Links, Places, cell_dims
from sweep.plot import style
from sweep.plot.axis import Axis
from sweep.plot.canvas import Cells, Dots, canvas
from sweep.plot.selection import Labelled, is_map

_LONGEST_TO_SCALE = 8  # times its width. A longer map is stretched.
_MOST_LETTERED = 60
_MOST_LAID_OUT = 1500
_MOST_ARROWS = 400
_LARGEST_DOT = 150  # square points
_ROUNDS = 200
_LINK = "#6B6B6B"


class Network(Dots):
    """Patches at their own coordinates, or else laid out by their links."""

    def __init__(self, ax: Axes, like: xr.DataArray, names: list[str]) -> None:
        places = Places.of(like)
        assert places is not None
        links, count = places.links, places.cells
        names = names or _position_labels(like)
        for which, name in zip("xy", names, strict=False):
            Axis.of(like[name], "linear").apply(ax, which)
        if names:
            spots = np.column_stack([like[name].values for name in names]).astype(float)
        else:
            spots = _laid_out(tuple(links.source.tolist()), tuple(links.target.tolist()), count)
            ax.set(xticks=[], yticks=[])
            ax.spines[:].set_visible(False)
        self.ax, self.places = ax, list(spots.T)
        room = np.prod(ax.get_position().size * ax.figure.get_size_inches())  # type: ignore
        self._size = float(np.clip(350 * room / count, 6, _LARGEST_DOT))
        _draw_links(ax, spots, links, (self._size / _LARGEST_DOT) ** 0.5)
        ax.margins(0.07)
        if not names:
            ax.update_datalim(spots.mean(axis=0) + np.ptp(spots) * np.array([[-0.2], [0.2]]))
            ax.set_aspect("equal")
        elif names == _position_labels(like) and _fits_to_scale(*np.ptp(spots, axis=0)):
            ax.set_aspect("equal")
        if count <= _MOST_LETTERED // 2 and (not names or like[PATCH].dtype.kind not in "iuf"):
            offset = 0.42 * self._size**0.5
            for name, spot in zip(like[PATCH].values, spots, strict=True):
                words = style.text(name)
                ax.annotate(words, spot, (offset, offset), textcoords="offset points", size=7)

    def name(self, codes: np.ndarray, letters: Mapping[int, tuple[str, str]]) -> None:
        if len(codes) <= _MOST_LETTERED and self._size > 80:
            for code, x, y in zip(codes.tolist(), *self.places, strict=True):
                letter, ink = letters.get(code, ("", style.INK))
                self.ax.text(x, y, letter, color=ink, size=7, ha="center", va="center_baseline")


def sheet(ax: Axes, like: xr.DataArray, scales: Mapping[str, str | None]) -> Cells | Dots:
    """A `canvas` that draws a network's links, and a landscape to scale."""
    if is_network(like, scales):
        return Network(ax, like, list(scales) if len(scales) > 1 else [])
    if len(scales) < 2 or set(scales) != set(cell_dims(like)):
        return canvas(ax, like, scales)
    cells = canvas(ax, like, {name: scale or "linear" for name, scale in scales.items()})
    assert isinstance(cells, Cells)
    if "log" not in scales.values() and _fits_to_scale(*extent(like)):
        cells.aspect = "equal"
        ax.set_aspect("equal")
    return cells


def is_network(like: xr.DataArray, axes: Mapping[str, Any]) -> bool:
    """Whether these axes show all of a network: `patch` alone, or two of its labels."""
    is_whole = like.attrs.get("space") == NETWORK and like.size == like.attrs["cells"]
    return is_whole and like.dims == (PATCH,) and (len(axes) > 1) != (PATCH in axes)


def map_axes(ds: Labelled) -> list[str]:
    """The spatial dimensions, with east before north."""
    dims, north_east = cell_dims(ds), map_dims(ds)
    return dims[::-1] if north_east == tuple(dims) else dims


def extent(ds: Labelled) -> list[float]:
    """The width and the height of the picture, in any unit."""
    names = _position_labels(ds) if ds.attrs.get("space") == NETWORK else map_axes(ds)
    sides = [float(np.ptp(ds[name].values)) for name in names]
    return [max(side, 1e-9 * max(sides) or 1) for side in sides] or [1.0, 0.8]


def outside_entry() -> Patch:
    return Patch(fc=style.NO_HABITAT, ec=style.INK, lw=0.4, label="no habitat")


def _fits_to_scale(width: float, height: float) -> bool:
    return max(width, height) < _LONGEST_TO_SCALE * min(width, height)


def _position_labels(ds: Labelled) -> list[str]:
    labels = [
        str(name)
        for name, coord in ds.coords.items()
        if coord.dims == (PATCH,) and coord.dtype.kind in "iuf" and np.isfinite(coord).all()
    ]
    return next(([east, north] for north in labels for east in labels if is_map(north, east)), [])


def _draw_links(ax: Axes, spots: np.ndarray, links: Links, scale: float) -> None:
    """One line for each pair, as wide as its stronger direction. An arrow shows which that is."""
    weights = coo_array((links.weight, (links.source, links.target)), (len(spots),) * 2).tocsr()
    back = np.ravel(weights[links.target, links.source])
    is_even = np.isclose(links.weight, back, rtol=0.01, atol=0)
    kept = np.where(is_even, links.source < links.target, links.weight > back)
    share, directed = (links.weight[kept] / links.weight.max()) ** 0.5, ~is_even[kept]
    start, end = spots[links.source[kept]], spots[links.target[kept]]
    crowding = min(1, 3 * len(spots) / len(share)) ** 0.5
    look: Any = {"colors": _LINK, "alpha": crowding * (0.15 + 0.85 * share), "gid": "links"}
    widths = (0.2 + 1.3 * share) * scale
    lines = LineCollection(list(np.stack([start, end], 1)), linewidths=widths, zorder=0.5, **look)
    lines.set_rasterized(len(share) > 5000)
    ax.add_collection(lines)
    ax.update_datalim(spots)
    for link in [i for i in np.argsort(-share) if directed[i]][:_MOST_ARROWS]:
        tail, tip = (start[link] + way * (end[link] - start[link]) for way in (0.5, 0.6))
        head = {"arrowstyle": "-|>", "color": _LINK, "lw": 0, "alpha": look["alpha"][link]}
        head |= {"shrinkA": 0, "shrinkB": 0, "mutation_scale": 6 + 5 * share[link]}
        ax.annotate("", tuple(tip), tuple(tail), arrowprops=head, zorder=0.5).set_in_layout(False)


@lru_cache(maxsize=1)  # for the next panel
def _laid_out(source: tuple[int, ...], target: tuple[int, ...], count: int) -> np.ndarray:
    """About as far apart as the number of links between them, by stress majorization."""
    if count > _MOST_LAID_OUT:
        raise InputError(
            f"{count:,} patches are too many to lay out. Give them positions, like "
            "ds.assign_coords(x=('patch', x), y=('patch', y))."
        )
    graph = coo_array((np.ones(len(source)), (source, target)), (count, count)).tocsr()
    apart = csgraph.shortest_path(graph, directed=False, unweighted=True)
    apart[np.isinf(apart)] = apart[np.isfinite(apart)].max() + 1
    centred = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-0.5 * centred @ apart**2 @ centred)
    spots = vectors[:, :-3:-1] * np.sqrt(abs(values[:-3:-1]))
    turn = 2 * np.pi * np.arange(count) / count  # parts the patches that have the same neighbours
    spots += 0.1 * np.column_stack([np.cos(turn), np.sin(turn)])
    pull = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)
    solve = np.linalg.inv(np.diag(pull.sum(axis=1)) - pull + 1 / count)
    for _ in range(min(_ROUNDS, 30_000 // count)):
        push = pull * apart / np.maximum(distance.cdist(spots, spots), 1e-9)
        spots = solve @ (push.sum(axis=1)[:, None] * spots - push @ spots)
    return spots
