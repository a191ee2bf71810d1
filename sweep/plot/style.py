"""The look that all plots share. Nothing here changes matplotlib's global settings."""

import os
import re
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.spelling import suggest

Destination = str | os.PathLike[str] | None
Panels = Axes | Sequence[Axes] | np.ndarray | None

# Okabe & Ito (2008): told apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY, PALE = "#222222", "#888888", "#DDDDDD"
COLOURS = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, INK, YELLOW)
NO_HABITAT = "#CFCFCF"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"

FONT_SIZE = 10
SMALL_FONT_SIZE = 8.5
SIZE = (6.4, 4.2)  # inches: the width of a journal's page
DPI = 300

_ROWS_IN_A_LEGEND = 22
_FOOTNOTE_WIDTH = 72
_DASHES = ("-", "--", "-.", ":")
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK = {
    spelt: unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}")
    for name in _GREEK_NAMES.split()
    for spelt, case in ((name, "SMALL"), (name.capitalize(), "CAPITAL"))
    # The other capitals look like Latin letters.
    if case == "SMALL" or name in ("gamma", "delta", "theta", "lambda", "sigma", "phi", "omega")
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class _Figure(Figure):
    """Shows itself in a notebook even though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        image = BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def colour(index: int) -> str:
    """The colour of the species or series at `index`. Colours repeat after eight."""
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    """Keywords for `ax.plot` that tell 32 series apart, by colour and then by dashes."""
    return {"color": colour(index), "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)]}


def tint(base: str, strength: float) -> str:
    """`base` mixed with white: 1 leaves it as it is, and 0 is white."""
    return to_hex(tuple(1 - strength * (1 - np.array(matplotlib.colors.to_rgb(base)))))


def ink_on(colour: str) -> str:
    """The colour in which text shows best on this one."""
    return INK if np.dot(matplotlib.colors.to_rgb(colour), (0.3, 0.59, 0.11)) > 0.5 else "white"


def text(words: object) -> str:
    """A user's words as matplotlib must get them to show them literally."""
    literal = str(words).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" + literal if literal.startswith("_") else literal


def label(name: object) -> str:
    """The name of a parameter or species, typeset: `alpha` is α, `N1` is N₁, `mu_2` is μ₂."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_?(\d+))?(\[.*\])?", str(name))
    if match is None or (match[1] not in _GREEK and len(match[1]) > 1):
        return text(name)
    stem, digits, element = match.groups("")
    return text(_GREEK.get(stem, stem) + digits.translate(_SUBSCRIPTS) + element)


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    """An empty figure that needs no display and is freed like any other object.

    In a script that has imported pyplot and has a display, pyplot gets it, for `plt.show()`.
    """
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is not None and _opens_windows(pyplot):
        return pyplot.figure(figsize=size, layout="constrained")
    return _Figure(figsize=size, layout="constrained")


def axes(ax: Panels = None, size: tuple[float, float] = SIZE) -> tuple[Figure, Axes]:
    """`ax` and its figure, or new ones."""
    figure, (only,) = panels(ax, 1, size=size)
    return figure, only


def panels(
    ax: Panels,
    count: int,
    *,
    columns: int = 3,
    size: tuple[float, float] | None = None,
    share_x: bool = True,
    share_y: bool = True,
) -> tuple[Figure, list[Axes]]:
    """`count` axes and their figure: those in `ax`, or a new grid of at most `columns` across."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            raise InputError(
                f"This plot has {count} panel(s), so ax must be {count} matplotlib Axes. "
                "Leave ax out to get a new figure."
            )
        return given[0].get_figure(root=True), given
    rows = -(-count // columns)
    across = -(-count // rows)
    grid_size = (max(SIZE[0], 2.4 * across + 1), 2.3 * rows + 0.7)
    figure = new_figure(size or (SIZE if count == 1 else grid_size))
    grid = figure.subplots(rows, across, sharex=share_x, sharey=share_y, squeeze=False).ravel()
    for index, each in enumerate(grid):
        each.tick_params(labelsize=SMALL_FONT_SIZE + 0.5, length=3, width=0.7)
        each.spines[:].set_linewidth(0.7)
        if index >= count:
            each.remove()
            grid[index - across].tick_params(labelbottom=True)
    return figure, list(grid[:count])


def legend(ax: Axes, handles: Any = None, **options: Any) -> None:
    """A frameless legend to the right of `ax`, where it hides no data."""
    handles = list(ax.get_legend_handles_labels()[0] if handles is None else handles)
    if handles:
        defaults: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1.02, 1),
            "borderaxespad": 0,
            "frameon": False,
            "fontsize": SMALL_FONT_SIZE,
            "title_fontsize": SMALL_FONT_SIZE,
            "alignment": "left",
            "ncols": _columns(handles),
        }
        ax.legend(handles=handles, **{**defaults, **options})


def shared_legend(figure: Figure, grid: list[Axes], handles: list[Any], *, own: bool) -> None:
    """One legend for all panels: the figure's if it is our `own`, or else the last panel's."""
    if not own or len(grid) == 1:
        legend(grid[-1], handles)
        return
    for panel in grid:
        drop_inner_titles(panel)
    if handles:
        look = {"frameon": False, "fontsize": SMALL_FONT_SIZE, "ncols": _columns(handles)}
        figure.legend(handles=handles, loc="outside right upper", **look)


def title(ax: Axes, *words: str) -> None:
    ax.set_title(", ".join(filter(None, words)), fontsize=SMALL_FONT_SIZE + 0.5)


def footnote(ax: Axes, *notes: str) -> None:
    """Small print under the axis title."""
    if words := "; ".join(filter(None, notes)):
        place: Any = {"xycoords": ("axes fraction", ax.xaxis.label), "ha": "left", "va": "top"}
        small: Any = {"fontsize": SMALL_FONT_SIZE, "color": INK, "parse_math": False}
        if len(words) > _FOOTNOTE_WIDTH:
            words = "\n".join(textwrap.fill(note, _FOOTNOTE_WIDTH) for note in notes if note)
        ax.annotate(words, (0, 0), (0, -3), textcoords="offset points", **place, **small)


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def make_room_for_legend(figure: Figure, ax: Axes, plot_width: float = 4.9) -> None:
    """Size `figure` so that `ax`, with its titles, keeps `plot_width` inches beside its legend."""
    if (key := ax.get_legend()) is not None:
        width, height = np.divide(key.get_window_extent().size, figure.dpi)
        figure.set_size_inches(plot_width + width, max(figure.get_figheight(), height + 0.8))


def drop_inner_titles(ax: Axes) -> None:
    """In a grid from `panels`, keep an axis title only where there are tick labels."""
    if not ax.xaxis.get_tick_params().get("labelbottom", True):
        ax.set_xlabel("")
    if not ax.yaxis.get_tick_params().get("labelleft", True):
        ax.set_ylabel("")


def check_path(path: Destination) -> None:
    """Refuse a file name that `finish` could not save to. Call it before long work."""
    if path is None:
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, like 'figure.png', not {path!r:.80}.")
    formats = FigureCanvasBase.get_supported_filetypes()
    ending = Path(path).suffix.lstrip(".").lower()
    if ending not in formats:
        raise InputError(
            f"{os.fspath(path)!r} does not end in a picture format. "
            f"{suggest(ending, ('png', 'pdf', 'svg', 'eps', 'tiff', 'jpg'))}"
        )


def finish(figure: Figure, path: Destination = None) -> Figure:
    """Save `figure` if there is a `path`, in the format that its ending names, and return it."""
    check_path(path)
    if path is not None:
        target = Path(path).expanduser()
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            # Journals refuse the Type 3 fonts that matplotlib embeds by default.
            with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
                figure.savefig(target, dpi=DPI, bbox_inches="tight", pad_inches=0.05)
        except OSError as error:
            raise InputError(
                f"The figure cannot be saved to {str(target)!r}: {error.strerror or error}. "
                "Choose another path."
            ) from None
    return figure


def _columns(handles: list[Any]) -> int:
    return -(-len(handles) // _ROWS_IN_A_LEGEND)


def _opens_windows(pyplot: Any) -> bool:
    from matplotlib.backends import backend_registry

    _, framework = backend_registry.resolve_backend(pyplot.get_backend())
    return framework not in (None, "headless")
