"""Put several of `sweep.plot`'s pictures into one figure."""

from collections.abc import Iterable, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_WIDTH = 7.2  # inches: two columns of a journal


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    """A figure as wide as a page, and its axes in a table."""
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.tick_params(labelsize=9, length=3, width=0.7)
        ax.spines[:].set_linewidth(0.7)
    return figure, axes


def title(ax: Axes, words: str) -> None:
    ax.set_title("")
    ax.set_title(words, loc="left", fontsize=9.5)


def lettered(axes: np.ndarray, titles: Iterable[str]) -> None:
    for ax, letter, words in zip(axes.flat, ascii_lowercase, titles, strict=False):
        title(ax, f"({letter}) {words}")


def outer_labels(axes: np.ndarray) -> None:
    """Keep the axis titles of the lowest panels and the left column only."""
    for ax, below in zip(axes[:-1].flat, axes[1:].flat, strict=True):
        if below.get_visible():
            ax.set_xlabel("")
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")


def key(ax: Axes) -> list[Any]:
    """The entries of a panel's legend. Those of the species come first, in their order."""
    legend = ax.get_legend()
    return [] if legend is None else list(legend.legend_handles)


def one_legend(figure: Figure, extra: Sequence[Any] = (), columns: int = 6) -> Figure:
    """Replace the panels' legends by one beneath them all."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        entries |= {handle.get_label(): handle for handle in key(ax)}
        if legend := ax.get_legend():
            legend.remove()
    handles = [*entries.values(), *extra]
    look: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "columnspacing": 1.4}
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, **look)
    return figure
