"""Draw the bifurcation diagram of a predator and its prey as their habitat gets richer.

The predator invades at a branch point, and the pair begins to cycle at a Hopf point: the paradox
of enrichment (Rosenzweig 1971). Writes a figure under ./output.
"""

import sweep


def rhs(t, y, p):
    prey, predator = y
    eaten = p.a * prey * predator / (1 + p.a * p.h * prey)
    return [prey * (1 - prey / p.K) - eaten, p.e * eaten - p.m * predator]


model = sweep.Model(
    rhs,
    species=["prey", "predator"],
    params={"K": 1, "a": 1, "h": 1, "e": 0.6, "m": 0.3},
    nonnegative=True,
    name="Rosenzweig-MacArthur",
)
diagram = sweep.continuation(model, "K", span=(0.2, 6), at=[4])
print(diagram)
print(diagram.at(4).to_string(index=False))
sweep.plot.bifurcation(diagram, path="output/bifurcation_diagram.png")
