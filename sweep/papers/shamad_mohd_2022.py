"""A predator and its prey along a gradient, with and without dispersal."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.papers import layout
from sweep.papers.report import Report

TITLE = "Shamad & Mohd (2022), Joint effects of dispersal and trophic interactions"

# The paper calls the density at x = 0.2 P14, which suggests a mesh of this size.
CELLS = 70
P14 = 13.5 / CELLS
SPAN = (0.1, 3.0)
# Extra samples, for smooth envelopes of the cycles.
SAMPLES = [step / 25 for step in range(10, 45)]
# SciPy's cycles without dispersal: period, least and most prey, least and most predators.
CYCLES = {
    0.0: (30.83429, 2.32649e-5, 30.8765, 0.479979, 46.2086),
    0.1: (20.06464, 0.0217264, 23.9982, 0.961986, 32.8908),
    0.2: (14.99943, 0.620365, 16.1536, 2.20995, 20.1923),
}
# SciPy's Hopf points, and the handling time at which the predator is lost, on 200 cells.
THRESHOLDS = {2e-4: ([0.3228, 0.750, 1.381, 2.322], 2.572), 5e-4: ([0.3666, 2.1325], 2.413)}


def dispersing(D: float, cells: int = CELLS) -> sweep.Model:
    """The model of Figs. 2 to 5, with the m of the captions of Figs. 3 and 4."""
    return sweep.disperse(sweep.models.predator_prey(m=0.3), "x", cells=cells, D=D)


def figure_1(report: Report) -> Figure:
    """Without dispersal: cycles, steady coexistence and prey alone follow each other along x."""
    diagram = sweep.continuation(sweep.models.predator_prey(), "x", (0, 1), at=list(CYCLES))
    hopf = diagram.points.query("kind == 'hopf'")
    exclusion = diagram.points.query("kind == 'branch_point' and N > 0")
    report.printed("Fig. 1: Hopf point", "0.269", hopf["value"])
    report.printed("Fig. 1: transcritical point", "0.7126", exclusion["value"])
    for x, expected in CYCLES.items():
        cycle = diagram.at(x).query("kind == 'cycle'")
        found = cycle[["period", "N_min", "N_max", "P_min", "P_max"]]
        what = f"Fig. 1: period, and extremes of N and P, of the cycle at x = {x}"
        report.reference(what, expected, found, rtol=1e-4)
    report.claim(
        "Fig. 1: the Hopf point is supercritical.",
        hopf["lyapunov"] < 0,
        "the first Lyapunov coefficient is " + ", ".join(f"{v:.3g}" for v in hopf["lyapunov"]),
    )
    return sweep.plot.bifurcation(diagram, "N")


def figure_2(report: Report) -> Figure:
    return space_and_time(report, "Fig. 2", 2e-4, [0.2, 0.7, 2.4, 5.0])


def figure_3(report: Report) -> Figure:
    """Weak dispersal: a second pair of Hopf points lies inside the first."""
    diagram = sweep.continuation(dispersing(2e-4), "k", SPAN, at=SAMPLES)
    check_sequence(report, "Fig. 3", diagram)
    inner = diagram.points.query("kind == 'hopf'").iloc[1:-1]
    low, high = inner["value"].min(), inner["value"].max()
    inside = diagram.samples.query("@low < value < @high and P > 0")
    cycles = inside.query("kind == 'cycle' and stability == 'unstable'")
    report.claim(
        "Fig. 3: unstable cycles exist between an inner pair of Hopf points.",
        len(inner) == 2 and len(cycles) > 0,
        f"{cycles['branch'].nunique()} such branch, from k = {low:.3f} to {high:.3f}",
    )
    steady = inside.query("kind == 'equilibrium'")["unstable_modes"]
    report.erratum(
        "Fig. 3: the steady state and the large cycle are said to be bistable between the "
        "inner Hopf points.",
        steady > 0,
        f"the steady state has at least {steady.min()} unstable modes throughout that range",
    )
    report.erratum(
        "Fig. 3: the inner Hopf points are called subcritical.",
        inner["lyapunov"] < 0,
        "their first Lyapunov coefficients are "
        + " and ".join(f"{value:.3g}" for value in inner["lyapunov"])
        + "; their cycles are unstable because the steady state already was",
    )
    return sweep.plot.bifurcation(diagram, "P", location=P14)


def figure_4(report: Report) -> Figure:
    """Stronger dispersal: the inner pair is gone."""
    diagram = sweep.continuation(dispersing(5e-4), "k", SPAN, at=SAMPLES)
    check_sequence(report, "Fig. 4", diagram)
    hopf = diagram.points.query("kind == 'hopf'")
    unstable = diagram.samples.query("kind == 'cycle' and stability == 'unstable'")
    report.claim(
        "Fig. 4: there are no further Hopf points, and no unstable cycles.",
        len(hopf) == 2 and unstable.empty,
        f"{len(hopf)} Hopf points, and {unstable['branch'].nunique()} branches of unstable cycles",
    )
    return sweep.plot.bifurcation(diagram, "P", location=P14)


def figure_5(report: Report) -> Figure:
    return space_and_time(report, "Fig. 5", 5e-4, [0.2, 1.0, 2.3, 5.0])


def thresholds(report: Report) -> None:
    """The paper prints no thresholds in k, so these are compared with SciPy's."""
    for D, (hopf, lost) in THRESHOLDS.items():
        points = sweep.continuation(dispersing(D, 200), "k", SPAN, cycles=False).points
        for what, expected, kind in (
            ("Hopf points", hopf, "hopf"),
            ("predator lost", lost, "branch_point"),
        ):
            found = points["value"][points["kind"] == kind]
            report.reference(f"D = {D:g}, 200 cells: {what}", expected, found, atol=6e-4)


def damping(report: Report) -> None:
    """Dispersal keeps oscillating populations further from zero."""
    spatial = sweep.run(dispersing(5e-4), {"k": [1.0]})
    local = sweep.run(sweep.models.predator_prey(m=0.3, k=1.0), {"x": spatial.x.values})
    troughs = [float(ds.minimum.sel(species="N", x=slice(0, 0.2)).min()) for ds in (local, spatial)]
    report.claim(
        "Dispersal keeps oscillating populations further from zero.",
        troughs[0] < troughs[1],
        f"at k = 1 and x < 0.2, the prey fall to {troughs[0]:.3g} without it, and to "
        f"{troughs[1]:.3g} with D = 0.0005",
    )


def space_and_time(report: Report, name: str, D: float, handling: list[float]) -> Figure:
    model = dispersing(D)
    found = behaviour(sweep.run(model, {"k": handling}))
    expected = ["steady", "cycle", "steady", "prey alone"]
    report.claim(
        f"{name}: at k = {handling}, the outcomes are {', '.join(expected)}.",
        found == expected,
        ", ".join(found) + ", with m = 0.3",
    )
    (tabled,) = behaviour(sweep.run(model, {"k": handling[2:3]}, params={"m": 0.2}))
    report.erratum(
        f"{name} gives no m, which implies the 0.2 of Table 1, and a steady state at "
        f"k = {handling[2]}.",
        tabled in ("cycle", "irregular"),
        f"with m = 0.2 the outcome is '{tabled}'; the figure needs m = 0.3",
    )
    ds = sweep.simulate(model, {"k": handling}, times=np.linspace(0, 400, 801))
    figure, axes = layout.panels(4, 2, 8.2, sharex=True, sharey=True)
    sweep.plot.space_time(ds, ax=axes)
    for letter, k, row in zip("abcd", handling, axes, strict=True):
        layout.title(row[0], f"({letter}) k = {k:g}, prey")
        layout.title(row[1], "predator")
    layout.outer_labels(axes)
    return figure


def behaviour(ds: xr.Dataset) -> list[str]:
    names = ds.outcome.flag_meanings.split()
    predator = ds.present.sel(species="P").any("x").values.ravel()
    return [
        "prey alone" if names[code] == "steady" and not there else names[code]
        for code, there in zip(ds.outcome.values.ravel(), predator, strict=True)
    ]


def check_sequence(report: Report, name: str, diagram: sweep.bifurcation.Diagram) -> None:
    found = []
    for k in (0.2, 1.0, 2.37, 2.8):
        stable = diagram.at(k).query("stability == 'stable'")
        found.append(" or ".join(stable["kind"].where(stable["P"] > 0, "prey alone")))
    report.claim(
        f"{name}: as k rises, coexistence is steady, then cyclic, then steady again, and then "
        "the predator is lost.",
        found == ["equilibrium", "cycle", "equilibrium", "prey alone"] and not diagram.gaps,
        "the stable solutions at k = 0.2, 1, 2.37 and 2.8 are " + "; ".join(found),
    )
    hopf = diagram.points.query("kind == 'hopf'")
    outer = hopf[hopf["value"].isin([hopf["value"].min(), hopf["value"].max()])]
    report.claim(
        f"{name}: the Hopf points at the ends of the cyclic range are supercritical.",
        outer["lyapunov"] < 0,
        ", ".join(f"{row.criticality} at k = {row.value:.4f}" for row in outer.itertuples()),
    )


PARTS = (figure_1, figure_2, figure_3, figure_4, figure_5, thresholds, damping)
