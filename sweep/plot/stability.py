"""The stability map: how fast the steady states attract, and where there are none."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep.analysis.regions import Catalogue, Region, check_long_run
from sweep.dynamics.results import name_of
from sweep.errors import InputError
from sweep.model.places import space_dims
from sweep.plot import stops, style, unresolved_markers
from sweep.plot.canvas import HATCH_WIDTH, Cells, canvas, flat_colours
from sweep.plot.region_notes import reach
from sweep.plot.selection import Selection, caption, plane, selected, swept
from sweep.plot.summary import mark_unresolved
from sweep.store.blocks import blocks_of_chunks
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.stability import leading as leading_growth
from sweep_kernels.stability import within_totals

_RATE = "largest real part of the eigenvalues"
_MODULUS = "largest modulus of the multipliers"
_ALTERNATING = "alternating approach"
_COLOURS = {
    "steady": "white",
    "no attractor": "white",
    "not run": unresolved_markers.NOT_RUN,
    "neutral": style.GREY,
    "cycle": style.ORANGE,
    "cycle or steady": style.YELLOW,
    "irregular": "#8C2D04",
    "irregular or steady": style.PINK,
    "heteroclinic": "#8F7148",
    "heteroclinic or steady": "#C9B08C",
    stops.WORDS: stops.COLOUR,
}


def stability(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    select: Selection = None,
    xscale: str | None = None,
    yscale: str | None = None,
    ax: Axes | None = None,
    path: style.Destination = None,
) -> Figure:
    """The leading eigenvalue of the least stable steady attractor, over one or two parameters.

    It nears zero at a bifurcation. The zeros of conserved totals and counters are left out.
    Cycles, irregular motion and neutral states have flat colours. For a discrete-time model it is
    the leading multiplier's modulus, which nears one. Where that multiplier is negative, the
    approach to the fixed point alternates, and is marked so.

    Args:
        ds: A result of `sweep.run`.
        x: The parameter on the horizontal axis. By default, the first that varies.
        y: The parameter on the vertical axis. By default, the next that varies, if any.
        select: A value for each other dimension, like `{"r": 1.0}`. The nearest is taken.
        xscale: `"linear"` or `"log"`. By default, as the values are spaced.
        yscale: The same for the vertical axis.
        ax: The Axes to draw in. By default, a new figure.
        path: A file to save the figure to. Its ending chooses the format, as in `"figure.pdf"`.

    Returns:
        The figure.

    Raises:
        InputError: `ds` is not such a result, or `x`, `y`, `select`, `ax` or `path` cannot be used.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> figure = sweep.plot.stability(sweep.run(model, {"x": [0.2, 0.4, 0.6, 0.8]}))
    """
    style.check_path(path)
    check_long_run(ds)
    if "eigenvalue_real" not in ds:
        raise InputError("The dataset has no 'eigenvalue_real'. Pass a whole result of sweep.run.")
    for dim in {x, y} & set(space_dims(ds)):
        raise InputError(
            f"Stability belongs to the whole profile, so it does not vary with {dim!r}. Name swept "
            "parameters."
        )
    ds = selected(ds, select)
    ds, x, y = plane(ds, x, y, swept(ds))
    catalogue = Catalogue()
    codes = catalogue.classify(ds, local=False)
    figure, main = style.axes(ax)
    sheet = canvas(main, codes, {x: xscale} if y is None else {x: xscale, y: yscale})
    numbers, is_map = sheet.arrange(codes), "discrete_time" in ds.attrs
    rates, angles = (sheet.arrange(codes.copy(data=each)) for each in _leading(ds))
    alternates = is_map & np.isclose(abs(angles), np.pi)
    rates = np.exp(rates) if is_map else rates
    handles: list[Artist] = []
    behaviours = [_behaviour(region) for region in catalogue.regions]
    painted = np.array([list(_COLOURS).index(each) for each in behaviours], np.uint8)[numbers]
    if y is None and isinstance(sheet, Cells):
        if is_map:
            handles += _draw_moduli(sheet, rates[0], alternates[0])
        else:
            _draw_curve(sheet, rates[0])
    sheet.fill(painted, **flat_colours(list(_COLOURS.values())))
    if y is not None:
        rates[painted != list(_COLOURS).index("steady")] = np.nan
        if is_map and np.isfinite(rates).any():
            image = sheet.fill(rates, cmap="Blues_r", norm=Normalize(-0.25, 1.1))
            figure.colorbar(image, ax=main, label=_MODULUS, pad=0.03).ax.set_ylim(0, 1)
            if (alternates := alternates & np.isfinite(rates)).any():
                sheet.hatch(alternates, "////")
                entry = Patch(fc="white", ec=style.INK, lw=0.4, hatch="////", label=_ALTERNATING)
                entry.set_hatch_linewidth(HATCH_WIDTH)
                handles.append(entry)
        elif np.isfinite(rates).any():
            # A few very fast states would leave the rest in one colour.
            fastest = float(np.nanpercentile(rates, 2, method="lower"))
            image = sheet.fill(rates, cmap="Blues_r", norm=Normalize(fastest, -0.1 * fastest))
            extend = "min" if np.nanmin(rates) < fastest else "neither"
            bar = figure.colorbar(image, ax=main, label=_RATE, extend=extend, pad=0.03)
            bar.ax.set_ylim(fastest, 0)
    sheet.outline(painted)
    steady = "fixed point" if is_map else "steady"
    handles += [
        Patch(fc=_COLOURS[name], ec=style.INK, lw=0.4, label=name.replace("steady", steady))
        for name in list(_COLOURS)[3:]
        if name in behaviours
    ]
    handles += mark_unresolved(sheet, numbers, catalogue)
    style.legend(main, handles, loc="lower left", bbox_to_anchor=(0, 1.01), ncols=2)
    style.footnote(main, reach(catalogue.attrs, " "))
    main.set_title(caption(codes), fontsize=style.FONT_SIZE, pad=6 + 16 * -(-len(handles) // 2))
    return style.finish(figure, path)


def _behaviour(region: Region) -> str:
    if region.category == "stopped":
        return stops.WORDS
    kinds = {each.kind for each in region.lasting}
    for moving in ("irregular", "cycle", "heteroclinic"):
        if moving in kinds:
            return f"{moving} or steady" if kinds & {"steady", "neutral"} else moving
    if not kinds:
        return "not run" if region.doubts == ("not run",) else "no attractor"
    return "neutral" if "neutral" in kinds else "steady"


def _leading(ds: xr.Dataset) -> np.ndarray:
    """The real part of the leading eigenvalue, and for a map its imaginary part."""
    imaginary = ["eigenvalue_imag"] * ("discrete_time" in ds.attrs and "eigenvalue_imag" in ds)
    grid, name, exponent = swept(ds), name_of(ds, "zero_modes"), name_of(ds, "lyapunov")
    leading = np.zeros([2, *(ds.sizes[dim] for dim in grid)], np.float32)
    for block in blocks_of_chunks(ds["eigenvalue_real"], grid):
        part = ds[
            ["eigenvalue_real", "outcome", "stability", *imaginary, *filter(None, [name, exponent])]
        ].isel(block)
        part = part.compute().transpose(*grid, ..., "mode", missing_dims="ignore")
        growth = part["eigenvalue_real"].values.reshape(*part["outcome"].shape, -1)
        zeros = part[name].values if name else 0
        held = within_totals(part["stability"].values, growth, zeros)
        attracts = (part["outcome"].values == Outcome.steady) & (held == Stability.stable)
        rates = leading_growth(growth, zeros)
        if exponent:
            # Under forcing, a steady state has an exponent in place of eigenvalues.
            rates = np.where(np.isnan(rates), part[exponent].values, rates)
        values = np.where(attracts & (np.isfinite(rates) | bool(imaginary)), rates, np.nan)
        target, angle = leading[(slice(None), *block.values())]
        values = values.reshape(*target.shape, -1)
        target[...] = np.fmax.reduce(values, axis=-1)
        if imaginary:
            modes = (*values.shape, -1)
            leads = growth.reshape(modes) == values[..., None]
            leads &= (values == np.fmax.reduce(values, axis=-1, keepdims=True))[..., None]
            angles = abs(part["eigenvalue_imag"].values.reshape(modes))
            angle[...] = np.where(leads, angles, 0).max(axis=(-2, -1))
    return leading


def _draw_moduli(sheet: Cells, moduli: np.ndarray, alternates: np.ndarray) -> list[Artist]:
    sheet.span_y(0, 1.08)
    sheet.ax.axhline(1, color=style.GREY, linewidth=0.6)
    sheet.ax.set_ylabel(_MODULUS, fontsize=style.FONT_SIZE)
    x = sheet.x.centres
    sheet.ax.plot(x, np.where(alternates, np.nan, moduli), ".-", color=style.BLUE, markersize=2)
    if not alternates.any():
        return []
    moduli = np.where(alternates, moduli, np.nan)
    return [*sheet.ax.plot(x, moduli, "--", color=style.INK, label=_ALTERNATING)]


def _draw_curve(sheet: Cells, rates: np.ndarray) -> None:
    lowest = float(np.nanmin(rates)) if np.isfinite(rates).any() else -1.0
    sheet.span_y(1.08 * lowest, -0.08 * lowest)
    sheet.ax.axhline(0, color=style.GREY, linewidth=0.6)
    sheet.ax.plot(sheet.x.centres, rates, ".-", color=style.BLUE, markersize=2)
    sheet.ax.set_ylabel(_RATE, fontsize=style.FONT_SIZE)
