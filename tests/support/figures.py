"""Read back what a figure shows."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex


def legend_of(figure):
    return figure.legends[0] if figure.legends else figure.axes[0].get_legend()


def legend_texts(figure):
    return [" ".join(text.get_text().split()) for text in legend_of(figure).get_texts()]


def colours_at(figure, points):
    """The rendered colour at each (x, y), without the letters on top."""
    ax = figure.axes[0]
    for text in ax.texts:
        text.set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return [to_hex(pixels[int(j), int(i)] / 255) for i, j in ax.transData.transform(points)]


def names_at(figure, points):
    """What a reader finds in the legend for the colour at each (x, y)."""
    entries = zip(legend_of(figure).legend_handles, legend_texts(figure), strict=True)
    names = {to_hex(h.get_facecolor()): name for h, name in entries if hasattr(h, "get_facecolor")}
    return [names.get(colour) for colour in colours_at(figure, points)]


def marks(ax, doubt):
    lines = [line.get_xydata() for line in ax.lines if line.get_gid() == doubt]
    return np.concatenate(lines).tolist() if lines else []
