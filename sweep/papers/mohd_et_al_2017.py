"""Three competitors with and without dispersal.

Only the paper's opening pages were at hand, so this checks the claims of its abstract, with
parameter values that are ours.
"""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import sweep
from sweep.papers import layout
from sweep.papers.report import Report

TITLE = "Mohd, Murray, Plank & Godsoe (2017), Chaos, Solitons and Fractals 99: 185-194"

WEAK, STRONG, D = 0.6, 2.4, 1e-3
LOCAL = sweep.models.competition(m=[1, 0, -1], b=[0, 0.5, 0.9])
SPATIAL = sweep.disperse(LOCAL, "x", cells=100, D=D)
# Without dispersal, on a finer mesh than SPATIAL's. It misses the places where two K are equal.
PLACES = (np.arange(500) + 0.5) / 500
# From SciPy: the alpha at which rare N2 stops growing in SPATIAL, by its principal eigenvalue.
N2_LOST = 0.93918
# SciPy's spatial means for the four species of Omaiye & Mohd (2019), on 200 cells.
MEANS = {0.6: (0.31548, 0.10416, 0.23158, 0.06917), 1.4: (0, 0.24347, 0.29689, 0)}


def ranges(report: Report) -> Figure:
    """Profiles under weak competition, and from each start under strong competition."""
    report.note(
        "The paper's own figures: our copy ends before its parameter values. Ours are "
        f"K = (x, 0.5, 0.9 - x), D = {D}, and alpha = {WEAK} (weak) or {STRONG} (strong)."
    )
    over = {"alpha": [WEAK, STRONG]}
    spatial, local = sweep.run(SPATIAL, over), sweep.run(LOCAL, {**over, "x": PLACES})
    weak = {"alpha": WEAK, "initial": "favour_N1"}
    without, with_dispersal = (ds.present.sel(weak).mean("x").values for ds in (local, spatial))
    report.claim(
        "Dispersal widens ranges.",
        with_dispersal > without,
        "under weak competition the widths grow "
        + ", ".join(
            f"from {a:.2f} to {b:.2f}" for a, b in zip(without, with_dispersal, strict=True)
        ),
    )
    alone, together = (ds.present.sel(alpha=STRONG).sum("species") for ds in (local, spatial))
    report.claim(
        "Without dispersal, strong competition leaves one species at each place.",
        alone == 1,
        f"from {int(alone.min())} to {int(alone.max())} species, over all places and starts",
    )
    shared = (together > 1).mean("x").values
    report.claim(
        "With dispersal, species coexist locally even under strong competition.",
        shared.max() > 0,
        f"up to {shared.max():.0%} of the interval holds more than one",
    )
    for name, ds in (("without", local), ("with", spatial)):
        strong = ds.sel(alpha=STRONG)
        stable = strong.stability == strong.stability.flag_meanings.split().index("stable")
        widths = strong.present.sel(species="N2").mean("x").values
        report.claim(
            f"Priority effects occur {name} dispersal.",
            stable.all() and np.ptp(widths) > 0.1,
            "the range of N2 has the widths "
            + ", ".join(f"{width:.2f}" for width in widths)
            + " from the three starts",
        )

    figure, axes = layout.panels(2, 2, 5.2, sharex=True, sharey=True)
    cases = [weak, *({"alpha": STRONG, "initial": start} for start in spatial.initial.values)]
    for ax, case in zip(axes.flat, cases, strict=True):
        sweep.plot.profiles(spatial, local, select=case, ax=ax)
        ax.set_xlim(0, 1)
    favoured = [f"α = {STRONG:g}, start favours N{i}" for i in "₁₂₃"]
    layout.lettered(axes, [f"α = {WEAK}, any start", *favoured])
    layout.outer_labels(axes)
    return layout.one_legend(figure)


def summary(report: Report) -> Figure:
    """Who is present where, as competition grows stronger."""
    alpha = 0.2 + 2.6 * (np.arange(131) + 0.5) / 131
    spatial = sweep.run(SPATIAL, {"alpha": alpha})
    local = sweep.run(LOCAL, {"alpha": alpha, "x": PLACES})
    without, with_dispersal = (
        float((ds.present.sum("species") > 1).mean()) for ds in (local, spatial)
    )
    report.claim(
        "Dispersal promotes coexistence.",
        with_dispersal > without,
        f"{without:.0%} of all places, strengths and starts hold several species without it, "
        f"and {with_dispersal:.0%} with it",
    )
    figure, axes = layout.panels(2, 1, 7.0, sharex=True)
    for ax, ds in zip(axes.flat, (local, spatial), strict=True):
        sweep.plot.summary(ds, "x", "alpha", by="count", ax=ax)
    layout.lettered(axes, ["without dispersal", f"D = {D}"])
    layout.outer_labels(axes)
    return figure


def thresholds(report: Report) -> Figure:
    """Species are lost at transcritical points in alpha."""
    span, x = (0.3, 1.3), 0.55
    local = sweep.continuation(LOCAL, "alpha", span, params={"x": x}, cycles=False)
    spatial = sweep.continuation(SPATIAL, "alpha", span, cycles=False)
    k1, k2, k3 = x, 0.5, 0.9 - x
    crossings = local.points.query("kind == 'branch_point' and N1 > 0 and N3 == 0")
    report.reference(
        f"Without dispersal, at x = {x}: N3 is lost, then N2",
        [k3 / (k1 + k2 - k3), k2 / k1],
        crossings["value"].iloc[[0, -1]] if len(crossings) else [],
        atol=1e-7,
    )
    values = spatial.points.query("kind == 'branch_point' and N1 > 0 and N3 > 0")["value"]
    report.reference("With dispersal: N2 is lost", N2_LOST, values, atol=1e-5)
    around = values.to_numpy()[:1, None] + [-0.003, 0.003]
    means = [
        sweep.run(SPATIAL, {"alpha": pair}).state.sel(species="N2").mean(["x", "initial"]).values
        for pair in around
    ]
    report.claim(
        "With dispersal too, presence changes at a transcritical point.",
        [below > 0 and above == 0 for below, above in means],
        "; ".join(
            f"continuation finds one at alpha = {value:.4f}, and runs 0.003 to either side end "
            f"with N2 at {below:.2g} and {above:.2g}"
            for value, (below, above) in zip(values, means, strict=False)
        ),
    )
    figure, axes = layout.panels(1, 2, 3.6, sharey=True)
    for ax, diagram in zip(axes.flat, (local, spatial), strict=True):
        sweep.plot.bifurcation(diagram, "N2", ax=ax)
    layout.lettered(axes, [f"without dispersal, at x = {x}", f"D = {D}"])
    return layout.one_legend(figure, columns=4)


def four_species(report: Report) -> None:
    model = sweep.disperse(sweep.models.competition(), "x", cells=200, D=D)
    ds = sweep.run(
        model,
        {"alpha": list(MEANS)},
        lambda p: jnp.array([0.1, 0.9, 0.1, 0.9]) * jnp.maximum(p.m * p.x + p.b, 1e-3),
    )
    for alpha, expected in MEANS.items():
        found = ds.state.sel(alpha=alpha).mean("x")
        what = f"Four species, alpha = {alpha}, D = {D}: spatial means"
        report.reference(what, expected, found, atol=1e-5)


PARTS = (ranges, summary, thresholds, four_species)
