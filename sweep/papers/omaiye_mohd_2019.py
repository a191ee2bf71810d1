"""Four competitors along a gradient: range limits, priority effects and the summary plot."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import sweep
from sweep.papers import layout
from sweep.papers.report import Report

TITLE = "Omaiye & Mohd (2019), Open Journal of Ecology 9: 426-442"

VARIANTS = {"A": "K₂ = 0.8x", "B": "K₂ = 2x − 0.8"}
# The paper counts a species as absent below this share of the largest density.
DETECTED = "0.5%"
CAPACITY: dict[str, Any] = {"linestyle": ":", "linewidth": 0.9}
# The rows of Fig. 2: the start as shares of K, and SciPy's borders for variants A and B.
ROWS = {
    (0.1, 0.9, 0.1, 0.9): ([0.4118, 0.5, 0.6071], [0.4931, 0.5, 0.6631]),
    (0.1, 0.75, 0.1, 0.9): ([0.4252, 0.5, 0.7597], [0.4940, 0.5, 0.6700]),
    (0.1, 0.9, 0.1, 0.75): ([0.3291, 0.5, 0.5880], [0.4556, 0.5, 0.6621]),
}


def figure_1(report: Report) -> Figure:
    """Weak competition: nested ranges, whose limits are invasion points."""
    figure, axes = layout.panels(1, 2, 3.3, sharey=True)
    circle: dict[str, Any] = {"marker": "o", "linestyle": "", "mfc": "white", "markersize": 5}
    limits, richest = {}, {}
    for ax, variant in zip(axes.flat, VARIANTS, strict=True):
        model = sweep.models.competition(variant=variant, alpha=0.6)
        ds = sweep.run(
            model,
            {"x": centres(1000)},
            shares_of_capacity((0.1, 0.9, 0.1, 0.9)),
            threshold=DETECTED,
        )
        limits[variant] = sweep.range_limits(model, "x", (0, 1)).set_index("species")["value"]
        richest[variant] = int(ds.present.sum("species").max())
        draw_gradient(ax, model, ds)
        for name, entry in zip(model.species, layout.key(ax), strict=False):
            at = limits[variant].filter([name])
            ax.plot(at, 0 * at, color=entry.get_color(), clip_on=False, zorder=5, **circle)

    for name, text in {"N1": "0.3375", "N2": "0.4655", "N4": "0.5370", "N3": "0.7407"}.items():
        report.printed(f"Fig. 1a: range limit of {name}", text, limits["A"].filter([name]))
    order = list(limits["B"].index)
    report.claim(
        "Fig. 1b: the limits come in the order N1, N4, N2, N3.",
        order == ["N1", "N4", "N2", "N3"],
        ", ".join(f"{name} at {value:.4f}" for name, value in limits["B"].items()),
    )
    report.claim(
        "Up to four species coexist in Fig. 1a, and only three in Fig. 1b.",
        richest == {"A": 4, "B": 3},
        f"at most {richest['A']} and {richest['B']} species",
    )
    layout.lettered(axes, VARIANTS.values())
    layout.outer_labels(axes)
    capacity = Line2D([], [], color="black", label="carrying capacity", **CAPACITY)
    return layout.one_legend(
        figure, [capacity, Line2D([], [], color="black", label="range limit", **circle)]
    )


def formulas(report: Report) -> None:
    """The analytical results of section 3.1."""
    model = sweep.models.competition()
    alpha, k1, k3, k4 = 0.6, 0.4, 0.5, 0.4
    as_printed = (alpha**2 * (k3 + k4 - k1) - alpha * (k3 + k4) - k1) / (
        2 * alpha**3 - 3 * alpha**2 + 1
    )
    state = sweep.run(model, {"x": [k1]}).state.isel(initial=0).squeeze()
    exact = np.linalg.solve(alpha + (1 - alpha) * np.eye(3), [k1, k3, k4])
    report.reference("N1, N3 and N4 together at x = 0.4", exact, state[[0, 2, 3]], atol=1e-8)
    report.erratum(
        "The formula for the steady state of three species has slips of sign.",
        as_printed < 0 < state[0],
        f"at x = 0.4 it gives N1 = {as_printed:.4f}, and the steady state has {state[0]:.4f}",
    )
    near_one = sweep.range_limits(model, "x", (0, 1), species="N1", params={"alpha": 0.99})
    report.erratum(
        "The range limit of N1 is said to tend to infinity as alpha tends to 1.",
        near_one["value"] < 0.5,
        "the factor alpha - 1 in equation 4 cancels; the computed limit at alpha = 0.99 is "
        + ", ".join(f"{value:.4f}" for value in near_one["value"]),
    )


def figure_2(report: Report) -> Figure:
    """Strong competition: one species at each place, and the start decides which."""
    figure, axes = layout.panels(3, 2, 6.6, sharex=True, sharey=True)
    x, titles, winners, widths = centres(20_000), [], set(), []
    for row, (shares, expected) in enumerate(ROWS.items()):
        for column, variant in enumerate(VARIANTS):
            model = sweep.models.competition(variant=variant, alpha=1.4)
            ds = sweep.run(model, {"x": x}, shares_of_capacity(shares))
            present = ds.present.isel(initial=0).values
            winner = np.where(present.sum(axis=1) == 1, present.argmax(axis=1) + 1, 0)
            changes = np.flatnonzero(np.diff(winner))
            winners.add(tuple(winner[[0, *changes + 1]].tolist()))
            widths.append(np.bincount(winner, minlength=5) / len(x))
            what = f"Fig. 2{'abcdef'[2 * row + column]}: borders"
            report.reference(what, expected[column], (x[changes] + x[changes + 1]) / 2, atol=1e-4)
            draw_gradient(axes[row, column], model, ds.thin(x=10))
            titles.append(f"{VARIANTS[variant]}, start {shares} K")

    report.claim(
        "Fig. 2: each place holds one species, from left to right 4, 3, 1 and 2.",
        winners == {(4, 3, 1, 2)},
        "the winners are " + " or ".join(map(str, sorted(winners))),
    )
    for row, lowered, gains in ((1, 2, 1), (2, 4, 3)):
        before, after = np.array(widths[:2]), np.array(widths[2 * row : 2 * row + 2])
        report.claim(
            f"Fig. 2: a smaller start for N{lowered} benefits N{gains} the most.",
            (after - before).argmax(axis=1) == gains,
            f"its range grows from {before[0, gains]:.3f} to {after[0, gains]:.3f} on the left, "
            f"and from {before[1, gains]:.3f} to {after[1, gains]:.3f} on the right",
        )
    layout.lettered(axes, titles)
    layout.outer_labels(axes)
    capacity = Line2D([], [], color="black", label="carrying capacity", **CAPACITY)
    return layout.one_legend(figure, [capacity])


def figure_3a(report: Report) -> Figure:
    """The summary plot, from four starts that each favour one species."""
    report.note(
        "The paper does not give the starts of Fig. 3a. Ours are 0.9 K against 0.0001 K: against "
        "0.1 K, the new states are not reached until alpha is well past 1.25."
    )
    model = sweep.models.competition()
    starts = {
        name: shares_of_capacity(tuple(np.where(favoured, 0.9, 1e-4)))
        for name, favoured in zip(model.species, np.eye(4), strict=True)
    }
    ds = sweep.run(
        model, {"x": centres(400), "alpha": 0.1 + 1.9 * centres(379)}, starts, threshold=DETECTED
    )
    column = sweep.run(model, {"x": [0.5], "alpha": 1.2 + 0.1 * centres(100)}, starts).squeeze("x")
    each_wins = (column.present.values == np.eye(4)).all(axis=(1, 2))
    report.printed("Fig. 3a: tetrastable at x = 0.5 from", "1.25", column.alpha[each_wins][:1])
    middle = ds.sel(x=0.5, alpha=[0.5, 0.8, 1.1, 1.3], method="nearest")
    found = [
        sorted({"+".join(ds.species.values[row]) for row in present[stable]})
        for present, stable in zip(middle.present.values, is_stable(middle), strict=True)
    ]
    report.claim(
        "Fig. 3a: as alpha rises at x = 0.5, all four coexist, then N1 and N3; then the system "
        "is bistable, then tetrastable.",
        found == [["N1+N2+N3+N4"], ["N1+N3"], ["N1", "N3"], ["N1", "N2", "N3", "N4"]],
        "; ".join(" or ".join(states) for states in found),
    )
    return sweep.plot.summary(ds, "x", "alpha")


def figure_3b(report: Report) -> Figure:
    """The same changes as bifurcations, at x = 0.5."""
    between = [0.5, 0.8, 1.1, 1.5]
    diagram = sweep.continuation(sweep.models.competition(x=0.5), "alpha", (0.1, 2), at=between)
    points = diagram.points
    crossings = points[points["kind"] == "branch_point"]
    for what, text, where in (
        ("N2 and N4 are excluded", "0.6667", crossings.query("N1 > 0 and N3 > 0")),
        ("N2 alone turns stable", "1.25", crossings.query("N2 > 0 and N1 + N3 + N4 == 0")),
        ("N4 alone turns stable", "1.25", crossings.query("N4 > 0 and N1 + N2 + N3 == 0")),
        ("N1 and N3 stop coexisting", "1", points.query("N1 > 0.1 and N3 > 0.1").tail(1)),
    ):
        report.printed(f"Fig. 3b: {what}", text, where["value"], exact=len(text) < 5)
    counts = [int((diagram.at(alpha)["stability"] == "stable").sum()) for alpha in between]
    report.claim(
        "Fig. 3b: there are 1, 1, 2 and 4 stable states between these thresholds.",
        counts == [1, 1, 2, 4] and not diagram.gaps,
        f"{counts} at alpha = {between}",
    )
    kinds = set(points["kind"][np.isclose(points["value"], 1)])
    report.erratum(
        "The threshold at alpha = 1 is called a saddle-node.",
        kinds == {"line_of_equilibria"},
        "the kind of point there is " + ", ".join(sorted(kinds)).replace("_", " "),
    )
    return sweep.plot.bifurcation(diagram, "N1")


def centres(count: int) -> np.ndarray:
    """Places in (0, 1) that miss x = 0.5, where K1 = K3 and a start can end on a saddle."""
    return (np.arange(count) + 0.5) / count


def shares_of_capacity(shares: tuple[float, ...]) -> Callable[[Any], Any]:
    return lambda p: jnp.array(shares) * jnp.maximum(p.m * p.x + p.b, 1e-3)


def is_stable(ds: xr.Dataset) -> np.ndarray:
    return ds.stability.values == ds.stability.flag_meanings.split().index("stable")


def draw_gradient(ax: Axes, model: sweep.Model, ds: xr.Dataset) -> None:
    sweep.plot.gradient(ds, ax=ax)
    for m, b, entry in zip(model.params["m"], model.params["b"], layout.key(ax), strict=False):
        ax.plot(ds.x, np.maximum(m * ds.x + b, 0), color=entry.get_color(), **CAPACITY)
    ax.set(xlim=(0, 1), ylim=(-0.02, 1.22))


PARTS = (figure_1, formulas, figure_2, figure_3a, figure_3b)
