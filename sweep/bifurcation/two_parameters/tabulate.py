"""Lay curves and their points out as one dataset."""

import numpy as np
import xarray as xr

from sweep.bifurcation.tabulate import frame, states, with_stability
from sweep.bifurcation.tolerances import CURVE_NOISE
from sweep.bifurcation.two_parameters.explore import CurveExplorer


def curves_dataset(found: CurveExplorer) -> xr.Dataset:
    family, branches = found.family, found.branches
    problems = [branch.problem for branch in branches]
    samples = [sample for branch in branches for sample in branch.samples]
    points = sorted(found.points, key=lambda point: point.value)
    kinds = [problem.kind for problem in problems]
    dataset = frame(family, found.names, branches, kinds, points, found.gaps)
    dataset.coords["parameter"] = np.array(found.names, dtype=object)
    dataset["value"] = (("sample", "parameter"), np.reshape([s.u[-2:] for s in samples], (-1, 2)))
    rows = [branch.problem.state(sample.u) for branch in branches for sample in branch.samples]
    dataset["state"] = states(family, rows)
    for key in ("frequency", "lyapunov"):
        dataset[key] = ("sample", np.array([getattr(each.info, key) for each in samples], float))
    species = np.array(family.equations.model.species)
    invaders = ["" if each.group is None else " ".join(species[each.group]) for each in problems]
    dataset["branch_invader"] = ("branch", np.array(invaders, dtype=object))
    growth = [sample.info.others.whole.real for sample in samples]
    noise = [CURVE_NOISE * sample.info.others.noise for sample in samples]
    return with_stability(dataset, samples, growth, noise, marked=False)
