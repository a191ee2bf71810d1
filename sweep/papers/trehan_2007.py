"""A food web of five species: time courses, and what follows a removal.

The paper gives few of its values and no numerical result, so only its claims can be checked.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sweep
from sweep.papers import layout
from sweep.papers.report import Report

TITLE = "Trehan (2007), Species interaction in a toy ecosystem"

VARIANTS = ("logistic", "cubic", "allee", "final")
# Several species follow nearly the same curve, so those drawn on top are broken.
DASHES = {"A": "-", "B": (0, (6, 1.5)), "C": (0, (2.5, 2.5)), "D": "-", "E": (0, (3.5, 3.5))}
# A panel: its title, the starts that are not 1, and the parameters that are not the defaults.
Panel = tuple[str, dict[str, float], dict[str, Any]]


def without(number: str, *removed: str) -> Panel:
    return f"{number}: without {' and '.join(removed)}", dict.fromkeys(removed, 0.0), {}


def figures_6_to_8(report: Report) -> Figure:
    """The logistic variant."""
    report.note(
        "The curves of Figs. 6 to 18: most parameter values and starts are not given. Ours are "
        "the defaults of sweep.models.food_web, changed as each caption says."
    )
    model = sweep.models.food_web(variant="logistic")
    s, r = float(model.params["c1"]), float(model.params["r"])
    links = np.array([[0, 1, 0, 0, 0], [0, 0, 0, 1, r], [0, 0, 0, r, 1], [0] * 5, [0] * 5])
    exact = np.linalg.solve(np.eye(5) - s * (links - links.T), np.ones(5))
    found = sweep.run(model).state
    report.reference("The fixed-point equations of section 2, solved", exact, found, atol=1e-8)
    panels = [("6a: all species", {}, {}), without("6b", "A"), without("7a", "B")]
    return time_courses(model, [*panels, without("7b", "D"), without("8", "E")], 30)


def figures_9_to_11(report: Report) -> Figure:
    """The cubic variant. The caption of Fig. 9 sets every parameter to 1."""
    model = sweep.models.food_web(variant="cubic", c1=1, d2=1, c3=1)
    panels: list[Panel] = [
        ("9a: a = 1", {}, {"a": 1}),
        ("9b: a = 2", {}, {"a": 2}),
        ("10: a = 5", {}, {"a": 5}),
        ("11a: a = 5, but 5.5 for E", {}, {"a": [5, 5, 5, 5, 5.5]}),
        ("11b: D and E start at 10", {"D": 10, "E": 10}, {"a": [5, 5, 5, 5, 5.5]}),
    ]
    report.note(
        "In all but the logistic variant, the paper gives C's gain from E a minus sign. "
        "C eats E, so we use a plus."
    )
    return time_courses(model, panels, 8)


def figures_12_and_13(report: Report) -> Figure:
    """The Allee variant."""
    few = {
        name: sweep.run(sweep.models.food_web(variant=name), initial=[0.01] * 5)
        for name in VARIANTS[:3]
    }
    left = {name: int((ds.state > 0).sum()) for name, ds in few.items()}
    report.claim(
        "Small populations recover in the logistic variant, and die out in the cubic and Allee "
        "variants.",
        left == {"logistic": 5, "cubic": 0, "allee": 0},
        "from 0.01 each, " + ", ".join(f"{n} species remain ({name})" for name, n in left.items()),
    )
    report.note(
        "The Allee variant prints (l5 - a5) for E, where we use (l5 - a5^2) as for the rest."
    )
    panels: list[Panel] = [
        without("12a", "D", "E"),
        ("12b: E starts at 0.5", {"E": 0.5}, {}),
        ("13a: b = 2, and a = 1.5 for D and E", {}, {"b": 2, "a": [1, 1, 1, 1.5, 1.5]}),
        ("13b: b = 2, and a = 2 for D and E", {}, {"b": 2, "a": [1, 1, 1, 2, 2]}),
    ]
    return time_courses(sweep.models.food_web(variant="allee"), panels, 12)


def figures_14_to_18(report: Report) -> Figure:
    """The final variant, in which a predator grows only while it has food."""
    report.note(
        "The dynamics of Fig. 18, which the paper shows for epsilon = 0.1 and does not describe."
    )
    panels: list[Panel] = [
        ("all species", {}, {}),
        ("14a: without food (B, D, E)", {"B": 0, "D": 0, "E": 0}, {}),
        without("14b", "A"),
        without("15a", "A", "E"),
        without("15b", "B"),
        without("16a", "C"),
        without("16b", "D", "E"),
        without("17", "E"),
        ("18: ε = 0.1", {}, {"epsilon": 0.1}),
    ]
    return time_courses(sweep.models.food_web(variant="final"), panels, 15)


def removals(report: Report) -> Figure:
    """Remove each species and each pair from the settled web."""
    figure, axes = layout.panels(1, 4, 4.4)
    lost = {}
    for ax, variant in zip(axes.flat, VARIANTS, strict=True):
        ds = sweep.analysis.removals(sweep.models.food_web(variant=variant)).isel(initial=0)
        sweep.plot.removals(ds, ax=ax)
        # Only a web that was whole and settled can show that nothing else is lost.
        known = ds.resolved & ds.before.all()
        lost[variant] = {
            str(name): "".join(ds.species.values[gone]) if settled else "unknown"
            for name, gone, settled in zip(
                ds.removal.values, ds.secondary.values, known.values, strict=True
            )
        }

    def losses(variant: str, *experiments: str) -> str:
        return "; ".join(
            f"removing {name} loses {', '.join(lost[variant][name]) or 'nothing else'}"
            for name in experiments
        )

    for variant in ("logistic", "allee"):
        report.claim(
            f"In the {variant.replace('allee', 'Allee')} variant, predators outlive their food.",
            lost[variant]["B"] == lost[variant]["D+E"] == "",
            losses(variant, "B", "D+E"),
        )
    final = lost["final"]
    report.claim(
        "In the final variant, predators die with their food.",
        final["B"] == "A" and final["D+E"] == "ABC",
        losses("final", "B", "D+E"),
    )
    others = max(len(gone) for name, gone in final.items() if name != "D+E")
    report.claim(
        "The basal species are the critical ones, but only together.",
        len(final["D+E"]) > others and final["D"] == final["E"] == "",
        f"{losses('final', 'D', 'E')}; no other removal than D+E loses more than {others}",
    )
    report.claim(
        "The loss of predators that nothing eats harms no other species.",
        final["A"] == final["C"] == final["A+C"] == "",
        losses("final", "A", "C", "A+C"),
    )
    for ax in axes.flat[1:]:
        ax.tick_params(labelleft=False)
    layout.lettered(axes, ["logistic", "cubic", "Allee", "final"])
    layout.outer_labels(axes)
    return layout.one_legend(figure)


def time_courses(model: sweep.Model, panels: list[Panel], end: float) -> Figure:
    columns = 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    figure, axes = layout.panels(rows, columns, 2.1 * rows + 0.5)
    for ax, (title, start, params) in zip(axes.flat, panels, strict=False):
        initial = [start.get(name, 1.0) for name in model.species]
        ds = sweep.simulate(model, initial=initial, params=params, times=np.linspace(0, end, 601))
        # A removed species would only be a line along zero.
        there = [name for name, value in zip(model.species, initial, strict=True) if value]
        sweep.plot.trajectories(ds, species=there, ax=ax)
        for name, line, entry in zip(there, ax.lines, layout.key(ax), strict=False):
            line.set_linestyle(DASHES[name])
            entry.set_linestyle(DASHES[name])
        layout.title(ax, title)
        ax.set_ylim(float(ds.state.max()) * np.array([-0.03, 1.08]))
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    layout.outer_labels(axes)
    return layout.one_legend(figure)


PARTS = (figures_6_to_8, figures_9_to_11, figures_12_and_13, figures_14_to_18, removals)
