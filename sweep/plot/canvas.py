"""Paint values over two parameters: as cells on a grid, or as dots for a table of points."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import AutoLocator
from scipy.ndimage import distance_transform_edt

from sweep.plot import style
from sweep.plot.axis import Axis

HATCH_WIDTH = 0.45

_MOST_CELLS = 1500  # along an axis: more than a printed figure resolves
_MOST_BORDERS = 60_000
_MARKS_ACROSS = 36
_FEW_MARKS = 6
_PIXELS = 240
_ROOM_FOR_A_LETTER = 0.015  # a radius, as a share of the axes
_FONT: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": style.SMALL_FONT_SIZE}


class Dots:
    """Points that form no grid."""

    def __init__(self, ax: Axes, like: xr.DataArray, axes: Mapping[str, Axis]) -> None:
        self.ax = ax
        self.places = []
        for name in axes:
            coordinate = like[name]
            if coordinate.dtype.kind not in "iuf":
                coordinate = coordinate.copy(
                    data=np.arange(like[name].size).reshape(like[name].shape)
                )
            self.places.append(self.arrange(coordinate.variable.set_dims(dict(like.sizes))))

        self._size = float(np.clip(20_000 / like.size, 2, 70))

    def arrange(self, values: Any) -> np.ndarray:
        return values.values.ravel()

    def fill(self, values: np.ndarray, **options: Any) -> Any:
        x, y = self.places
        size = self._size
        rim: dict[str, Any] = {"edgecolors": style.INK, "linewidths": 0.3 if size > 15 else 0}
        return self.ax.scatter(x, y, size, values, rasterized=size < 15, **rim, **options)

    def outline(self, codes: np.ndarray) -> None:
        """Dots have no borders."""

    def hatch(self, where: np.ndarray, hatch: str) -> None:
        x, y = (each[where] for each in self.places)
        look: Any = {"facecolors": "none", "edgecolors": style.INK, "linewidths": 0.3}
        dots = self.ax.scatter(x, y, self._size, hatch=2 * hatch, gid=hatch, **look)
        dots.set_hatch_linewidth(HATCH_WIDTH)
        dots.set_rasterized(self._size < 15)

    def number(self, codes: np.ndarray, labels: Mapping[int, tuple[str, str]]) -> None:
        """Dots leave no room for numbers."""

    def name(self, codes: np.ndarray, letters: Mapping[int, tuple[str, str]]) -> None:
        """Dots leave no room for letters."""

    def mark(self, where: np.ndarray, **options: Any) -> None:
        self.ax.plot(*(each[where] for each in self.places), **options)


class Cells:
    """A grid. Arrays are (y, x), with both axes increasing."""

    aspect = "auto"

    def __init__(self, ax: Axes, like: xr.DataArray, axes: Mapping[str, Axis]) -> None:
        self.ax = ax
        self.dims = [like[name].dims[0] for name in reversed(list(axes))]
        self.x, *others = axes.values()
        self.y = others[0] if others else Axis("", np.zeros(1, int), np.zeros(1))
        self.x_edges, self.y_edges = self.x.edges(ax, "x"), self.y.edges(ax, "y")
        ax.set(xlim=self.x_edges[[0, -1]], ylim=self.y_edges[[0, -1]])
        self._x_shares = _shares(ax.xaxis, self.x_edges)
        self._y_shares = _shares(ax.yaxis, self.y_edges)
        self._rows, self._columns = _thinned(self._y_shares), _thinned(self._x_shares)

    def arrange(self, values: xr.DataArray) -> np.ndarray:
        return np.atleast_2d(values.transpose(*self.dims).values)[self.y.order].take(
            self.x.order, 1
        )

    def fill(self, values: np.ndarray, **options: Any) -> Any:
        x, y, shown = self._shown(values)
        if self.x.scale == self.y.scale == "linear" and _even(x) and _even(y):
            extent = (x[0], x[-1], y[0], y[-1])
            flat: dict[str, Any] = {
                "origin": "lower",
                "aspect": self.aspect,
                "interpolation": "nearest",
            }
            return self.ax.imshow(
                shown, extent=extent, interpolation_stage="data", **flat, **options
            )
        return self.ax.pcolormesh(x, y, shown, rasterized=True, **options)

    def outline(self, codes: np.ndarray) -> None:
        """Thin lines between cells that differ, so that regions do not rest on colour alone."""
        x, y, shown = self._shown(codes)
        upright, level = shown[:, 1:] != shown[:, :-1], shown[1:] != shown[:-1]
        if upright.sum() + level.sum() > _MOST_BORDERS:
            return
        j, i = np.nonzero(upright)
        first = np.column_stack([x[i + 1], y[j], x[i + 1], y[j + 1]])
        j, i = np.nonzero(level)
        second = np.column_stack([x[i], y[j + 1], x[i + 1], y[j + 1]])
        segments = list(np.vstack([first, second]).reshape(-1, 2, 2))
        lines = LineCollection(segments, colors=style.INK, linewidths=0.35, capstyle="projecting")
        self.ax.add_collection(lines, autolim=False)

    def hatch(self, where: np.ndarray, hatch: str) -> None:
        x, y, shown = self._shown(where)
        j, i = np.nonzero(np.diff(np.pad(shown, ((0, 0), (1, 1))), axis=1))
        left, right, bottom, top = x[i[::2]], x[i[1::2]], y[j[::2]], y[j[::2] + 1]
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        runs = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
        patch = PathPatch(runs, fc="none", ec=style.INK, lw=0, hatch=hatch, gid=hatch)
        patch.set_hatch_linewidth(HATCH_WIDTH)
        self.ax.add_artist(patch)

    def name(self, codes: np.ndarray, letters: Mapping[int, tuple[str, str]]) -> None:
        """Put each (letter, colour) where its region is widest, or point to a thin region."""
        spots = self._widest(codes, letters)
        taken = [spot for *_, spot in spots]
        to_data: Any = (self.ax.transAxes - self.ax.transData).transform
        for room, code, spot in spots:
            letter, ink = letters[code]
            if room >= _ROOM_FOR_A_LETTER:
                self.ax.annotate(letter, to_data(spot), color=ink, **_FONT)
                continue
            taken.append(_free_spot(spot, np.array(taken), 0.25 if len(codes) == 1 else 0.075))
            self.ax.annotate(
                letter,
                to_data(spot),
                to_data(taken[-1]),
                bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": style.INK, "lw": 0.4},
                arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": 0},
                **_FONT,
            )

    def number(self, codes: np.ndarray, labels: Mapping[int, tuple[str, str]]) -> None:
        """Put each (number, colour of its region) where there is room, clear of any hatching."""
        to_data: Any = (self.ax.transAxes - self.ax.transData).transform
        for room, code, spot in self._widest(codes, labels):
            if room >= _ROOM_FOR_A_LETTER:
                words, colour = labels[code]
                box = {"boxstyle": "round,pad=0.2", "fc": colour, "lw": 0}
                self.ax.annotate(
                    words, to_data(spot), color=style.ink_on(colour), bbox=box, **_FONT
                )

    def mark(self, where: np.ndarray, **options: Any) -> None:
        """Markers on a lattice, so that one point in millions shows and a crowd stays legible."""
        xs, ys = [], []
        for top, bottom in _bins(self._y_shares):
            if not where[top:bottom].any():
                continue
            for left, right in _bins(self._x_shares):
                tile = where[top:bottom, left:right]
                if (cells := np.argwhere(tile)).size:
                    j, i = cells[abs(2 * cells + 1 - tile.shape).sum(axis=1).argmin()]
                    xs.append(self.x.centres[left + i])
                    ys.append(self.y.centres[top + j])
        larger = {"markersize": 6, "markeredgewidth": 0.9} if len(xs) < _FEW_MARKS else {}
        self.ax.plot(xs, ys, **{**options, **larger})

    def span_y(self, bottom: float, top: float) -> None:
        """Give a strip a scale of its own, for a curve to be drawn over it."""
        self.y = Axis("", self.y.order, np.array([top / 2]))
        self.y_edges = np.array([bottom, top])
        self.ax.set_ylim(bottom, top)
        self.ax.yaxis.set_major_locator(AutoLocator())

    def _widest(
        self, codes: np.ndarray, wanted: Iterable[int]
    ) -> list[tuple[float, int, np.ndarray]]:
        """For each code, the radius of the room that it has, and where, as shares of the axes."""
        pixels = (np.arange(_PIXELS) + 0.5) / _PIXELS
        rows, columns = _cell_at(self._y_shares, pixels), _cell_at(self._x_shares, pixels)
        picture = codes[np.ix_(rows, columns)]
        spots = []
        for code in wanted:
            depth = distance_transform_edt(np.pad(picture == code, 1))[1:-1, 1:-1]
            if depth.any():
                deepest = np.argwhere(depth == depth.max())
                spot = pixels[deepest[len(deepest) // 2]][::-1]
            else:
                cells = np.argwhere(codes == code)
                j, i = cells[len(cells) // 2]
                spot = np.array(
                    [self._x_shares[i : i + 2].mean(), self._y_shares[j : j + 2].mean()]
                )
            spots.append((depth.max() / _PIXELS, code, spot))
        return spots

    def _shown(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            _edges_of(self.x_edges, self._columns),
            _edges_of(self.y_edges, self._rows),
            values[np.ix_(self._rows, self._columns)],
        )


def canvas(ax: Axes, like: xr.DataArray, scales: Mapping[str, str | None]) -> Cells | Dots:
    """Set up `ax` for arrays like `like`. `scales` has the names of x and, if any, y."""
    axes = {name: Axis.of(like[name], scale) for name, scale in scales.items()}
    for which, axis in zip("xy", axes.values(), strict=False):
        axis.apply(ax, which)
    if len(axes) == 1:
        ax.set_yticks([])
    on_a_grid = like.ndim == len(axes) and {like[name].dims for name in axes} == {
        (dim,) for dim in like.dims
    }
    return (Cells if on_a_grid else Dots)(ax, like, axes)


def flat_colours(colours: list[str]) -> dict[str, Any]:
    """Options for `fill` that paint the number i in `colours[i]`."""
    return {"cmap": ListedColormap(colours), "norm": Normalize(-0.5, len(colours) - 0.5)}


def _shares(axis: Any, edges: np.ndarray) -> np.ndarray:
    shown = axis.get_transform().transform(edges)
    return (shown - shown[0]) / (shown[-1] - shown[0])


def _cell_at(shares: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.searchsorted(shares, places, side="right") - 1


def _thinned(shares: np.ndarray) -> np.ndarray:
    """The cells to draw: all of them, or those under evenly spaced pixels."""
    if len(shares) - 1 <= _MOST_CELLS:
        return np.arange(len(shares) - 1)
    return np.unique(_cell_at(shares, (np.arange(_MOST_CELLS) + 0.5) / _MOST_CELLS))


def _edges_of(edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    if len(cells) == _MOST_CELLS and _even(edges):
        return np.linspace(edges[0], edges[-1], _MOST_CELLS + 1)
    return np.concatenate([edges[:1], (edges[cells[:-1] + 1] + edges[cells[1:]]) / 2, edges[-1:]])


def _even(edges: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-6, atol=0))


def _bins(shares: np.ndarray) -> list[tuple[int, int]]:
    """Runs of cells that share a marker."""
    bins = ((shares[1:] + shares[:-1]) / 2 * _MARKS_ACROSS).astype(int)
    starts = np.unique(bins, return_index=True)[1].tolist()
    return list(zip(starts, [*starts[1:], len(bins)], strict=True))


def _free_spot(near: np.ndarray, taken: np.ndarray, height: float) -> np.ndarray:
    """A place inside the axes, a short way from `near` and as far as may be from `taken`."""
    angles = 0.4 + 2 * np.pi * np.arange(12) / 12
    around = np.column_stack([0.075 * np.cos(angles), height * np.sin(angles)])
    ring = np.clip(near + around, 0.03, 0.97)
    distances = np.linalg.norm(ring[:, None] - taken, axis=2)
    return ring[(1 / np.maximum(distances, 1e-3) ** 2).sum(axis=1).argmin()]
