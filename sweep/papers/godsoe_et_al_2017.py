"""How each kind of interaction between two species shapes niches and range limits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import sweep
from sweep.papers import layout
from sweep.papers.report import Report

TITLE = (
    "Godsoe, Holland, Cosner, Kendall, Brett, Jankowski & Holt (2017), Theoretical Ecology 10(2)"
)

# Table S1, whose rows f1 and f2 are a1 and a2.
TABLE = pd.DataFrame(
    {
        "g1": [-9.5, -6, -9.5, 5, 5, 5, 5, 5, 4],
        "g2": [5, 3, 5, 5, 3.5, 5, 5, 5, 8],
        "c1": [2, 2, 2, 0, 0, 0, 0, 0, 0],
        "c2": [0, 10, 0, 0, 1, 0, 0, 1, 0],
        "q1": [0, 0, 0, 5, 5, 5, 5, 5, 2],
        "q2": [0, 0, 2, 0, 0, 0.8, 0, 0, 3],
        "b1": [0.2, 0.15, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2],
        "b2": [0.03, 0.06, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03],
        "a1": [0, 0, 0.3, 0, 0, 0, 0, 0, 0.01],
        "a2": [0, 0, 0, 0.01, 0.01, 0.01, 0.14, 0.14, 0.14],
        "e1": [0, 0, 0, 1, 1, 1, 0, 0, 0],
    }
    | {"e2": 0, "h1": 0, "h2": 0, "d1": 1, "d2": 1},
    index=list("ABCDEFGHI"),
)
NAMES = {
    "++": "mutualism",
    "+0": "commensalism",
    "+-": "N₁ is the predator",
    "-0": "amensalism",
    "-+": "N₁ is the prey",
    "--": "competition",
}
# From SciPy: the stable states that hold N1, and the borders of its establishment niche.
PERSISTS = {
    "B": (2.232, 8.134),
    "D": (3.75, 5),
    "E": (3.528, 5.569),
    "F": (4.76, 1.192),
    "I": (4, 0),
}
BORDERS = {"c": [337.57], "d": [355.30], "e": [435.38, 661.66, 740.74], "f": [243.09]}
# Fig. 4 is a sketch, so these values are ours. N2 alone is at 1, and g1 = 1 - 2x.
SKETCH: dict[str, Any] = {"g1": 1, "s1": -2, "g2": 1, "s2": 0, "d1": 1, "d2": 1, "switch": 0.5}
SKETCH |= {"k1": -20, "k2": -20}
SKETCH |= {"a1": 0, "b1": 2, "a2": 2, "b2": 2, "e1": 0, "e2": 0, "h1": 0, "h2": 0}
SKETCHES = {
    "stressful places lost": {"switch": 0.8},
    "benign places lost": {"switch": 0.3, "a2": 0.5, "b2": 50},
    "range expanded": {"switch": 0.25},
    "expanded past a gap": {"switch": 0.52},
}

BLUE, VERMILION = "#0072B2", "#D55E00"
GROWTH: dict[str, Any] = {"color": "black", "linewidth": 1.4, "label": "growth alone, g₁"}
EFFECT: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1.4}
NICHE: dict[str, Any] = {"color": "#D3E6F2", "linewidth": 0, "label": "establishment niche"}
EDGE: dict[str, Any] = {"color": "#888888", "linewidth": 1, "label": "edge of fundamental niche"}


def figure_2(report: Report) -> Figure:
    """The four shapes of N1's isocline."""
    cases = {
        "no effect": {**TABLE.loc["G"], "q1": 0},
        "benefit": {**TABLE.loc["A"], "g1": 2, "c1": 1, "b2": 0.12},
        "limited harm": {**TABLE.loc["G"], "q1": 2},
        "harm, with a hump": {**TABLE.loc["D"]},
    }
    figure, axes = layout.panels(1, 4, 2.2, sharey=True)
    shapes = []
    for ax, params in zip(axes.flat, cases.values(), strict=True):
        curve = isocline(params)
        shapes.append(shape(curve))
        ax.plot(*curve.T, color=BLUE, linewidth=1.8)
        ax.set(xlim=(0, 8), ylim=(0, 10), xlabel="N₁", ylabel="N₂")
    report.claim(
        "Fig. 2: the isocline is vertical with no effect, rises with a benefit, and falls or has "
        "a hump with harm.",
        shapes == ["vertical", "rising", "falling", "humped"],
        ", ".join(shapes),
    )
    harmed = TABLE.query("q1 > 0")
    predicted = list(harmed.query("e1 * g1 * q1 * (1 - a2 * g1) > d1").index)
    found = {name: shape(isocline({**row})) for name, row in harmed.iterrows()}
    humped = [name for name in found if found[name] == "humped"]
    report.claim(
        "The isocline has a hump just where inequality 6 fails.",
        humped == predicted,
        f"it fails in columns {', '.join(predicted)} of Table S1; humps are in {', '.join(humped)}",
    )
    report.erratum(
        "The caption of Fig. 3 says that the isocline rises in the bottom row.",
        [found[name] == "falling" for name in "GHI"],
        ", ".join(f"{found[name]} in {name}" for name in "GHI"),
    )
    layout.lettered(axes, cases)
    layout.outer_labels(axes)
    return figure


def figure_3(report: Report) -> Figure:
    """Nine phase portraits in which N1 cannot invade, though in five it can persist."""
    model = sweep.models.pairwise()
    ds = sweep.analysis.niches(model, TABLE.astype(float), species="N1").squeeze("species")
    resident = TABLE["g2"] / TABLE["d2"]
    benefit = TABLE["c1"] * resident / (1 + TABLE["c1"] * TABLE["b2"] * resident)
    harm = TABLE["q1"] * resident / (1 + TABLE["q1"] * TABLE["a2"] * resident)
    what = "Fig. 3: invasion rates of N1 in A to I, against inequality 5"
    report.reference(what, TABLE["g1"] + benefit - harm, ds.invasion_rate, atol=1e-8)
    report.claim(
        "Fig. 3: N1 can invade in no panel.",
        ds.invasion_rate < 0,
        f"its highest rate is {float(ds.invasion_rate.max()):.3f}",
    )
    signs = pd.Series([signs_of(row) for _, row in TABLE.iterrows()], TABLE.index)
    persists = signs[ds.persistence.values]
    report.claim(
        "Fig. 3: N1 can still persist in a mutualism, under any harm if its isocline has a hump, "
        "and otherwise only in competition.",
        dict(persists) == {"B": "++", "D": "-0", "E": "-+", "F": "--", "I": "--"}
        and ds.resolved.all(),
        "it persists in " + ", ".join(f"{name} ({each})" for name, each in persists.items()),
    )
    report.erratum(
        "The caption of Fig. 3 has the mutualism in panel a, and the predation in d and g.",
        signs["A"] != "++" and signs["D"] != "-+" and signs["G"] != "-+",
        "Table S1 has them in " + ", ".join(signs.index[signs.isin(["++", "-+"])]),
    )

    figure, axes = layout.panels(3, 3, 7.4)
    for ax, (name, row) in zip(axes.flat, TABLE.iterrows(), strict=True):
        portrait = sweep.analysis.phase_portrait(
            model, params={**row}, bounds={"N1": (0, 6), "N2": (0, 11)}
        )
        if name in PERSISTS:
            held = portrait.kind.str.startswith("stable") & (portrait.state.sel(species="N1") > 0)
            what = f"Fig. 3, column {name}: stable state with N1"
            report.reference(what, PERSISTS[name], portrait.state[held.values], atol=5.1e-4)
        sweep.plot.phase_portrait(portrait, ax=ax)
        layout.title(
            ax, f"{name}: {NAMES[signs[name]]} ({' '.join(signs[name])})".replace("-", "−")
        )
    layout.outer_labels(axes)
    return layout.one_legend(figure)


def figure_4(report: Report) -> Figure:
    """The stress gradient hypothesis: harm in benign places, and benefit in stressful ones."""
    report.note("Fig. 4 is a sketch with no values. Ours are chosen to give its four patterns.")
    model, x = sweep.models.stress_gradient(**SKETCH), np.linspace(0, 1, 201)
    figure, axes = layout.panels(3, 2, 6.4, sharex=True, sharey=True)
    growth, effect = rates(model, x)
    axes[0, 0].plot(x, growth, **GROWTH)
    axes[0, 0].axvspan(0, 0.5, **NICHE)
    axes[0, 1].plot(x, effect, label="effect of N₂ on rare N₁", **EFFECT)
    balance = {**EFFECT, "linestyle": "-", "linewidth": 1, "label": "that effect, sign reversed"}
    patterns = []
    for ax, params in zip(axes[1:].flat, SKETCHES.values(), strict=True):
        case = model.replace(params=params)
        ax.plot(x, growth, **GROWTH)
        ax.plot(x, -rates(case, x)[1], **balance)
        patterns.append(stretches(case, 1, "establishment"))
        shade(ax, patterns[-1])
        for left, right in stretches(case, 1, "persistence"):
            ax.plot([left, right], [-0.95] * 2, color=BLUE, linewidth=3, solid_capstyle="butt")
    stressful, benign, expanded, gap = patterns
    report.claim(
        "Fig. 4: a stress gradient can take stressful or benign places from the establishment "
        "niche, expand it, or expand it past a gap.",
        [len(each) for each in patterns] == [1, 1, 1, 2]
        and stressful[0][0] == expanded[0][0] == gap[0][0] == 0 < benign[0][0]
        and stressful[0][1] < 0.5 < min(expanded[0][1], gap[1][1]),
        "from 0 to 0.5 alone; " + "; ".join(map(in_words, patterns)),
    )
    for ax in axes.flat:
        ax.axhline(0, color="#888888", linewidth=0.5)
        ax.set(xlim=(0, 1), ylim=(-1.05, 1.6), xlabel="x, from benign to stressful", ylabel="rate")
    layout.lettered(axes, ["N₁ alone", "harm turns into benefit", *SKETCHES])
    layout.outer_labels(axes)
    entries = [Line2D([], [], **GROWTH), *axes[0, 1].lines[:1], Line2D([], [], **balance)]
    entries += [Patch(**NICHE), Line2D([], [], color=BLUE, linewidth=3, label="persistence niche")]
    return layout.one_legend(figure, entries, columns=3)


def figure_5(report: Report) -> Figure:
    """The same with saturating effects, and a partner that thins out along the gradient."""
    x = np.linspace(0, 800, 641)
    figure, axes = layout.panels(3, 2, 6.8, sharex=True)
    titles = ["effect of N₂ on rare N₁", "crossings, with the g₁ of panel e"]
    solid: dict[str, Any] = {"color": BLUE, "linewidth": 1.6, "label": "N₁, where it establishes"}
    dashed = {**solid, "linestyle": "--", "label": "N₁, where it only persists"}
    as_described: dict[str, list[str]] = {"caption": [], "text": []}
    for ax, (panel, expected) in zip(axes[1:].flat, BORDERS.items(), strict=True):
        model = sweep.models.stress_gradient(panel=panel)
        g1, s1 = float(model.params["g1"]), float(model.params["s1"])
        niche = stretches(model, 1000, "establishment")
        what = f"Fig. 5{panel}: the establishment niche"
        report.reference(what, [0, *expected], niche, atol=0.01)
        mirrored = model.replace(params={"k1": -0.01, "k2": -0.01})
        for reading, found in (
            ("caption", niche),
            ("text", stretches(mirrored, 1000, "establishment")),
        ):
            if fits_description(panel, found, edge=-g1 / s1):
                as_described[reading].append(panel)

        states = sweep.analysis.attractors(model, {"x": x}, samples=8)
        best = states["mean"].sel(species="N1").max("attractor").values
        inside = np.any([(left <= x) & (x <= right) for left, right in niche], axis=0)
        ax.plot(x, np.where(inside, best, np.nan), **solid)
        ax.plot(x, np.where(~inside & (best > 0), best, np.nan), **dashed)
        ax.axvline(-g1 / s1, **EDGE)
        shade(ax, niche)
        ax.set(ylabel="density of N₁", ylim=(0, 2.7e4))
        titles.append(f"g₁ = {g1:g} − {-s1:g}x")
    report.erratum(
        "The caption of Fig. 5 puts the benefit at small x, and the text puts the harm there.",
        max(map(len, as_described.values())) < 4,
        "of the four panels that the text describes, "
        + " and ".join(
            f"the {reading}'s reading gives {', '.join(found) or 'none'}"
            for reading, found in as_described.items()
        )
        + "; we follow the caption",
    )
    growth, effect = rates(sweep.models.stress_gradient(panel="e"), x)
    reversed_effect = {**EFFECT, "linestyle": "-", "linewidth": 1, "label": "net harm from N₂"}
    axes[0, 0].plot(x, effect, **EFFECT)
    axes[0, 1].plot(x, growth, **GROWTH)
    axes[0, 1].plot(x, -effect, **reversed_effect)
    for ax in axes[0]:
        ax.axhline(0, color="#888888", linewidth=0.5)
        ax.set_ylabel("rate")
    for ax in axes.flat:
        ax.set(xlim=x[[0, -1]], xlabel="x")
    layout.lettered(axes, titles)
    layout.outer_labels(axes)
    entries = [Line2D([], [], **look) for look in (GROWTH, reversed_effect, solid, dashed, EDGE)]
    return layout.one_legend(figure, [*entries, Patch(**NICHE)], columns=3)


def signs_of(row: pd.Series) -> str:
    return "".join("+" if row[f"c{i}"] else "-" if row[f"q{i}"] else "0" for i in (1, 2))


def isocline(params: dict[str, Any]) -> np.ndarray:
    """Points (N1, N2) off the axes at which N1 neither grows nor shrinks."""
    portrait = sweep.analysis.phase_portrait(
        sweep.models.pairwise(**params), bounds={"N1": (0, 8), "N2": (0, 11)}
    )
    curve = portrait.isocline.sel(species="N1").values
    curve = curve[curve[:, 0] > 1e-6]
    return curve[np.lexsort(curve.T[::-1])]


def shape(curve: np.ndarray) -> str:
    if np.ptp(curve[:, 0]) < 1e-6:
        return "vertical"
    peak = curve[:, 1].argmax()
    return "falling" if peak == 0 else "rising" if peak == len(curve) - 1 else "humped"


def rates(model: sweep.Model, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """N1's growth rate when rare and alone, and what the resident N2 adds to it."""
    ds = sweep.analysis.niches(model, {"x": x}, species="N1").squeeze("species")
    return ds.growth_rate.values, (ds.invasion_rate - ds.growth_rate).values


def stretches(model: sweep.Model, end: float, niche: str) -> np.ndarray:
    """The left and right end of each piece of N1's niche between 0 and `end`."""
    limits = sweep.range_limits(model, "x", (0, end), niche=niche, species="N1")
    edges = [0, *limits["value"], end]
    inside = [*limits["below"][:1], *limits["above"]]
    pieces = [edges[i : i + 2] for i, status in enumerate(inside) if status == "present"]
    return np.reshape(pieces, (-1, 2))


def fits_description(panel: str, niche: np.ndarray, edge: float) -> bool:
    """Whether `niche` is what the text says of a panel of Fig. 5, given the fundamental edge."""
    beyond = bool(len(niche) and niche[-1, 1] > edge + 1e-3)
    return {
        "c": len(niche) == 1 and niche[0, 0] == 0 and not beyond,
        "d": len(niche) == 2 and not beyond,
        "e": len(niche) == 2 and beyond,
        "f": beyond and niche[0, 0] >= edge,
    }[panel]


def shade(ax: Axes, niche: np.ndarray) -> None:
    for left, right in niche:
        ax.axvspan(left, right, zorder=0, **NICHE)


def in_words(niche: np.ndarray) -> str:
    return " and ".join(f"{left:.2f} to {right:.2f}" for left, right in niche) or "nowhere"


PARTS = (figure_2, figure_3, figure_4, figure_5)
