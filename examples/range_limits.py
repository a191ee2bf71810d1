"""Where a prey with an Allee effect and its predator live. Writes three figures under ./output."""

import numpy as np

import sweep


def rhs(t, y, p):
    prey, predator = y
    return [
        prey * (p.help * prey - prey**2 - p.x - p.attack * predator),
        predator * (p.attack * prey - p.mortality - predator),
    ]


# The prey's mortality rises along x. Its numbers help it, until they crowd it.
model = sweep.Model(
    rhs,
    species=["prey", "predator"],
    params={"x": 0.0, "help": 2.0, "attack": 0.5, "mortality": 0.8},
    nonnegative=True,
)
span = (-0.5, 1.5)

limits = sweep.range_limits(model, "x", span)
print(limits)
sweep.plot.range_limits(limits, path="output/range_limits.png")

# Between x = 0 and 1 the prey persists, but cannot establish: how often does a release succeed?
gradient = {"x": np.linspace(*span, 200)}
sweep.plot.niches(sweep.analysis.niches(model, gradient), path="output/niches.png")
states = sweep.analysis.attractors(model, gradient, bounds=(0, 2), samples=256)
sweep.plot.attractors(states, path="output/basin_fractions.png")

moves = sweep.analysis.range_limit_sensitivity(model, "x", span)
print(moves.pivot(index=["species", "value"], columns="parameter", values="derivative"))
